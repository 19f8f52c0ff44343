"""How finely each run is resolved, and the choice of a cohort interval from the life history."""

from dataclasses import dataclass

import numpy as np

from sweep._codegen.program import RESOLUTION
from sweep._jobs.outcome import Indices, Mask, Outcome
from sweep._plan.points import Floats
from sweep._plan.settings import Settings

# A twin is this much coarser. It is far from any ratio of small whole numbers, so that no cycle can lock
# to the intervals of both runs, and it makes a twin cost about 0.4 of its run.
COARSER = (1 + 5**0.5) / 2

_FEWEST = 8  # so that a twin can have fewer
_FIRST_INTERVALS, _MOST_INTERVALS = 2**10, 2**20  # in the duration, where the interval is chosen
_IN_A_GENERATION = (32, 512)  # chosen intervals, at the least and at the most
_FEWEST_IN_A_GENERATION = 10  # of an interval that is given
_IN_THE_FIRST_STAGE = 4
_STEPS_IN_AN_INTERVAL = 4


@dataclass(frozen=True)
class Resolution:
    """Each member has an entry for each run."""

    interval: Floats
    tolerance: Floats
    thinning: Floats  # the error allowed in one merger of cohorts
    fewest: Floats  # intervals in a forcing period, and steps between two breaks in time

    @classmethod
    def first(cls, settings: Settings, runs: int) -> "Resolution":
        interval = settings.cohort_interval or settings.duration / _FIRST_INTERVALS
        thinning = 0.01 * min(settings.tolerance, 1e-3) ** 2
        return cls(*(np.full(runs, float(x)) for x in (interval, settings.tolerance, thinning, _FEWEST)))

    def __getitem__(self, runs: Indices | Mask) -> "Resolution":
        return Resolution(*(getattr(self, name)[runs] for name in RESOLUTION))

    def scaled(self, factor: Floats | float) -> "Resolution":
        """With every error multiplied by the square of the factor.

        The local error of a step goes with its square or its cube. The tolerance follows whichever changes
        the steps more, so that a twin never takes the same ones.
        """
        tolerance = self.tolerance * np.maximum(factor**2, factor**3)
        return Resolution(self.interval * factor, tolerance, self.thinning * factor**3, self.fewest / factor)


def better_interval(outcome: Outcome, settings: Settings) -> Floats:
    """The interval at which to start each run afresh, given what it has shown of itself; NaN if its own will do.

    Confirmation presumes that errors shrink with the interval, which they do only once that resolves a life.
    An interval that the user gave stands unless a generation has too few of them.
    """
    used, generation = outcome["cohort_interval"], outcome["generation"]
    for_life = np.clip(
        outcome["first_crossing"] / _IN_THE_FIRST_STAGE,
        generation / _IN_A_GENERATION[1],
        generation / _IN_A_GENERATION[0],
    )
    wanted = np.fmin(for_life, _STEPS_IN_AN_INTERVAL * outcome["mean_step"])
    # Fractions of the duration by powers of two do not follow the rounding errors of the run.
    intervals = np.minimum(2 ** np.ceil(np.log2(settings.duration / wanted)), _MOST_INTERVALS)
    chosen = settings.duration / intervals
    is_given = used > settings.cohort_interval / 2 if settings.cohort_interval else np.zeros(len(used), bool)
    too_long = np.where(is_given, generation < _FEWEST_IN_A_GENERATION * used, wanted < used / 2)
    return np.where(too_long & (chosen < used), chosen, np.nan)
