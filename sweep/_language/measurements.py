"""Reading a table of measured values, as field data come."""

import json
import math
import re
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple, NoReturn

from sweep import _limits
from sweep._errors import suggestion
from sweep._language.expression import TIME, Expr, apply, leaf
from sweep._language.model import Table
from sweep._reading import dates, gaps, units
from sweep._reading.columns import require_units
from sweep._reading.numbers import clean, is_missing
from sweep._reading.section import Place, Section, brief
from sweep._reading.table import Columns, read_table
from sweep._reading.text import Files

_KEYS = ("file", "time", "value", "date_order", "missing", "max_gap", "period", "units", "description")


class Measurement(NamedTuple):
    table: Table
    value: Expr  # now
    stated_units: str  # in the header


@dataclass(frozen=True)
class _Series:
    """Times and values in order, without the gaps."""

    times: list[float]
    values: list[float]
    span: float  # of the times, before a shift rounds them
    start: float  # the first time of all, with a value or without
    blank: set[int]  # the values after which rows have none; -1 for rows before the first
    first_date: datetime | None  # from which the times count, if they were dates
    file: str
    lines: list[int]
    written: list[str]  # the times
    stated_units: str


def _missing(section: Section) -> tuple[list[str], list[float]]:
    """The words and the numbers that stand for a gap."""
    given, place = section.get("missing", []), section.place / "missing"
    if not isinstance(given, list):
        place.fail(f'expected a list, like [999, "MM"], found {brief(given)}')
    words = [entry for entry in given if isinstance(entry, str)]
    numbers = [place.number(entry) for entry in given if not isinstance(entry, str)]
    return words, numbers + [float(word) for word in words if re.fullmatch(r"-?\d+(\.\d*)?", word)]


def _stated_units(columns: Columns, name: str, own: str) -> str:
    """Those in a column's header, also where a table names it by the whole of that, like `Temp, °F` or `hours`."""
    title = clean(columns.titles[name])
    for found in (columns.units.get(name), *re.findall(r"[(\[]([^)\]]*)", title), *re.findall("° ?[CF]", title)):
        if found and (stated := units.unit(found)) and str(stated) not in stated.words:
            return found
    # The last word is taken for units only if it measures the same: `length_cm`, but not `site_a`.
    last = re.split(r"[\s_,.]+", title)[-1]
    stated, wanted = units.unit(last), units.unit(own)
    is_alike = stated and wanted and not stated.words and not (stated / wanted).has_dimension
    return last if is_alike and (last != title or len(last) > 2) else ""


