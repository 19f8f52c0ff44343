"""Getting a Dask cluster: an embedded one, the user's own, or Slurm jobs."""

import contextlib
import functools
import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._backends import cuda
from sweep._cluster import slurm
from sweep._cluster.choice import weigh
from sweep._cluster.tasks import GPU_WORKER, threads_for_a_gpu
from sweep._errors import InputError, SweepError, suggestion
from sweep._plan.sweep import Sweep
from sweep._version import __version__

if TYPE_CHECKING:
    from distributed import Client, Security

BACKENDS = ("auto", "cpu", "cuda")
_CONNECT_SECONDS = 15
_REMINDER_SECONDS = 300  # that there are still no workers

# The embedded cluster does little but hand out blocks, so what watches over it is turned down.
_EMBEDDED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@dataclass(frozen=True)
class Request:
    """Where the user wants the work done."""

    backend: str = "auto"
    workers: int | None = None
    scheduler: str | os.PathLike[str] | None = None
    client: "Client | None" = None
    slurm: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise InputError(f"backend: '{self.backend}' is unknown{suggestion(str(self.backend), BACKENDS)}")
        if self.workers is not None and not (isinstance(self.workers, int) and 1 <= self.workers <= 4096):
            raise InputError(f"workers: expected a whole number from 1 to 4096, found {self.workers!r}")
        if self.scheduler is not None and self.client is not None:
            raise InputError("give either a scheduler or a client, not both")

    @property
    def is_embedded(self) -> bool:
        """Asking for a number of workers also sets a [slurm] section aside."""
        return self.scheduler is None and self.client is None and (self.slurm is None or self.workers is not None)


@dataclass
class Cluster:
    client: "Client"
    backend: str
    say: Callable[[str], None]
    jobs: slurm.Jobs | None = None
    _said: str = ""  # of the present lack of workers
    _reminder: float = 0
    _had_workers: bool = False

    def threads(self) -> int:
        """With those of the jobs that are still to come."""
        return max(sum(self.client.nthreads().values()), self.jobs.threads if self.jobs else 1)

    def watch(self) -> bool:
        """Call this every few seconds. It replaces lost jobs, and tells the user while there are no workers."""
        if self.client.status != "running":
            raise SweepError("the connection to the scheduler was lost")
        state = self.jobs.tend() if self.jobs else ""
        if self.client.nthreads():
            self._said, self._had_workers = "", True
            return True
        message = "no workers are left; waiting for new ones" if self._had_workers else "waiting for workers"
        message += f": {state}" if state else ""
        if message != self._said or time.monotonic() > self._reminder:
            self.say(message)
            self._said, self._reminder = message, time.monotonic() + _REMINDER_SECONDS
        return False


def local_backend(wanted: str, sweep: Sweep, workers: int | None = None) -> tuple[str, int, str]:
    """The back end for this machine, on how many GPUs or threads, and the reason for the choice."""
    threads = workers or cores()
    if wanted == "cpu":
        return "cpu", threads, "as asked"
    if wanted == "auto" and not cuda.has_driver():
        return "cpu", threads, "there is no NVIDIA driver"
    cards, why_not = cuda.devices()
    if not cards and wanted == "cuda":
        raise SweepError(f"the cuda back end cannot be used: {why_not}")
    if not cards:
        return "cpu", threads, why_not.split(";")[0]
    gpus = len(cards[:workers])
    backend, reason = weigh(sweep, cards[0], gpus, threads) if wanted == "auto" else ("cuda", "as asked")
    return backend, gpus if backend == "cuda" else threads, reason


def cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


@functools.cache
def temporary_credentials() -> "Security":
    from distributed import Security

    security: Security = Security.temporary()
    return security


