"""Where simulation and theory cannot both be right.

A cycle beside a stable steady state is no contradiction, as the two may coexist.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._flags import Regime, TheoryStatus

CAUSES = (
    "",
    "an equilibrium, but no steady state lies within 2% of it",
    "an equilibrium at a steady state that is unstable",
    "extinction, but R0 is above 1",
    "a population that persists, but there is no steady state and R0 is below 1",
)
_CLOSE = 0.02


def contradictions(read: Callable[[str], NDArray[Any]], outputs: list[str]) -> NDArray[np.int8]:
    """For each cell the index of its cause, or 0. `read` gives a variable of the store."""
    regime, status, r0 = read("regime"), read("theory_status"), read("R0")
    known = (status > TheoryStatus.pending) & (status < TheoryStatus.not_converged)
    near = np.ones(read("eigenvalue_real_all").shape, bool)
    for name in outputs:
        steady, mean = read(f"{name}_steady_all"), read(f"{name}_mean")[..., None]
        near &= np.abs(steady - mean) <= _CLOSE * np.abs(steady) + 1e-80
    at_rest, cycling = regime == Regime.equilibrium, (regime == Regime.cycles) | (regime == Regime.irregular)
    cases = [
        at_rest & ~near.any(axis=-1),
        at_rest & ~(near & ~(read("eigenvalue_real_all") > 0)).any(axis=-1),
        (regime == Regime.extinction) & (r0 > 1),
        cycling & (read("steady_states") == 0) & (r0 < 1),
    ]
    return np.select([known & case for case in cases], list(range(1, len(CAUSES))), 0).astype(np.int8)
