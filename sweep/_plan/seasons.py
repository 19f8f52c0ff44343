"""Going on from an earlier run in the season in which that ended.

Time counts from 0 again, and so does all that happens once. What recurs keeps its phase, as in an unbroken run.
"""

import functools
from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any

from sweep._language.expression import TIME, ZERO, Expr, apply, number, substitute, where
from sweep._language.forcing import Forcing
from sweep._language.model import Event, Model

_ROUNDING = 1e-9  # of a period. An event so near the end of the earlier run was part of it


def _mapped(thing: Any, change: Callable[[Expr], Expr]) -> Any:
    """A part of a model, with each of its expressions changed."""
    if isinstance(thing, Expr):
        return change(thing)
    if is_dataclass(thing) and not isinstance(thing, type):
        return replace(thing, **{x.name: _mapped(getattr(thing, x.name), change) for x in fields(thing)})
    if isinstance(thing, dict):
        return {key: _mapped(value, change) for key, value in thing.items()}
    return [_mapped(item, change) for item in thing] if isinstance(thing, list) else thing


def in_season(model: Model, elapsed: float, duration: float) -> Model:
    """The model for a run of this duration, after earlier ones that took the time `elapsed`."""
    forcing = Forcing(model)
    waves = {wave: substitute(wave, {TIME: TIME + elapsed}) for wave in forcing.waves}
    periods = [*forcing.periods, *filter(None, [model.forcing_period])]
    # An event recurs if both runs together, or a period of the seasons, would hold its `every`.
    longest = functools.reduce(functools.partial(apply, "max"), periods, number(elapsed + duration)) * (1 + _ROUNDING)

    def shifted(event: Event) -> Event:
        """One that began only after several of its periods still does so."""
        earliest, first = apply("max", event.first - event.every, ZERO), event.first - elapsed
        first += event.every * (apply("floor", (earliest - first) / event.every + _ROUNDING) + 1)
        is_shifted = apply("and", apply("ge", longest, event.every), apply("ge", event.first, ZERO))
        return replace(event, first=where(is_shifted, first, event.first))

    found: Model = _mapped(replace(model, written=[]), lambda expr: substitute(expr, waves))
    return replace(found, events=list(map(shifted, found.events)))
