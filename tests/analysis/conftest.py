import pytest

from tests.support import run, theory

GRID = {"mu": {"linear": [0.06, 0.3, 5]}, "supply": {"log": [4e4, 1e6, 6]}, "decay": [0.5, 0.4]}
HOSTILE = '</script><img src=x onerror="window.hacked=1"> $\\frac$ & <b>bold</b> /*SCRIPT*/'


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("analysis") / "map.zarr"
    for command in (run, theory):
        command(model="daphnia_chemostat", description=HOSTILE, grid=GRID, output=path)
    return path
