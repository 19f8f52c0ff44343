"""Handing out work a few tasks at a time, so that no task graph is ever built whole."""

import contextlib
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeVar

from sweep._cluster import tasks
from sweep._cluster.connect import Cluster
from sweep._errors import SweepError
from sweep._jobs.engine import Engine
from sweep._version import __version__

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_PER_THREAD = 2
_RECOUNT_SECONDS = 5.0


def _result(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise SweepError(
            "several workers died on the same block; they may lack memory, so try a smaller block_size"
        ) from None
    except CancelledError:
        raise SweepError("the connection to the scheduler was lost") from None


def dispatch(
    cluster: Cluster, work: Callable[[Item, Engine], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """The results, as they come. Dask repeats the tasks of a worker that dies."""
    launch, packed, waiting = uuid.uuid4().hex, pickle.dumps(work), enumerate(items)
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: set[Any] = set()

    def hand_out(count: int, submit: Callable[[int, tuple[Any, ...]], Any]) -> None:
        for index, item in islice(waiting, max(count, 0)):
            future = submit(index, (tasks.perform, packed, pickle.dumps(item), launch, cluster.backend, __version__))
            running.add(future)
            future.add_done_callback(finished.put)

    starters = ThreadPoolExecutor(max(cluster.cores, 1))
    window, counted = 0, -_RECOUNT_SECONDS
    try:
        if cluster.cores:
            tasks.turns[launch] = threading.Semaphore(cluster.cores)
            if not cluster.started:  # that takes most of a second, in which each core can do a task
                hand_out(cluster.cores, lambda _, call: starters.submit(*call))
        while True:
            if time.monotonic() > counted + _RECOUNT_SECONDS or not window:
                if cluster.client.status != "running":
                    raise SweepError("the connection to the scheduler was lost")
                window, counted = _TASKS_PER_THREAD * cluster.threads(), time.monotonic()
            hand_out(
                window - len(running), lambda index, call: cluster.client.submit(*call, key=f"block-{launch}-{index}")
            )
            if not running:
                return
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=0.5)
                running.discard(future)
                yield _result(future)
    finally:
        tasks.cancel(launch)
        if remote := [future for future in running if not isinstance(future, Future)]:
            with contextlib.suppress(Exception):
                cluster.client.cancel(remote)
                cluster.client.run(tasks.cancel, launch, callback_timeout=3)
        starters.shutdown()
        tasks.turns.pop(launch, None)
