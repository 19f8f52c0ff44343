"""The CUDA back end. CuPy is imported, and CUDA initialised, only when one of these functions is called."""

import ctypes
import functools
import sys
import threading
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep._backends.launch import Flag, Launch
from sweep._codegen.program import Program
from sweep._errors import SweepError

ENTRY, OPTIONS, LANES = "simulate_cuda.cu", ("--std=c++20",), 32
INSTALL = "install the extra for your driver, `cuda12` or `cuda13`, as in pip install '.[cuda12]'"

_DEFAULT_SHARED_BYTES = 48 * 1024  # more must be asked for
_RESERVED_SHARED_BYTES = 1024  # that the system takes of each block
_MOST_WARPS, _LEAST_WARPS = 16, 4  # on a multiprocessor; with fewer in shared memory, global memory is used
_MEMORY_SHARE = 0.7  # of what is free
_ROUNDS = 16  # runs for each warp in a launch, which is how long a stop may have to wait

# One thread at a time computes on a device, while another compresses and writes its last block.
_turns: dict[int, threading.Lock] = defaultdict(threading.Lock)


def has_driver() -> bool:
    """A quick look that spares a machine without a GPU the seconds that importing CuPy takes."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return "cupy" in sys.modules
    return True


def devices() -> tuple[list[str], str]:
    """The names of the usable GPUs and, if there are none, why."""
    try:
        import cupy
    except ImportError as error:
        return [], f"CuPy {'is not installed' if error.name == 'cupy' else 'does not load'}; {INSTALL}"
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        names = [cupy.cuda.runtime.getDeviceProperties(index)["name"].decode() for index in range(count)]
    except Exception as error:
        return [], f"CuPy finds no GPU ({error}); install an NVIDIA driver, and {INSTALL}"
    return names, "" if names else "CuPy finds no GPU; check CUDA_VISIBLE_DEVICES"


@functools.lru_cache(maxsize=64)
def _kernel(cupy: Any, program: Program, device: int) -> Any:
    kernel = cupy.RawKernel(program.source(ENTRY), "simulate", options=OPTIONS)
    try:
        kernel.compile()
    except Exception as error:
        raise SweepError(
            f"the kernel did not compile for GPU {device}: {str(error)[:2000]}\nIf NVRTC is missing, {INSTALL}"
        ) from None
    return kernel


@dataclass(frozen=True)
class Geometry:
    warps: int
    runs: int  # in one launch
    shared_bytes: int  # 0 if the cohorts live in global memory

    def halved(self) -> "Geometry":
        return Geometry(max(self.warps // 2, 1), max(self.runs // 2, 1), self.shared_bytes)


def plan(launch: Launch, limits: dict[str, int], registers: int, free_bytes: int) -> Geometry:
    """As many warps as can be resident and have memory, and as many runs as fit beside them."""
    cohort_bytes = launch.workspace(LANES).cohort_cells * launch.program.real.itemsize
    resident = min(_MOST_WARPS, limits["MaxRegistersPerMultiprocessor"] // (LANES * -(-registers // 8) * 8))
    sharing = limits["MaxSharedMemoryPerMultiprocessor"] // (cohort_bytes + _RESERVED_SHARED_BYTES)
    shared = sharing >= _LEAST_WARPS and cohort_bytes <= limits["MaxSharedMemoryPerBlockOptin"]
    warp_bytes = 8 * launch.history_cells + (0 if shared else cohort_bytes)
    run_bytes = sum(rows[:1].nbytes for rows in (launch.runs, launch.results, launch.series, launch.snapshots))
    budget = _MEMORY_SHARE * free_bytes - launch.starts.nbytes
    warps = limits["MultiProcessorCount"] * (min(resident, sharing) if shared else resident)
    warps = max(1, min(warps, len(launch.runs), int(budget // (warp_bytes + run_bytes))))
    runs = max(warps, min(_ROUNDS * warps, int((budget - warps * warp_bytes) // run_bytes)))
    return Geometry(warps, runs, max(cohort_bytes, 8) if shared else 0)


def _launch(cupy: Any, kernel: Any, launch: Launch, part: slice, geometry: Geometry) -> None:
    def upload(values: np.ndarray) -> Any:
        """CuPy has no records, but ours are all of doubles."""
        return cupy.asarray(np.ascontiguousarray(values).view(np.float64))

    count = len(launch.runs[part])
    warps = min(geometry.warps, count)
    cohort_cells = 0 if geometry.shared_bytes else launch.workspace(LANES).cohort_cells
    results, snapshots = upload(launch.results[part]), upload(launch.snapshots[part])
    series = cupy.empty(launch.series[part].shape, np.float64)
    arguments = (
        *map(upload, (launch.packed_settings(LANES), launch.runs[part], launch.starts)),
        *(results, series, snapshots),
        cupy.empty(warps * cohort_cells, launch.program.real),
        cupy.empty(warps * launch.history_cells, np.float64),
        cupy.asarray(np.zeros(1, np.int32)),  # the queue
        *(np.int64(cohort_cells), np.int64(launch.history_cells), np.int32(count)),
    )
    kernel((warps,), (LANES,), arguments, shared_mem=geometry.shared_bytes)
    launch.results[part] = results.get().view(launch.results.dtype)
    launch.series[part], launch.snapshots[part] = series.get(), snapshots.get()


def simulate(launch: Launch, stop: Flag, device: int) -> None:
    import cupy

    with _turns[device], cupy.cuda.Device(device) as gpu:
        kernel, pool = _kernel(cupy, launch.program, device), cupy.get_default_memory_pool()
        geometry = plan(launch, gpu.attributes, kernel.num_regs, gpu.mem_info[0] + pool.free_bytes())
        if geometry.shared_bytes > _DEFAULT_SHARED_BYTES:
            kernel.max_dynamic_shared_size_bytes = geometry.shared_bytes
        done = 0
        while done < len(launch.runs):
            stop.check()
            try:
                _launch(cupy, kernel, launch, slice(done, done + geometry.runs), geometry)
                done += geometry.runs
                continue
            except cupy.cuda.memory.OutOfMemoryError:
                if geometry.runs == 1:
                    raise SweepError(f"GPU {device} has too little free memory for a single run") from None
            pool.free_all_blocks()  # outside the handler, whose traceback holds on to the arrays
            geometry = geometry.halved()
