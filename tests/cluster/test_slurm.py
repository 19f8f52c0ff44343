import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from dask.utils import parse_bytes

import sweep
from sweep._cluster import gpu_workers
from tests.support import SMALL, run

pytest.importorskip("dask_jobqueue")


def test_a_sweep_runs_through_a_stand_in_for_slurm(tmp_path, monkeypatch):
    """The stand-in starts each job script as a local process."""
    scripts = {
        "sbatch": 'cp "$1" job.sh\nsetsid bash job.sh > job.log 2>&1 &\necho $! >> jobs\necho "Submitted batch job $!"',
        "scancel": 'kill -- "-$1"',
    }
    for name, text in scripts.items():
        Path(name).write_text(f"#!/bin/bash\n{text}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    slurm = {"jobs": 1, "gpus": 1, "queue": "gpu", "walltime": "00:10:00", "python": sys.executable, "nanny": False}
    slurm |= {
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
    }

    assert run(SMALL, slurm=slurm).equals(run(SMALL))
    assert all(
        line in Path("job.sh").read_text() for line in ("#SBATCH -p gpu", "#SBATCH --gres=gpu:1", "#SBATCH -t 00:10:00")
    )
    jobs = [psutil.Process(int(job)) for job in Path("jobs").read_text().split() if psutil.pid_exists(int(job))]
    assert all(job.status() == psutil.STATUS_ZOMBIE for job in psutil.wait_procs(jobs, timeout=5)[1])


def refused_script(monkeypatch, **keys):
    Path("sbatch").write_text('#!/bin/bash\ncp "$1" job.sh\necho "sbatch: error: no such gres" >&2\nexit 1\n')
    Path("sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(sweep.SweepError, match="no such gres"):
        run(SMALL, slurm={"jobs": 1, "scheduler_options": {"host": "127.0.0.1"}} | keys)
    return Path("job.sh").read_text()


def test_each_gpu_of_a_job_gets_a_process(monkeypatch):
    script = refused_script(monkeypatch, gpus=4, cores=2)
    assert all(
        part in script for part in ("--gres=gpu:4", "--cpus-per-task=2", "--nworkers 4", "--nthreads 16", " tls://")
    )

    def device(name):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")
        index = gpu_workers.own_device(SimpleNamespace(name=name))
        return os.environ["CUDA_VISIBLE_DEVICES"].split(",")[index]

    job = re.search(r"--name (\S+)", script)[1]
    assert [device(f"{job}-{process}") for process in range(4)] == list("4567")  # as `dask worker` names them
    assert device("my-worker-3") == "4"


@pytest.mark.parametrize("gpus", [1, 4])
def test_by_default_each_gpu_of_a_job_has_as_much_memory_and_as_many_cores(monkeypatch, gpus):
    script = refused_script(monkeypatch, gpus=gpus)
    assert parse_bytes(re.search(r"--memory-limit (\S+)", script)[1]) == pytest.approx(8e9, rel=0.01)
    assert parse_bytes(re.search(r"--mem=(\S+)", script)[1] + "iB") >= 8e9 * gpus
    assert f"--cpus-per-task={2 * gpus}" in script
