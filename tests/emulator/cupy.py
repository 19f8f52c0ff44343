"""A stand-in for the calls to CuPy that the launch code makes. Kernels run on emulated warps.

CuPy passes a Python int as 64 bits, ignores strides, checks no argument, and spins while a copy waits for other work.
So a mistake there is silent on a GPU. Here each is an error. New memory holds NaN, and has guards on both sides.
Contexts, memory and MIG slices behave as CuPy 14's source and CUDA's manuals say.
"""

import contextlib
import os
import sys
import threading
import types
import weakref
from pathlib import Path

import numpy as np

from sweep._backends import nvrtc
from tests.emulator.cards import A100
from tests.emulator.kernels import DeviceFault, Emulated

_TYPES = {"double": np.float64, "float": np.float32, "int": np.int32, "long long": np.int64}
_TYPES |= dict.fromkeys(("Settings", "Run", "Result"), np.float64)
_GUARD = 512


class _Error(RuntimeError):
    def __init__(self, message, status=999):
        super().__init__(message)
        self.status = status


class CUDARuntimeError(_Error):
    pass


class CUDADriverError(_Error):
    pass


class OutOfMemoryError(MemoryError):
    pass


class _Thread(threading.local):
    device, stream, malloc = 0, None, None


class DeviceArray:
    def __init__(self, gpu, shape, dtype):
        self._gpu, self.dtype, self.shape, self.device = gpu, np.dtype(dtype), shape, gpu._context()
        self.nbytes = int(np.prod(shape)) * self.dtype.itemsize
        weakref.finalize(self, gpu._thread.malloc(self.nbytes))
        self._memory = np.full(self.nbytes + 2 * _GUARD, 0xFF, np.uint8)
        self._values = self._memory[_GUARD:-_GUARD].view(dtype).reshape(shape)

    def get(self, out=None):
        assert not self._gpu._thread.stream._is_busy, "a copy would spin until the stream's other work is done"
        out = np.empty(self._values.shape, self.dtype) if out is None else out
        assert (out.dtype, out.shape, out.flags.c_contiguous) == (self.dtype, self._values.shape, True)
        out[...] = self._values
        return out

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def _check_guards(self):
        if (self._memory[:_GUARD] != 0xFF).any() or (self._memory[-_GUARD:] != 0xFF).any():
            raise DeviceFault("the kernel wrote outside an array")


class MemoryPool:
    """It keeps what is freed, until that is asked for."""

    def __init__(self, gpu):
        self._gpu, self._used, self._kept, self._lock = gpu, 0, 0, threading.RLock()

    def malloc(self, size):
        """Returns the function that frees it."""
        with self._lock:
            more = max(size - self._kept, 0)
            if not self._gpu._take(more):
                raise OutOfMemoryError("Out of memory")
            self._used, self._kept = self._used + size, self._kept + more - size
        return lambda: self._free(size)

    def _free(self, size):
        with self._lock:
            self._used, self._kept = self._used - size, self._kept + size

    def total_bytes(self):
        return self._used + self._kept

    def free_all_blocks(self):
        with self._lock:
            self._gpu._take(-self._kept)
            self._kept = 0


class RawModule:
    def __init__(self, gpu, *, path):
        self._gpu, self._device = gpu, gpu._context()
        gpu.module = self._emulated = Emulated(gpu.mutate(Path(path).read_text("utf-8")))

    def get_function(self, name):
        return RawKernel(self, name)


class RawKernel:
    def __init__(self, module, name):
        self._gpu, self._emulated, self._device, self._name = module._gpu, module._emulated, module._device, name

    def _packed(self, kind, argument):
        wanted = _TYPES[kind.removesuffix("*")]
        if kind.endswith("*"):
            assert isinstance(argument, DeviceArray), "a pointer needs an array on the device"
            assert argument.dtype == wanted, f"an array of {argument.dtype} was passed for {kind}"
            assert argument.device == self._device, "the array is on another device"
            return np.array(argument._memory.ctypes.data + _GUARD, np.uint64)
        value = {int: np.int64, float: np.float64}.get(type(argument), lambda x: x)(argument)
        assert type(value) is wanted, f"{type(value).__name__} was passed for {kind}"
        return np.array(value)

    def __call__(self, grid, block, args, *, shared_mem=0):
        gpu, emulated = self._gpu, self._emulated
        assert isinstance(grid, tuple)
        assert grid[0] >= 1
        assert block[0] % 32 == 0, "the emulator runs whole warps"
        assert shared_mem <= 48 * 1024, "more must be asked for"
        assert gpu._context() == self._device, "the kernel was loaded on another device"
        values = [self._packed(*pair) for pair in zip(emulated.parameters[self._name], args, strict=True)]
        if self._name != "measure":
            gpu._enlarge_stacks()
            gpu.before_a_launch()
            found = {"device": self._device, "warps": int(args[-2]), "shared": shared_mem, "runs": int(args[-1])}
            gpu.launches.append(found | {"lanes": emulated.lanes, "stream": gpu._thread.stream})
        gpu._thread.stream._is_busy = True
        emulated.launch(
            self._name, values, grid[0], block[0] // 32, shared_mem, order=gpu.order, omitted=gpu.omitted, tick=gpu.tick
        )
        for argument in args:
            if isinstance(argument, DeviceArray):
                argument._check_guards()