async def _overlook_timeouts() -> None:
    """Dask waits by timers. One that runs out as the cluster closes is left unread, which is no fault."""
    import asyncio

    def report(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if not isinstance(context.get("exception"), TimeoutError):
            loop.default_exception_handler(context)

    asyncio.get_running_loop().set_exception_handler(report)


def _embedded(stack: contextlib.ExitStack, request: Request, sweep: Sweep, say: Callable[[str], None]) -> Cluster:
    """Workers are threads of this process, as the kernels release the interpreter.

    They talk on loopback, where credentials that last for this process keep other users out. Dask's in-process
    channels would need none, but look up a route to the outside merely to name themselves.
    """
    import dask
    from distributed import Client, Scheduler, SpecCluster, Worker

    backend, count, reason = local_backend(request.backend, sweep, request.workers)
    say(f"back end: {backend} on {count} {'GPU' if backend == 'cuda' else 'thread'}(s) ({reason})")
    threads = {"sweep": count}
    if backend == "cuda":
        threads = {f"{GPU_WORKER}{index}": threads_for_a_gpu(-(-cores() // count)) for index in range(count)}

    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="pspm-sweep-", ignore_cleanup_errors=True))
    stack.enter_context(dask.config.set(_EMBEDDED | {"temporary-directory": scratch}))
    security = temporary_credentials()
    private = {"protocol": "tls", "host": "127.0.0.1", "port": 0, "security": security}
    private |= {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    workers = {
        name: {"cls": Worker, "options": private | {"nthreads": n, "memory_limit": 0}} for name, n in threads.items()
    }
    scheduler = {"cls": Scheduler, "options": private}
    cluster = SpecCluster(workers, scheduler, security=security, silence_logs=logging.CRITICAL)
    stack.callback(cluster.close)
    cluster.sync(_overlook_timeouts)
    stack.callback((client := Client(cluster, set_as_default=False)).close)
    client.wait_for_workers(len(workers))
    return Cluster(client, backend, say)


def _dial(scheduler: str) -> "Client":
    from distributed import Client

    is_file = Path(scheduler).is_file()
    if not is_file and (scheduler.endswith(".json") or ":" not in scheduler):
        raise InputError(f"--scheduler: '{scheduler}' is neither a scheduler file nor an address like tcp://host:8786")
    try:
        return Client(
            **{"scheduler_file" if is_file else "address": scheduler}, set_as_default=False, timeout=_CONNECT_SECONDS
        )
    except (OSError, ValueError) as error:
        raise SweepError(f"cannot reach the scheduler at {scheduler}: {error}") from None


def _survey(cluster: Cluster, token: Path, wanted: str, sweep: Sweep) -> tuple[str, str]:
    """Ask every worker whether it is fit for the work, and choose the back end."""

    def report(token: str, ask_for_gpus: bool) -> tuple[Any, ...]:  # sent by value: it needs no package
        import os

        from dask.system import CPU_COUNT

        visible = os.path.exists(token) and os.access(os.path.dirname(token), os.W_OK)  # noqa: PTH110, PTH120
        try:
            import sweep
            from sweep._backends import cuda
        except ImportError:
            return None, visible, [], "", CPU_COUNT
        return sweep.__version__, visible, *(cuda.devices() if ask_for_gpus else ([], "")), CPU_COUNT

    reports = cluster.client.run(report, str(token), wanted != "cpu")
    faults = []
    for worker, (version, visible, _, no_gpu, _) in reports.items():
        if version != __version__:
            has = f"has pspm-sweep version {version}" if version else "does not have pspm-sweep"
            faults.append(f"worker {worker} {has}, but the launcher has version {__version__}")
        elif not visible:
            faults.append(f"worker {worker} cannot see or write the store in {token.parent}; use a shared file system")
        elif no_gpu and wanted == "cuda":
            faults.append(f"worker {worker} cannot use the cuda back end: {no_gpu}")
    if faults:
        raise SweepError("no work was started:\n  " + "\n  ".join(faults[:10]))
    if wanted != "auto":
        return wanted, "as asked"
    for worker, (*_, no_gpu, _) in reports.items():
        if no_gpu:
            return "cpu", f"worker {worker}: {no_gpu.split(';')[0]}"
    # The workers that have yet to come are taken to be like the first. Those that see several GPUs share their cores.
    threads, (*_, cards, _, of_the_node) = max(cluster.client.nthreads().values()), next(iter(reports.values()))
    workers = max(cluster.threads() // threads, 1)
    return weigh(sweep, cards[0], workers, workers * min(threads, -(-of_the_node // len(cards))))


@contextlib.contextmanager
def connect(request: Request, store: Path, sweep: Sweep, say: Callable[[str], None]) -> Iterator[Cluster]:
    with contextlib.ExitStack() as stack:
        if request.is_embedded:
            yield _embedded(stack, request, sweep, say)
            return
        client, jobs = request.client, None
        if client is None and request.scheduler is not None:
            stack.callback((client := _dial(os.fspath(request.scheduler))).close)
        elif client is None:
            from distributed import Client

            assert request.slurm is not None
            jobs = stack.enter_context(slurm.jobs(request.slurm, store, sweep.file, say))
            stack.callback((client := Client(jobs.cluster, set_as_default=False)).close)
        cluster = Cluster(client, request.backend, say, jobs)
        while not cluster.watch():
            time.sleep(0.2)
        with tempfile.NamedTemporaryFile(dir=store.parent, prefix=f".{store.name}.") as token:
            cluster.backend, reason = _survey(cluster, Path(token.name), request.backend, sweep)
        say(f"back end: {cluster.backend} on {len(client.nthreads())} worker(s) ({reason})")
        yield cluster
