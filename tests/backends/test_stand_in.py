"""The stand-in offers nothing that CuPy lacks. `.ci/run` installs CuPy for this file alone: it imports without a GPU."""

import inspect
import re
import types

import pytest

from tests.emulator import cupy as stand_in

cupy = pytest.importorskip("cupy")
CLASSES = {
    "DeviceArray": cupy.ndarray,
    "RawModule": cupy.RawModule,
    "RawKernel": cupy.RawKernel,
    **{name: getattr(cupy.cuda, name) for name in ("Device", "Stream", "Event", "MemoryPool")},
}


def public(thing):
    return [name for name in vars(thing) if not name.startswith("_")]


def test_each_name_exists():
    def lacking(ours, theirs):
        for name in public(ours):
            if not hasattr(theirs, name):
                yield name
            elif isinstance(getattr(ours, name), types.SimpleNamespace):
                yield from lacking(getattr(ours, name), getattr(theirs, name))

    gpu = stand_in.FakeCupy()
    assert list(lacking(gpu.cuda, cupy.cuda)) == []
    assert list(lacking(stand_in.FakeCupy, cupy)) == ["install"]
    assert [x for name, theirs in CLASSES.items() for x in lacking(getattr(stand_in, name), theirs)] == []
    assert all(hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}") for name in gpu.attributes)


@pytest.mark.parametrize(
    ("name", "method"),
    [("DeviceArray", "get"), ("RawKernel", "__call__"), *((x, "__init__") for x in ("RawModule", "Stream", "Event"))],
)
def test_each_keyword_exists(name, method):
    """Cython gives the signatures in the docstrings."""
    ours = inspect.signature(getattr(getattr(stand_in, name), method)).parameters.values()
    keywords = [x.name for x in ours if x.kind == x.KEYWORD_ONLY or x.default is not x.empty]
    theirs = f"{CLASSES[name].__doc__} {getattr(CLASSES[name], method).__doc__}"
    assert keywords
    assert [word for word in keywords if not re.search(rf"[(, ]{word}(: \w+ ?)?=|\n +{word} \(", theirs)] == []
