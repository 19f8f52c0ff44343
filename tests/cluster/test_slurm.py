import os
import sys
from pathlib import Path

import psutil
import pytest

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