@dataclass(frozen=True)
class _Reader:
    section: Section
    text: str
    file: str
    value: str
    time_unit: str

    def _require(self, columns: Columns, names: Sequence[str], key: str) -> str:
        for name in names:
            if name in columns or name in columns.texts:
                return name
        asker = self.section.place / key
        hint = suggestion(names[0], columns.header)
        Place(self.file).fail(f"there is no column '{names[0]}' for {asker.key}{hint}")

    @property
    def _order(self) -> str:
        orders = (*dates.ORDERS, dates.MONTHS_ONLY)
        return self.section.choice("date_order", orders) if "date_order" in self.section else ""

    def _months(self, cells: list[str], name: str, stated_units: str) -> list[str]:
        """Times like 202401 as months, where they are known to be. The model's unit in the header says they are not."""
        months, place, own = dates.as_months(cells), Place(self.file, name), self.time_unit or "d"
        if months and (self._order == dates.MONTHS_ONLY or units.unit(own) == units.unit("month")):
            return months
        if months and stated_units != own:
            place.fail(
                f"times like {max(cells, key=len)} look like months, but would be read as numbers; if they are months, "
                f'write date_order = "{dates.MONTHS_ONLY}" in [{self.section.place.key}], and if they are numbers, '
                f"head the column '{name} ({own})'"
            )
        if self._order and not dates.are_dates(cells) and all(len(cell) > 4 and cell.isdigit() for cell in cells):
            place.fail("the table has a `date_order`, but these would be read as numbers; write dates like 2024-01-31")
        return cells

    def _from_dates(self, cells: list[str], lines: Sequence[int], name: str) -> tuple[list[float], datetime]:
        places = [Place(self.file, f"line {line}, column '{name}'") for line in lines]
        order = "" if self._order == dates.MONTHS_ONLY else self._order
        given = [row for row, cell in enumerate(cells) if not is_missing(cell)]
        key = f"{self.section.place.key}.date_order"
        moments = dates.read_dates([cells[row] for row in given], [places[row] for row in given], order, key)
        seconds = units.seconds_in(self.time_unit)
        if seconds is None:
            self.section.place.fail(
                'the table has dates, so the model needs a `time_unit` such as "h", "d", "wk" or "yr"'
            )
        origin = min(moments)
        times = {row: (moment - origin).total_seconds() / seconds for row, moment in zip(given, moments, strict=True)}
        return [times.get(row, math.nan) for row in range(len(cells))], origin

    def columns(self) -> tuple[Columns, list[str], Sequence[float], datetime | None]:
        """The table, its times as they are written, those in the model's terms, and any date that they count from."""
        names = [self.section.text("time")] if "time" in self.section else list(dates.TIME_COLUMNS)
        names = [name for name in names if name != self.value] or names
        remedy = 'choose one by its whole header, as in value = "{}"'
        known, words = [*names, self.value], _missing(self.section)[0]
        columns = read_table(
            self.text, self.file, known, others=True, gaps=True, as_text=names, remedy=remedy, missing=words
        )
        name, _ = self._require(columns, names, "time"), self._require(columns, [self.value], "value")
        if len(columns.lines) > _limits.TABLE_ROWS:
            Place(self.file).fail(f"a table may have up to {_limits.TABLE_ROWS:,} rows")
        cells = self._months(dates.written_times(columns.texts, name), name, columns.units.get(name, ""))
        if dates.are_dates(cells):
            return columns, cells, *self._from_dates(cells, columns.lines, name)
        if name != "time" and "time" not in self.section:
            Place(self.file, name).fail(
                f'this holds numbers; format it as dates, or say time = "{name}" if they are times in the model'
            )
        if units.differ(stated := _stated_units(columns, name, self.time_unit), self.time_unit):
            Place(self.file, name).fail(
                f"the times are in {stated}, but the model's time_unit is {self.time_unit}; convert them, or, "
                f"if they are meant as they stand, head the column 'time ({self.time_unit})'"
                + ("" if name == "time" else f" and delete `time` in [{self.section.place.key}]")
            )
        columns = read_table(self.text, self.file, [name, self.value], others=True, gaps=True, missing=words)
        return columns, cells, columns[name], None

    def _refuse_code(self, values: list[float], lines: list[int]) -> None:
        listed, key = self.section.get("missing", None), self.section.place.key
        if listed != [] and (code := gaps.code_among(values)):
            spelt = repr(code).removesuffix(".0")
            codes = ", ".join([*map(json.dumps, listed or []), spelt])
            Place(self.file, f"line {lines[values.index(code)]}").fail(
                f"{spelt} looks like a code for a missing value; if it is, write missing = [{codes}] in [{key}], "
                f"and if it is a value, missing = []{', with NA for each gap' if listed else ''}"
            )

    def series(self) -> _Series:
        columns, written, times, first_date = self.columns()
        codes = _missing(self.section)[1]
        has_value = [not math.isnan(value) and value not in codes for value in columns[self.value]]
        rows = [row for row, is_given in enumerate(has_value) if is_given]
        if len(rows) < 2:
            Place(self.file, self.value).fail("a table needs at least 2 rows with a value")

        def place(row: int) -> Place:
            return Place(self.file, f"line {columns.lines[row]}")

        for row in rows:
            if math.isnan(times[row]):
                place(row).fail("this value has no time")
        if all(times[later] < times[earlier] for earlier, later in pairwise(rows)):
            rows.reverse()
        for earlier, later in pairwise(rows):
            if times[later] <= times[earlier]:
                place(later).fail(f"times must increase, but {written[later]} follows {written[earlier]}")
        values, lines = [columns[self.value][row] for row in rows], [columns.lines[row] for row in rows]
        self._refuse_code(values, lines)
        stated = _stated_units(columns, self.value, own := self.section.text("units", ""))
        require_units(stated, own, Place(self.file, self.value), f"[{self.section.place.key}]")
        known = [times[row] for row in rows]
        empty = [time for time, is_given in zip(times, has_value, strict=True) if not (is_given or math.isnan(time))]
        return _Series(
            times=known,
            values=values,
            span=known[-1] - known[0],
            start=min([known[0], *empty]),
            blank={bisect(known, time) - 1 for time in empty},
            first_date=first_date,
            file=self.file,
            lines=lines,
            written=[written[row] for row in rows],
            stated_units=stated,
        )


