import platform
import sys

import pytest

from sweep._backends import cuda
from tests.emulator.cupy import FakeCupy

HAS_GPU = bool(cuda.devices()[0])


@pytest.fixture
def emulate(monkeypatch):
    """Gives the function that installs a stand-in for CuPy, as in a process that has not yet started CUDA."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        pytest.skip("the emulator needs Linux on x86-64")

    def install(**options):
        return FakeCupy(**options).install(monkeypatch)

    return install


@pytest.fixture(
    params=["emulated", pytest.param("real", marks=pytest.mark.skipif(not HAS_GPU, reason="there is no GPU"))]
)
def gpu(request):
    return request.getfixturevalue("emulate")() if request.param == "emulated" else None
