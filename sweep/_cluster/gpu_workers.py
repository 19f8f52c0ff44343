"""What a worker with a GPU needs: a card of its own, and enough blocks in progress to keep it busy."""

import contextlib
import os
import re
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from sweep._backends.cuda import STREAMS

if TYPE_CHECKING:
    from distributed import Worker

# A worker's name tells it its GPU. The processes of a job have their number after the job's name.
_EMBEDDED = re.compile(r"sweep-gpu-(\d+)")
_OF_A_JOB = re.compile(r"sweep-job\d+with(?P<gpus>[1-9]\d*)-(?P<number>\d+)")

FEWEST_THREADS = 2 * STREAMS  # about half of the blocks in progress are with the host

_beyond_the_pool = threading.Semaphore(FEWEST_THREADS - 1)


def embedded_name(device: int) -> str:
    return f"sweep-gpu-{device}"


def job_name(serial: int, gpus: int) -> str:
    return f"sweep-job{serial}with{gpus}"


def threads_for_a_gpu(cores: int) -> int:
    """Enough to feed all its streams, which takes no cores, and to use its share of those for the work of the host."""
    return max(cores, FEWEST_THREADS + cores // 2)


def own_device(worker: "Worker") -> int:
    """Call this before CUDA starts. A worker that is not of our making uses the first GPU that it sees.

    A process of a job hides all its GPUs but one, since of several MIG slices CUDA would show every process the first.
    """
    if named := _OF_A_JOB.fullmatch(str(worker.name)):
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(int(named["gpus"]))))).split(",")
        os.environ["CUDA_VISIBLE_DEVICES"] = visible[int(named["number"]) % len(visible)]
    return int(named[1]) if (named := _EMBEDDED.fullmatch(str(worker.name))) else 0


@contextlib.contextmanager
def making_way(worker: "Worker") -> Iterator[Callable[[], None]]:
    """On a worker with few threads, such as dask-cuda's one, a task leaves the pool so that the next can begin.

    It calls what this yields once the card has room for its launch. So no worker takes blocks that another could start.
    """
    from distributed import secede

    may_leave = worker.state.nthreads < FEWEST_THREADS

    def leave() -> None:
        nonlocal may_leave
        if may_leave and _beyond_the_pool.acquire(blocking=False):
            may_leave = False
            stack.callback(_beyond_the_pool.release)
            secede()

    with contextlib.ExitStack() as stack:
        yield leave
