import shutil

import pytest

import sweep
from tests.store.comparing import QUICK
from tests.support import run, theory


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "out.zarr"
    run(QUICK, path, trust={})
    theory(QUICK, path, trust={})
    return path


@pytest.fixture
def whole(original):
    """The content of out.zarr, which has runs, a trust check and the theory."""
    return sweep.open_store(shutil.copytree(original, "out.zarr")).load()
