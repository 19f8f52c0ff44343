"""How finely each run is resolved."""

from dataclasses import dataclass, fields

import numpy as np

from sweep._arrays import Floats, Indices, Mask
from sweep._lowering.fineness import COARSER
from sweep._plan.settings import Settings

_ONE_CLASS = 1000  # in allowances for a merger: the squared relative range of newborns that count as alike
_STRICTLY_ALIKE = 1 / 30  # of that range, at odd rungs. It shows what sharing has lost, to a third of a step's error
_THINNING = 1e-6  # of the accuracy, for one merger; a life has hundreds, and they must not disturb a state of rest
_FEWEST = 8  # intervals in a forcing period, so that the coarsest rung has three or four


@dataclass(frozen=True)
class Resolution:
    """Each member has an entry for each run."""

    interval: Floats
    tolerance: Floats
    thinning: Floats  # the error allowed in one merger of cohorts
    alike: Floats  # the relative range within which newborns share one class
    fewest: Floats  # intervals in a forcing period, and steps between two breaks in time
    longest_step: Floats  # as a share of the interval, a power of two
    noise: Floats  # how many times the usual misfit a cycle may have
    earliest: Floats  # the time from which a run may stop without watching for slow modes; 0 if it must watch
    patience: Floats  # the steps after which a run may stop near rest

    @classmethod
    def at(
        cls, settings: Settings, rung: int, interval: Floats, longest_step: Floats, earliest: Floats
    ) -> "Resolution":
        """The local error of a step goes with its square or its cube. Each rung takes whichever is the cheaper."""
        coarser = COARSER**-rung
        thinning = min(0.01 * min(settings.tolerance, 1e-3) ** 2, _THINNING * settings.accuracy)
        alike = (_ONE_CLASS * thinning) ** 0.5 * min(coarser, 1) * _STRICTLY_ALIKE ** (rung % 2)
        tolerance, noise = settings.tolerance * max(coarser**2, coarser**3), max(coarser / COARSER, 1) ** 2
        values = interval, tolerance, thinning * max(coarser, 1) ** 3, alike, round(_FEWEST / coarser), longest_step
        return cls(*(np.broadcast_to(x, len(interval)).astype(float) for x in (*values, noise, earliest, np.inf)))

    def __getitem__(self, runs: Indices | Mask) -> "Resolution":
        return Resolution(*(getattr(self, field.name)[runs] for field in fields(self)))
