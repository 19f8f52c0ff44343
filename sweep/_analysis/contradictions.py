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
    "an equilibrium, but no steady state is like it",
    "an equilibrium at a steady state that is unstable",
    "extinction, but R0 is above 1",
    "a population that persists, but there is no steady state and R0 is below 1",
)
_CLOSE = 0.05


def contradictions(read: Callable[[str], NDArray[Any]], outputs: list[str]) -> NDArray[np.int8]:
    """For each cell the index of its cause, or 0. `read` gives a variable of the store."""
    regime, status, r0 = read("regime"), read("theory_status"), read("R0")
    known = (status > TheoryStatus.pending) & (status < TheoryStatus.not_converged)
    steady = np.stack([read(f"{name}_steady_all") for name in outputs])
    mean = np.stack([read(f"{name}_mean") for name in outputs])[..., None]
    distance = np.nan_to_num(np.abs(steady - mean) / (np.maximum(np.abs(steady), np.abs(mean)) + 1e-80), nan=1)
    nearest = np.argmin(distance.sum(axis=0), axis=-1)[..., None]
    # Next to an existence boundary, small numbers are sensitive to everything. So one output must agree.
    matched = np.take_along_axis(distance.min(axis=0), nearest, -1)[..., 0] < _CLOSE
    unstable = np.take_along_axis(read("eigenvalue_real_all"), nearest, -1)[..., 0] > 0
    at_rest, cycling = regime == Regime.equilibrium, (regime == Regime.cycles) | (regime == Regime.irregular)
    cases = [
        at_rest & ~matched,
        at_rest & unstable,
        (regime == Regime.extinction) & (r0 > 1),
        cycling & (read("steady_states") == 0) & (r0 < 1),
    ]
    return np.select([known & case for case in cases], list(range(1, len(CAUSES))), 0).astype(np.int8)
