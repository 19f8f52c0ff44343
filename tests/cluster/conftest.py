"""Real scheduler and worker processes, on loopback."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.cluster.watching import SWEEP, wait_until
from tests.support import run

QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "sweep.toml"
    path.write_text(SWEEP)
    return run(path)


@pytest.fixture
def spawn():
    """Starts processes that do not outlive the test."""
    started = []

    def start(arguments, **options):
        started.append(
            subprocess.Popen(arguments, **{"stderr": subprocess.DEVNULL, "stdout": subprocess.DEVNULL} | options)
        )
        return started[-1]

    Path("sweep.toml").write_text(SWEEP)
    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def start_worker(spawn):
    """Starts a scheduler, whose file is scheduler.json, and gives the function that adds a worker."""
    spawn(
        [
            sys.executable,
            "-m",
            "distributed.cli.dask_scheduler",
            "--port",
            "0",
            "--scheduler-file",
            "scheduler.json",
            *QUIET,
        ]
    )
    wait_until(Path("scheduler.json").exists)

    def start(*options):
        worker = ("--scheduler-file", "scheduler.json", "--no-nanny", "--nthreads", "1", *QUIET, *options)
        return spawn([sys.executable, "-m", "distributed.cli.dask_worker", *worker])

    return start
