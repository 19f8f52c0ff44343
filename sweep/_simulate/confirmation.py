"""Holding a run against a witness at a coarser resolution: its twin, or the run that it refines.

The method is of second order. So where the witness is coarser by a ratio r, the run's own error is about their
difference over r^2 - 1 (Richardson's extrapolation).
"""

import numpy as np

from sweep._arrays import Floats, Indices, Mask
from sweep._flags import Answer, Regime, is_decided
from sweep._lowering.fineness import COARSER
from sweep._simulate.outcome import Outcome
from sweep._simulate.resolution import is_steep, step_for_modes

# Errors scatter about their order with where thresholds fall between cohorts, and some are of first order. With this
# factor, a twin's estimate is right for those.
_SAFETY = 1 + COARSER
# Where two extrapolations agree, the order holds. This, and so many times their difference, also covers first order.
_LEAST_SAFETY, _DISCORD = 1.25, 5
_SIGN_SAFETY = 2  # a quantity whose sign decides the regime must exceed its own error this many times
_MOST_LEVERAGE = 3  # where the two have much the same steps, or the order of their errors is unknown
# A refinement shortens the interval by a factor between these, and aims at a share of the accuracy.
_MOST_REFINEMENT, _LEAST_REFINEMENT, _AIM = 4, COARSER, 0.85
_MOST_WITH_LEVELS = COARSER**2  # where the classes are refined too, this costs as much
_BLIND_REFINEMENT = 2  # at the least, where the verdict itself is in doubt
_OTHER_PERIOD = 0.4  # a difference in the logarithm that no error of the method makes, but a doubling does
_ZERO = 1e-3  # of the largest magnitude that a signed quantity has had
_NOISE_OF_CLASSES = 0.1  # lumping can stir up irregular swings of a few per cent, and do so at every level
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


def _differences(run: Outcome, twin: Outcome) -> tuple[Floats, Floats]:
    """The largest in a period, a mean or an extreme, each on the scale that `accuracy` applies to.

    The classes of a flux come through their threshold in bunches, which makes spikes. So its extremes are left out,
    and given apart, with a column for each output.
    """

    def relative(name: str, scale: Floats) -> Floats:
        gap = twin.of_outputs(name) - run.of_outputs(name)
        return np.abs(np.where(gap == 0, 0, gap / scale))

    at_zero = _is_at_zero(run)
    size = np.where(at_zero, run.of_outputs("scale"), _sizes(run))
    signed = at_zero | (run.of_outputs("min") * run.of_outputs("max") < 0)
    means = relative("mean", np.where(signed, size, np.abs(run.of_outputs("mean"))))
    extremes = np.fmax(relative("min", size), relative("max", size))
    is_flux = np.isin([output.name for output in run.model.outputs], run.model.fluxes)
    gaps = np.column_stack([means, extremes[:, ~is_flux], np.abs(twin["period"] / run["period"] - 1)])
    return np.fmax.reduce(gaps, axis=1, initial=0), np.where(is_flux, extremes, 0)


def _swing(run: Outcome) -> Floats:
    """The largest relative range of an output that is no rate of births or of crossings."""
    smooth = [output.kind != "births" and output.name not in run.model.fluxes for output in run.model.outputs]
    ranges = (run.of_outputs("max") - run.of_outputs("min")) / _sizes(run)
    return np.asarray(np.fmax.reduce(ranges[:, smooth], axis=1))


def _margins(run: Outcome) -> Floats:
    """Columns of positive quantities that pass through zero where the verdict changes; NaN where there is none."""
    species = [output.name in run.model.species for output in run.model.outputs]
    rate, regime = run.of_outputs("growth_rate"), run["regime"][:, None]
    decline = np.where(run.of_outputs("persists") == Answer.no, -rate, np.nan)
    growth = np.where(
        regime == Regime.unbounded, np.fmax.reduce(rate[:, species], axis=1, keepdims=True, initial=0), np.nan
    )
    # Past a Hopf point, it is the square of the amplitude that grows linearly.
    amplitude = np.where(run["regime"] == Regime.cycles, _swing(run) ** 2, np.nan)
    return np.column_stack([decline[:, species], growth, amplitude, run["margin"]])


def _same_verdict(run: Outcome, other: Outcome) -> Mask:
    species = [output.name in run.model.species for output in run.model.outputs]
    alike = (run.of_outputs("persists") == other.of_outputs("persists")) | (_is_at_zero(run) & _is_at_zero(other))
    same_fates = alike[:, species].all(axis=1)
    other_cycle = np.abs(np.log(run["period"] / other["period"])) > _OTHER_PERIOD
    return np.asarray((run["regime"] == other["regime"]) & same_fates & ~other_cycle)


