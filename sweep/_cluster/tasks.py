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
from sweep._backends.launch import Flag
from sweep._backends.turns import Turns
from sweep._cluster import gpu_workers
from sweep._errors import SweepError
from sweep._jobs.engine import Engine
from sweep._jobs.job import Block, Job
from sweep._plan.points import Region
from sweep._store.durable import write_durably
from sweep._store.pieces import Pieces
from sweep._store.store import Array, Store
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
    store: Path
    claims: dict[str, Any]  # the attributes of the store that its results rest on

    def _check_store(self) -> None:
        """A worker can outlive its launcher, and the store or a layer may have been replaced meanwhile."""
        if not self.store.is_dir():
            raise SweepError(f"a worker cannot see {self.store}; put the store on a file system that all nodes share")
        attrs = Store.open(self.store).attrs
        if any(attrs.get(key, value) != value for key, value in self.claims.items()):
            raise SweepError(f"{self.store} was replaced by another sweep while this one was running")

    def _join(self, chunk: Region, began: float) -> None:
        self._check_store()
        for array in self.arrays.values():
            with _joining.take(began, math.prod(array.chunks) * np.dtype(array.dtype).itemsize / _JOINING_BYTES):
                write_durably(array.encode(chunk, self.pieces.joined(chunk, array)))

    def _compute(self, block: Block, chunk: Region, engine: Engine) -> None:
        fields = self.job.compute(block, engine)
        self._check_store()
        if block.region != chunk:
            self.pieces.write(block.region, self.arrays, fields)
            return
        *others, mark = self.arrays
        for names in (others, [mark]):
            chunks = (self.arrays[name].encode(chunk, fields[name]) for name in names)
            write_durably({path: data for files in chunks for path, data in files.items()})

    def __call__(self, task: Task, engine: Engine) -> tuple[Region, int]:
        """The chunk, and the number of points that are now done. A worker may have died before it could say so."""
        is_done = [*self.arrays.values()][-1].is_written(task.chunk)
        if task.block is None:
            if not is_done:
                self._join(task.chunk, engine.began)
            self.pieces.remove(task.chunk)
            return task.chunk, 0
        if not is_done and (task.block.region == task.chunk or not self.pieces.has(task.block.region, self.arrays)):
            self._compute(task.block, task.chunk, engine)
        return task.chunk, task.block.size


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
