"""A job computes some variables of a store for any block of points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Fields, Floats, Indices, Mask
from sweep._backends.engine import Engine
from sweep._plan.points import Region, shape_of


@dataclass(frozen=True)
class Block:
    region: Region
    values: dict[str, Floats]  # of the swept parameters, flattened
    wanted: NDArray[np.bool_] | None = None  # where not every point is to be computed
    sources: Indices | None = None  # for each point, the cell of another store to take, or -1

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.region)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


class Job(ABC):
    """It is sent to the workers, so it holds source text and plain values, never a compiled kernel."""

    @property
    def suits_a_gpu(self) -> bool:
        return False

    @abstractmethod
    def compute(self, block: Block, engine: Engine) -> Fields:
        """An array for each variable, whose first axis runs over the block's points."""

    def compute_some(self, block: Block, chosen: Mask, engine: Engine) -> Fields:
        """For the chosen points alone. This serves any job that does not read the store."""
        values = {name: column[chosen] for name, column in block.values.items()}
        return self.compute(Block((slice(0, int(chosen.sum())),), values), engine)
