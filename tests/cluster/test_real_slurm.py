"""`.ci/run` selects these with `-m slurm`."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import xarray as xr

from tests.cluster import slurm_on_loopback
from tests.cluster.watching import BLOCKS, count_finished, finished, wait_until
from tests.support import command

pytestmark = pytest.mark.slurm

SECTION = """
[slurm]
jobs = 1
memory = "2GB"
scheduler_options = { host = "127.0.0.1" }
worker_extra_args = ["--host", "127.0.0.1"]
"""
STRANGER = "import sys, distributed; distributed.Client(sys.argv[1], timeout=2)"


@pytest.fixture(scope="module")
def slurm():
    pytest.importorskip("dask_jobqueue")
    if obstacle := slurm_on_loopback.obstacle():
        (pytest.fail if "SWEEP_TEST_NEEDS_SLURM" in os.environ else pytest.skip)(obstacle)
    with slurm_on_loopback.running() as running:
        yield running


@pytest.fixture
def launch(slurm, spawn):
    def start(keys, *options):
        with Path("sweep.toml").open("a") as file:
            file.write(SECTION + keys)
        arguments = command("run", "sweep.toml", "--backend", "cpu", *options)
        return spawn(slurm.inside(arguments), stderr=subprocess.PIPE, text=True)

    yield start
    slurm.drain()


def test_a_sweep_outlives_a_cancelled_job_of_two_processes(slurm, launch, undisturbed):
    store = "my results/sweep.zarr"
    launcher = launch("processes = 2", "-o", store)
    wait_until(lambda: count_finished(store) >= 1 or launcher.poll() is not None)
    launcher.send_signal(signal.SIGSTOP)  # so that the sweep cannot end first
    (job,), before = slurm.jobs(), finished(store)
    slurm.drain()
    assert 0 < count_finished(store) < BLOCKS
    launcher.send_signal(signal.SIGCONT)

    wait_until(lambda: slurm.jobs("running"))
    script = slurm.ask("scontrol", "write", "batch_script", slurm.jobs()[0], "-")
    (address,) = (word for word in script if word.startswith("tls://127.0.0.1:"))
    listening = [x.laddr.ip for x in psutil.Process(launcher.pid).net_connections() if x.status == "LISTEN"]
    assert set(listening) <= {"127.0.0.1"}
    (key,) = Path("my results").glob(".sweep.zarr.*/key.pem")
    assert key.parent.stat().st_mode & 0o077 == 0
    plain = subprocess.run(
        slurm.inside([sys.executable, "-c", STRANGER, address.replace("tls", "tcp")]), capture_output=True
    )
    assert plain.returncode == 1

    text = launcher.communicate(timeout=200)[1]
    assert launcher.returncode == 0, text
    assert f"Slurm job {job} has ended" in text
    assert "no workers are left" in text
    assert xr.open_zarr(store).equals(undisturbed)
    assert before.items() <= finished(store).items()
    assert (slurm.jobs(), os.listdir("my results")) == ([], ["sweep.zarr"])  # noqa: PTH208


def test_an_interruption_in_the_queue_cancels_the_jobs(slurm, launch):
    launcher = launch('job_extra_directives = ["--begin=now+1hour"]')
    assert any("PENDING (BeginTime)" in line for line in launcher.stderr)
    launcher.send_signal(signal.SIGINT)
    assert (launcher.wait(60), "interrupted" in launcher.stderr.read(), slurm.jobs()) == (1, True, [])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('queue = "nowhere"', "invalid partition specified: nowhere"),
        ('job_script_prologue = ["source /no/such/venv/activate || exit 1"]', "/no/such/venv/activate: No such file"),
        ('python = "/no/python"\nlog_directory = "logs"', "/no/python: No such file"),
        ('queue = "short"\nwalltime = "10:00:00"', "can never start (Partition"),
    ],
    ids=["no such partition", "a failing prologue", "no interpreter", "too long for the partition"],
)
def test_jobs_that_cannot_work_end_the_run_with_the_cause(slurm, launch, keys, cause):
    launcher = launch(keys)
    text = launcher.communicate(timeout=100)[1]
    assert (launcher.returncode, cause in text, "Traceback" in text) == (1, True, False), text
    assert (slurm.jobs(), Path("sweep.zarr").exists()) == ([], False)
