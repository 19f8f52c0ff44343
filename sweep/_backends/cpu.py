"""The CPU back end. A call holds one thread and releases the interpreter for the others."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._backends.compiler import library
from sweep._backends.launch import Flag, Launch
from sweep._codegen.program import LANES, Program

ENTRY = "simulate_cpu.cpp"
_ALIGNMENT = 64


def _aligned(cells: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    memory = np.zeros(cells * dtype.itemsize + _ALIGNMENT, dtype=np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][: cells * dtype.itemsize].view(dtype)


def prepare(program: Program) -> ctypes.CDLL:
    return library(program.source(ENTRY))


def simulate(launch: Launch, stop: Flag) -> None:
    """Fill the launch's results. Setting `stop` from another thread ends the call at once."""
    kernel = prepare(launch.program)
    lanes = LANES.bind(kernel)()
    launch.program.entry.bind(kernel)(
        settings=launch.packed_settings(lanes),
        runs=launch.runs,
        starts=launch.starts,
        results=launch.results,
        series=launch.series,
        snapshots=launch.snapshots,
        cohorts=_aligned(launch.workspace(lanes).cohort_cells, launch.program.real),
        history=np.empty(launch.history_cells),
        count=len(launch.runs),
        cancelled=stop.cell,
    )
    stop.check()


def cores() -> int:
    """That this process may use."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def simulate_on_all_cores(launch: Launch, stop: Flag) -> None:
    """For a few long runs."""
    prepare(launch.program)
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(lambda run: simulate(launch.part(slice(run, run + 1)), stop), range(len(launch.runs))))
