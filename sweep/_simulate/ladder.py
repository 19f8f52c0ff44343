"""The ladder of resolutions: a point is run coarsely at first, and then ever more finely until its runs agree.

Rung 0 has the cohort interval that was given or chosen, and each rung is finer than the last by the golden ratio. The
run before is the witness of a run. All that is decided here depends on the point alone, never on its block.
"""

from collections.abc import Callable

import numpy as np

from sweep._arrays import Floats, Indices, Mask
from sweep._compare import ANOTHER_ATTRACTOR, differences, same_verdict
from sweep._flags import Reason, Regime, is_decided
from sweep._lowering.fineness import COARSER
from sweep._plan.settings import Settings
from sweep._simulate.error import discretisation_error, is_near_an_edge, least_error, swing
from sweep._simulate.outcome import Outcome
from sweep._simulate.resolution import Resolution
from sweep._simulate.scales import first_interval, is_resolved, missed, misses_states, shorter_start

# A retry may cost 16 times the last. That buys so many rungs, without and with classes or nodes to refine.
_RUNGS_IN_A_RETRY = {False: 3, True: 2}
_MOST_RESTARTS = 4  # a rate that no interval resolves would otherwise ask for ever more
_EARLIEST = 0.7  # of the time for which a coarser run was watched: by then that had arrived, or it would have gone on
_NOISE_OF_CLASSES = 0.1  # lumping can stir up irregular swings of a few per cent, and do so at every rung
_DONE = 127

# Runs some points at a rung, given their witnesses. None if the model cannot be resolved so finely.
Launcher = Callable[[int, Indices, Resolution, Outcome], Outcome | None]


def _is_in_transit(run: Outcome, rung: int) -> Mask:
    """Whether its time ran out on the way to an attractor, rather than in the method's noise.

    Below rung 0 that noise can pass for a slow drift of a cycle, so there it takes a trend in a level or in a range.
    """
    timed_out = (run["regime"] == Regime.undecided) & (run["reason"] == Reason.time_limit)
    return np.asarray(timed_out & (run["is_statistical" if rung < 0 else "is_noisy"] == 0))


def _is_doubtful(run: Outcome) -> Mask:
    """Whether its verdict may be a product of the method. It then counts only once it has outlasted a refinement."""
    return np.asarray((run["is_noisy"] != 0) | (run["has_few_mothers"] != 0))