class Trial:
    """One attempt at confirming some runs."""

    @np.errstate(all="ignore")
    def __init__(self, runs: Outcome, accuracy: float, *, is_first: bool, has_levels: bool, draws: list[int]) -> None:
        """`draws` are the culprits that stand for random variables, whose humps may yield to more nodes."""
        self.runs, self._accuracy = runs, accuracy
        self._most_refinement = _MOST_WITH_LEVELS if has_levels else _MOST_REFINEMENT
        # No twin can vouch for a run that misses a feature, a mode or a tail, as it would miss them too.
        self._sound = ~is_steep(runs, accuracy) & np.isnan(step_for_modes(runs)) & (runs["lost_in_a_tail"] < 0)
        self._doubtful = self._sound & (runs["doubtful"] != 0) & (runs["regime"] != Regime.failed)
        self._needs_nodes = np.isin(runs["hump"], draws)
        # A verdict that looks like a product of the method counts only once it has outlasted a refinement.
        self.is_candidate = self._sound & is_decided(runs["regime"]) & ~(self._doubtful & is_first)
        if has_levels:
            self.is_candidate &= (runs["regime"] != Regime.irregular) | (_swing(runs) > _NOISE_OF_CLASSES)
        # Where a witness bears out the verdict: the likely error, and a cautious one.
        self.estimate, self.error = np.full((2, len(runs.results)), np.nan)
        self.is_spiky = np.zeros(runs.of_outputs("max").shape, bool)  # the fluxes whose extremes it does not bear out

    def _likely_error(self, tried: Indices, run: Outcome, witness: Outcome, leverage: Floats) -> Floats:
        difference, of_fluxes = _differences(run, witness)
        self.is_spiky[tried] = _SAFETY * leverage[:, None] * of_fluxes > self._accuracy
        return leverage * difference

    @np.errstate(all="ignore")
    def hear_twins(self, tried: Indices, twin: Outcome) -> None:
        run = self.runs.verdicts_of(tried)
        leverage = np.where(twin["doubtful"] != 0, _MOST_LEVERAGE, _leverage(run, twin))
        # Two runs can agree on a wrong sign, if the finer is much the nearer to zero.
        own, other = _margins(run), _margins(twin)
        near_zero = np.any((own > 0) & (_SIGN_SAFETY * leverage[:, None] * (other - own) > own), axis=1)
        # With its mothers in a cohort or two, the errors of a twin at rest follow no order at all.
        is_erratic = (twin["doubtful"] != 0) & (twin["regime"] == Regime.equilibrium)
        self.estimate[tried] = np.where(
            _same_verdict(run, twin) & ~is_erratic, self._likely_error(tried, run, twin, leverage), np.nan
        )
        error = _SAFETY * self.estimate[tried] + run["drift"]
        # Nor do those of a twin that misses a feature, so a refinement must not be held against them.
        misleads = is_steep(twin, self._accuracy) & (error > self._accuracy)
        self.error[tried] = np.where(near_zero | misleads, np.nan, error)

    @np.errstate(all="ignore")
    def hear_earlier(self, coarse: Outcome, wanted: Mask) -> None:
        """Take in the runs that these refine, with their likely errors, if they took other steps.

        Their own twins give a second extrapolation, which guards against a chance likeness and shows whether the order
        holds.
        """
        leverage = _leverage(self.runs, coarse)
        own = self._likely_error(np.arange(len(wanted)), self.runs, coarse, leverage)
        foreseen = coarse.error * leverage / (1 + leverage)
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
        most = self._most_refinement
        needed = np.sqrt((_SAFETY * self.estimate + self.runs["drift"]) / (_AIM * self._accuracy))
        unmoved = (self.estimate > _STUCK * earlier_estimate) & (_STUCK * self.estimate < earlier_estimate)
        futile = (unmoved & (needed > _BLIND_REFINEMENT)) | (needed > most**retries)
        wanted = np.where(self.is_candidate, ~(self.confirmed | futile), self._doubtful | self._needs_nodes)
        wanted &= retries > 0
        # Where it takes two refinements, the first is the cheaper.
        factor = np.where((needed > most) & (retries > 1), needed / most, needed)
        least = np.select([self._needs_nodes, np.isnan(self.error)], [most, _BLIND_REFINEMENT], _LEAST_REFINEMENT)
        return np.where(wanted, np.minimum(np.fmax(factor, least), most), np.nan)
