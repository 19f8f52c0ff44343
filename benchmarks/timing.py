"""Measuring: interleaved repeats, medians with their spread, and whole processes on chosen cores."""

import contextlib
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

from sweep import _api
from sweep._jobs.simulator import Engine, Outcome, Simulator
from sweep._reading.section import as_toml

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


def interleaved(cases: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, Sample]:
    """Each case returns its own measurement. Every round takes all of them in turn."""
    taken = [{name: case() for name, case in cases.items()} for _ in range(rounds)]
    return {name: Sample([found[name] for found in taken]) for name in cases}


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Hold this thread, and the threads and processes that it starts, to so many cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@dataclass(frozen=True)
class Process:
    seconds: float
    peak_megabytes: float


def command(*arguments: str, cores: int = 1, folder: Path | None = None, **environment: str) -> Process:
    """A whole `sweep` process, from its start to its exit."""
    with on_cores(cores):
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "sweep", *arguments],
            cwd=folder,
            env=os.environ | environment,
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != 0:
        raise RuntimeError(f"sweep {' '.join(arguments)} failed")
    return Process(time.perf_counter() - began, usage.ru_maxrss / 1024)


def whole_sweep(
    content: Mapping[str, Any], *, cores: int = 1, verb: str = "run", backend: str = "cpu", **environment: str
) -> Process:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "sweep.toml").write_text(as_toml(content, "benchmark"))
        options = ("--backend", backend) if verb == "run" else ()
        return command(verb, "sweep.toml", "--quiet", *options, cores=cores, folder=Path(folder), **environment)


def kernel(content: Mapping[str, Any], backend: str = "cpu") -> Callable[[], Outcome]:
    """The runs of a sweep alone, on the calling thread: no start-up, cluster or store."""
    sweep = _api.load(content, {})
    simulator, points = Simulator.of(sweep), sweep.points
    rows = simulator.rows(points.within(tuple(slice(0, length) for length in points.shape)), points.size)
    simulator.run(Engine(backend), rows[:1])  # compiles
    return lambda: simulator.run(Engine(backend), rows)


def chemostat(rows: int, columns: int | None = None, **tables: Any) -> dict[str, Any]:
    grid = {"mu": {"linear": [0.05, 0.4, rows]}, "supply": {"log": [4e4, 2e6, columns or rows]}}
    return {"model": "daphnia_chemostat", "grid": grid} | tables


def sample_of_map(side: int) -> np.ndarray:
    """The centres of side x side equal parts of the map, as rows of mu and supply."""
    share = (np.arange(side) + 0.5) / side
    return np.array([(0.05 + 0.35 * a, 4e4 * 50**b) for a in share for b in share])


def table(title: str, header: tuple[str, ...], rows: list[tuple[object, ...]]) -> None:
    lines = [header, ("---",) * len(header), *rows]
    print(f"\n### {title}\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), flush=True)
