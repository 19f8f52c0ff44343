"""Dependence on time: tables of measured values, and the period of the forcing."""

from itertools import pairwise

from sweep import _limits
from sweep._language.calculus import derivative
from sweep._language.expression import TIME, ZERO, Expr, apply, leaf, number, walk, where
from sweep._language.model import Model, Table
from sweep._reading.section import Place, Section
from sweep._reading.table import read_table
from sweep._reading.text import Files

_TWO_PI = 6.283185307179586
_MOST_MULTIPLE = 12


def read_measurements(section: Section, name: str, index: int, files: Files) -> tuple[Table, Expr]:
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


def _period_of(node: Expr, model: Model) -> Expr | None:
    if node.op == "table" and (period := model.tables[node.value].period):
        return number(period)
    if node.op in ("sin", "cos") and TIME in walk(node.args, lambda inner: inner.is_condition):
        frequency = derivative(node.args[0], TIME)
        if frequency.is_constant and frequency is not ZERO:
            return where(apply("eq", frequency, ZERO), ZERO, number(_TWO_PI) / apply("abs", frequency))
    return None


def _common_multiple(periods: list[Expr]) -> Expr:
    """The least of the first few multiples of the longest period that all divide; 0 if there is none."""
    longest = periods[0]
    for period in periods[1:]:
        longest = apply("max", longest, period)
    common = ZERO
    for multiple in range(_MOST_MULTIPLE if len(periods) > 1 else 1, 0, -1):
        candidate = result = longest * multiple
        for period in periods if len(periods) > 1 else []:
            ratio = candidate / period
            result = where(apply("gt", apply("abs", ratio - apply("floor", ratio + 0.5)), number(1e-6)), ZERO, result)
        common = where(apply("gt", result, ZERO), result, common)
    return common


def forcing(model: Model) -> tuple[Expr, bool]:
    """The forcing period, 0 for none, and whether the model depends on time in any other way."""
    if model.forcing_period is not None:
        return model.forcing_period, False
    nodes = list(walk(model.dynamics(), lambda node: _period_of(node, model) is not None))
    periods = [period for node in nodes if (period := _period_of(node, model))] + [e.every for e in model.events]
    return _common_multiple(list(dict.fromkeys(periods))) if periods else ZERO, TIME in nodes
