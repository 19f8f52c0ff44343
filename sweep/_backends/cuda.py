"""The CUDA back end. CuPy is imported, and CUDA initialised, only when one of these functions is called.

The threads of a worker each launch on a stream of their own. So the device has one queue of warps from all their
blocks, twins and refinements, and whatever one launch leaves idle goes to the next.
"""

import contextlib
import ctypes
import functools
import os
import queue
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep._backends.card import OPTIONS, WARP, Card, Layout
from sweep._backends.launch import Flag, Launch
from sweep._backends.turns import Turns
from sweep._codegen.program import Program
from sweep._errors import SweepError

INSTALL = "install the extra for your driver, `cuda12` or `cuda13`, as in pip install '.[cuda12]'"
STREAMS = 32  # as many launches as any device runs side by side
SLICE_SECONDS = 0.05  # of one launch; a display's watchdog allows two seconds
# Of the launches that could fill the device alone, so many go at a time, the eldest task's first. Blocks then end one
# after another, and the few runs that each still needs have the many of the others beside them.
TURNS = 2

_DEFAULT_SHARED_BYTES = 48 * 1024  # more must be asked for
_MEMORY_SHARE = 0.7  # of what is free, for all streams
_TAKEN, _OVER = range(2)  # the counters of a queue of runs

_preparing = threading.Lock()


def has_driver() -> bool:
    """A quick look that spares a machine without a GPU the seconds that importing CuPy takes."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return "cupy" in sys.modules
    return True


def _import_cupy() -> Any:
    """The driver's default is 8 queues of work, and streams that share one wait for each other."""
    os.environ.setdefault("CUDA_DEVICE_MAX_CONNECTIONS", str(STREAMS))
    import cupy

    return cupy


def devices() -> tuple[list[Card], str]:
    """The usable GPUs and, if there are none, why."""
    try:
        cupy = _import_cupy()
    except ImportError as error:
        return [], f"CuPy {'is not installed' if error.name == 'cupy' else 'does not load'}; {INSTALL}"
    try:
        cards = [_card(cupy, device) for device in range(cupy.cuda.runtime.getDeviceCount())]
    except Exception as error:
        return [], f"CuPy finds no GPU ({error}); install an NVIDIA driver, and {INSTALL}"
    return cards, "" if cards else "CuPy finds no GPU; check CUDA_VISIBLE_DEVICES"


@functools.cache
def _card(cupy: Any, device: int) -> Card:
    name, gpu = cupy.cuda.runtime.getDeviceProperties(device)["name"].decode(), cupy.cuda.Device(device)
    return Card(name, int(gpu.compute_capability), gpu.attributes)


@dataclass(frozen=True)
class Kernel:
    function: Any
    layout: Layout
    registers: int
    slot_cells: int
    observer_cells: int  # in shared memory


@functools.lru_cache(maxsize=64)
def _kernel(cupy: Any, program: Program, layout: Layout, device: int) -> Kernel:
    module = cupy.RawModule(code=layout.source(program), options=OPTIONS)
    try:
        module.compile()
    except Exception as error:
        raise SweepError(
            f"the kernel did not compile for GPU {device}: {str(error)[:2000]}\nIf NVRTC is missing, {INSTALL}"
        ) from None
    module.get_function("measure")((1,), (WARP,), (cells := cupy.empty(2, np.int32),))
    function = module.get_function("simulate")
    if layout == Layout.shared:  # threads share the function, so this is set once
        most = _card(cupy, device).attributes["MaxSharedMemoryPerBlockOptin"]
        function.max_dynamic_shared_size_bytes = max(most, _DEFAULT_SHARED_BYTES)
    return Kernel(function, layout, function.num_regs, *map(int, cells.get()))


