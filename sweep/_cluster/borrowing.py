"""A job that copies the points that another store has, and computes the rest."""

from dataclasses import dataclass

import numpy as np

from sweep._arrays import Fields
from sweep._backends.engine import Engine
from sweep._job import Block, Job
from sweep._store.array import read_at
from sweep._store.store import Array


@dataclass(frozen=True)
class Borrowing(Job):
    job: Job
    arrays: dict[str, Array]  # of the other store
    shape: tuple[int, ...]  # of its points

    @property
    def suits_a_gpu(self) -> bool:
        return self.job.suits_a_gpu

    def compute(self, block: Block, engine: Engine) -> Fields:
        assert block.sources is not None
        taken, fields = block.sources >= 0, Fields()
        computed = {} if taken.all() else self.job.compute_some(block, ~taken, engine)
        for name, array in self.arrays.items():
            fields[name] = values = np.empty((block.size, *array.shape[len(self.shape) :]), array.dtype)
            if taken.any():
                values[taken] = read_at(array, self.shape, block.sources[taken])
            if computed:
                values[~taken] = computed[name]
        return fields
