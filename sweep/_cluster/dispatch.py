"""Handing out work a few tasks at a time, so that no task graph is ever built whole."""

import contextlib
import math
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from itertools import count, islice
from typing import TYPE_CHECKING, Any, TypeVar

from sweep._backends.engine import Engine
from sweep._cluster import tasks
from sweep._cluster.connect import Cluster
from sweep._errors import SweepError
from sweep._version import __version__

if TYPE_CHECKING:
    from distributed import Future

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_PER_THREAD = 2
_RECOUNT_SECONDS = 2.0
_FETCH_SECONDS = 5.0


def _result(future: "Future[Any]") -> Any:
    from distributed import KilledWorker

    try:
        return future.result(timeout=_FETCH_SECONDS)
    except KilledWorker:
        raise SweepError(
            "several workers died on the same block; they may lack memory, so try a smaller block_size"
        ) from None
    except CancelledError:
        raise SweepError("the connection to the scheduler was lost") from None


def dispatch(
    cluster: Cluster, work: Callable[[Item, Engine], Result], items: Iterable[Item], urgent: list[Item] | None = None
) -> Generator[Result, None, None]:
    """The results, as they come. Dask repeats the tasks of a worker that dies.

    The caller may add to `urgent` as results come, and those items go first.
    """
    launch, packed, waiting = uuid.uuid4().hex, pickle.dumps(work), iter(items)
    client = cluster.client
    running: set[Future[Result]] = set()
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
    window, counted, numbers = 0, -math.inf, count()
    try:
        while True:
            if time.monotonic() > counted + _RECOUNT_SECONDS:
                cluster.watch()
                window, counted = _TASKS_PER_THREAD * cluster.threads(), time.monotonic()
            first = [urgent.pop() for _ in range(len(urgent))] if urgent else []
            for item in (*first, *islice(waiting, max(window - len(running) - len(first), 0))):
                arguments = (packed, pickle.dumps(item), launch, cluster.backend, __version__)
                running.add(future := client.submit(tasks.perform, *arguments, key=f"block-{launch}-{next(numbers)}"))
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                result = _result(future := finished.get(timeout=0.5))
            except queue.Empty:
                continue
            except TimeoutError:
                if future.status == "error":
                    raise
                # The result was lost with its worker. To wait for it here would leave that worker unreplaced.
                future.add_done_callback(finished.put)
                continue
            running.discard(future)
            yield result
    finally:
        if running:
            with contextlib.suppress(Exception):  # the scheduler may be gone
                client.cancel(list(running))
                client.run(tasks.cancel, launch, callback_timeout=3)
