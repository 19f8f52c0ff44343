"""What runs on the workers. They write their own chunks, so results never pass through the launcher."""

import functools
import pickle
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep._backends.launch import Flag
from sweep._errors import SweepError
from sweep._jobs.engine import Engine
from sweep._jobs.job import Block, Job
from sweep._store.store import Array, Store, write_durably
from sweep._version import __version__

GPU_WORKER = "sweep-gpu-"  # followed by the device; any other worker uses the first that it sees

_stops: dict[str, Flag] = defaultdict(Flag)


@dataclass(frozen=True)
class BlockWriter:
    """Computes a block and writes its chunks in order. The last one marks the block as done."""

    job: Job
    arrays: dict[str, Array]
    store: Path
    sweep_id: str

    def __call__(self, block: Block, engine: Engine) -> int:
        *others, mark = self.arrays
        if self.arrays[mark].is_written(block.region):
            return block.size  # by a worker that died before it could say so
        fields = self.job.compute(block, engine)
        # A worker can outlive its launcher, and the store may have been replaced meanwhile.
        if not self.store.is_dir():
            raise SweepError(f"a worker cannot see {self.store}; put the store on a file system that all nodes share")
        if Store.open(self.store).attrs["sweep_id"] != self.sweep_id:
            raise SweepError(f"{self.store} was replaced by another sweep while this one was running")
        for names in (others, [mark]):
            chunks = (self.arrays[name].encode(block.region, fields[name]) for name in names)
            write_durably({path: data for chunk in chunks for path, data in chunk.items()})
        return block.size


@functools.lru_cache(maxsize=8)
def _unpickled(work: bytes) -> Callable[[Any, Engine], Any]:
    function: Callable[[Any, Engine], Any] = pickle.loads(work)
    return function


def _device() -> int:
    from distributed import get_worker

    name = str(get_worker().name)
    return int(name.removeprefix(GPU_WORKER)) if name.startswith(GPU_WORKER) else 0


def perform(work: bytes, item: bytes, launch: str, backend: str, version: str) -> Any:
    """One task. Its parts come pickled, so that Dask need not search them and a worker unpacks them once."""
    if version != __version__:
        raise SweepError(f"a worker has pspm-sweep {__version__}, but the launcher has {version}")
    device = _device() if backend == "cuda" else 0
    engine = Engine(backend, device, _stops[launch])
    return _unpickled(work)(pickle.loads(item), engine)


def cancel(launch: str) -> None:
    """End the running kernels of a launch."""
    _stops[launch].set()
