"""A stand-in for the calls to CuPy that the launch code makes. Kernels run on emulated warps.

CuPy passes a Python int as 64 bits, ignores strides and checks no argument, so a mistake there is
silent on a GPU. Here each is an error. New memory holds NaN, and has guards on both sides.
"""

import ctypes
import functools
import re
import threading
import types
import weakref
from pathlib import Path

import numpy as np

from sweep._backends import cache, compiler

_FAULTS = {
    1: "the lanes of a warp did not meet at the same call",
    2: "a mask left out lanes",
    3: "shared memory was overrun",
    4: "two lanes raced for a cell of memory, with no barrier between them",
}
_ORDERS = ("ascending", "descending", "shuffled")
_TYPES = {"double": np.float64, "float": np.float32, "int": np.int32, "long long": np.int64}
_TYPES |= dict.fromkeys(("Settings", "Run", "Result"), np.float64)
_GUARD = 512
_WATCH_MEMORY = ("type=3", "trace-loads", "trace-stores")
_one_launch = threading.Lock()

A100 = {
    "MultiProcessorCount": 108,
    "MaxRegistersPerMultiprocessor": 65536,
    "MaxSharedMemoryPerMultiprocessor": 167936,
    "MaxSharedMemoryPerBlockOptin": 166912,
}


class DeviceFault(AssertionError):
    pass


class OutOfMemoryError(MemoryError):
    pass


@functools.cache
def library(source):
    flags = ("-march=native", *(part for key in _WATCH_MEMORY for part in ("-Xclang", f"-fsanitize-coverage-{key}")))
    key = "\n".join([source, compiler.cpu_identity(), *flags])
    return ctypes.CDLL(str(cache.cached(key, ".so", lambda path: compiler.build(source, path, flags))))


class DeviceArray:
    def __init__(self, gpu, shape, dtype):
        self.dtype, self.shape, self.device = np.dtype(dtype), shape, gpu.current.id
        self.nbytes = int(np.prod(shape)) * self.dtype.itemsize
        if gpu.used + self.nbytes > gpu.memory:
            gpu.refusals += 1
            raise OutOfMemoryError
        gpu.used += self.nbytes
        weakref.finalize(self, gpu.release, self.nbytes)
        self._memory = np.full(self.nbytes + 2 * _GUARD, 0xFF, np.uint8)
        self._values = self._memory[_GUARD:-_GUARD].view(dtype).reshape(shape)

    def get(self):
        return self._values.copy()

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def check_guards(self):
        if (self._memory[:_GUARD] != 0xFF).any() or (self._memory[-_GUARD:] != 0xFF).any():
            raise DeviceFault("the kernel wrote outside an array")


class RawKernel:
    num_regs = 240

    def __init__(self, gpu, code, name, options=()):
        assert isinstance(options, tuple)
        self.gpu, self.max_dynamic_shared_size_bytes = gpu, 48 * 1024
        code = gpu.mutate(code)
        declared = re.search(rf'extern "C" __global__ void[^;{{]*?\b{name}\(([^)]*)\)', code)[1]
        real = re.search(r"using real = (\w+);", code)[1]
        self.kinds = [re.sub(r"const |\s*\w+$", "", part.strip()).replace("real", real) for part in declared.split(",")]
        call = ", ".join(f"*static_cast<{kind}*>(arguments[{k}])" for k, kind in enumerate(self.kinds))
        # Each call of a barrier is known by its line, so that it can be told from the others, and omitted.
        code = re.sub(r"(?m)^( +)barrier\(\);$", r"\1if (emulator::calls(__LINE__)) barrier();  // a call", code)
        layer = "".join(Path(__file__).with_name(name).read_text() for name in ("races.hpp", "warp.hpp"))
        self.source = (
            f"{layer}\n{code}\nstatic void** arguments;\n"
            'extern "C" __attribute__((visibility("default"))) int emulate(void** given, int blocks, int shared, int order, int omitted) {\n'
            f"  arguments = given;\n  return emulator::launch([] {{ {name}({call}); }}, blocks, shared, emulator::Order(order), omitted);\n}}\n"
        )
        self.barriers = [n for n, line in enumerate(self.source.split("\n"), 1) if line.endswith("// a call")]

    def compile(self):
        library(self.source)

    def _packed(self, kind, argument):
        wanted = _TYPES[kind.removesuffix("*")]
        if kind.endswith("*"):
            assert isinstance(argument, DeviceArray), "a pointer needs an array on the device"
            assert argument.dtype == wanted, f"an array of {argument.dtype} was passed for {kind}"
            assert argument.device == self.gpu.current.id, "the array is on another device"
            return np.array(argument._memory.ctypes.data + _GUARD, np.uint64)
        value = (
            np.int64(argument)
            if type(argument) is int
            else np.float64(argument)
            if type(argument) is float
            else argument
        )
        assert type(value) is wanted, f"{type(value).__name__} was passed for {kind}"
        return np.array(value)

    def __call__(self, grid, block, args, *, shared_mem=0):
        assert isinstance(grid, tuple)
        assert grid[0] >= 1
        assert block == (32,), "the emulator runs blocks of one warp"
        assert shared_mem <= self.max_dynamic_shared_size_bytes <= self.gpu.attributes["MaxSharedMemoryPerBlockOptin"]
        packed = [self._packed(kind, argument) for kind, argument in zip(self.kinds, args, strict=True)]
        pointers = (ctypes.c_void_p * len(packed))(*(value.ctypes.data for value in packed))
        with _one_launch:
            fault = library(self.source).emulate(
                pointers, grid[0], shared_mem, _ORDERS.index(self.gpu.order), self.gpu.omitted
            )
        self.gpu.launches.append(
            {"device": self.gpu.current.id, "warps": grid[0], "shared": shared_mem, "runs": int(args[-1])}
        )
        if fault:
            raise DeviceFault(_FAULTS[fault])
        for argument in args:
            if isinstance(argument, DeviceArray):
                argument.check_guards()


class FakeCupy(types.ModuleType):
    """Put one in sys.modules["cupy"]. `memory` is what can be had, whatever the device reports as free."""

    def __init__(self, *, devices=1, order="shuffled", memory=2**34, mutate=lambda code: code, **attributes):
        super().__init__("cupy")
        self.order, self.memory, self.mutate = order, memory, mutate
        self.omitted = 0  # the line of a barrier to leave out
        self.attributes = A100 | {"MultiProcessorCount": 1} | attributes
        self.used, self.refusals, self.launches, self._local = 0, 0, [], threading.local()
        gpu = self

        class Device:
            attributes, mem_info = gpu.attributes, (2**34, 2**34)

            def __init__(self, device):
                assert 0 <= device < devices
                self.id = device

            def __enter__(self):
                gpu._local.device = self
                return self

            def __exit__(self, *_):
                del gpu._local.device

        runtime = types.SimpleNamespace(
            getDeviceCount=lambda: devices, getDeviceProperties=lambda _: {"name": b"emulated GPU"}
        )
        memory = types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
        self.cuda = types.SimpleNamespace(Device=Device, runtime=runtime, memory=memory)

    @property
    def current(self):
        return self._local.device

    def release(self, nbytes):
        self.used -= nbytes

    def RawKernel(self, code, name, options=()):
        self.kernel = RawKernel(self, code, name, options)
        return self.kernel

    def empty(self, shape, dtype):
        return DeviceArray(self, shape, dtype)

    def asarray(self, values):
        assert values.flags.c_contiguous, "a kernel ignores strides"
        array = DeviceArray(self, values.shape, values.dtype)
        array._values[...] = values
        return array

    def get_default_memory_pool(self):
        return types.SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)
