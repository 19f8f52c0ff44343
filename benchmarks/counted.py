"""Prints the instructions that a sweep issues on a GPU, as JSON. As a script, it runs the tree on PYTHONPATH."""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from cuda.bindings import nvrtc
from ptx import Warp

import sweep
from tests.emulator.cupy import DeviceArray, FakeCupy

_OPTIONS = ("--std=c++20", "-ftz=true", "--device-as-default-execution-space", "--gpu-architecture=compute_80")
counts: Counter[str] = Counter()


class Module:
    """In place of CuPy's RawModule. Older trees give it code, and newer ones the stand-in's file, which holds that."""

    def __init__(self, code=None, options=(), path=None):
        code = code or Path(path).read_text("utf-8")
        _, handle = nvrtc.nvrtcCreateProgram(code.encode(), b"kernel.cu", 0, [], [])
        options = [x.encode() for x in _OPTIONS]
        nvrtc.nvrtcCompileProgram(handle, len(options), options)
        nvrtc.nvrtcGetPTX(handle, ptx := bytearray(nvrtc.nvrtcGetPTXSize(handle)[1]))
        self.warp = Warp(ptx.decode(), counts)

    def compile(self):
        pass

    def get_function(self, name):
        return Kernel(self.warp, name)


class Kernel:
    num_regs = 168

    def __init__(self, warp, name):
        self.warp, self.name = warp, name

    def compile(self):
        pass

    def __call__(self, grid, block, args, *, shared_mem=0):
        """One warp does all the work."""
        cells = [x._values.reshape(-1).view(np.uint8) for x in args if isinstance(x, DeviceArray)]
        places = [self.warp.allocate(len(own)) for own in cells]
        for place, own in zip(places, cells, strict=True):
            self.warp.memory[place : place + len(own)] = own
        pointers = iter(places)
        self.warp.launch(self.name, [next(pointers) if isinstance(x, DeviceArray) else int(x) for x in args])
        for place, own in zip(places, cells, strict=True):
            own[:] = self.warp.memory[place : place + len(own)]


gpu = sys.modules["cupy"] = FakeCupy()
getattr(gpu, "install", lambda: None)()
gpu.RawModule, gpu.RawKernel = Module, lambda code, name, options: Module(code, options).get_function(name)
with tempfile.TemporaryDirectory() as folder:
    content = json.loads(sys.argv[1])
    found, expected = (sweep.run(content, f"{folder}/{x}.zarr", backend=x, progress=False) for x in ("cuda", "cpu"))
    for name in expected.attrs["outputs"].split():  # or the count would mean nothing
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-5, equal_nan=False)
print(json.dumps(counts))
