"""Whether GPUs or cores would finish a sweep sooner. The pace of a GPU is scaled from that of an H100."""

import time
from dataclasses import dataclass, field

import numpy as np

from sweep._backends import cpu, nvrtc
from sweep._backends.card import Card, source_of
from sweep._backends.engine import Engine
from sweep._backends.launch import Launch
from sweep._codegen.program import Program
from sweep._plan.points import Points
from sweep._plan.sweep import Sweep
from sweep._simulate.simulator import Simulator

START_SECONDS = 2  # for CuPy and the device, with the kernel cached
_COMPILING = 5e-4  # seconds of NVRTC for each character of a header; on a Zen 3, right to a factor of two
_PILOT_POINTS, _PILOT_SECONDS = 16, 2
_LONGEST = 3  # a sweep's longest point, in the longest of the pilot, at the least
_CLEARLY = 1.5  # how many times as fast a GPU must seem, as its pace is only estimated


@dataclass(frozen=True)
class Pace:
    """Of runs on a GPU, against a core."""

    slowness: float  # of a run that has the card to itself
    cores: float  # that a busy multiprocessor is worth, unless its arithmetic is the limit
    double_rate: float  # the multiplications with additions a second that do the work of a core

    @staticmethod
    def of(sweep: Sweep) -> "Pace":
        return Pace(20, 0.18, 4e10) if sweep.program.has_trains else Pace(100, 0.9, 2e10)

    def worth(self, card: Card) -> float:
        """Of a busy card, in cores."""
        return min(card.processors * self.cores, card.double_rate / self.double_rate)


@dataclass(frozen=True)
class _Clocked(Engine):
    """Only the kernels count. Compiling and the rest are shared by the points of a sweep."""

    seconds: list[float] = field(default_factory=list)
    programs: set[Program] = field(default_factory=set)

    def simulate(self, launch: Launch) -> None:
        self.programs.add(launch.program)
        cpu.prepare(launch.program)
        began = time.thread_time()
        super().simulate(launch)
        self.seconds.append(time.thread_time() - began)


def _pilot(simulator: Simulator, points: Points) -> tuple[list[float], set[Program]]:
    """The seconds that some points, spread over the sweep, take on a core; and the programs that they need."""
    seconds, programs = list[float](), set[Program]()
    golden = (np.arange(_PILOT_POINTS) + 0.5) * (5**0.5 - 1) / 2 % 1
    for cell in zip(*np.unravel_index((golden * points.size).astype(int), points.shape), strict=True):
        rows = simulator.rows(points.within(tuple(slice(k, k + 1) for k in cell)), 1)
        engine = _Clocked(programs=programs)
        simulator.run(engine, rows)
        seconds.append(sum(engine.seconds))
        if sum(seconds) > _PILOT_SECONDS:
            break
    return seconds, programs


def _compiling(simulator: Simulator, needed: set[Program], card: Card, cores: int) -> float:
    """The seconds for the kernels that are not cached. The likely ones compile side by side, and others in turn."""

    def seconds(program: Program) -> float:
        return 0 if nvrtc.is_cached(source_of(program), card.architecture) else _COMPILING * len(program.header)

    together = [*map(seconds, likely := simulator.programs())]
    return max(*together, sum(together) / cores) + sum(map(seconds, needed - likely))


def weigh(sweep: Sweep, card: Card, gpus: int, cores: int) -> tuple[str, str]:
    """The back end, and the reason for it."""
    pace, count = Pace.of(sweep), sweep.points.size
    worth = gpus * pace.worth(card)
    if worth < cores:
        return "cpu", f"{card.name} is worth about {worth / gpus:.2g} core(s)"
    if count < _LONGEST * pace.slowness * cores:
        return "cpu", f"{count:,} point(s) are too few for {card.name}"
    simulator = Simulator.without_series(sweep)
    seconds, programs = _pilot(simulator, sweep.points)
    compiling = _compiling(simulator, programs, card, max(cores // gpus, 1))
    work = count * float(np.mean(seconds))
    # The more points there are, the nearer to a boundary the slowest lies.
    longest = max(_LONGEST, (count / len(seconds)) ** (1 / 3)) * max(seconds)
    on_cores, on_gpus = work / cores, START_SECONDS + compiling + work / worth + pace.slowness * longest
    of_which = f" with {compiling:,.0f} s of compiling" if compiling else ""
    reason = f"an estimated {on_gpus:,.0f} s on {card.name}{of_which}, and {on_cores:,.0f} s on {cores} core(s)"
    if _CLEARLY * on_gpus < on_cores:
        return "cuda", reason
    return "cpu", reason + f"; a GPU must seem {_CLEARLY} times as fast"
