"""What runs on the workers. They write their own chunks, so results never pass through the launcher."""

import functools
import math
import pickle
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sweep._backends import building
from sweep._backends.engine import Engine
from sweep._backends.launch import Flag
from sweep._backends.turns import Turns
from sweep._cluster import gpu_workers
from sweep._errors import SweepError
from sweep._job import Block, Job
from sweep._plan.points import Region
from sweep._store.durable import write_durably
from sweep._store.pieces import Pieces
from sweep._store.staging import revoked
from sweep._store.store import Array
from sweep._store.watch import Watch
from sweep._version import __version__

_stops: dict[str, Flag] = defaultdict(Flag)
_joining, _JOINING_BYTES = Turns(), 256 * 2**20  # chunks can be large, so a process holds only so much of them


@dataclass(frozen=True)
class Task:
    """A block to compute; or, without one, the joining of a chunk's pieces."""

    chunk: Region
    block: Block | None = None


@dataclass(frozen=True)
class BlockWriter:
    """Writes the chunks of the arrays in order. The last one marks them as done."""

    job: Job
    arrays: dict[str, Array]
    pieces: Pieces
    staging: Path  # through which alone it changes the store
    lent: tuple[Watch, Array] | None = None  # of a store that the job takes cells from

    def _require_staging(self) -> None:
        """This only explains a failure. What keeps a late worker out is that its writes fail."""
        if self.staging.is_dir():
            return
        store = self.pieces.home.parent
        if not store.is_dir():
            raise SweepError(f"a worker cannot see {store}; put the store on a file system that all nodes share")
        raise revoked(store)

    def _join(self, chunk: Region, began: float) -> None:
        for array in self.arrays.values():
            with _joining.take(began, math.prod(array.chunks) * np.dtype(array.dtype).itemsize / _JOINING_BYTES):
                write_durably(array.encode(chunk, self.pieces.joined(chunk, array)), self.staging)

    def _compute(self, block: Block, chunk: Region, engine: Engine) -> None:
        fields = self.job.compute(block, engine)
        if self.lent:
            watch, mark_of_lender = self.lent
            watch.check(mark_of_lender)
        if block.region != chunk:
            self.pieces.write(block.region, self.arrays, fields, self.staging)
            return
        *others, mark = self.arrays
        for names in (others, [mark]):
            chunks = (self.arrays[name].encode(chunk, fields[name]) for name in names)
            write_durably({path: data for files in chunks for path, data in files.items()}, self.staging)

    def _perform(self, task: Task, engine: Engine) -> None:
        """A worker may have done this before, and died before it could say so."""
        if [*self.arrays.values()][-1].is_written(task.chunk):
            return
        if task.block is None:
            self._join(task.chunk, engine.began)
        elif task.block.region == task.chunk or not self.pieces.has(task.block.region, self.arrays):
            self._compute(task.block, task.chunk, engine)

    def __call__(self, task: Task, engine: Engine) -> tuple[Region, int]:
        """The chunk, and the number of points that are now done, which is 0 for a join."""
        try:
            self._perform(task, engine)
        finally:
            self._require_staging()
        return task.chunk, task.block.size if task.block else 0


@functools.lru_cache(maxsize=8)
def _unpickled(work: bytes) -> Callable[[Any, Engine], Any]:
    function: Callable[[Any, Engine], Any] = pickle.loads(work)
    return function


def perform(work: bytes, item: bytes, launch: str, backend: str, version: str) -> Any:
    """One task. Its parts come pickled, so that Dask need not search them and a worker unpacks them once."""
    from distributed import get_worker

    if version != __version__:
        raise SweepError(f"a worker has pspm-sweep {__version__}, but the launcher has {version}")
    worker, stop = get_worker(), _stops[launch]
    with building.interrupted_by(stop), gpu_workers.making_way(worker) as leave_the_pool:
        engine = Engine(backend, gpu_workers.own_device(worker), stop, on_admission=leave_the_pool)
        return _unpickled(work)(pickle.loads(item), engine)


def cancel(launch: str) -> None:
    """End the running kernels of a launch."""
    _stops[launch].set()
