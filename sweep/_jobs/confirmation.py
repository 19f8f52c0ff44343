"""Holding a run against a witness at a coarser resolution: its twin, or the run that it refines.

The method is of second order. So where the witness is coarser by a ratio r, the run's own error is about their
difference over r^2 - 1 (Richardson's extrapolation).
"""

import numpy as np

from sweep._codegen.program import Program
from sweep._flags import Answer, Regime
from sweep._jobs.outcome import Indices, Mask, Outcome, is_decided
from sweep._jobs.resolution import COARSER, is_steep, step_for_modes
from sweep._plan.points import Floats

# Errors scatter about their order with where thresholds fall between cohorts, and some are of first order. With this
# factor, a twin's estimate is right for those.
_SAFETY = 1 + COARSER
# Where two extrapolations agree, the order holds. This, and so many times their difference, also covers first order.
_LEAST_SAFETY, _DISCORD = 1.25, 5
_SIGN_SAFETY = 2  # a quantity whose sign decides the regime must exceed its own error this many times
_MOST_LEVERAGE = 3  # where the two have much the same steps, or the order of their errors is unknown
# A refinement shortens the interval by a factor between these, and aims at a share of the accuracy.
_MOST_REFINEMENT, _LEAST_REFINEMENT, _AIM = 4, COARSER, 0.85
_BLIND_REFINEMENT = 2  # at the least, where the verdict itself is in doubt
_OTHER_PERIOD = 0.4  # a difference in the logarithm that no error of the method makes, but a doubling does
_ZERO = 1e-3  # of the largest magnitude that a signed quantity has had
_STUCK = 0.8  # an error that a refinement changes by less will not yield to the next


def _leverage(run: Outcome, twin: Outcome) -> Floats:
    """The run's error for each unit of difference. Steps are halves of intervals, so theirs is another ratio."""
    ratios = np.array([twin[name] / run[name] for name in ("cohort_interval", "mean_step")])
    return np.asarray(1 / np.maximum(np.abs(ratios**2 - 1).min(axis=0), 1 / _MOST_LEVERAGE))


def _sizes(run: Outcome) -> Floats:
    return np.maximum(np.abs(run.of_outputs("min")), np.abs(run.of_outputs("max")))


def _is_at_zero(run: Outcome) -> Mask:
    """A quantity of either sign may come to rest at zero. Whether it is then said to persist is a matter of chance."""
    return _sizes(run) < _ZERO * run.of_outputs("scale")


def _difference(run: Outcome, twin: Outcome) -> Floats:
    """The largest in a period, a mean or an extreme, each on the scale that `accuracy` applies to."""

    def relative(name: str, scale: Floats) -> Floats:
        gap = twin.of_outputs(name) - run.of_outputs(name)
        return np.where(gap == 0, 0, gap / scale)

    at_zero = _is_at_zero(run)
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
    alike = (run.of_outputs("persists") == other.of_outputs("persists")) | (_is_at_zero(run) & _is_at_zero(other))
    same_fates = alike[:, species].all(axis=1)
    other_cycle = np.abs(np.log(run["period"] / other["period"])) > _OTHER_PERIOD
    return np.asarray((run["regime"] == other["regime"]) & same_fates & ~other_cycle)


class Trial:
    """One attempt at confirming some runs."""

    def __init__(self, runs: Outcome, accuracy: float, *, is_first: bool) -> None:
        self.runs, self._accuracy, self._is_first = runs, accuracy, is_first
        # No twin can vouch for a run that misses a feature or a mode, as it would miss them too.
        self._sound = ~is_steep(runs, accuracy) & np.isnan(step_for_modes(runs))
        self._doubtful = self._sound & (runs["doubtful"] != 0) & (runs["regime"] != Regime.failed)
        # A verdict that looks like a product of the method counts only once it has outlasted a refinement.
        self.is_candidate = self._sound & is_decided(runs["regime"]) & ~(self._doubtful & is_first)
        # Where a witness bears out the verdict: the likely error, and a cautious one.
        self.estimate, self.error = np.full((2, len(runs.results)), np.nan)

    @np.errstate(all="ignore")
    def hear_twins(self, tried: Indices, twin: Outcome, program: Program) -> None:
        run = self.runs.verdicts_of(tried)
        # The first run's lumping has an error that its twin's is free of. Halves mend only a part of theirs.
        least = np.where((twin["doubtful"] != 0) | program.splits, _MOST_LEVERAGE, program.lumps and self._is_first)
        leverage = np.maximum(_leverage(run, twin), least)
        # Two runs can agree on a wrong sign, if the finer is much the nearer to zero.
        own, other = _margins(run), _margins(twin)
        near_zero = np.any((own > 0) & (_SIGN_SAFETY * leverage[:, None] * (other - own) > own), axis=1)
        self.estimate[tried] = np.where(_same_verdict(run, twin), leverage * _difference(run, twin), np.nan)
        self.error[tried] = np.where(near_zero, np.nan, _SAFETY * self.estimate[tried] + run["drift"])

    @np.errstate(all="ignore")
    def hear_earlier(self, coarse: Outcome, wanted: Mask) -> None:
        """Take in the runs that these refine, with their likely errors, if they took other steps.

        Their own twins give a second extrapolation, which guards against a chance likeness and shows whether the order
        holds.
        """
        leverage = _leverage(self.runs, coarse)
        own, foreseen = leverage * _difference(self.runs, coarse), coarse.error * leverage / (1 + leverage)
        heard = wanted & self.is_candidate & _same_verdict(self.runs, coarse) & (leverage <= 1)
        self.estimate = np.where(heard, np.maximum(own, foreseen), np.nan)
        cautious = _LEAST_SAFETY * self.estimate + _DISCORD * np.abs(own - foreseen)
        self.error = np.minimum(_SAFETY * self.estimate, cautious) + self.runs["drift"]

    @property
    def confirmed(self) -> Mask:
        """The accuracy does not apply to irregular dynamics, whose means are statistics."""
        return np.asarray(self.error <= np.where(self.runs["regime"] == Regime.irregular, np.inf, self._accuracy))

    def refinement(self, earlier_estimate: Floats, retries: int) -> Floats:
        """By what factor to shorten each run's interval, with so many retries left; NaN where that is of no use."""
        needed = np.sqrt((_SAFETY * self.estimate + self.runs["drift"]) / (_AIM * self._accuracy))
        unmoved = (self.estimate > _STUCK * earlier_estimate) & (_STUCK * self.estimate < earlier_estimate)
        futile = (unmoved & (needed > _BLIND_REFINEMENT)) | (needed > _MOST_REFINEMENT**retries)
        wanted = np.where(self.is_candidate, ~(self.confirmed | futile), self._doubtful) & (retries > 0)
        # Where it takes two refinements, the first is the cheaper.
        factor = np.where((needed > _MOST_REFINEMENT) & (retries > 1), needed / _MOST_REFINEMENT, needed)
        least = np.where(np.isnan(self.error), _BLIND_REFINEMENT, _LEAST_REFINEMENT)
        return np.where(wanted, np.minimum(np.fmax(factor, least), _MOST_REFINEMENT), np.nan)
