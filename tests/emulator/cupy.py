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
from tests.emulator.cards import A100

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


class CUDARuntimeError(RuntimeError):
    pass


class CUDADriverError(RuntimeError):
    pass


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


class RawModule:
    def __init__(self, gpu, *, code, options=()):
        assert isinstance(options, tuple)
        code = gpu.mutate(code)
        real = re.search(r"using real = (\w+);", code)[1]
        self._kernels, cases = {}, ""
        for name, declared in re.findall(r'extern "C" __global__ void[^;{]*?(\w+)\(([^)]*)\) {', code):
            kinds = [re.sub(r"const |\s*\w+$", "", part.strip()).replace("real", real) for part in declared.split(",")]
            call = ", ".join(f"*static_cast<{kind}*>(arguments[{k}])" for k, kind in enumerate(kinds))
            cases += f"[] {{ {name}({call}); }}, "
            self._kernels[name] = RawKernel(gpu, self, len(self._kernels), kinds)
        # Each call of a barrier is known by its line, so that it can be told from the others, and omitted.
        code = re.sub(r"(?m)^( +)barrier\(\);$", r"\1if (emulator::calls(__LINE__)) barrier();  // a call", code)
        layer = "".join(Path(__file__).with_name(name).read_text() for name in ("races.hpp", "warp.hpp"))
        self.source = (
            f"{layer}\n{code}\nstatic void** arguments;\nstatic void (*const kernels[])() = {{{cases}}};\n"
            'extern "C" __attribute__((visibility("default"))) int emulate(int kernel, void** given, int blocks, int shared, int order, int omitted, int tick) {\n'
            "  arguments = given, emulator::tick = tick;\n  return emulator::launch(kernels[kernel], blocks, shared, emulator::Order(order), omitted);\n}\n"
        )
        self.layout = re.search(r"LAYOUT = Layout::(\w+)", code)[1]
        self.barriers = [n for n, line in enumerate(self.source.split("\n"), 1) if line.endswith("// a call")]

    def compile(self):
        library(self.source)

    def get_function(self, name):
        return self._kernels[name]


class RawKernel:
    num_regs = 168

    def __init__(self, gpu, module, index, kinds):
        self.gpu, self.module, self.index, self.kinds = gpu, module, index, kinds
        self.max_dynamic_shared_size_bytes = 48 * 1024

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
        gpu = self.gpu
        if len(args) > 1:  # not the one that only measures
            gpu.before_a_launch()
            found = {"device": gpu.current.id, "warps": grid[0], "shared": shared_mem, "runs": int(args[-1])}
            gpu.launches.append(found | {"layout": self.module.layout, "stream": gpu._local.stream})
        with _one_launch:
            fault = library(self.module.source).emulate(
                self.index, pointers, grid[0], shared_mem, _ORDERS.index(gpu.order), gpu.omitted, gpu.tick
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
        self.tick = 0  # by which a warp's clock advances whenever a lane reads it
        self.before_a_launch = lambda: None
        self.attributes = A100.attributes | {"MultiProcessorCount": 1} | attributes
        self.used, self.refusals, self.launches, self._local = 0, 0, [], threading.local()
        gpu = self

        class Device:
            attributes, mem_info, compute_capability = gpu.attributes, (2**36, 2**36), "80"

            def __init__(self, device):
                assert 0 <= device < devices
                self.id = device

            def __enter__(self):
                gpu._local.device = self
                return self

            def __exit__(self, *_):
                del gpu._local.device

        class Stream:
            def __init__(self, *, non_blocking):
                self.device, self.in_use = gpu.current.id, False

            def __enter__(self):
                assert self.device == gpu.current.id, "the stream is another device's"
                assert not self.in_use, "two threads would wait for each other's launches"
                gpu._local.stream, self.in_use = self, True

            def __exit__(self, *_):
                del gpu._local.stream
                self.in_use = False

        self.cuda = types.SimpleNamespace(
            Device=Device,
            Stream=Stream,
            Event=lambda *, block, disable_timing: types.SimpleNamespace(record=lambda: None, synchronize=lambda: None),
            runtime=types.SimpleNamespace(
                getDeviceCount=lambda: devices,
                getDeviceProperties=lambda _: {"name": b"emulated GPU"},
                CUDARuntimeError=CUDARuntimeError,
            ),
            driver=types.SimpleNamespace(CUDADriverError=CUDADriverError),
            memory=types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        )

    @property
    def current(self):
        return self._local.device

    def release(self, nbytes):
        self.used -= nbytes

    def RawModule(self, **arguments):
        self.module = RawModule(self, **arguments)
        return self.module

    def zeros(self, shape, dtype):
        return self.asarray(np.zeros(shape, dtype))

    def empty(self, shape, dtype):
        return DeviceArray(self, shape, dtype)

    def asarray(self, values):
        assert values.flags.c_contiguous, "a kernel ignores strides"
        array = DeviceArray(self, values.shape, values.dtype)
        array._values[...] = values
        return array

    def get_default_memory_pool(self):
        return types.SimpleNamespace(free_all_blocks=lambda: None)
