"""Where simulation and theory cannot both be right.

A cycle beside a stable steady state is no contradiction, as the two may coexist.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._compare import SAME_ATTRACTOR, distance_of_states
from sweep._flags import Regime, TheoryStatus

CAUSES = (
    "",
    "an equilibrium, but no steady state is like it",
    "an equilibrium at a steady state that is unstable",
    "extinction, but R0 is above 1",
    "a population that persists, but there is no steady state and R0 is below 1",
)


def contradictions(read: Callable[[str], NDArray[Any]], outputs: list[str], *, is_forced: bool) -> NDArray[np.int8]:
    """For each cell the index of its cause, or 0. `read` gives a variable of the store."""
    regime, status, r0 = read("regime"), read("theory_status"), read("R0")
    known = (status > TheoryStatus.pending) & (status < TheoryStatus.not_converged)
    steady, mean = (np.stack([read(f"{name}_{key}") for name in outputs], axis=-1) for key in ("steady_all", "mean"))
    distance = distance_of_states(steady, mean[..., None, :])
    nearest, matched = distance.argmin(axis=-1)[..., None], distance.min(axis=-1) <= SAME_ATTRACTOR
    unstable = np.take_along_axis(read("eigenvalue_real_all"), nearest, -1)[..., 0] > 0
    at_rest, cycling = regime == Regime.equilibrium, (regime == Regime.cycles) | (regime == Regime.irregular)
    cases = [
        at_rest & ~matched & (not is_forced),
        at_rest & unstable,
        (regime == Regime.extinction) & (r0 > 1),
        cycling & (read("steady_states") == 0) & (r0 < 1) & (not is_forced),
    ]
    return np.select([known & case for case in cases], list(range(1, len(CAUSES))), 0).astype(np.int8)