class Device:
    def __init__(self, gpu, device):
        self._gpu, self.id, self.attributes = gpu, device, gpu.attributes

    def use(self):
        self._gpu._thread.device = self.id
        self._gpu._context()


class Stream:
    def __init__(self, gpu, *, non_blocking):
        self._gpu, self._device, self._in_use, self._is_busy = gpu, gpu._context(), False, False

    def __enter__(self):
        assert self._device == self._gpu._context(), "the stream is another device's"
        assert not self._in_use, "two threads would wait for each other's launches"
        self._gpu._thread.stream, self._in_use = self, True

    def __exit__(self, *_):
        self._gpu._thread.stream, self._in_use = None, False


class Event:
    def __init__(self, gpu, *, block, disable_timing):
        assert block, "waiting for it would spin"
        self._gpu, self._stream = gpu, None

    def record(self):
        self._stream = self._gpu._thread.stream

    def synchronize(self):
        self._stream._is_busy = False


class FakeCupy(types.ModuleType):
    """Cards with one multiprocessor, unless the attributes say otherwise. They have one `memory` between them."""

    def __init__(self, *, devices=1, order="shuffled", memory=2**34, mutate=lambda code: code, **attributes):
        super().__init__("cupy")
        self.order, self.memory, self.mutate = order, memory, mutate
        self.attributes = A100.attributes | {"MultiProcessorCount": 1} | attributes
        self.omitted = 0  # the line of a barrier to leave out
        self.tick = 0  # by which a warp's clock advances whenever a lane reads it
        self.stack_bytes = 0  # that the driver takes at the next launch, and keeps
        self.unreported_bytes = 0  # that count as free, but cannot be had
        self.exclusive = set()  # the cards that other programs hold
        self.before_a_launch = self.before_compiling = lambda: None
        self.used, self.refusals, self.launches = 0, 0, []
        self.contexts = set()  # the cards that have one
        self.visible = None  # the cards that CUDA found as it started
        self._cards, self._thread, self._taking = [str(n) for n in range(devices)], _Thread(), threading.RLock()

        def own(kind):
            return lambda *given, **named: kind(self, *given, **named)

        self.RawModule = own(RawModule)
        self.cuda = types.SimpleNamespace(
            **{kind.__name__: own(kind) for kind in (Device, Stream, Event, MemoryPool)},
            using_allocator=self._using_allocator,
            runtime=types.SimpleNamespace(
                getDevice=lambda: self._thread.device,
                getDeviceCount=lambda: len(self._start()),
                getDeviceProperties=lambda _: {"name": b"emulated GPU", "major": 8, "minor": 0},
                memGetInfo=self._memory_info,
                CUDARuntimeError=CUDARuntimeError,
            ),
            driver=types.SimpleNamespace(CUDADriverError=CUDADriverError),
            memory=types.SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        )

    def install(self, patch=None):
        """In place of CuPy and of NVRTC, whose cubin is then the source. `patch` is pytest's `monkeypatch`."""

        def build(source, output, _):
            self.before_compiling()
            output.write_text(source, "utf-8")

        replace = patch.setattr if patch else setattr
        (patch.setitem if patch else dict.__setitem__)(sys.modules, "cupy", self)
        replace(nvrtc, "installed", lambda: ("of the stand-in", ["sm_80"]))
        replace(nvrtc, "build", build)
        return self

    def _start(self):
        if self.visible is None:
            listed = os.environ.get("CUDA_VISIBLE_DEVICES", "")
            self.visible = listed.split(",")[:1] if listed.startswith("MIG-") else self._cards
        return self.visible

    def _context(self):
        """That of this thread's device, which is opened if need be."""
        if self._thread.device >= len(self._start()):
            raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal", 101)
        if (card := self.visible[self._thread.device]) in self.exclusive:
            raise CUDARuntimeError("cudaErrorDevicesUnavailable: CUDA-capable device(s) is/are busy or unavailable", 46)
        self.contexts.add(card)
        return self._thread.device

    def _memory_info(self):
        self._context()
        return self.memory - self.used, self.memory

    def _take(self, size):
        with self._taking:
            fits = size <= 0 or self.used + size <= self.memory - self.unreported_bytes
            self.used, self.refusals = self.used + size * fits, self.refusals + (not fits)
            return fits

    def _enlarge_stacks(self):
        with self._taking:
            if not self._take(self.stack_bytes):
                raise CUDADriverError("CUDA_ERROR_OUT_OF_MEMORY: out of memory", 2)
            self.stack_bytes = 0

    @contextlib.contextmanager
    def _using_allocator(self, malloc):
        self._thread.malloc = malloc or MemoryPool(self).malloc
        try:
            yield
        finally:
            self._thread.malloc = None

    def zeros(self, shape, dtype):
        return self.asarray(np.zeros(shape, dtype))

    def empty(self, shape, dtype):
        return DeviceArray(self, shape, dtype)

    def asarray(self, values):
        assert values.flags.c_contiguous, "a kernel ignores strides"
        array = DeviceArray(self, values.shape, values.dtype)
        array._values[...] = values
        self._thread.stream._is_busy = True
        return array
