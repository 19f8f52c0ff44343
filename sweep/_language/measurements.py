"""Reading a table of measured values, as field data come."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from sweep import _limits
from sweep._errors import suggestion
from sweep._language.expression import TIME, Expr, apply, leaf
from sweep._language.model import Table
from sweep._reading import dates, units
from sweep._reading.numbers import is_missing
from sweep._reading.section import Place, Section
from sweep._reading.table import Columns, read_table
from sweep._reading.text import Files

_CODES_FOR_MISSING = (-99, -999, -9999, -99.9, -999.9, -99.99)


@dataclass(frozen=True)
class _Series:
    """Times and values in order, without the gaps."""

    times: list[float]
    values: list[float]
    span: float  # of the times, before a shift rounds them
    start: float  # the first time of all, with a value or without
    first_date: datetime | None  # from which the times count, if they were dates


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

    def _from_dates(self, cells: list[str], lines: Sequence[int], name: str) -> tuple[list[float], datetime]:
        places = [Place(self.file, f"line {line}, column '{name}'") for line in lines]
        order = self.section.choice("date_order", dates.ORDERS) if "date_order" in self.section else ""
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
        known = [*names, self.value]
        columns = read_table(self.text, self.file, known, others=True, gaps=True, as_text=names, remedy=remedy)
        name, _ = self._require(columns, names, "time"), self._require(columns, [self.value], "value")
        if len(columns.lines) > _limits.TABLE_ROWS:
            Place(self.file).fail(f"a table may have up to {_limits.TABLE_ROWS:,} rows")
        if dates.are_dates(cells := dates.written_times(columns.texts, name)):
            return columns, cells, *self._from_dates(cells, columns.lines, name)
        if name != "time" and "time" not in self.section:
            Place(self.file, name).fail(
                f'this holds numbers; format it as dates, or say time = "{name}" if they are times in the model'
            )
        if units.differ(stated := columns.units.get(name, ""), self.time_unit):
            Place(self.file, name).fail(f"the times are in {stated}, but the model's time_unit is {self.time_unit}")
        columns = read_table(self.text, self.file, [name, self.value], others=True, gaps=True)
        return columns, cells, columns[name], None

    def series(self) -> _Series:
        columns, written, times, first_date = self.columns()
        rows = [row for row, value in enumerate(columns[self.value]) if not math.isnan(value)]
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
        values = [columns[self.value][row] for row in rows]
        if (least := min(values)) in _CODES_FOR_MISSING:
            place(rows[values.index(least)]).warn(f"{least:g} is read as a value; if it stands for a gap, write NA")
        if units.differ(stated := columns.units.get(self.value, ""), own := self.section.text("units", "")):
            Place(self.file, self.value).warn(f"the values are in {stated}, and are not converted to {own}")
        start = min(time for time in times if not math.isnan(time))
        return _Series([times[row] for row in rows], values, times[rows[-1]] - times[rows[0]], start, first_date)


def _read(section: Section, name: str, files: Files, time_unit: str) -> _Series:
    section.allow(("file", "time", "value", "date_order", "period", "units", "description"))
    file = section.text("file")
    text = files.read(file, _limits.CSV_BYTES)
    return _Reader(section, text, files.label(file), section.text("value", name), time_unit).series()


def _since(origin: datetime | None, series: _Series, section: Section, time_unit: str) -> _Series:
    """Dates counted from the model's first. A table may begin later than that by as much as its longest gap."""
    if not (origin and series.first_date):
        return series
    delay = (series.first_date - origin).total_seconds() / (units.seconds_in(time_unit) or math.nan)
    if "period" not in section and delay > max(later - earlier for earlier, later in pairwise(series.times)):
        section.place.fail(
            f"this table begins on {series.first_date:%Y-%m-%d}, so it does not cover the run: time 0 is "
            f"{origin:%Y-%m-%d}, the first date of all tables; extend this one or shorten the others"
        )
    return _Series([time + delay for time in series.times], series.values, series.span, 0, origin)


def _table(section: Section, series: _Series, index: int) -> tuple[Table, Expr]:
    start, times, values = series.start, series.times, series.values
    span = series.span
    if "period" not in section:
        # A wait that is longer than the whole record is a time from another origin, such as a calendar year.
        if times[0] > 0 and start <= times[-1] - start:
            if times[0] > max(later - earlier for earlier, later in pairwise(times)):
                section.place.warn(f"the first value is at time {times[0]:g}, and is held from time 0 until then")
            times, values = [0.0, *times], [values[0], *values]
        return Table(tuple(times), tuple(values), None), leaf("table", index, TIME)
    period = section.positive("period")
    if span > period:
        (section.place / "period").fail(f"the table spans {span:g}, which is more than the period")
    if span < period:
        times, values = [*times, times[0] + period], [*values, values[0]]
    wrapped = TIME - apply("floor", (TIME - times[0]) / period) * period
    return Table(tuple(times), tuple(values), period), leaf("table", index, wrapped)


def read_measurements(
    section: Section, files: Files, time_unit: str
) -> tuple[dict[str, tuple[Table, Expr]], datetime | None]:
    """Each `[table.NAME]` with the expression for its value now; and the date of time 0, if any has dates."""
    entries = dict(section.sections())
    found = {name: _read(entry, name, files, time_unit) for name, entry in entries.items()}
    origin = min((series.first_date for series in found.values() if series.first_date), default=None)
    return {
        name: _table(entry, _since(origin, found[name], entry, time_unit), index)
        for index, (name, entry) in enumerate(entries.items())
    }, origin
