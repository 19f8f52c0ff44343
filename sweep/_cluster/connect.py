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
from sweep._backends.cpu import cores
from sweep._cluster import slurm
from sweep._cluster.choice import weigh
from sweep._cluster.gpu_workers import FEWEST_THREADS, embedded_name, threads_for_a_gpu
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
        """With those of the jobs that are still to come, and those that a worker adds to feed a GPU."""
        least = FEWEST_THREADS if self.backend == "cuda" else 1
        present = sum(max(count, least) for count in self.client.nthreads().values())
        return max(present, self.jobs.threads if self.jobs else 1)

    def workers(self) -> int:
        """With those that are still to come."""
        return max(len(self.client.nthreads()), self.jobs.workers if self.jobs else 1)

    def bytes_per_thread(self) -> float:
        """Of memory. Workers without a limit, such as the embedded ones, are taken to share a machine like this one."""
        from distributed.system import MEMORY_LIMIT

        limits = [worker["memory_limit"] for worker in self.client.scheduler_info()["workers"].values()]
        return float(min(filter(None, limits), default=MEMORY_LIMIT / self.workers()) * self.workers() / self.threads())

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
        threads = {embedded_name(index): threads_for_a_gpu(-(-cores() // count)) for index in range(count)}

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

    def report(token: str, version: str, ask_for_gpus: bool, dask_worker: Any) -> dict[str, Any]:
        """It is sent by value, and so needs no package."""
        import os

        from dask.system import CPU_COUNT

        visible = os.path.exists(token) and os.access(os.path.dirname(token), os.W_OK)  # noqa: PTH110, PTH120
        found: dict[str, Any] = {"version": None, "visible": visible, "no_gpu": "", "cores": CPU_COUNT}
        try:
            from sweep._version import __version__ as installed
        except ImportError:
            return found
        if ask_for_gpus and installed == version:
            from sweep._backends import cuda
            from sweep._cluster.gpu_workers import own_device

            own_device(dask_worker)
            found["cards"], found["no_gpu"] = cuda.devices()
        return found | {"version": installed}

    reports = cluster.client.run(report, str(token), __version__, wanted != "cpu")
    faults = []
    for worker, found in reports.items():
        if found["version"] != __version__:
            has = f"has pspm-sweep version {found['version']}" if found["version"] else "does not have pspm-sweep"
            faults.append(f"worker {worker} {has}, but the launcher has version {__version__}")
        elif not found["visible"]:
            faults.append(f"worker {worker} cannot see or write the store in {token.parent}; use a shared file system")
        elif found["no_gpu"] and wanted == "cuda":
            faults.append(f"worker {worker} cannot use the cuda back end: {found['no_gpu']}")
    if faults:
        raise SweepError("no work was started:\n  " + "\n  ".join(faults[:10]))
    return _weigh_workers(cluster, reports, sweep) if wanted == "auto" else (wanted, "as asked")


def _weigh_workers(cluster: Cluster, reports: dict[str, dict[str, Any]], sweep: Sweep) -> tuple[str, str]:
    """Those that have yet to come are taken to be like the first. The GPUs of a node or a job share its cores."""
    for worker, found in reports.items():
        if found["no_gpu"]:
            return "cpu", f"worker {worker}: {found['no_gpu'].split(';')[0]}"
    threads, first = max(cluster.client.nthreads().values()), next(iter(reports.values()))
    workers, gpus = cluster.workers(), max(len(first["cards"]), cluster.jobs.gpus if cluster.jobs else 1)
    return weigh(sweep, first["cards"][0], workers, workers * min(threads, -(-first["cores"] // gpus)))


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
