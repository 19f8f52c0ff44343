"""Whatever dies or fails, the store ends equal to an undisturbed one, and finished blocks stay."""

import errno
import os
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client

import sweep
from tests.cluster.watching import BLOCKS, count_finished, finished, wait_until
from tests.support import command, process, run, words

pytestmark = pytest.mark.slow

LOCAL = ("run", "sweep.toml", "--backend", "cpu")
REMOTE = (*LOCAL, "--scheduler", "scheduler.json")


def assert_resumes(undisturbed, **options):
    before = finished()
    assert 0 < len(before) < BLOCKS
    assert run("sweep.toml", "sweep.zarr", **options).identical(undisturbed)
    assert before.items() <= finished().items()
    assert not list(Path().rglob("*.partial"))


def test_a_worker_killed_in_mid_block(spawn, start_worker, undisturbed):
    victim = start_worker()
    launcher = spawn(command(*REMOTE))
    wait_until(lambda: count_finished() >= 3)
    victim.kill()
    victim.wait()
    before = finished()
    assert len(before) < BLOCKS
    start_worker()
    assert launcher.wait(200) == 0
    assert xr.open_zarr("sweep.zarr").identical(undisturbed)
    assert before.items() <= finished().items()


def test_the_launcher_killed_at_varied_moments(spawn, undisturbed):
    moments = [
        lambda: Path(".sweep.zarr.owner").exists(),  # locked, with nothing written
        lambda: Path("sweep.zarr/food").exists(),  # making the arrays
        lambda: any(Path("sweep.zarr").glob("food/c.*")),  # writing the first block
        lambda: count_finished() >= 6,
    ]
    for moment in moments:
        before, launcher = finished(), spawn(command(*LOCAL))
        wait_until(moment)
        launcher.kill()
        launcher.wait()
        assert before.items() <= finished().items()
    assert_resumes(undisturbed)


def test_the_launcher_killed_while_its_workers_live_on(spawn, start_worker, undisturbed):
    start_worker()
    launcher = spawn(command(*REMOTE))
    wait_until(lambda: count_finished() >= 3)
    launcher.kill()
    launcher.wait()
    with Client(scheduler_file="scheduler.json", set_as_default=False) as client:
        assert_resumes(undisturbed, client=client)


def test_a_full_disk(spawn, undisturbed, monkeypatch, cli):
    real = os.fsync

    def fsync(descriptor):
        if count_finished() >= 5 and "daphnia_mean" in os.readlink(f"/proc/self/fd/{descriptor}"):  # noqa: PTH115
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, text = cli(*LOCAL)
    assert status == 1
    assert "No space left on device" in text
    assert "run the same command again" in text
    assert_resumes(undisturbed)


def test_a_worker_process_that_cannot_write(spawn, start_worker, undisturbed):
    worker = start_worker()
    launcher = spawn(command(*REMOTE), stderr=subprocess.PIPE, text=True)
    wait_until(lambda: count_finished() >= 3)
    psutil.Process(worker.pid).rlimit(psutil.RLIMIT_FSIZE, (100, 100))
    text = launcher.communicate(timeout=200)[1]
    assert (launcher.returncode, "cannot write" in text, "Traceback" in text) == (1, True, False)
    worker.kill()
    assert_resumes(undisturbed)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_and_says_how_to_go_on(spawn, undisturbed, number, cli):
    launcher = spawn(command(*LOCAL, "--overwrite", "--workers", "1"), stderr=subprocess.PIPE, text=True)
    wait_until(lambda: count_finished() >= 2)
    launcher.send_signal(number)
    text = launcher.communicate(timeout=60)[1]
    assert (launcher.returncode, "run the same command again" in text, "Traceback" in text) == (1, True, False)
    assert text.endswith("\n  sweep run sweep.toml --backend cpu --workers 1\n")
    assert set(words(xr.open_zarr("sweep.zarr").regime[-1])) == {"pending"}
    assert cli("plot", "sweep.zarr")[0] == 0
    assert "pending" in cli("info", "sweep.zarr")[1]
    assert_resumes(undisturbed)


def test_a_signal_reaches_a_kernel_that_would_run_for_an_hour(spawn):
    launcher = spawn(command(*LOCAL, "--set", "run.duration=4e8"))
    wait_until(Path("sweep.zarr/regime").exists)
    time.sleep(1)
    launcher.terminate()
    assert launcher.wait(60) == 1


def test_a_second_launcher_is_refused_and_the_first_listens_on_loopback_only(spawn):
    first = spawn(command(*LOCAL, "--workers", "1"))
    wait_until(lambda: count_finished() >= 1)
    first.send_signal(signal.SIGSTOP)
    assert {connection.laddr.ip for connection in psutil.Process(first.pid).net_connections()} <= {"127.0.0.1"}
    second = process(*LOCAL, "--overwrite")
    assert (second.returncode, "another launcher" in second.stderr) == (2, True)
    first.send_signal(signal.SIGCONT)
    assert first.wait(200) == 0


@pytest.mark.parametrize(
    ("preload", "complaint"),
    [
        ("import sweep._version as v; v.__version__ = '0.0.1'", "has pspm-sweep version 0.0.1"),
        (
            "import os; os.access = lambda *_, **__: False",
            "cannot see",
        ),
    ],
    ids=["another version", "no access to the store"],
)
def test_an_unfit_worker_is_reported_before_any_work(start_worker, preload, complaint):
    Path("unfit.py").write_text(preload)
    start_worker("--preload", "unfit.py")
    with pytest.raises(sweep.SweepError, match=complaint):
        run("sweep.toml", "sweep.zarr", scheduler="scheduler.json")
    assert not Path("sweep.zarr").exists()


STALLING = """
import pathlib, time

replace = pathlib.Path.replace

def stall(path, target):
    pathlib.Path("stalled").touch()
    while not pathlib.Path("wake").exists():
        time.sleep(0.01)
    try:
        return replace(path, target)
    finally:
        pathlib.Path("woken").touch()

pathlib.Path.replace = lambda path, target: (stall if target.name.startswith("c.") else replace)(path, target)
"""


def test_a_worker_that_stalls_cannot_write_into_the_store_that_replaced_its_own(spawn, start_worker, undisturbed):
    Path("stalling.py").write_text(STALLING)
    start_worker("--preload", "stalling.py")
    launcher = spawn(command(*REMOTE, "--set", "decay=0.3"))
    wait_until(Path("stalled").exists)
    launcher.kill()
    launcher.wait()
    run("sweep.toml", "sweep.zarr", overwrite=True)
    before = finished()
    Path("wake").touch()
    wait_until(Path("woken").exists)
    assert finished() == before
    assert xr.open_zarr("sweep.zarr").identical(undisturbed)
