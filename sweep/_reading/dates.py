"""A column of dates, in the usual spellings. The whole column must have exactly one reading.

Libraries guess the order of day and month, and do so for each date alone.
"""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from sweep._reading.numbers import clean, found_instead, is_missing, is_number
from sweep._reading.section import Place

ORDERS = ("ymd", "dmy", "mdy")
MONTHS_ONLY = "ym"  # the order of months that are written like 202401
TIME_COLUMNS = ("time", "date", "datetime", "date time", "timestamp")  # the first that is there, unless one is named

_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september", "october")
_MONTHS_BY_NAME = {
    name[:letters]: index + 1 for index, name in enumerate((*_MONTHS, "november", "december")) for letters in (3, 4, 9)
}
_CLOCK = re.compile(
    r"(?:^|[t ,_]+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt|([+-])(\d\d):?(\d\d)?)?$",
    re.ASCII,
)
_ORNAMENTS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_YEAR_AND_MONTH = r"((?:1[89]|2[01])\d\d)(0[1-9]|1[0-2])"
# A column of whole numbers with a gap is written by pandas with ".0".
_COMPACT = re.compile(_YEAR_AND_MONTH + r"(0[1-9]|[12]\d|3[01])(?:\.0)?")
_COMPACT_MONTH = re.compile(_YEAR_AND_MONTH + r"(?:\.0)?")
_LONGEST = 80
_FIRST_SHORT_YEAR = 1969  # of the hundred that two digits stand for, as in C


class _Stamp(NamedTuple):
    fields: list[str]
    clock: timedelta  # in UTC, if there is a zone
    has_zone: bool


def written_times(columns: Mapping[str, list[str]], name: str) -> list[str]:
    """The cells of a column of times. Times of day take their days from the column `date`."""
    cells = [clean(cell) for cell in columns[name]]
    if "date" in columns and any(_CLOCK.match(cell.lower()) for cell in cells):
        return [clean(f"{day} {hour}") for day, hour in zip(columns["date"], cells, strict=True)]
    return cells


def are_dates(cells: Sequence[str]) -> bool:
    """Numbers are, if all are like 20240131."""
    given = [cell for cell in cells if not is_missing(cell)]
    return bool(given) and (all(map(_COMPACT.fullmatch, given)) or not is_number(given[0]))


def as_months(cells: Sequence[str]) -> list[str] | None:
    """The cells like 2024-01, if all are like 202401."""
    months = [cell if is_missing(cell) else _COMPACT_MONTH.fullmatch(cell) for cell in cells]
    if None in months or all(map(is_missing, cells)):
        return None
    return [f"{month[1]}-{month[2]}" if isinstance(month, re.Match) else "" for month in months]


def _stamp(cell: str) -> _Stamp | None:
    text, clock, has_zone = cell.lower(), timedelta(), False
    if len(text) > _LONGEST:
        return None
    if found := _CLOCK.search(text):
        hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
        if hour > (12 if found[4] else 24) or minute > 59 or second >= 61:
            return None
        hour = hour % 12 + (12 if found[4] == "p" else 0) if found[4] else hour
        zone = timedelta(hours=int(found[7] or 0), minutes=int(found[8] or 0)) * (-1 if found[6] == "-" else 1)
        text, has_zone = text[: found.start()], bool(found[5])
        clock = timedelta(hours=hour, minutes=minute, seconds=second) - zone
    text = _ORNAMENTS.sub("", text)
    if compact := _COMPACT.fullmatch(text):
        return _Stamp(list(compact.groups()), clock, has_zone)
    fields = re.findall(r"[0-9]+|[a-z]+", text)
    if (
        len(fields) == 2
        and any(len(field) == 4 and field.isdigit() for field in fields)
        and not re.search(r"\d[.,]\d", text)
    ):
        fields = [
            *sorted(fields, key=lambda field: not (len(field) == 4 and field.isdigit())),
            "1",
        ]  # a month's first day
    return (
        _Stamp(fields, clock, has_zone) if len(fields) == 3 and re.fullmatch(r"[\w\s./,-]+", text, re.ASCII) else None
    )


def _moment(stamp: _Stamp, order: str, last_day: int = 31) -> datetime | None:
    """The order matters only where the date itself does not show it."""
    first, second, _ = stamp.fields
    if first.isdigit() and len(first) == 4:
        order = "ymd"
    elif first.isalpha() or second.isalpha():
        order = "mdy" if first.isalpha() else "dmy"
    year, month, day = (stamp.fields[order.index(key)] for key in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        day_number = min(int(day), last_day) if int(day) <= 31 else 0
        whole_year = int(year) if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
        return datetime(whole_year, _MONTHS_BY_NAME.get(month) or int(month), day_number) + stamp.clock
    except (ValueError, OverflowError):
        return None


def read_dates(cells: Sequence[str], places: Sequence[Place], order: str = "", key: str = "") -> list[datetime]:
    """`order` is one of `ORDERS`, or empty for whichever fits. `key` is where it can be given."""
    stamps = [
        _stamp(cell) or place.fail(f"expected a number or a date like 2024-01-31, {found_instead(cell)}")
        for cell, place in zip(cells, places, strict=True)
    ]
    for stamp, cell, place in zip(stamps, cells, places, strict=True):
        if stamp.has_zone != stamps[0].has_zone:
            place.fail(f"of '{cells[0]}' and '{cell}', only one has a time zone")

    attempts = {each: [_moment(stamp, each) for stamp in stamps] for each in ([order] if order else ORDERS)}
    readings = {each: [*filter(None, found)] for each, found in attempts.items() if all(found)}
    if not readings:
        row = max(found.index(None) for found in attempts.values())
        if any(found.index(None) == row and _moment(stamps[row], each, 28) for each, found in attempts.items()):
            places[row].fail(f"'{cells[row][:40]}' is not a date: that month has no such day")
        like = f"in the order {order}" if order else "in the order of those above" if row else "that exists"
        places[row].fail(f"'{cells[row][:40]}' is not a date {like}")
    # Few put a year of two digits first, so that reading is a rival only if it puts the rows in order.
    if len(readings) > 1 and "ymd" in readings and len({a < b for a, b in pairwise(readings["ymd"])}) > 1:
        del readings["ymd"]
    for cell, place, *moments in zip(cells, places, *readings.values(), strict=True):
        if len(days := sorted({f"{moment.day} {moment:%b %Y}" for moment in moments})) > 1:
            orders = " or ".join(f'"{each}"' for each in readings)
            advice = "write dates like 2024-01-31" + (f", or give {key} = {orders}" if key else "")
            place.fail(f"the date '{cell}' is ambiguous: it may be {' or '.join(days)}; {advice}")
    return next(iter(readings.values()))
