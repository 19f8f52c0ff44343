"""What makes two sweeps the same: their meaning. Comments, descriptions, units, spelling and block size do not."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any

import numpy as np

from sweep._arrays import Floats
from sweep._codegen.culprits import culprits
from sweep._language.expression import Expr, walk
from sweep._plan.points import Points
from sweep._plan.settings import RUN_KEYS
from sweep._plan.sweep import Sweep

_LABELS = ("description", "units", "labels", "place")
# Of a model as a whole: where it came from, and the defaults of what is compared as parameters and settings.
_BESIDE_THE_MODEL = (
    *("name", "file", "text", "files", "written", "time_unit", "table_units", "first_date"),
    *("used", "lookalikes", "parameters", "formulas", "duration", "cohort_interval"),
)
_COMMUTING = ("add", "mul", "and", "or", "eq")
_ROUNDING = 1e-11  # a range can differ in its last digits between machines, and with its number of points
_MOST_NAMED = 5


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).hexdigest()


def _of_expression(root: Expr) -> str:
    keys: dict[Expr, str] = {}
    for node in walk([root]):
        arguments = [keys[argument] for argument in node.args]
        keys[node] = _digest([node.op, node.value, sorted(arguments) if node.op in _COMMUTING else arguments])
    return keys[root]


def _parts(thing: Any, place: str) -> Iterator[tuple[str, object]]:
    """Every value that a part of a model has, with its place. The order counts in a list, but not in a table."""
    if isinstance(thing, Expr):
        yield place, _of_expression(thing)
    elif is_dataclass(thing):
        for field in fields(thing):
            if field.name not in _LABELS:
                yield from _parts(getattr(thing, field.name), f"{place}.{field.name}")
    elif isinstance(thing, Mapping):
        for key, value in thing.items():
            yield from _parts(value, f"{place}.{key}")
    elif isinstance(thing, list | tuple) and thing and not isinstance(thing[0], float | int | str):
        names = [getattr(item, "name", index + 1) for index, item in enumerate(thing)]
        yield f"the order or number of {place}", names
        for name, item in zip(names, thing, strict=True):
            yield from _parts(item, f"{place}.{name}")
    else:
        yield place, thing


def _meaning(sweep: Sweep) -> dict[str, object]:
    names = [field.name for field in fields(sweep.model) if field.name not in (*_BESIDE_THE_MODEL, *_LABELS)]
    tied = {f"the expression for {parameter.name}": _of_expression(expr) for parameter, expr in sweep.model.formulas}
    return tied | dict(part for name in names for part in _parts(getattr(sweep.model, name), name))


def _start(sweep: Sweep) -> list[str] | None:
    elapsed = [sweep.elapsed] if sweep.elapsed else []
    return None if sweep.start is None else [f"{value:.10e}" for value in (*sweep.start, *elapsed)]


def _settings(sweep: Sweep) -> dict[str, Any]:
    settings = asdict(sweep.settings) | {"stop_early": sweep.settings.stop_early and sweep.settings.series != "full"}
    unused = () if sweep.settings.samples else ("every",)
    return {f"{'run' if key in RUN_KEYS else 'record'}.{key}": x for key, x in settings.items() if key not in unused}


def origin(sweep: Sweep) -> str:
    """A digest of the model and of the state that runs start from."""
    return _digest([_meaning(sweep), _start(sweep)])


def digest(sweep: Sweep) -> str:
    """Sweeps that share it are the same. Others may be too, if they differ by rounding or in the release."""
    points = [(name, hashlib.sha256(values.tobytes()).hexdigest()) for name, values in sweep.points.values.items()]
    order = culprits(sweep.lowered).names
    form = [sweep.points.is_grid, *sweep.points.crossed]
    return _digest([origin(sweep), order, sweep.fixed, points, *form, _settings(sweep)])


def is_close(values: Floats, others: Floats, among: Floats | None = None) -> Any:
    """To rounding, which is absolute in a range that passes through zero."""
    ends = others if among is None else among
    span = np.ptp(ends) if np.min(ends) < 0 < np.max(ends) else 0
    return np.isclose(values, others, rtol=_ROUNDING, atol=4 * np.finfo(float).eps * span)


def of_model(old: Sweep, new: Sweep) -> Iterator[str]:
    before, now = _meaning(old), _meaning(new)
    places = [place for place in before | now if before.get(place) != now.get(place)]
    if not places and list(culprits(old.lowered).names) != list(culprits(new.lowered).names):
        places = ["the order of its states or stages"]
    if places:
        more = f" and {len(places) - _MOST_NAMED} more places" if len(places) > _MOST_NAMED else ""
        yield f"the model differs in {', '.join(places[:_MOST_NAMED])}{more}"


def _extent(values: Floats) -> str:
    return f"{len(values):,} value(s) from {values.min():.12g} to {values.max():.12g}"


def _form(points: Points) -> str:
    axes = [name for name in points.values if name in points.dims]
    parts = {"list": [name for name in points.values if name not in axes], "grid": axes}
    return " crossed with ".join(f"a {kind} of {', '.join(x)}" for kind, x in parts.items() if x) or "one point"


def of_points(old: Sweep, new: Sweep) -> Iterator[str]:
    before, now = old.points, new.points
    if before.dims != now.dims or set(before.values) != set(now.values):
        yield f"it has {_form(before)}, not {_form(now)}"
    for name, values in before.values.items():
        wanted = now.values.get(name, values)
        if _extent(values) != _extent(wanted) and (len(values) != len(wanted) or not is_close(values, wanted).all()):
            yield f"its {name} has {_extent(values)}, not {_extent(wanted)}"
        elif not (same := is_close(values, wanted)).all():
            at = int(np.argmin(same))
            yield f"value {at + 1} of its {name} is {values[at]:.12g}, not {wanted[at]:.12g}"
    had, has = ({*x.model.parameters, *(tied.name for tied, _ in x.model.formulas)} for x in (old, new))
    for name in sorted(had ^ has):
        yield f"it {'has a' if name in had else 'has no'} parameter {name}"
    for name, value in old.fixed.items():
        if not is_close(np.array(value), np.array(new.fixed.get(name, value))):
            yield f"its {name} is {value:.12g}, not {new.fixed[name]:.12g}"


def of_runs(old: Sweep, new: Sweep) -> dict[str, str]:
    """What differs in the runs alone, by its key in a sweep file."""
    before, now = _settings(old), _settings(new)
    found = {
        key: f"its {key} is {json.dumps(before[key])}, not {json.dumps(now[key])}".replace("null", "automatic")
        for key in before
        if before[key] != now.get(key, before[key])
    }
    return found | ({"initial": "its runs start from another state"} if _start(old) != _start(new) else {})
