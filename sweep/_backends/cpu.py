"""The CPU back end. A call holds one thread and releases the interpreter for the others."""

import ctypes
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._backends.compiler import library
from sweep._backends.launch import Cancelled, Launch
from sweep._codegen.simulation import Program

_ALIGNMENT = 64


def pointer(array: NDArray[Any]) -> ctypes.c_void_p:
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)


def _aligned(cells: int, dtype: type[np.generic]) -> NDArray[Any]:
    memory = np.zeros(cells * np.dtype(dtype).itemsize + _ALIGNMENT, dtype=np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :]


@functools.lru_cache(maxsize=64)
def _source(program: Program) -> str:
    return program.source("simulate_cpu.cpp")


def prepare(program: Program) -> ctypes.CDLL:
    return library(_source(program))


def simulate(launch: Launch, stop: ctypes.c_int) -> None:
    """Fill the launch's results. Setting `stop` from another thread ends the call at once."""
    kernel = prepare(launch.program)
    lanes = kernel.lanes()
    cohorts = _aligned(launch.cohort_cells(lanes), launch.real)
    history = _aligned(launch.history_cells, np.float64)
    arrays = (launch.packed_settings(), launch.parameters, launch.starts, launch.start_places)
    kernel.simulate(
        *map(pointer, (*arrays, launch.results, launch.series, launch.snapshots, cohorts, history)),
        ctypes.c_int(launch.runs),
        ctypes.byref(stop),
    )
    if stop.value:
        raise Cancelled
