"""Reading a table of measured values."""

from itertools import pairwise

from sweep import _limits
from sweep._language.expression import TIME, Expr, apply, leaf
from sweep._language.model import Table
from sweep._reading.section import Place, Section
from sweep._reading.table import read_table
from sweep._reading.text import Files


def read_measurements(section: Section, name: str, index: int, files: Files, time_unit: str) -> tuple[Table, Expr]:
    """A `[table.NAME]` section, and the expression for its value now."""
    section.allow(("file", "time", "value", "period", "units", "description"))
    file, wanted = section.text("file"), [section.text("time", "time"), section.text("value", name)]
    place = Place(files.label(file))
    columns = read_table(files.read(file, _limits.CSV_BYTES), place.file, wanted, others=True)
    for column in wanted:
        if column not in columns:
            place.fail(f"there is no column '{column}', which {section.place.key} asks for")
    times, values = (list(columns[column]) for column in wanted)
    if not 2 <= len(times) <= _limits.TABLE_ROWS:
        place.fail(f"a table needs from 2 to {_limits.TABLE_ROWS:,} rows")
    for earlier, later in pairwise(times):
        if later <= earlier:
            (place / wanted[0]).fail(f"times must increase, but {later:g} follows {earlier:g}")
    if "period" not in section:
        return Table(tuple(times), tuple(values), None), leaf("table", index, TIME)
    period = section.positive("period")
    if times[-1] - times[0] > period:
        (section.place / "period").fail(f"the table spans {times[-1] - times[0]:g}, which is more than the period")
    if times[-1] - times[0] < period:
        times, values = [*times, times[0] + period], [*values, values[0]]
    wrapped = TIME - apply("floor", (TIME - times[0]) / period) * period
    return Table(tuple(times), tuple(values), period), leaf("table", index, wrapped)