def _read(section: Section, name: str, files: Files, time_unit: str) -> _Series:
    file = section.allow(_KEYS).text("file")
    text = files.read(file, _limits.CSV_BYTES)
    return _Reader(section, text, files.label(file), section.text("value", name), time_unit).series()


def _since(origin: datetime | None, series: _Series, time_unit: str) -> _Series:
    """Dates counted from the model's first."""
    if not (origin and series.first_date):
        return series
    delay = (series.first_date - origin).total_seconds() / (units.seconds_in(time_unit) or math.nan)
    return replace(series, times=[time + delay for time in series.times], start=0, first_date=origin)


def _refuse_gap(section: Section, length: float, spacing: float | None, what: str, remedy: str) -> NoReturn:
    """Without a `spacing`, it is longer than `max_gap`."""
    measure = f"where the values lie about {spacing:.3g} apart" if spacing else "which is more than `max_gap`"
    enough = float(f"{length:.3g}")
    enough += 0 if enough >= length else 10 ** (math.floor(math.log10(length)) - 2)
    line = f"max_gap = {enough:.12g} in [{section.place.key}]"
    section.place.fail(f"{what} is a gap of {length:.6g}, {measure}; {remedy}, write {line}")


def _check_gaps(section: Section, series: _Series, times: list[float], values: list[float]) -> None:
    """A periodic table has one more time and value than its series."""
    is_periodic, last = "period" in section, len(series.times) - 1
    found: Iterable[tuple[int, float | None]]
    if "max_gap" in section:
        most = section.positive("max_gap") * (1 + 1e-9)
        found = [(row, None) for row, (earlier, later) in enumerate(pairwise(times)) if later - earlier > most]
    else:
        blank = {last if row < 0 else row for row in series.blank}
        found = gaps.Knots(times, values).long_gaps(blank, is_periodic=is_periodic)
    if met := [(times[row + 1] - times[row], row, x) for row, x in found if is_periodic or times[row + 1] > 0]:
        length, row, spacing = max(met)
        end = series.written[row + 1] if row < last else f"{series.written[0]} in the next period"
        what = f"from {series.written[row]} (line {series.lines[row]} of {series.file}) to {end} there"
        _refuse_gap(section, length, spacing, what, "fill it, or, if a straight line may bridge it")


def _check_start(section: Section, series: _Series) -> None:
    first, spacing = series.times[0], None
    if "max_gap" in section:
        is_late = first > section.positive("max_gap") * (1 + 1e-9)
    else:
        is_late = bool(spacing := gaps.Knots(series.times, series.values).late_start(is_blank=-1 in series.blank))
    if is_late:
        date = series.first_date
        since = f"time 0 is {date:%Y-%m-%d}, the first date of all tables, and from then" if date else "from time 0"
        what = f"this table does not cover the run: {since} to its first value, at {series.written[0]}, there"
        _refuse_gap(section, first, spacing, what, "extend the table, or, if that value holds from time 0")


def _measurement(section: Section, series: _Series, index: int) -> Measurement:
    times, values = series.times, series.values
    if "period" not in section:
        _check_gaps(section, series, times, values)
        # A wait that is longer than the whole record is a time from another origin, such as a calendar year.
        if times[0] > 0 and ("max_gap" in section or series.start <= times[-1] - series.start):
            _check_start(section, series)
            times, values = [0.0, *times], [values[0], *values]
        return Measurement(Table(tuple(times), tuple(values), None), leaf("table", index, TIME), series.stated_units)
    period = section.positive("period")
    if series.span > period:
        (section.place / "period").fail(f"the table spans {series.span:g}, which is more than the period")
    if series.span < period:
        times, values = [*times, times[0] + period], [*values, values[0]]
    _check_gaps(section, series, times, values)
    wrapped = TIME - apply("floor", (TIME - times[0]) / period) * period
    return Measurement(Table(tuple(times), tuple(values), period), leaf("table", index, wrapped), series.stated_units)


def read_measurements(section: Section, files: Files, time_unit: str) -> tuple[dict[str, Measurement], datetime | None]:
    """Each `[table.NAME]`, and the date of time 0, if any has dates."""
    entries = dict(section.sections())
    found = {name: _read(entry, name, files, time_unit) for name, entry in entries.items()}
    origin = min((series.first_date for series in found.values() if series.first_date), default=None)
    return {
        name: _measurement(entry, _since(origin, found[name], time_unit), index)
        for index, (name, entry) in enumerate(entries.items())
    }, origin
