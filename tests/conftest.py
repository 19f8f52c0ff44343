import os

import pytest
from hypothesis import HealthCheck, settings

from sweep._cli.main import execute

os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. Returns its status and all that it printed."""

    def invoke(*arguments):
        status = execute([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return invoke
