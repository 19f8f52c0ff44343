"""The trust check: the same runs again at half the cohort interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._flags import Answer, Regime
from sweep._jobs.job import Block, Job
from sweep._jobs.simulator import Engine, Fields, Simulator
from sweep._store.store import Array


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
        rows = self.simulator.rows(block.values, block.size)
        first = {name: array.read(block.region).ravel() for name, array in self.first.items()}
        # A run that was already repeated at a finer interval is checked against half of that.
        halvings = np.round(np.log2(self.simulator.settings.cohort_interval / first["cohort_interval"]) - 0.49) + 1
        if block.wanted is not None:
            halvings[~block.wanted.ravel()] = 0
        regime, held, change = (np.full(block.size, fill, float) for fill in (Regime.pending, Answer.unknown, np.nan))
        for level in np.unique(halvings[halvings > 0]):
            points = np.flatnonzero(halvings == level)
            old = {name: values[points] for name, values in first.items()}
            new = self.simulator.run(engine, rows[points], halvings=int(level)).fields()
            verdicts = ["regime", *(f"{name}_persists" for name in self.simulator.model.species)]
            held[points] = np.all([new[name] == old[name] for name in verdicts], axis=0)
            regime[points], change[points] = new["regime"], self._change(old, new)
        return {"trust_regime": regime, "trust_held": held, "trust_change": change}
