"""Building kernels in the background, so that a compiler holds up only the tasks that need its kernel.

Each build has a thread, and its compiler a process. Those who wait for it can be interrupted at any time. The build
then goes on into the cache, unless the program exits, which ends its compiler.
"""

import atexit
import contextlib
import contextvars
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from pathlib import Path

from sweep._backends import cache
from sweep._backends.launch import Flag

_POLL_SECONDS = 0.05

_builds: dict[str, tuple[threading.Thread, futures.Future[Path]]] = {}  # that are under way, by key
_starting = threading.Lock()
_exiting = Flag()
_stop_of_task = contextvars.ContextVar("stop", default=_exiting)


def start(key: str, suffix: str, build: Callable[[Path], object]) -> futures.Future[Path]:
    """The file that the cache has, or will have, for a key. All who ask for it meanwhile share one build."""
    result: futures.Future[Path] = futures.Future()

    def work() -> None:
        try:
            try:
                path = cache.cached(key, suffix, build)
            finally:
                with _starting:
                    del _builds[key]
            result.set_result(path)
        except Exception as error:
            result.set_exception(error)

    with _starting:
        if key not in _builds:
            (thread := threading.Thread(target=work, daemon=True)).start()
            _builds[key] = thread, result
        return _builds[key][1]


@contextlib.contextmanager
def interrupted_by(stop: Flag) -> Iterator[None]:
    """Within this, the flag ends this thread's waits for builds."""
    token = _stop_of_task.set(stop)
    try:
        yield
    finally:
        _stop_of_task.reset(token)


def wait(build: futures.Future[Path]) -> Path:
    while futures.wait([build], _POLL_SECONDS).not_done:
        _stop_of_task.get().check()
    return build.result()


def _kill(process: subprocess.Popen[bytes]) -> None:
    """With its children, as zig leaves the work to one."""
    import psutil

    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            child.kill()
    process.kill()


def run_compiler(command: Sequence[str], folder: Path, environment: Mapping[str, str]) -> tuple[int, str]:
    """Its exit status, and all that it printed."""
    with (
        tempfile.TemporaryFile("w+", errors="replace", dir=folder) as log,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log) as process,
    ):
        try:
            while process.poll() is None:
                _exiting.check()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL_SECONDS)
        except BaseException:
            _kill(process)
            raise
        log.seek(0)
        return process.returncode, log.read()


@atexit.register
def _abandon() -> None:
    _exiting.set()
    for thread, _ in list(_builds.values()):
        thread.join()
