"""Keeping a number of Slurm jobs alive, and saying why when that cannot be done.

dask-jobqueue provides the scheduler and writes the job scripts. Its own scaling never asks Slurm about a job: it drops
the error of a refused one, and waits for ever for one that has died.
"""

import contextlib
import itertools
import re
import shlex
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep._cluster.gpu_workers import job_name, threads_for_a_gpu
from sweep._errors import InputError, SweepError

_POLL_SECONDS = (1.0, 30.0)  # between questions to Slurm: after a change, and at the longest
_RETRY_SECONDS = 60  # after Slurm has refused one job of several
_GRACE_SECONDS = 60  # for a job that has lost its workers to start them again
_COMMAND_SECONDS = 120
_SPARE_JOBS = 2  # besides the wanted number, that may fail in a row
_LOG_LINES, _LOG_BYTES = 20, 2**16
_ALIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "REQUEUED", "RESIZING")
# The reasons for which a job would be pending for ever.
_HOPELESS = re.compile(
    r"Partition(Config|TimeLimit|NodeLimit)|BadConstraints|DependencyNeverSatisfied|Invalid(Account|QOS)|.*Max.*PerJob.*"
)


def _call(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
            timeout=_COMMAND_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", f"{command[0]} cannot be run: {error}")


def _queue(numbers: list[str]) -> dict[str, tuple[str, str]] | None:
    """The state and the reason of those jobs that Slurm still lists; None if it does not answer."""
    done = _call("squeue", "--noheader", "--states=all", "--format=%i %T %r", f"--jobs={','.join(numbers)}")
    if done.returncode:
        return {} if "Invalid job id" in done.stderr else None
    rows = (line.split(maxsplit=2) for line in done.stdout.splitlines())
    return {row[0]: (row[1], row[2]) for row in rows if len(row) == 3}


def _log(number: str, folder: str | None) -> str:
    """The end of what a job has printed."""
    named = re.findall(r"^\s*Std(?:Err|Out)=(.+)$", _call("scontrol", "show", "job", number).stdout, re.MULTILINE)
    files = [Path(name.replace("%J", number)) for name in named] or [
        *(sorted(Path(folder).glob(f"*-{number}.*")) if folder else []),
        Path(f"slurm-{number}.out"),
    ]
    parts = []
    for path in dict.fromkeys(files):
        with contextlib.suppress(OSError), path.open("rb") as file:
            file.seek(max(path.stat().st_size - _LOG_BYTES, 0))
            if lines := file.read().decode(errors="replace").splitlines()[-_LOG_LINES:]:
                parts.append("\n  ".join([f"{path} ends with:", *lines]))
    return "\n".join(parts) or f"It has left nothing in {files[0]}"


@dataclass
class _Job:
    number: str
    name: str  # with which the names of its workers begin
    seen: float | None = None  # when it last had a worker
    state: str = "submitted"


class Jobs:
    """The jobs of one launcher.

    One that has worked is always replaced. Those that never connect are replaced only as often as others do connect,
    so a faulty script ends the run instead of flooding the queue.
    """

    def __init__(self, cluster: Any, wanted: int, gpus: int, folder: Path, say: Callable[[str], None]) -> None:
        self.cluster, self._wanted, self.gpus, self._folder, self._say = cluster, wanted, gpus, folder, say
        self._options: dict[str, Any] = cluster.new_spec["options"]
        self._jobs: list[_Job] = []
        self._serial, self._allowance, self._trouble = itertools.count(), wanted, ""
        self._pause, self._next_poll, self._next_submission = _POLL_SECONDS[0], 0.0, 0.0

    @property
    def threads(self) -> int:
        return self._wanted * int(self._options["cores"])

    @property
    def workers(self) -> int:
        return self._wanted * int(self._options["processes"])

    def _script(self, name: str) -> Any:
        """dask-jobqueue does not quote the paths of the credentials."""
        options = dict(self._options)
        security, words = options.pop("security"), ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        for key, path in security.get_tls_config_for_role("worker").items() if security else []:
            words += [f"--tls-{key.replace('_', '-')}", shlex.quote(path)] if path and key != "ciphers" else []
        options["worker_extra_args"] = [*words, *options["worker_extra_args"]]
        return self.cluster.new_spec["cls"](self.cluster.scheduler_address, name=name, **options)

    def _submit(self) -> bool:
        name, file = job_name(next(self._serial), self.gpus), self._folder / "job.sh"
        job = self._script(name)
        file.write_text(job.job_script())
        done = _call(*shlex.split(job.submit_command), str(file))
        if done.returncode or not (number := re.search(r"\d+", done.stdout.strip().rpartition("\n")[2])):
            self._trouble = f"Slurm refused a job:\n  {(done.stderr or done.stdout).strip()}"
            return False
        self._jobs.append(_Job(number[0], name))
        return True

    def _drop(self, job: _Job, cause: str) -> None:
        self._jobs.remove(job)
        if job.seen is None:
            self._trouble = f"Slurm job {job.number} {cause}, and no worker of it has connected"
            self._say(self._trouble)
            if not job.state.startswith("PENDING"):
                self._trouble += f".\n{_log(job.number, self._options.get('log_directory'))}"
        else:
            self._allowance += 1
            self._say(f"Slurm job {job.number} {cause}; submitting another")
        _call("scancel", job.number)
        self._pause = _POLL_SECONDS[0]

    def _look_after(self, absent: list[_Job], now: float) -> None:
        listed = _queue([job.number for job in absent])
        for job in absent:
            state, reason = ("unknown", "") if listed is None else listed.get(job.number, ("gone", ""))
            job.state = f"{state} ({reason})" if state == "PENDING" and reason != "None" else state
            if state not in (*_ALIVE, "unknown"):
                self._drop(job, f"has ended ({state})")
            elif state == "PENDING" and _HOPELESS.fullmatch(reason):
                self._drop(job, f"can never start ({reason})")
            elif state in ("RUNNING", "unknown") and job.seen is not None and now > job.seen + _GRACE_SECONDS:
                self._drop(job, "has lost its workers")
            elif state == "PENDING" and job.seen is not None:  # Slurm has put it back in the queue
                job.seen = None

    def tend(self) -> str:
        """Call this often. It says what the jobs without workers are doing."""
        workers = [str(worker.name) for worker in list(self.cluster.scheduler.workers.values())]
        now, present = time.monotonic(), {name for worker in workers for name in (worker, worker.rpartition("-")[0])}
        for job in self._jobs:
            if job.name in present:
                if job.seen is None:
                    self._allowance = min(self._allowance + 1, self._wanted + _SPARE_JOBS)
                job.seen, job.state = now, "working"
            elif job.state == "working":
                job.state, self._pause, self._next_poll = "without workers", _POLL_SECONDS[0], now
        absent = [job for job in self._jobs if job.name not in present]
        if absent and now >= self._next_poll:
            self._look_after(absent, now)
            self._next_poll, self._pause = now + self._pause, min(1.2 * self._pause, _POLL_SECONDS[1])
        while len(self._jobs) < self._wanted and self._allowance and (now >= self._next_submission or not self._jobs):
            if not self._submit():
                self._next_submission = now + _RETRY_SECONDS
                if self._jobs:
                    self._say(self._trouble)
                break
            self._allowance -= 1
        if not self._jobs:
            raise SweepError(self._trouble)
        states = [job.state for job in self._jobs if job.state != "working"]
        return ", ".join(f"{states.count(state)} Slurm job(s) {state}" for state in dict.fromkeys(states))

    def cancel(self) -> None:
        for job in self._jobs:
            _call("scancel", job.number)


def _credentials(folder: Path) -> Any:
    """New ones, in files, which is how the workers get them."""
    from distributed import Security

    fresh, files = Security.temporary().get_tls_config_for_role("worker"), dict[str, str]()
    for kind in ("cert", "key"):
        (path := folder / f"{kind}.pem").touch(0o600)
        path.write_text(fresh[kind])
        files |= {f"tls_{role}_{kind}": str(path) for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=files["tls_worker_cert"], **files)


def _options(section: dict[str, Any], gpus: int, folder: Path) -> dict[str, Any]:
    import dask

    shares = max(gpus, 1)  # the defaults are for each GPU, as its process gets only a share of the job's
    given: dict[str, Any] = {"cores": 2 * shares, "memory": f"{8 * shares}GB", "processes": 1}
    given |= {key: value for key, value in section.items() if key not in ("jobs", "gpus", "n_workers")}
    given.setdefault("worker_extra_args", dask.config.get("jobqueue.slurm.worker-extra-args"))
    if "gpus" in section:
        given["job_extra_directives"] = [*section.get("job_extra_directives", []), f"--gres=gpu:{section['gpus']}"]
    if gpus > 1:  # a process for each
        given["processes"], given["nanny"] = max(given["processes"], gpus), True
    if gpus:  # for dask-jobqueue, `cores` are threads
        given.setdefault("job_cpu", given["cores"])
        given["cores"] = given["processes"] * threads_for_a_gpu(-(-given["cores"] // given["processes"]))
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | section.get("scheduler_options", {})
    protocol = given.get("protocol", scheduler.get("protocol", "tls"))
    if given.pop("security", protocol.startswith("tls") and not dask.config.get("distributed.comm.tls.ca-file", None)):
        given["security"] = _credentials(folder)
    return given | {"scheduler_options": scheduler}


def _cluster_type() -> Any:
    """Importing dask-jobqueue makes Ctrl-C end a program with the status of success, so that is undone."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise SweepError("a [slurm] section needs dask-jobqueue: pip install dask-jobqueue") from None
    if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return SLURMCluster


@contextlib.contextmanager
def jobs(section: dict[str, Any], store: Path, file: str, say: Callable[[str], None]) -> Iterator[Jobs]:
    """A scheduler whose jobs are submitted by the first `tend`. Keys but `jobs` and `gpus` go to dask-jobqueue."""
    cluster_type = _cluster_type()
    count = str(section.get("gpus", 0)).rpartition(":")[2]  # as in 4, or "a100:4"
    gpus = int(count) if count.isdigit() else 1
    # The credentials lie beside the store, which every node sees, in a folder that only this user can read.
    shared = Path(str(section.get("shared_temp_directory", store.parent))).expanduser().absolute()
    with tempfile.TemporaryDirectory(dir=shared, prefix=f".{store.name}.", ignore_cleanup_errors=True) as name:
        try:
            cluster = cluster_type(**_options(section, gpus, Path(name)))
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{file}: slurm: {error}") from None
        kept = Jobs(cluster, section["jobs"], gpus, Path(name), say)
        with cluster:
            try:
                yield kept
            finally:
                kept.cancel()
