"""Measuring: interleaved repeats, medians with their spread, and whole processes on chosen cores."""

import contextlib
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep import _api
from sweep._backends.engine import Engine
from sweep._flags import Regime
from sweep._reading.section import as_toml
from sweep._simulate.outcome import Outcome
from sweep._simulate.simulator import Simulator

CORES = sorted(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Sample:
    values: list[float]

    @property
    def median(self) -> float:
        return statistics.median(self.values)

    def __truediv__(self, other: "Sample | float") -> "Sample":
        """Ratios are taken within each round, which cancels the machine's slow drifts."""
        divisors = other.values if isinstance(other, Sample) else [other] * len(self.values)
        return Sample([value / divisor for value, divisor in zip(self.values, divisors, strict=True)])

    def __str__(self) -> str:
        def short(value: float) -> str:
            return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

        return f"{short(self.median)} ({short(min(self.values))} to {short(max(self.values))})"


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def interleaved(cases: Mapping[Any, Callable[[], float | dict[Any, float]]], rounds: int) -> dict[Any, Sample]:
    """Each case returns its own measurement, or several by name. Every round takes all cases in turn."""
    samples: dict[Any, Sample] = {}
    for name, case in list(cases.items()) * rounds:
        found = case()
        for key, value in (found if isinstance(found, dict) else {name: found}).items():
            samples.setdefault(key, Sample([])).values.append(value)
    return samples


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Hold this thread, and the threads and processes that it starts, to so many cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def command(*arguments: str, cores: int = 1, folder: str | None = None, **environment: str) -> float:
    """The seconds of a whole Python process, from its start to its exit."""
    options = {"cwd": folder, "env": os.environ | environment, "stdout": subprocess.DEVNULL}
    with on_cores(cores):
        return seconds(lambda: subprocess.run([sys.executable, *arguments], check=True, **options))


@dataclass(frozen=True)
class Process:
    seconds: float
    kernel_seconds: float
    peak_megabytes: float
    undecided: int  # points, with those that failed


def whole_sweep(content: Mapping[str, Any], *, cores: int = 1, verb: str = "run", **environment: str) -> Process:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.toml").write_text(as_toml(content, "benchmark"))
        program = ("-c", Path(__file__).with_name("clocked.py").read_text())
        options = ("--backend", "cpu") if verb == "run" else ()
        taken = command(*program, verb, "sweep.toml", "--quiet", *options, cores=cores, folder=folder, **environment)
        regime = xr.open_zarr(Path(folder, "sweep.zarr"), consolidated=False).get("regime", xr.DataArray(0))
        usage = map(float, Path(folder, "usage").read_text().split())
        return Process(taken, *usage, int((regime >= Regime.undecided).sum()))


def kernel(content: Mapping[str, Any]) -> Callable[[], Outcome]:
    """The runs of a sweep alone, on the calling thread: no start-up, cluster or store."""
    sweep = _api.load(content, {})
    simulator, points = Simulator.of(sweep), sweep.points
    rows = simulator.rows(points.within(tuple(slice(0, length) for length in points.shape)), points.size)
    simulator.run(Engine(), rows[:1])  # compiles
    return lambda: simulator.run(Engine(), rows)


def chemostat(rows: int, columns: int | None = None, **tables: Any) -> dict[str, Any]:
    grid = {"mu": {"linear": [0.05, 0.4, rows]}, "supply": {"log": [4e4, 2e6, columns or rows]}}
    return {"model": "daphnia_chemostat", "grid": grid} | tables


def sample_of_map(count: int) -> np.ndarray:
    """A golden-ratio lattice over the map, as rows of mu and supply. No two points share either value."""
    index = np.arange(count) + 0.5
    return np.column_stack([0.05 + 0.35 * index / count, 4e4 * 50 ** (index * (math.sqrt(5) - 1) / 2 % 1)])


def table(title: str, header: tuple[str, ...], rows: list[tuple[object, ...]]) -> None:
    lines = [header, ("---",) * len(header), *rows]
    print(f"\n### {title}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), flush=True)
