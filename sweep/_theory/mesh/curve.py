"""The curve on which one species is held at every abundance, with all else in balance.

Where its growth passes through zero there is a steady state. The curve is followed by pseudo-arclength continuation
in the logarithms of the abundances.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep._arrays import Floats
from sweep._errors import UnsolvedError
from sweep._theory.mesh.balance import Balance, System
from sweep._theory.mesh.newton import Solution, solve, variables
from sweep._theory.mesh.species import Species
from sweep._theory.mesh.state import State

_MOST_STATIONS, _MOST_FAILURES = 200, 12
# Steps in e-folds: where the species is not felt; where it is; between which a root is interpolated; and the least.
_LEAP, _LONG, _SHORT, _SHORTEST = 12, 1.5, 0.3, 0.01
_SHRINK, _OVERSHOOT = 0.4, 1.3  # after a step that failed; and beyond where the growth is expected to be zero
_FELT = 0.03  # a change of the growth, or of another abundance, for each e-fold
_SIGNED = 3  # a number whose logarithm would change faster than this may be passing through zero
# A curve ends where its growth has fallen for so many e-folds, or R0 is so small; or where an abundance has moved by
# so many. The first of each pair excuses one that cannot be followed.
_SWAMPED, _HOPELESS, _REMOTE = (3, 10), (0.5, 0.01), (8, 20)
_ENDLESS = 70  # the logarithm of an abundance that is too large to be meant


@dataclass(frozen=True)
class _Station:
    found: Solution
    tangent: Floats  # of the unknowns and the factors
    direction: Floats  # of the logarithms of the gauges, of length 1
    growth: float
    slope: float


class Curve:
    """`bias` is what the coarse mesh lacks in the growth, which is log R0 or the growth rate of a variable."""

    def __init__(self, system: System, species: Species, trace: Solution, bias: float) -> None:
        self._system, self._species, self._bias, at = system, species, bias, trace.state
        numbers = [*variables(system, at), *(system.network.index[name] for name in system.network.courses)]
        self._gauges = [species.gauge, *((k,) for k in numbers if k not in species.gauge and at.values[k] > 0)]
        self._start = self._station(trace)
        self._scale = 1 if species.populations else abs(self._start.growth)
        self._failures, self.is_complete, self.escapes = 0, False, False

    def _logarithms(self, at: State) -> Floats:
        return np.log([at.values[list(gauge)].sum() for gauge in self._gauges])

    def _station(self, found: Solution) -> _Station:
        tangent, values, factor = found.tangent(), found.state.values, found.holds[-1].factor
        direction = np.array([tangent[list(x)].sum() / values[list(x)].sum() for x in self._gauges])
        tangent, direction = (x / np.linalg.norm(direction) for x in (tangent, direction))
        growth, slope = (np.log(factor), tangent[-1] / factor) if self._species.populations else (factor, tangent[-1])
        if not np.isfinite([growth, slope, *self._logarithms(found.state)]).all():
            raise UnsolvedError
        return _Station(found, tangent, direction, growth + self._bias, slope)

    def _advance(self, here: _Station, length: float) -> _Station:
        at, scalars = here.found.state, len(self._system.network.scalars)
        rates = {k: here.tangent[rows].sum() / at.total(k) for k, rows in at.rows.items() if at.total(k)}
        guess = at.scaled({k: np.exp(length * x) for k, x in rates.items() if abs(x) < _SIGNED})
        for k in (k for k in range(scalars) if not abs(rates.get(k, np.inf)) < _SIGNED):
            guess.values[k] += min(length, _SHORT) * here.tangent[k]
        hold = replace(
            here.found.holds[-1],
            terms=tuple(zip(here.direction, self._gauges, strict=True)),
            target=float(here.direction @ self._logarithms(at) + length),
        )
        guess = Balance(self._system, guess).relaid(at.fineness)
        return self._station(solve(self._system, guess, [*here.found.holds[:-1], hold]))

    def _feedback(self, here: _Station) -> float:
        """While a species is rare, this is proportional to its abundance."""
        others = np.abs(here.direction[1:] / here.direction[0])
        is_its_own = np.abs(self._start.direction[1:] / self._start.direction[0]) > _FELT
        by_growth = abs(here.slope - self._start.slope) / (self._scale or 1)
        return float(max([by_growth, *others[~is_its_own]]))

    def _step(self, here: _Station, length: float, *, may_stop: bool) -> tuple[_Station, float] | None:
        """One that leaves no root unseen, and is short if it passes one."""
        while length > _SHORTEST:
            try:
                there = self._advance(here, length)
            except UnsolvedError:
                self._failures += 1
                if may_stop or self._failures > _MOST_FAILURES:
                    return None
                length *= _SHRINK
                continue
            turns = here.growth * here.slope < 0 < there.growth * there.slope
            reach = length * max(abs(here.slope), abs(there.slope))
            may_touch = turns and min(abs(here.growth), abs(there.growth)) < reach and length > _SHORTEST / _SHRINK
            passes = (here.growth > 0) != (there.growth > 0)
            if length <= _SHORT if passes else not may_touch:
                return there, length
            length *= _SHRINK
        return None

    def _has_ended(self, here: _Station, hope: float, *, is_stuck: bool) -> bool:
        k, moved = 0 if is_stuck else 1, self._logarithms(here.found.state) - self._logarithms(self._start.found.state)
        is_hopeless = bool(self._species.populations) and here.growth < np.log(_HOPELESS[k])
        declines = here.growth < 0 and here.slope < 0 and hope > -np.inf
        is_swamped = declines and (is_hopeless or moved[0] > hope + _SWAMPED[k])
        is_endless = self._logarithms(here.found.state)[0] > _ENDLESS
        return bool(is_swamped or moved.min() < -_REMOTE[k] or is_endless)

    def roots(self) -> Iterator[Solution]:
        """The points at which the growth is about zero."""
        here, length, hope = self._start, float(_LONG), -np.inf
        for _ in range(_MOST_STATIONS):
            feedback = self._feedback(here)
            if (hope == -np.inf and feedback > _FELT) or (hope > -np.inf and (here.slope > 0 or here.growth > 0)):
                hope = (self._logarithms(here.found.state) - self._logarithms(self._start.found.state))[0]
            length = min(2 * length, _LONG)
            if hope == -np.inf:
                length = float(np.clip(np.log(3 * _FELT / (feedback or 1e-300)), 1, _LEAP))
            if here.growth * here.slope < 0:
                way = abs(here.growth / here.slope)
                length = min(length, max(_SHORT, np.log1p(_OVERSHOOT * way) if hope == -np.inf else _OVERSHOOT * way))
            taken = self._step(here, length, may_stop=self._has_ended(here, hope, is_stuck=True))
            if taken:
                there, length = taken
                if (here.growth > 0) != (there.growth > 0):
                    yield self._advance(here, length * here.growth / (here.growth - there.growth)).found
                here = there
                self._scale = max(self._scale, 0 if self._species.populations else abs(here.growth))
            self.is_complete = self._has_ended(here, hope, is_stuck=not taken)
            if self.is_complete or not taken:
                self.escapes = here.growth > 0
                return