class Ladder:
    """`outcome` has the latest run of each point. Those that are confirmed have an error."""

    def __init__(
        self, settings: Settings, outcome: Outcome, first_rung: int, intervals: Floats | None, *, has_levels: bool
    ) -> None:
        """`intervals` are those of rung 0, if they are to stand whatever the runs show."""
        self._settings, self.outcome, self._first_rung, self._has_levels = settings, outcome, first_rung, has_levels
        count = len(outcome.results)
        may_restart = intervals is None and (settings.retries or not settings.cohort_interval)
        self._restarts = np.full(count, _MOST_RESTARTS if may_restart else 0)
        self.start = np.empty(count)  # the interval of rung 0
        self.rung, self._next_rung, self._rungs_left = np.empty((3, count), int)
        self._watched = np.empty(count)  # for how long a run that led to the witness was; 0 if none was
        self._is_witness = np.empty(count, bool)
        self._culprit = np.empty(count)  # what the latest run that was not resolved had missed
        # The classes of a flux cross their threshold in bunches, which makes spikes. So its extremes have no say.
        self._spikes = {name: (f"{name}_min", f"{name}_max") for name in outcome.model.fluxes}
        self._names = sorted(outcome.verdicts_of(np.arange(0)).quantities().keys() - {*sum(self._spikes.values(), ())})
        self._differences = np.empty((count, len(self._names)))  # of the latest run from its witness, if they agree
        self._begin(np.arange(count), first_interval(settings) if intervals is None else intervals)

    def _begin(self, points: Indices, interval: Floats | float) -> None:
        self.start[points], self._next_rung[points] = interval, self._first_rung
        self._rungs_left[points] = _RUNGS_IN_A_RETRY[self._has_levels] * self._settings.retries
        self._is_witness[points], self._watched[points] = False, 0
        self._culprit[points] = -1
        self._differences[points] = self.outcome.error[points] = np.nan

    def _resolution(self, rung: int, points: Indices, witness: Outcome) -> Resolution:
        interval, longest_step = self.start[points] * COARSER**-rung, np.ones(len(points))
        if rung > self._first_rung:
            # A forcing may have shortened the witness's interval, and the step control its steps.
            interval = np.minimum(interval, witness["cohort_interval"] / COARSER)
            longest_step = np.where(witness["regime"] == Regime.failed, 1, witness["longest_step"])
        return Resolution.at(self._settings, rung, interval, longest_step, _EARLIEST * self._watched[points])

    def climb(self, launch: Launcher) -> None:
        while (rung := int(self._next_rung.min(initial=_DONE))) < _DONE:
            points = np.flatnonzero(self._next_rung == rung)
            self._next_rung[points] = _DONE
            witness = self.outcome.verdicts_of(points)
            if (run := launch(rung, points, self._resolution(rung, points, witness), witness)) is None:
                continue
            # A refinement that only lacked room or steps does not undo what came before it.
            taken = (rung <= 0) | ~np.isin(run["reason"], (Reason.too_many_cohorts, Reason.step_budget))
            self.outcome.replace(points, run, taken)
            self.rung[points[taken]] = rung
            if self._settings.retries:
                self._next_rung[points[self._judge(rung, points, run, witness) & taken]] = rung + 1
            shorter = shorter_start(run, rung, self.start[points], self._settings)
            again = taken & (shorter > 0) & (self._restarts[points] > 0)
            self._restarts[points[again]] -= 1
            self._begin(points[again], shorter[again])
        if self._settings.retries:
            # Where the last run lacks a verdict for its noise or its classes, a longer duration would not help.
            regime, is_coarse = self.outcome["regime"], (self.outcome["is_noisy"] != 0) | misses_states(self.outcome)
            is_open = is_decided(regime) | ((regime == Regime.undecided) & is_coarse & (self._culprit >= 0))
            unconfirmed = np.flatnonzero(is_open & np.isnan(self.outcome.error))
            self.outcome.withdraw(unconfirmed, self._culprit[unconfirmed])

    def _error(self, points: Indices, run: Outcome, found: dict[str, Floats]) -> Floats:
        """From the differences to the witnesses. NaN unless those found the same attractor."""
        latest = np.nan_to_num(np.column_stack([found[name] for name in self._names]), posinf=np.inf, neginf=np.inf)
        apart = np.abs(latest).max(axis=1)
        agrees = self._is_witness[points] & np.where(run["is_statistical"], apart < np.inf, apart <= ANOTHER_ATTRACTOR)
        latest[~agrees] = np.nan
        error = discretisation_error(latest, self._differences[points])
        self._differences[points] = latest
        # The numbers of a run that the theory has finished have only the theory's error.
        return np.asarray(run["left"] + np.where(agrees & (run["is_near_rest"] != 0), 0, error))

    def _judge(self, rung: int, points: Indices, run: Outcome, witness: Outcome) -> Mask:
        """Confirm the runs that their witnesses bear out, and say which of the others should climb."""
        accuracy, decided = self._settings.accuracy, is_decided(run["regime"])
        own, other = run.quantities(), witness.quantities()
        error = self._error(points, run, found := differences(own, other))
        resolved, culprit = is_resolved(run, accuracy), missed(run, accuracy)
        self._culprit[points] = np.where((culprit >= 0) & (rung >= 0), culprit, self._culprit[points])
        is_ripple = self._has_levels & (run["regime"] == Regime.irregular) & (swing(run) < _NOISE_OF_CLASSES)
        confirmed = (
            resolved
            & ((rung > 0) | ~(_is_doubtful(run) | _is_doubtful(witness)))
            & ~is_ripple
            & ~is_near_an_edge(run, witness)
        )
        confirmed &= error <= np.where(run["is_statistical"], np.inf, accuracy)
        self.outcome.error[points[confirmed]] = error[confirmed]
        for name, (low, high) in self._spikes.items():
            is_spiky = COARSER * np.fmax(np.abs(found[low]), np.abs(found[high])) > accuracy
            self.outcome.withdraw_extremes(points[confirmed & is_spiky], name)

        # A run that differs from its witness may have stopped too soon, so the next is watched in full.
        was_witnessed, agrees, watched = self._is_witness[points], np.isfinite(error), self._watched[points]
        self._is_witness[points] = decided
        self._watched[points] = self._is_witness[points] * np.where(watched > 0, watched * agrees, run["verdict_time"])

        # Where two runs in a row were still on their way, and swung alike, it is time that is lacking.
        was_in_transit = _is_in_transit(witness, rung - 1) | ((rung == 0) & ~was_witnessed)
        lacks_time = _is_in_transit(run, rung) & was_in_transit & ~(COARSER * swing(run) < swing(witness))
        climbs = ~confirmed & ~(lacks_time & (rung > self._first_rung))
        if rung < 0:
            return np.asarray(climbs)
        left, needs_states = self._rungs_left[points], misses_states(run)
        # A rung counts double if there is nothing to show that it will help.
        is_inexact = same_verdict(own, other) & ~(error <= accuracy)
        self._rungs_left[points] -= np.where((decided & (is_inexact | ~was_witnessed)) | needs_states, 1, 2)
        in_reach = ~(least_error(self._differences[points]) > accuracy * COARSER ** (2.0 * left))
        helps = (run["regime"] != Regime.failed) & (run["reason"] != Reason.underflow) & in_reach
        return np.asarray(climbs & (left > 0) & np.where(resolved, helps, needs_states))