@dataclass(frozen=True)
class Geometry:
    groups: int  # of lanes, each with a slot
    runs: int  # on the device at a time
    cohort_cells: int  # in doubles, like the next
    group_cells: int
    shared_bytes: int
    fills_the_device: bool

    def halved(self) -> "Geometry":
        return replace(self, groups=max(self.groups // 2, 1), runs=max(self.runs // 2, 1))


def plan(launch: Launch, card: Card, kernel: Kernel, memory_bytes: float) -> Geometry:
    """As many groups as can be resident and have memory, and as many runs as fit beside them."""
    lanes = kernel.layout.lanes
    cohort_cells = -(-launch.workspace(lanes).cohort_cells * launch.program.real.itemsize // 8)
    group_cells = kernel.slot_cells + cohort_cells + launch.history_cells
    group_cells += group_cells % 2  # for the alignment of a slot
    shared_bytes = 8 * (kernel.observer_cells + (cohort_cells if kernel.layout == Layout.shared else 0))
    resident = card.processors * card.resident_warps(kernel.registers, shared_bytes) * (WARP // lanes)
    run_bytes = sum(rows[:1].nbytes for rows in (launch.runs, launch.results, launch.series, launch.snapshots))
    budget = memory_bytes - launch.starts.nbytes
    groups = max(1, min(resident, len(launch.runs), int(budget // (8 * group_cells + run_bytes))))
    runs = max(groups, int((budget - 8 * groups * group_cells) // run_bytes))
    return Geometry(groups, min(runs, len(launch.runs)), cohort_cells, group_cells, shared_bytes, groups == resident)


@dataclass(frozen=True)
class _Device:
    """What the threads that use one GPU share."""

    streams: "queue.LifoQueue[Any]"  # that are idle
    turns: Turns
    stream_bytes: float  # that each may use
    slice_ticks: int


@functools.cache
def _device(cupy: Any, device: int) -> _Device:
    streams: queue.LifoQueue[Any] = queue.LifoQueue()
    for _ in range(STREAMS):
        streams.put(cupy.cuda.Stream(non_blocking=True))
    stream_bytes = _MEMORY_SHARE * cupy.cuda.Device(device).mem_info[0] / STREAMS
    ticks = int(SLICE_SECONDS * _card(cupy, device).ticks_a_second)
    return _Device(streams, Turns(TURNS), stream_bytes, ticks)


def _integrate(
    cupy: Any,
    shared: _Device,
    kernel: Kernel,
    launch: Launch,
    part: slice,
    geometry: Geometry,
    stop: Flag,
    began: float,
) -> None:
    """Launch slice after slice, until these runs are over."""

    def upload(values: np.ndarray) -> Any:
        """CuPy has no records, but ours are all of doubles."""
        return cupy.asarray(np.ascontiguousarray(values).view(np.float64))

    count, lanes = len(launch.runs[part]), kernel.layout.lanes
    groups = min(geometry.groups, count)
    results, snapshots = upload(launch.results[part]), upload(launch.snapshots[part])
    series, counters = cupy.empty(launch.series[part].shape, np.float64), cupy.zeros(2, np.int32)
    arguments = (
        *map(upload, (launch.packed_settings(lanes), launch.runs[part], launch.starts)),
        *(results, series, snapshots, cupy.zeros(groups * geometry.group_cells, np.float64), counters),
        *(np.int64(geometry.group_cells), np.int64(shared.slice_ticks)),
        *(np.int32(geometry.cohort_cells), np.int32(groups), np.int32(count)),
    )
    ended = cupy.cuda.Event(block=True, disable_timing=True)  # any other wait would spin on a core that has work

    def go_on_until_all_are(counter: int) -> None:
        while counters.get()[counter] < count:
            stop.check()
            kernel.function((-(-groups * lanes // WARP),), (WARP,), arguments, shared_mem=geometry.shared_bytes)
            ended.record()
            ended.synchronize()

    with shared.turns.take(began) if geometry.fills_the_device else contextlib.nullcontext():
        go_on_until_all_are(_TAKEN)
    go_on_until_all_are(_OVER)
    launch.results[part] = results.get().view(launch.results.dtype)
    launch.series[part], launch.snapshots[part] = series.get(), snapshots.get()


@contextlib.contextmanager
def _on_a_stream(cupy: Any, device: int) -> Iterator[_Device]:
    try:
        with cupy.cuda.Device(device):
            with _preparing:
                shared = _device(cupy, device)
            stream = shared.streams.get()
            try:
                with stream:
                    yield shared
            finally:
                shared.streams.put(stream)
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        raise SweepError(
            f"GPU {device} failed ({str(error).splitlines()[0][:200]}). "
            "Finished blocks are kept; run the same command again, if need be with --backend cpu"
        ) from None


def simulate(launch: Launch, stop: Flag, device: int, began: float) -> None:
    """The task that this launch belongs to `began` at that time."""
    cupy = _import_cupy()
    with _on_a_stream(cupy, device) as shared:
        card = _card(cupy, device)
        with _preparing:
            kernel = _kernel(cupy, launch.program, card.layout(launch.program, launch.rooms), device)
        geometry, done = plan(launch, card, kernel, shared.stream_bytes), 0
        while done < len(launch.runs):
            try:
                _integrate(cupy, shared, kernel, launch, slice(done, done + geometry.runs), geometry, stop, began)
                done += geometry.runs
                continue
            except cupy.cuda.memory.OutOfMemoryError:
                if geometry.runs == 1:
                    raise SweepError(f"GPU {device} has too little free memory for a single run") from None
            cupy.get_default_memory_pool().free_all_blocks()  # outside the handler, whose traceback holds the arrays
            geometry = geometry.halved()
