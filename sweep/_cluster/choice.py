"""Whether GPUs or cores would finish a sweep sooner. The figures for GPUs are estimates; see docs/performance.md."""

import time
from dataclasses import dataclass, field

import numpy as np

from sweep._backends import cpu
from sweep._backends.card import RESIDENT_WARPS, WARP, Card
from sweep._backends.launch import Launch
from sweep._jobs.engine import Engine
from sweep._jobs.simulator import Simulator
from sweep._plan.sweep import Sweep

START_SECONDS = 2  # for CuPy and the device, with the kernel cached
_PILOT_POINTS, _PILOT_SECONDS = 16, 2
_LONGEST = 3  # a sweep's longest point, in the longest of the pilot, at the least
_CLEARLY = 1.5  # how many times as fast a GPU must seem, as its pace is only estimated


@dataclass(frozen=True)
class Pace:
    """Of runs on a GPU, against a core."""

    slowness: float  # of one run, while the device's arithmetic is not the limit
    double_rate: float  # the multiplications with additions a second that do the work of a core
    runs_in_a_warp: int

    @staticmethod
    def of(sweep: Sweep) -> "Pace":
        return Pace(10, 6.5e10, 1) if sweep.program.has_trains else Pace(100, 2e10, WARP)

    def runs_at_once(self, card: Card) -> int:
        return card.processors * RESIDENT_WARPS * self.runs_in_a_warp

    def worth(self, card: Card) -> float:
        """Of a busy card, in cores."""
        return min(self.runs_at_once(card) / self.slowness, card.double_rate / self.double_rate)


@dataclass(frozen=True)
class _Clocked(Engine):
    """Only the kernels count. Compiling and the rest are shared by the points of a sweep."""

    seconds: list[float] = field(default_factory=list)

    def simulate(self, launch: Launch) -> None:
        cpu.prepare(launch.program)
        began = time.thread_time()
        super().simulate(launch)
        self.seconds.append(time.thread_time() - began)


def _pilot(sweep: Sweep) -> list[float]:
    """The seconds that some points, spread over the sweep, take on a core."""
    simulator, points, seconds = Simulator.without_series(sweep), sweep.points, list[float]()
    golden = (np.arange(_PILOT_POINTS) + 0.5) * (5**0.5 - 1) / 2 % 1
    for cell in zip(*np.unravel_index((golden * points.size).astype(int), points.shape), strict=True):
        rows = simulator.rows(points.within(tuple(slice(k, k + 1) for k in cell)), 1)
        engine = _Clocked()
        simulator.run(engine, rows)
        seconds.append(sum(engine.seconds))
        if sum(seconds) > _PILOT_SECONDS:
            break
    return seconds


def weigh(sweep: Sweep, card: Card, gpus: int, cores: int) -> tuple[str, str]:
    """The back end, and the reason for it."""
    pace, count = Pace.of(sweep), sweep.points.size
    worth = gpus * pace.worth(card)
    if worth < cores:
        return "cpu", f"at its rate in double precision, {card.name} is worth about {worth / gpus:.2g} core(s)"
    if count < _LONGEST * pace.slowness * cores:
        return "cpu", f"{count:,} point(s) are too few for {card.name}"
    seconds = _pilot(sweep)
    work = count * float(np.mean(seconds))
    # The more points there are, the nearer to a boundary the slowest lies.
    longest = max(_LONGEST, (count / len(seconds)) ** (1 / 3)) * max(seconds)
    on_cores, on_gpus = work / cores, START_SECONDS + work / worth + pace.slowness * longest
    reason = f"an estimated {on_gpus:,.0f} s on {card.name}, and {on_cores:,.0f} s on {cores} core(s)"
    if _CLEARLY * on_gpus < on_cores:
        return "cuda", reason
    return "cpu", reason + f"; a GPU must seem {_CLEARLY} times as fast"
