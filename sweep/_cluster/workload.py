"""A job with its points, and how those are cut into tasks and into chunks."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sweep._job import Job
from sweep._plan.points import Points, block_shape
from sweep._store.store import Variable

Shape = tuple[int, ...]

# Large enough to hide the cost of a task and its files. On a GPU, a block's refinements must still keep a stream busy.
_BLOCK_POINTS = {"cpu": 1024, "cuda": 32768}
_BLOCK_BYTES = {"cpu": 128 * 2**20, "cuda": 256 * 2**20}  # of its variables
_COPIES = 2  # of a block's variables, that a thread may hold at once
_BLOCKS_PER_THREAD = {"cpu": (16, 2), "cuda": (1, 1)}  # in a large sweep and in a small one
_WORTHWHILE_POINTS = 64
# A store has up to eleven workloads, five of them with many variables, and the pieces of one at a time.
_MOST_FILES, _MOST_CHUNKS, _MOST_BLOCKS = 1000, 40, 3000
_CHUNK_POINTS, _CHUNK_BYTES = 2**17, 128 * 2**20  # at most


@dataclass(frozen=True)
class Workload:
    """A job, the points to do it for, and the variables that it fills."""

    label: str
    job: Job
    points: Points
    variables: list[Variable]  # the last marks a block as done
    sizes: dict[str, int] = field(default_factory=dict)  # of dimensions besides the points'
    whole_axis: int | None = None
    wanted: NDArray[np.bool_] | None = None
    block_points: int | None = None  # for work so light that reading dominates it

    def trailing(self, variable: Variable) -> list[int]:
        return [self.sizes[dim] for dim in variable.dims[len(self.points.dims) :]]

    def _bytes(self) -> list[int]:
        return [np.dtype(v.dtype).itemsize * math.prod(self.trailing(v)) for v in self.variables]

    def bytes_per_point(self) -> int:
        return sum(self._bytes())

    def block_size(self, backend: str, threads: int, asked: int | None, bytes_per_thread: float = math.inf) -> int:
        """Many blocks share the work evenly, but in a small sweep each must still be worth its files.

        On GPUs, their streams count as the threads.
        """
        fewest, most = (-(-self.points.size // (threads * blocks)) for blocks in _BLOCKS_PER_THREAD[backend])
        even = max(fewest, min(most, _WORTHWHILE_POINTS), self.points.size // _MOST_BLOCKS)
        size = self.block_points or asked or min(even, _BLOCK_POINTS[backend])
        return min(size, int(min(_BLOCK_BYTES[backend], bytes_per_thread / _COPIES) // self.bytes_per_point()))

    def block_shape(self, chunk: Shape, size: int) -> Shape:
        return block_shape(chunk, size, self.whole_axis)

    def chunk_shape(self, block_size: int) -> Shape:
        """That of a block, or larger where that would make too many files."""
        shape, allowed = self.points.shape, max(min(_MOST_FILES // len(self.variables), _MOST_CHUNKS), 1)
        size, largest = block_size, min(_CHUNK_POINTS, _CHUNK_BYTES // max(self._bytes()))
        while True:
            chunk = self.block_shape(shape, size)
            if size >= largest or math.prod(-(-n // k) for n, k in zip(shape, chunk, strict=True)) <= allowed:
                return chunk
            size = min(max(size + size // 16 + 1, self.points.size // allowed), largest)
