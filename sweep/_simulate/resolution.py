"""How finely each run is resolved, and the choice of a cohort interval from the life history."""

from dataclasses import dataclass, fields

import numpy as np

from sweep._arrays import Floats, Indices, Mask
from sweep._lowering.fineness import COARSER
from sweep._plan.settings import Settings
from sweep._simulate.outcome import Outcome

_ONE_CLASS = 1000  # in allowances for a merger: the squared relative range of newborns that count as alike
_TWIN_SHARES = 1 / 30  # of that range. A twin shows what sharing has lost, down to a third of the states' tolerance
_THINNING = 1e-6  # of the accuracy, for one merger; a life has hundreds, and they must not disturb a state of rest
_FEWEST = 8  # so that a twin can have fewer
_FIRST_INTERVALS, _MOST_INTERVALS = 2**10, 2**20  # in the duration, where the interval is chosen
_IN_A_GENERATION = (32, 512)  # chosen intervals, at the least and at the most
_FEWEST_IN_A_GENERATION = 10  # of an interval that is given
_IN_THE_FIRST_STAGE, _IN_A_HUMP = 4, 8
_MOST_FOR_A_FEATURE = 8192  # intervals before a hump, or in a generation with a steep rate. Each keeps a cohort
_STEPS_IN_AN_INTERVAL = 4
_LONGEST_TURN, _AIMED_TURN = 0.7, 0.35  # of a mode in one step, in radians or e-folds
_DAMPED = 0.05  # a mode that decays by this share of its size is stable whatever the steps


@dataclass(frozen=True)
class Resolution:
    """Each member has an entry for each run."""

    interval: Floats
    tolerance: Floats
    thinning: Floats  # the error allowed in one merger of cohorts
    alike: Floats  # the relative range within which newborns share one class
    fewest: Floats  # intervals in a forcing period, and steps between two breaks in time
    longest_step: Floats  # as a share of the interval, a power of two
    hasty: Floats  # 1 where the first sign of a verdict will do
    level: Floats  # of the resolution in the states, which is compiled into a program

    @classmethod
    def first(cls, settings: Settings, runs: int) -> "Resolution":
        interval = settings.cohort_interval or settings.duration / _FIRST_INTERVALS
        thinning = min(0.01 * min(settings.tolerance, 1e-3) ** 2, _THINNING * settings.accuracy)
        alike = (_ONE_CLASS * thinning) ** 0.5
        values = interval, settings.tolerance, thinning, alike, _FEWEST, 1, 0, 0
        return cls(*(np.full(runs, float(x)) for x in values))

    def __getitem__(self, runs: Indices | Mask) -> "Resolution":
        return Resolution(*(getattr(self, field.name)[runs] for field in fields(self)))

    def scaled(self, longest_step: Floats, factor: Floats | float, *, hasty: Mask | bool) -> "Resolution":
        """For repeating runs that took such steps, with their errors multiplied by the square of the factor.

        An interval has no fewer steps than theirs had, so that the steps are not longer than the factor says. Their
        local error goes with their square or their cube. A twin follows the cube, so that it never takes the same steps
        as its run. A refinement follows the square, which is the cheaper.
        """
        tolerance = self.tolerance * np.maximum(factor**2, factor**3)
        thinning = self.thinning * np.maximum(factor, 1) ** 3  # far within the accuracy already
        alike = self.alike * np.where(np.asarray(factor) < 1, factor, _TWIN_SHARES)
        haste = np.ones_like(self.hasty) * hasty
        level = self.level - np.round(np.log(factor) / np.log(COARSER))
        interval, fewest = self.interval * factor, self.fewest / factor
        return Resolution(interval, tolerance, thinning, alike, fewest, longest_step, haste, level)


def is_steep(outcome: Outcome, accuracy: float) -> Mask:
    """Whether a feature of a rate, or a threshold, that the cohorts do not resolve might cost the accuracy."""
    return (outcome["steepness"] > accuracy) | (outcome["hump"] >= 0)


def step_for_modes(outcome: Outcome) -> Floats:
    """The step that the modes of the environment need, where they may have been damped by longer ones; else NaN."""
    modes, size = outcome.results["modes"], max(len(outcome.model.variables), 1)
    jacobians = np.nan_to_num(modes["jacobian"], posinf=0, neginf=0).reshape(*modes.shape, size, size)
    rates = np.linalg.eigvals(jacobians) if size > 1 else jacobians[..., 0]
    unresolved = (np.abs(rates) * modes["step"][..., None] > _LONGEST_TURN) & (rates.real > -_DAMPED * np.abs(rates))
    return np.asarray(_AIMED_TURN / np.fmax.reduce(np.where(unresolved, np.abs(rates), np.nan), axis=(1, 2)))


def better_interval(outcome: Outcome, settings: Settings) -> Floats:
    """The interval at which to start each run afresh, given what it has shown of itself; NaN if its own will do.

    Confirmation presumes that errors shrink with the interval, which they do only once that resolves a life
    and the environment's modes. An interval that the user gave stands unless it falls far short of that.
    """
    used, generation = outcome["cohort_interval"], outcome["generation"]
    for_life = np.clip(
        outcome["first_crossing"] / _IN_THE_FIRST_STAGE,
        generation / _IN_A_GENERATION[1],
        generation / _IN_A_GENERATION[0],
    )
    span = np.where(outcome["hump_age"] > 0, np.minimum(outcome["hump_age"], generation), generation)
    for_features = np.where(
        outcome["steepness"] > settings.accuracy, np.maximum(used / 4, span / _MOST_FOR_A_FEATURE), np.nan
    )
    # A hump that the cohorts miss may hold all births, and then the generation time tells nothing.
    for_humps = outcome["hump_duration"] / _IN_A_HUMP
    for_humps[(outcome["hump"] < 0) | (outcome["hump_age"] >= _MOST_FOR_A_FEATURE * for_humps)] = np.nan
    needed = np.fmin(np.fmin(for_features, for_humps), step_for_modes(outcome))
    wanted = np.fmin(np.fmin(for_life, _STEPS_IN_AN_INTERVAL * outcome["mean_step"]), needed)
    # Fractions of the duration by powers of two do not follow the rounding errors of the run.
    intervals = np.minimum(2 ** np.ceil(np.log2(settings.duration / wanted)), _MOST_INTERVALS)
    chosen = settings.duration / intervals
    is_given = used > settings.cohort_interval / 2 if settings.cohort_interval else np.zeros(len(used), bool)
    too_long = np.where(is_given, generation < _FEWEST_IN_A_GENERATION * used, wanted < used / 2)
    return np.where((too_long | (needed < used)) & (chosen < used), chosen, np.nan)
