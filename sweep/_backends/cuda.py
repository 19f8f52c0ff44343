"""The CUDA back end. CuPy is imported, and CUDA started, only when one of these functions is called.

The threads of a worker each launch on a stream of their own. So the device has one queue of warps from all their
blocks and rungs, and whatever one launch leaves idle goes to the next. A launch waits for these in order,
and so cannot be deadlocked: its kernel, a turn if it could fill the device alone, its memory, and a stream.
"""

import ctypes
import functools
import math
import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sweep._backends import building, nvrtc
from sweep._backends.card import WARP, WARPS, Card, lanes_of, source_of
from sweep._backends.geometry import Geometry, Kernel, plan
from sweep._backends.launch import Flag, Launch
from sweep._backends.turns import Turns
from sweep._codegen.program import Program
from sweep._errors import SweepError

INSTALL = "install the extra for your driver, `cuda12` or `cuda13`, as in pip install '.[cuda12]'"
# The driver's default number of queues of work. We cannot count on more, as another library may have started it, and
# streams that share a queue wait for each other's launches.
STREAMS = 8
SLICE_SECONDS = 0.05  # of one launch; a display's watchdog allows two seconds
# Of the launches that could fill the device alone, so many go at a time, the eldest task's first. Blocks then end one
# after another, and the few runs that each still needs have the many of the others beside them.
TURNS = 2
MEMORY_SHARE = 0.9  # of what is free; the rest is for the driver and for other programs

_OUT_OF_MEMORY = 2  # the status of an error, in the runtime and in the driver

_opening = threading.Lock()


def has_driver() -> bool:
    """A quick look that spares a machine without a GPU the seconds that importing CuPy takes."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return "cupy" in sys.modules
    return True


def import_cupy() -> Any:
    """If the driver has yet to start, this asks for spare queues, so that the user's streams take none of ours."""
    os.environ.setdefault("CUDA_DEVICE_MAX_CONNECTIONS", "32")
    import cupy

    return cupy


@functools.cache
def _card(cupy: Any, index: int) -> Card:
    """This opens no context on it, as `Device.compute_capability` would."""
    found = cupy.cuda.runtime.getDeviceProperties(index)
    return Card(found["name"].decode(), 10 * found["major"] + found["minor"], cupy.cuda.Device(index).attributes)


def devices() -> tuple[list[Card], str]:
    """The usable GPUs and, if there are none, why."""
    try:
        cupy = import_cupy()
    except ImportError as error:
        return [], f"CuPy {'is not installed' if error.name == 'cupy' else 'does not load'}; {INSTALL}"
    try:
        cards = [_card(cupy, device) for device in range(cupy.cuda.runtime.getDeviceCount())]
    except Exception as error:
        return [], f"CuPy finds no GPU ({error}); install an NVIDIA driver, and {INSTALL}"
    try:
        version, known = nvrtc.installed()
    except SweepError:
        return [], f"NVRTC or cuda-bindings is missing; {INSTALL}"
    if cards and cards[0].architecture not in known:
        return [], f"NVRTC {version} cannot compile for {cards[0].name} ({cards[0].architecture}); {INSTALL}"
    return cards, "" if cards else "CuPy finds no GPU; check CUDA_VISIBLE_DEVICES"


class _Device:
    """What the threads that use one GPU share. It must be their current device."""

    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy, self.index, self.card = cupy, index, _card(cupy, index)
        self.turns, self.memory = Turns(), Turns()
        self.pool = cupy.cuda.MemoryPool()  # not the default one, which may hold the user's arrays
        self.kernels: dict[Program, Kernel] = {}
        self._loading = threading.Lock()
        self._idle: queue.LifoQueue[Any] = queue.LifoQueue()
        for _ in range(STREAMS):
            self._idle.put(cupy.cuda.Stream(non_blocking=True))

    def room(self) -> float:
        """The bytes for all launches together. They shrink as the driver enlarges the stacks, which it then keeps."""
        return float(MEMORY_SHARE * (self.cupy.cuda.runtime.memGetInfo()[0] + self.pool.total_bytes()))

    @contextmanager
    def stream(self) -> Iterator[None]:
        stream = self._idle.get()
        try:
            with stream, self.cupy.cuda.using_allocator(self.pool.malloc):
                yield
        finally:
            self._idle.put(stream)

    def wait(self) -> None:
        """For the work on this thread's stream. Any other wait, such as that of a copy, spins on a core."""
        ended = self.cupy.cuda.Event(block=True, disable_timing=True)
        ended.record()
        ended.synchronize()

    def _load(self, cubin: Path) -> Kernel:
        self.pool.free_all_blocks()  # for the code, and for its stacks
        module = self.cupy.RawModule(path=str(cubin))
        with self.stream():
            module.get_function("measure")((1,), (WARP,), (cells := self.cupy.empty(2, np.int32),))
            self.wait()
            return Kernel(module.get_function("simulate"), *map(int, cells.get()))

    def kernel(self, program: Program) -> Kernel:
        if program not in self.kernels:
            cubin = building.wait(nvrtc.cubin(source_of(program), self.card.architecture))
            with self._loading:
                if program not in self.kernels:
                    self.kernels[program] = self._load(cubin)
        return self.kernels[program]


