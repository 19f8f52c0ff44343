"""`sweep compile` and `sweep doctor`: what the hardware, or its compiler, makes of the kernel."""

import importlib.util
import platform
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sweep import _api
from sweep._backends import cache, cpu, cuda, nvrtc
from sweep._backends.launch import Workspace
from sweep._codegen.simulation import simulation_program
from sweep._errors import SweepError
from sweep._flags import Regime
from sweep._jobs.engine import Engine
from sweep._jobs.job import Block, RunJob
from sweep._jobs.outcome import Fields
from sweep._jobs.runs import FIRST_ROOM
from sweep._jobs.simulator import Simulator
from sweep._language.loader import load_model
from sweep._lowering import lower
from sweep._reading.section import Place
from sweep._version import __version__

# Extinction, equilibria and a cycle, all far from any boundary.
_TRIAL = {
    "model": "daphnia_chemostat",
    "grid": {"mu": [0.06, 0.2, 0.35], "supply": [4e4, 2e5]},
    "record": {"series": "none"},
}
_AGREEMENT = 1e-8


def compile_report(model: str, architecture: str, precision: str) -> Iterator[str]:
    program = simulation_program(lower(load_model(model, Path(), Place("compile"))), precision)
    found = nvrtc.compile_for(program, architecture)
    founders = max([1, *(layout.founders for layout in program.layouts)])
    shared = Workspace.of(program, cuda.LANES, founders, FIRST_ROOM).cohort_cells * program.real.itemsize
    yield f"{model}: compiled for {architecture} in {precision} precision (not run)"
    yield f"registers      {found.registers} a thread"
    yield f"spills         {found.spill_stores} bytes stored, {found.spill_loads} bytes loaded"
    yield f"stack          {found.stack} bytes a thread"
    yield f"shared memory  {shared} bytes a warp, with room for {FIRST_ROOM} cohorts of each class"
    yield from found.warnings.splitlines()


def _trial(engine: Engine) -> tuple[Fields, float]:
    sweep, began = _api.load(_TRIAL, {}), time.perf_counter()
    region = tuple(slice(0, length) for length in sweep.points.shape)
    return RunJob(Simulator.of(sweep)).compute(
        Block(region, sweep.points.within(region)), engine
    ), time.perf_counter() - began


def examine() -> Iterator[str]:
    yield f"pspm-sweep {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}"
    yield f"cache   {cache.folder()}"
    expected, seconds = _trial(Engine())
    if (expected["regime"] >= Regime.undecided).any():
        raise SweepError("the cpu back end does not classify the trial sweep; please report this")
    program = _api.load(_TRIAL, {}).program
    yield f"cpu     works, with {cpu.prepare(program).lanes()} lanes ({seconds:.1f} s, with compiling)"
    try:
        yield f"nvrtc   compiles the kernel for sm_80, with {nvrtc.compile_for(program, 'sm_80').registers} registers"
    except SweepError as error:
        yield f"nvrtc   not available: {error}"
    yield f"slurm   {'ready' if importlib.util.find_spec('dask_jobqueue') else 'needs dask-jobqueue'}"

    gpus, why_not = cuda.devices()
    if not gpus:
        yield f"cuda    not available: {why_not}"
    for device, name in enumerate(gpus):
        found, seconds = _trial(Engine("cuda", device))
        steady = expected["regime"] == Regime.equilibrium
        difference = np.abs(found["food_mean"] / expected["food_mean"] - 1)[steady].max()
        if (found["regime"] != expected["regime"]).any() or not difference < _AGREEMENT:
            raise SweepError(
                f"GPU {device} ({name}) disagrees with the CPU (steady values by {difference:.1e}); use --backend cpu"
            )
        yield f"cuda    GPU {device} ({name}) agrees with the CPU on regimes, and to {difference:.1e} ({seconds:.1f} s)"
