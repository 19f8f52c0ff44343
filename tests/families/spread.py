"""A delay that is spread over many steps, for `solvers.flow`."""

from itertools import cycle

import numpy as np


def delayed(weights):
    """Row k of the weights is for what entered k + 1 steps ago, with a column for each point.

    Returns a function to be called once in each of the four stages of a step, with what enters now and the hazard that
    has added up since the start. It returns the survivors who leave. As in `flow`, each stage sees its own past.
    """
    lags = len(weights)
    twice = np.concatenate([weights[::-1]] * 2)
    rings, hazards = np.zeros((4, *weights.shape)), np.zeros((4, weights.shape[1]))
    calls = cycle(np.ndindex(lags, 4))

    def leaving(entering, hazard):
        oldest, stage = next(calls)
        ring = rings[stage]
        if not oldest:  # a ring holds numbers as they would have been at one recent time, so that none overflows
            ring *= np.exp(hazards[stage] - hazard)
            hazards[stage] = hazard
        survival = np.exp(hazards[stage] - hazard)
        total = survival * np.einsum("kp,kp->p", twice[lags - oldest : 2 * lags - oldest], ring)
        ring[oldest] = entering / survival
        return total

    return leaving
