"""The trust check: the same runs again at half the cohort interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._flags import Answer, Regime
from sweep._jobs.engine import Engine
from sweep._jobs.job import Block, Job
from sweep._jobs.outcome import Fields, is_decided
from sweep._jobs.simulator import Simulator
from sweep._store.store import Array

_ANOTHER_PERIOD = 0.25  # a relative change that is no error in a number, but another cycle


def on_boundary(labels: NDArray[Any]) -> NDArray[np.bool_]:
    """The cells of a grid that differ from a neighbour along any axis."""
    boundary = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        cells, marks = np.moveaxis(labels, axis, 0), np.moveaxis(boundary, axis, 0)
        differ = cells[1:] != cells[:-1]
        marks[1:] |= differ
        marks[:-1] |= differ
    return boundary


@dataclass(frozen=True)
class TrustJob(Job):
    simulator: Simulator
    first: Mapping[str, Array]  # the variables of the main run

    def _change(self, old: Fields, new: Fields) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            changes = [np.abs(new["period"] / old["period"] - 1)]
            for output in self.simulator.model.outputs:
                size = np.max(
                    [np.abs(run[f"{output.name}_{key}"]) for run in (old, new) for key in ("min", "max")], axis=0
                )
                for name in (f"{output.name}_{key}" for key in ("mean", "min", "max")):
                    changes.append(np.where(size == 0, 0, np.abs(new[name] - old[name]) / size))
        return np.asarray(np.fmax.reduce(changes))

    def compute(self, block: Block, engine: Engine) -> Fields:
        points = np.arange(block.size) if block.wanted is None else np.flatnonzero(block.wanted)
        regime, held, change = (np.full(block.size, fill, float) for fill in (Regime.pending, Answer.unknown, np.nan))
        if points.size:
            old = {name: array.read(block.region).ravel()[points] for name, array in self.first.items()}
            rows = self.simulator.rows(block.values, block.size)[points]
            new = self.simulator.run(engine, rows, intervals=old["cohort_interval"] / 2).fields()
            verdicts = ["regime", *(f"{name}_persists" for name in self.simulator.model.species)]
            same = np.all([new[name] == old[name] for name in verdicts], axis=0)
            same &= ~(np.abs(new["period"] / old["period"] - 1) > _ANOTHER_PERIOD)
            # Without two verdicts there is nothing that could have held.
            held[points] = np.where(is_decided(old["regime"]) & is_decided(new["regime"]), same, Answer.unknown)
            regime[points], change[points] = new["regime"], self._change(old, new)
        return {"trust_regime": regime, "trust_held": held, "trust_change": change}