_device = functools.cache(_Device)


@contextmanager
def _on(index: int) -> Iterator[_Device]:
    """Make a GPU the current one. The last launch to leave it gives back the memory."""
    cupy = import_cupy()
    errors = (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError, cupy.cuda.memory.OutOfMemoryError)
    try:
        before = cupy.cuda.runtime.getDevice()
        cupy.cuda.Device(index).use()
        with _opening:
            device = _device(cupy, index)
        try:
            yield device
        finally:
            if not device.memory.held and not isinstance(sys.exception(), errors):  # after most, every call fails
                device.pool.free_all_blocks()
            if before:  # GPU 0 is every thread's default, and to go back to it would open a context there
                cupy.cuda.Device(before).use()
    except errors as error:
        raise SweepError(
            f"GPU {index} failed ({str(error).splitlines()[0][:200]}). Finished blocks are kept; run the same command "
            "again, if need be with new workers, other GPUs in CUDA_VISIBLE_DEVICES, or --backend cpu"
        ) from None


def _integrate(
    device: _Device, kernel: Kernel, launch: Launch, geometry: Geometry, stop: Flag, turn: ExitStack
) -> None:
    """Launch slice after slice, until the runs are over. The turn ends once all have begun."""

    def doubles(values: np.ndarray) -> np.ndarray:
        """CuPy has no records, but ours are all of doubles."""
        return values.view(np.float64)

    stop.check()
    cupy, lanes, warps, count = device.cupy, lanes_of(launch.program), geometry.warps, geometry.runs
    work = cupy.zeros(geometry.work_cells, np.float64)  # first, or the pool would split its block
    on_the_host = [doubles(x) for x in (launch.results, launch.series, launch.snapshots)]
    on_the_device = [*(cupy.empty(x.shape, np.float64) for x in on_the_host[:2]), cupy.asarray(on_the_host[2])]
    counters = cupy.asarray(np.zeros(2, np.int32))
    arguments = (
        *(cupy.asarray(doubles(x)) for x in (launch.packed_settings(lanes), launch.runs, launch.starts)),
        *(*on_the_device, work, counters),
        *(np.int64(geometry.group_cells), np.int64(SLICE_SECONDS * device.card.ticks_a_second)),
        *(np.int32(geometry.cohort_cells), np.int32(warps), np.int32(count)),
    )
    over = 0
    while over < count:
        stop.check()
        kernel.function((-(-warps // WARPS),), (WARPS * WARP,), arguments, shared_mem=8 * kernel.shared_cells)
        device.wait()
        taken, over = counters.get()
        if taken >= count:
            turn.close()
    for found, wanted in zip(on_the_device, on_the_host, strict=True):
        found.get(out=wanted)


def _has_memory_for(device: _Device, work: Callable[[], None]) -> bool:
    """The pool may fall short, or the driver as it makes room for the stacks. Either way the arrays are freed."""
    try:
        with device.stream():
            work()
    except Exception as error:
        is_the_pools = isinstance(error, device.cupy.cuda.memory.OutOfMemoryError)
        if is_the_pools or getattr(error, "status", None) == _OUT_OF_MEMORY:
            return False
        raise
    return True


def simulate(launch: Launch, stop: Flag, index: int, began: float, on_admission: Callable[[], None]) -> None:
    """Fill the launch's results on a GPU. Its task `began` at that time, and is told when the device has room for it.

    After a shortfall of memory, the launch goes on with half as much, and with the device to itself.
    """
    with _on(index) as device:
        kernel = device.kernel(launch.program)
        done, most_bytes = 0, math.inf
        while done < len(launch.runs):
            room, is_alone = device.room(), most_bytes < math.inf
            geometry = plan(launch, device.card, kernel, min(room, most_bytes), len(launch.runs) - done)
            part = launch.part(slice(done, done + geometry.runs))
            with ExitStack() as turn:
                if geometry.fills_the_device:
                    turn.enter_context(device.turns.take(began, 1 / TURNS))
                with device.memory.take(began, 1 if is_alone else geometry.global_bytes / max(room, 1)):
                    on_admission()
                    if is_alone:
                        device.pool.free_all_blocks()
                    if _has_memory_for(
                        device, functools.partial(_integrate, device, kernel, part, geometry, stop, turn)
                    ):
                        done += geometry.runs
                    elif is_alone and geometry.runs == 1:
                        raise SweepError(f"GPU {index} has too little free memory for a single run")
                    else:
                        most_bytes = geometry.global_bytes / 2


@functools.lru_cache(maxsize=64)
def _compile_ahead(source: str, architecture: str) -> None:
    nvrtc.cubin(source, architecture)


def prepare(program: Program, index: int) -> None:
    """Start to compile the kernel of a launch that is likely to come."""
    _compile_ahead(source_of(program), _card(import_cupy(), index).architecture)
