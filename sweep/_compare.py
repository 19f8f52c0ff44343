"""Whether two results are the same. A result is any set of named quantities, each with an entry for every point."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Floats, Mask
from sweep._flags import Answer

# Distances: one that is no error of a number, as a doubled period is 0.5 away; and one within which results that
# came about in different ways are the same attractor, at five times the default accuracy.
ANOTHER_ATTRACTOR, SAME_ATTRACTOR = 0.3, 0.05
_ZERO = 1e-3  # of the largest magnitude that a signed output has had: no run tells a smaller value from 0


class Quantity(NamedTuple):
    """`scale` is the size that a difference is a share of. It is 0 for a flag, where any difference is infinite."""

    value: NDArray[Any]
    scale: Floats | float


Result = Mapping[str, Quantity]


@np.errstate(all="ignore")
def differences(one: Result, other: Result) -> dict[str, Floats]:
    """Signed and relative, for each quantity that both have. NaN where either is, or where two flags are equal."""
    return {
        name: np.subtract(own.value, other[name].value, dtype=float) / np.fmax(own.scale, other[name].scale)
        for name, own in one.items()
        if name in other
    }


def distance(one: Result, other: Result) -> Floats:
    """The largest of their differences, without those that are NaN."""
    return np.asarray(functools.reduce(np.fmax, map(np.abs, differences(one, other).values()), np.zeros(())))


def numbers(values: Mapping[str, NDArray[Any]]) -> dict[str, Quantity]:
    """Each on its own scale."""
    return {name: Quantity(value, np.abs(value)) for name, value in values.items()}


def distance_of_states(one: Floats, other: Floats) -> Floats:
    """With the outputs along the last axis. Infinite where a state is missing."""
    apart = distance(*(numbers({str(k): x[..., k] for k in range(x.shape[-1])}) for x in (one, other)))
    return np.where(np.isnan(one + other).all(axis=-1), np.inf, apart)


def only(result: Result, *suffixes: str) -> dict[str, Quantity]:
    """The quantities whose names end so."""
    return {name: quantity for name, quantity in result.items() if name.endswith(suffixes)}


def same_verdict(one: Result, other: Result) -> Mask:
    """The same regime, the same persisting species and the same kind of cycle, whatever the other numbers."""
    return distance(only(one, "regime", "_persists", "period"), other) <= ANOTHER_ATTRACTOR


def verdict(
    read: Callable[[str], NDArray[Any]],
    outputs: Iterable[str],
    species: Iterable[str],
    peaks: Mapping[str, Floats] | None = None,
) -> dict[str, Quantity]:
    """The flags and the numbers of some runs, on the scales that `accuracy` applies to.

    `read` gives their variables by the names in a store. `peaks` are the largest magnitudes of the signed outputs.
    """
    found = {"regime": Quantity(read("regime"), 0.0)} | numbers({"period": read("period")})
    for name in outputs:
        mean, low, high = (read(f"{name}_{key}") for key in ("mean", "min", "max"))
        size, peak = np.maximum(np.abs(low), np.abs(high)), (peaks or {}).get(name, np.nan)
        is_zero = size < _ZERO * peak
        size = np.where(is_zero, peak, size)
        found[f"{name}_mean"] = Quantity(mean, np.where(is_zero | (low * high < 0), size, np.abs(mean)))
        found |= {f"{name}_min": Quantity(low, size), f"{name}_max": Quantity(high, size)}
        if name in species:
            # Whether a signed output that rests at zero is said to persist is a matter of chance.
            persists = read(f"{name}_persists")
            found[f"{name}_persists"] = Quantity(np.where(is_zero, Answer.no, persists), 0.0)
    return found
