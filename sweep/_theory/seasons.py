"""R0 and the growth rate of a rare population under periodic forcing.

A period is cut into slots: equal stretches of time, and the events. The next-generation matrix says how many young a
newborn of one slot has in another. R0 is its spectral radius (Bacaer & Guernaoui 2006, doi:10.1007/s00285-006-0015-0),
and the growth rate is the discount at which that is 1. The stretches are cut until both have settled.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from sweep._arrays import Floats, Records
from sweep._backends import theory
from sweep._backends.engine import Engine
from sweep._codegen.theory_program import TheoryProgram
from sweep._codegen.theory_seasons import SLOT, SeasonsProgram, seasons_program
from sweep._flags import TheoryStatus
from sweep._language.expression import ZERO, Expr, evaluator, leaf
from sweep._language.forcing import Forcing
from sweep._plan.provision import parameter_rows
from sweep._plan.sweep import Sweep
from sweep._theory.lives import TheoryJob

_FIRST_STRETCHES, _MOST_SLOTS = 32, 2000
_ROUGHEST, _CUTS = 0.1, 8  # this share of the stretches is cut into so many, where the others are halved
_SETTLED = 1e-3  # the last change, in log R0 and in the growth over a generation; it is some three times the error
_MOST_MULTIPLES, _MOST_EVENTS = 12, 1000  # of the longest period in the common one, and in that
_MOST_PERIODS = 5000  # for the environment to repeat
_REPEATS, _VANISHED = 1e-8, 1e-30  # shares of a variable's size, and of its initial value
_SAME_TIME = 10  # decimals, of a share of the period
_MOST_WIDENINGS, _MOST_DISCOUNTS = 12, 30
_CLOSE = 0.01  # growth over a generation by which a discount may be off; the error is about its square


class _UnsolvedError(Exception):
    pass


def _common_period(periods: Floats) -> float:
    periods = periods[periods != 0]
    for period in periods.max(initial=0) * np.arange(1, _MOST_MULTIPLES + 1):
        if period > 0 and periods.min() > 0 and np.allclose(period / periods, np.round(period / periods), 1e-10, 0):
            return float(period)
    raise _UnsolvedError


def _slots(period: float, firsts: Floats, intervals: Floats) -> Records:
    if not (intervals > 0).all() or (period / intervals).sum() > _MOST_EVENTS:
        raise _UnsolvedError
    events = [
        (round(round((first + k * every) / period, _SAME_TIME) % 1, _SAME_TIME), index)
        for index, (first, every) in enumerate(zip(firsts, intervals, strict=True))
        for k in range(round(period / every))
    ]
    slots = [(time, time, index) for time, index in events]
    for start, end in pairwise(sorted({0, 1, *(time for time, _ in events)})):
        count = int(np.ceil((end - start) * _FIRST_STRETCHES))
        slots += [(*ends, -1) for ends in pairwise(np.linspace(start, end, count + 1))]
    return np.array([(start * period, end * period, index) for start, end, index in sorted(slots)], SLOT)


def _cut(slots: Records, roughness: Floats) -> Records:
    pieces = np.where(roughness > np.quantile(roughness, 1 - _ROUGHEST), _CUTS, 2)
    finer = [
        (*ends, event)
        for (start, end, event), count in zip(slots.tolist(), np.where(slots["event"] < 0, pieces, 1), strict=True)
        for ends in pairwise(np.linspace(start, end, count + 1))
    ]
    return np.array(finer, SLOT)


def _where_radius_is_one(matrix: Callable[[float], Floats], guess: float, scale: float) -> float:
    """The spectral radius of a matrix K >= 0, which falls with its argument, is below 1 if (1 - K) y = 1 has y > 0."""
    from scipy.optimize import brentq

    def margin(x: float) -> float:
        k = matrix(x)
        try:
            y = np.linalg.solve(np.eye(len(k)) - k, np.ones(len(k)))
        except np.linalg.LinAlgError:
            return 0
        return float((1 if (y > 0).all() else -1) / np.abs(y).max()) if np.isfinite(y).all() else -1

    for width in scale * _SETTLED * 4.0 ** np.arange(_MOST_WIDENINGS):
        if margin(guess - width) <= 0 <= margin(guess + width):
            return float(brentq(margin, guess - width, guess + width, xtol=1e-10 * scale, maxiter=200))
    raise _UnsolvedError


@dataclass(frozen=True)
class _Growth:
    log_r0: float
    rate: float
    age: float  # of mothers, on average
    roughness: Floats  # of each slot: its births, times how much a newborn's value changes across it

    def distance(self, other: "_Growth") -> float:
        if self.log_r0 == other.log_r0 == -np.inf:
            return 0
        return float(np.max([abs(self.log_r0 - other.log_r0), self.age * abs(self.rate - other.rate)]))


def _discounted(offspring: Floats, ages: Floats, discount: float, rate: float) -> Floats:
    return np.asarray(offspring * np.exp((discount - rate) * ages))


def _growth(renewal: Callable[[float], tuple[Floats, Floats] | None], coarser: _Growth | None) -> _Growth:
    """`renewal` follows the lives at some discount. Its ages tell what another, close to that, would give."""
    if (found := renewal(0)) is None:
        raise _UnsolvedError
    plain, ages = found
    if not plain.any():
        return _Growth(-np.inf, np.nan, np.nan, np.zeros(len(plain)))
    if coarser is None or np.isnan(coarser.rate):
        coarser = _Growth(np.log(plain.sum(axis=1).max()), 0, np.average(ages, weights=plain), np.empty(0))
    log_r0 = _where_radius_is_one(lambda x: plain * np.exp(-x), coarser.log_r0, 1)
    discount, age, reached = coarser.rate, coarser.age, 0.0
    for _ in range(_MOST_DISCOUNTS):
        if (found := renewal(discount) if discount else (plain, ages)) is None:
            discount = (discount + reached) / 2  # an endless life has no total below minus its last death rate
            continue
        matrix = functools.partial(_discounted, *found, discount)
        rate, reached = _where_radius_is_one(matrix, discount, 1 / age), discount
        # Just past the root, one step of inverse iteration gives both eigenvectors.
        nearly_singular = np.eye(len(plain)) - matrix(rate + _SETTLED**2 / age)
        values, births = (np.linalg.solve(x, np.ones(len(x))) for x in (nearly_singular, nearly_singular.T))
        age, discount = float(np.average(found[1], weights=births[:, None] * matrix(rate) * values)), rate
        if abs(rate - reached) * age < _CLOSE:
            return _Growth(log_r0, rate, age, births * np.abs(np.roll(values, 1) - np.roll(values, -1)))
    raise _UnsolvedError


@dataclass(frozen=True)
class SeasonsJob(TheoryJob):
    """It reports as the theory of a constant model does, with no steady states."""

    seasons: SeasonsProgram
    periods: list[Expr]
    finest: ClassVar[float] = 1e-4

    @classmethod
    def of(cls, sweep: Sweep) -> "SeasonsJob":
        model = sweep.model
        layout = TheoryProgram("", len(model.outputs), (), len(model.populations))
        periods = [model.forcing_period] if model.forcing_period else Forcing(model).periods
        periods = [*periods, *(event.every for event in model.events)]
        return cls(sweep.lowered, layout, sweep.fixed, np.empty((0, 0)), seasons_program(sweep.lowered), periods)

    def prepare(self) -> None:
        theory.prepare(self.seasons)

    def _values(self, exprs: list[Expr], row: Floats) -> Floats:
        given = {leaf("parameter", name): value for name, value in zip(self.lowered.model.inputs, row, strict=True)}
        return np.array(evaluator(exprs)(given), float)

    def _environment(self, row: Floats, slots: Records) -> Floats:
        """Its values at the start of a period, once they repeat."""
        initial = self._values([variable.initial for variable in self.lowered.model.variables], row)
        values, last_change = initial, np.zeros(len(initial))
        for _ in range(_MOST_PERIODS):
            end, births = theory.orbit(self.seasons, row, slots, values)
            if not np.isfinite(end).all():
                break
            sizes, change = np.abs(births[:, 1 : 1 + len(end)]).max(axis=0), np.abs(end - values)
            # What is still to come, if the changes shrink geometrically.
            to_come = change / np.clip(1 - change / last_change, 1 / _MOST_PERIODS, 1)
            if ((change == 0) | (to_come <= _REPEATS * sizes) | (sizes < _VANISHED * np.abs(initial))).all():
                return end
            values, last_change = end, change
        raise _UnsolvedError

    def _invasion(self, row: Floats, population: int, engine: Engine) -> tuple[float, float]:
        events, life = self.lowered.model.events, self.lowered.lives[population]
        period = _common_period(self._values(self.periods, row))
        times = [self._values([getattr(event, key) for event in events], row) for key in ("first", "every")]
        slots = _slots(period, times[0], times[1])
        start, coarser, last_change = self._environment(row, slots), None, np.inf
        while len(slots) <= _MOST_SLOTS:
            births = theory.orbit(self.seasons, row, slots, start)[1]
            births[(slots["event"] < 0) & (life.fecundity is ZERO), 0] = np.nan
            renewal = functools.partial(theory.renewal, self.seasons, row, slots, births, population, stop=engine.stop)
            found = _growth(renewal, coarser)
            change = found.distance(coarser) if coarser else np.inf
            if change < _SETTLED and last_change < _CUTS * _SETTLED:
                return float(np.exp(found.log_r0)), found.rate
            slots, coarser, last_change = _cut(slots, found.roughness), found, change
        raise _UnsolvedError

    def analyse(
        self,
        values: dict[str, Floats],
        count: int,
        engine: Engine,
        near: Floats | None = None,
        *,
        roots: bool = True,
    ) -> tuple[Floats, Records]:
        rows = parameter_rows(self.lowered, {**self.fixed, **values}, count)
        reports = theory.blank_reports(self.program, count)
        for row, report in zip(rows, reports, strict=True):
            try:
                with np.errstate(all="ignore"):
                    found = [self._invasion(row, index, engine) for index in range(len(self.lowered.lives))]
            except (_UnsolvedError, np.linalg.LinAlgError):
                report["status"] = TheoryStatus.not_converged
                continue
            report["status"], report["count"] = TheoryStatus.solved, 0
            report["invasion"]["R0"], report["invasion"]["growth_rate"] = np.transpose(found)
        return rows, reports
