"""Refinement: halving the grid's spacing, with new runs only in cells whose corners disagree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._jobs.trust import on_boundary

_MIXED = -1


@dataclass
class Level:
    """A grid of verdicts, each from a run or taken from the corners of the cell that it lies in."""

    labels: NDArray[np.int64]
    was_run: NDArray[np.bool_]

    def halved(self) -> "Level":
        """The next level. The points that must be run are `_MIXED`."""
        labels = self.labels
        for axis in range(labels.ndim):
            coarse = np.moveaxis(labels, axis, 0)
            fine = np.repeat(coarse, 2, axis=0)[:-1]
            fine[1::2] = np.where(coarse[1:] == coarse[:-1], coarse[1:], _MIXED)
            labels = np.moveaxis(fine, 0, axis)
        was_run = np.zeros(labels.shape, bool)
        was_run[(slice(None, None, 2),) * labels.ndim] = self.was_run
        return Level(labels, was_run)

    def wanted(self) -> NDArray[np.intp]:
        """The indices of the points still to run at this level.

        Besides those in mixed cells, they are the points that only inherited a verdict and have a
        neighbour with another. That follows a boundary that bulges into a cell whose corners agree.
        """
        mixed = self.labels == _MIXED
        return np.argwhere((mixed if mixed.any() else on_boundary(self.labels)) & ~self.was_run)

    def record(self, indices: NDArray[np.intp], labels: NDArray[Any]) -> None:
        self.labels[tuple(indices.T)], self.was_run[tuple(indices.T)] = labels, True
