"""`sweep compile` and `sweep doctor`: what the hardware, or its compiler, makes of the kernel."""

import importlib.util
import platform
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep import _api
from sweep._arrays import Fields
from sweep._backends import cache, cpu, cuda, nvrtc
from sweep._backends.card import Card
from sweep._backends.engine import Engine
from sweep._cluster.choice import Pace
from sweep._codegen.simulation import simulation_program
from sweep._errors import SweepError
from sweep._flags import Regime
from sweep._job import Block
from sweep._language.loader import load_model
from sweep._language.spelling import refuse_misspellings
from sweep._lowering import lower
from sweep._reading.section import Place
from sweep._simulate.simulator import RunJob, Simulator
from sweep._version import __version__

# Extinction, equilibria and a cycle, all far from any boundary.
_TRIAL = {
    "model": "daphnia_chemostat",
    "grid": {"mu": [0.06, 0.2, 0.35], "supply": [4e4, 2e5]},
    "record": {"series": "none"},
}
_AGREEMENT = 1e-8
_TIMED = ("daphnia_chemostat", "predator_prey")
_SAME_WORK = {"run": {"duration": 500, "stop_early": False, "retries": 0}, "record": {"series": "none"}}


def compile_report(model: str, architecture: str, precision: str) -> Iterator[str]:
    refuse_misspellings(loaded := load_model(model, Path(), Place("compile")))
    program = simulation_program(lower(loaded), precision)
    found = nvrtc.compile_for(program, architecture)
    yield f"{model}: compiled for {architecture} in {precision} precision (not run)"
    yield f"layout         a {'warp' if program.has_trains else 'thread'} for each run"
    yield f"registers      {found.registers} a thread"
    yield f"spills         {found.spill_stores} bytes stored, {found.spill_loads} bytes loaded"
    yield f"stack          {found.stack} bytes a thread"
    yield from found.warnings.splitlines()


def _compute(content: dict[str, Any], engine: Engine) -> tuple[Fields, float]:
    """With the seconds that it took."""
    sweep = _api.load(content, {})
    region, began = tuple(slice(0, length) for length in sweep.points.shape), time.perf_counter()
    fields = RunJob(Simulator.of(sweep)).compute(Block(region, sweep.points.within(region)), engine)
    return fields, time.perf_counter() - began


def _timings(device: int, card: Card) -> Iterator[str]:
    """For both layouts, a lone run and a full card against one core, beside what `auto` assumes."""
    gigaflops = 2 * card.double_rate / 1e9
    yield f"        sm_{card.capability}, {card.processors} multiprocessors, {gigaflops:,.0f} GFLOPS in double"
    yield "        model               ms a run: core   lone on GPU   on full GPU   GPU in cores (assumed)"
    for model in _TIMED:

        def milliseconds(runs: int, engine: Engine, model: str = model) -> float:
            grid = {"mu": {"linear": [0.1, 0.3, runs]}} if runs > 1 else {"mu": [0.2]}
            return 1e3 * _compute({"model": model, "grid": grid} | _SAME_WORK, engine)[1] / runs

        sweep, gpu = _api.load({"model": model}, {}), Engine("cuda", device)
        pace = Pace.of(sweep)
        for engine in (Engine(), gpu):
            milliseconds(1, engine)  # compiles
        core, lone = milliseconds(256, Engine()), milliseconds(1, gpu)
        full = milliseconds(4 * card.runs_at_once(sweep.program), gpu)
        yield f"        {model:<20}{core:>14.3g}{lone:>14.3g}{full:>14.3g}{core / full:>15.3g} ({pace.worth(card):.3g})"


def examine() -> Iterator[str]:
    yield f"pspm-sweep {__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}"
    yield f"cache   {cache.folder()}"
    expected, seconds = _compute(_TRIAL, Engine())
    if (expected["regime"] >= Regime.undecided).any():
        raise SweepError("the cpu back end does not classify the trial sweep; please report this")
    program = _api.load(_TRIAL, {}).program
    yield f"cpu     works, with {cpu.prepare(program).lanes()} lanes ({seconds:.1f} s, with compiling)"
    yield f"slurm   {'ready' if importlib.util.find_spec('dask_jobqueue') else 'needs dask-jobqueue'}"

    gpus, why_not = cuda.devices()
    if not gpus:
        try:
            registers = nvrtc.compile_for(program, "sm_80").registers
            yield f"nvrtc   compiles the kernel for sm_80, with {registers} registers"
        except SweepError as error:
            yield f"nvrtc   not available: {error}"
        yield f"cuda    not available: {why_not}"
    for device, card in enumerate(gpus):
        found, seconds = _compute(_TRIAL, Engine("cuda", device))
        steady = expected["regime"] == Regime.equilibrium
        difference = np.abs(found["food_mean"] / expected["food_mean"] - 1)[steady].max()
        gpu = f"GPU {device} ({card.name})"
        if (found["regime"] != expected["regime"]).any() or not difference < _AGREEMENT:
            raise SweepError(f"{gpu} disagrees with the CPU (steady values by {difference:.1e}); use --backend cpu")
        yield f"cuda    {gpu} agrees with the CPU on regimes, and to {difference:.1e} ({seconds:.1f} s)"
        yield from _timings(device, card)
