"""Holding a run against its twin at a coarser resolution.

The method is of second order. So where the twin is coarser by a ratio r, the run's own error is about
their difference over r^2 - 1 (Richardson's extrapolation).
"""

import numpy as np

from sweep._codegen.program import Program
from sweep._flags import Answer, Regime
from sweep._jobs.outcome import Indices, Mask, Outcome, is_decided
from sweep._plan.points import Floats

_SAFETY = 2  # errors scatter about their order by this factor, with where thresholds fall between cohorts
_SIGN_SAFETY = 2  # a quantity whose sign decides the regime must exceed its own error this many times
_MOST_LEVERAGE = 3  # where the two have much the same steps, or the order of their errors is unknown
_BEST_GAIN = 3.5  # that one halving can be trusted to make in an error
_ANOTHER_ATTRACTOR = 0.1  # an error so large is none of the numbers
_ZERO = 1e-3  # of the largest magnitude that a signed quantity has had
_STUCK = 0.8  # an error that a refinement changes by less will not yield to the next


def _leverage(run: Outcome, twin: Outcome) -> Floats:
    """The run's error for each unit of difference. Steps are halves of intervals, so theirs is another ratio."""
    ratios = np.array([twin[name] / run[name] for name in ("cohort_interval", "mean_step")])
    return np.asarray(1 / np.maximum(np.abs(ratios**2 - 1).min(axis=0), 1 / _MOST_LEVERAGE))


def _sizes(run: Outcome) -> Floats:
    return np.maximum(np.abs(run.of_outputs("min")), np.abs(run.of_outputs("max")))


def _difference(run: Outcome, twin: Outcome) -> Floats:
    """The largest in a period, a mean or an extreme, each on the scale that `accuracy` applies to."""

    def relative(name: str, scale: Floats) -> Floats:
        gap = np.abs(run.of_outputs(name) - twin.of_outputs(name))
        return np.where(gap == 0, 0, gap / scale)

    # A quantity of either sign may come to rest at zero, or swing about it.
    at_zero = _sizes(run) < _ZERO * run.of_outputs("scale")
    size = np.where(at_zero, run.of_outputs("scale"), _sizes(run))
    signed = at_zero | (run.of_outputs("min") * run.of_outputs("max") < 0)
    means = relative("mean", np.where(signed, size, np.abs(run.of_outputs("mean"))))
    gaps = np.column_stack([means, relative("min", size), relative("max", size), twin["period"] / run["period"] - 1])
    return np.asarray(np.fmax.reduce(np.abs(gaps), axis=1, initial=0))


def _margins(run: Outcome) -> Floats:
    """Columns of positive quantities that pass through zero where the verdict changes; NaN where there is none."""
    species = [output.name in run.model.species for output in run.model.outputs]
    smooth = [output.kind != "births" for output in run.model.outputs]
    rate, regime = run.of_outputs("growth_rate"), run["regime"][:, None]
    decline = np.where(run.of_outputs("persists") == Answer.no, -rate, np.nan)
    growth = np.where(
        regime == Regime.unbounded, np.fmax.reduce(rate[:, species], axis=1, keepdims=True, initial=0), np.nan
    )
    # Past a Hopf point, it is the square of the amplitude that grows linearly.
    swing = np.fmax.reduce(((run.of_outputs("max") - run.of_outputs("min")) / _sizes(run))[:, smooth], axis=1)
    amplitude = np.where(run["regime"] == Regime.cycles, swing**2, np.nan)
    return np.column_stack([decline[:, species], growth, amplitude, run["margin"]])


def _same_verdict(run: Outcome, other: Outcome) -> Mask:
    species = [output.name in run.model.species for output in run.model.outputs]
    same_fates = (run.of_outputs("persists") == other.of_outputs("persists"))[:, species].all(axis=1)
    return np.asarray((run["regime"] == other["regime"]) & same_fates)


class Trial:
    """One attempt at confirming some runs. `earlier` is the attempt before, at the same points."""

    def __init__(self, runs: Outcome, accuracy: float, earlier: "Trial | None") -> None:
        self._runs, self._accuracy, self._earlier = runs, accuracy, earlier
        self._doubtful = (runs["doubtful"] != 0) & (runs["regime"] != Regime.failed)
        # A verdict that looks like a product of the method counts only once it has outlasted a refinement.
        self.wants_twin = is_decided(runs["regime"]) & ~(self._doubtful & (earlier is None))
        self.error = np.full(len(runs.results), np.nan)  # where the twin bears out the verdict

    @np.errstate(all="ignore")
    def hear(self, tried: Indices, twin: Outcome, program: Program) -> None:
        """Take in the twins of some runs."""
        run = self._runs.verdicts_of(tried)
        # The first run's lumping has an error that its twin's is free of. Halves mend only a part of theirs.
        least = np.where((twin["doubtful"] != 0) | program.splits, _MOST_LEVERAGE, program.lumps and not self._earlier)
        leverage = np.maximum(_leverage(run, twin), least)
        # Two runs can agree on a wrong sign, if the finer is much the nearer to zero.
        own, other = _margins(run), _margins(twin)
        near_zero = np.any((own > 0) & (_SIGN_SAFETY * leverage[:, None] * (other - own) > own), axis=1)
        error = _SAFETY * leverage * _difference(run, twin)
        if self._earlier and not program.lumps:
            # A twin can be near by chance. The run that this one refines is a second witness.
            coarse = self._earlier._runs.verdicts_of(tried)
            second = _difference(run, coarse) / ((coarse["cohort_interval"] / run["cohort_interval"]) ** 2 - 1)
            error = np.fmax(error, np.where(_same_verdict(run, coarse) & (second < _ANOTHER_ATTRACTOR), second, 0))
        self.error[tried] = np.where(_same_verdict(run, twin) & ~near_zero, error + run["drift"], np.nan)

    @property
    def confirmed(self) -> Mask:
        """The accuracy does not apply to irregular dynamics, whose means are statistics."""
        return np.asarray(self.error <= np.where(self._runs["regime"] == Regime.irregular, np.inf, self._accuracy))

    def halvings(self) -> Floats:
        """How often to halve each run's interval for the next attempt; 0 if there is to be none."""
        wanted = np.where(self.wants_twin, ~self.confirmed, self._doubtful)
        if self._earlier:
            before = self._earlier.error
            wanted &= ~(
                (self.error > _STUCK * before)
                & (_STUCK * self.error < before)
                & (self.error > _BEST_GAIN * self._accuracy)
            )
        return np.asarray(wanted * np.where(self.error > _BEST_GAIN * self._accuracy, 2.0, 1.0))

    def keep(self, points: Indices) -> None:
        """Narrow down to those of the next attempt."""
        self._runs, self.error = self._runs.verdicts_of(points), self.error[points]
