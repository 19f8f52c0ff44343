"""Recording the work of a sweep for a GPU, and replaying it on a model of one. What the replay gives is an estimate.

In the replay, a run takes so many times as long on the card as on a core, and the card's queue gives each thread block
room in turn. The host has its cores, and one lock for all that needs the interpreter.
"""

import functools
import math
import pickle
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import simpy

from benchmarks.timing import command
from sweep._backends import cuda
from sweep._backends.card import WARP, Card, Layout
from sweep._backends.geometry import Kernel, plan
from sweep._backends.launch import Launch
from sweep._cluster.choice import Pace
from sweep._cluster.gpu_workers import threads_for_a_gpu
from sweep._reading.section import as_toml

_HERE = Path(__file__).parent
_REGISTERS, _SLOT_CELLS, _OBSERVER_CELLS = 168, 512, 256
# CuPy's calls release the lock, and each must then get it back: those that set up a launch, and those of each slice.
_CALLS_TO_BEGIN, _CALLS_OF_A_SLICE, _CALL_SECONDS = 20, 6, 2e-5


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """It holds the sampler, and the results of all launches."""
    scratch = tempfile.TemporaryDirectory()
    build = [sys.executable, "-m", "ziglang", "cc", "-O2", "-shared", _HERE / "lock.c", "-o", "lock.so"]
    subprocess.run(build, cwd=scratch.name, check=True)
    return scratch


@dataclass(frozen=True)
class Recording:
    locked: float  # the seconds for which the interpreter's lock was held
    outside_kernels: float  # all processor time but theirs
    pickled: bytes

    @property
    def blocks(self) -> list[list[tuple]]:
        """For each task, what it does in turn. See recorded.py."""
        return pickle.loads(self.pickled)


def record(content: Mapping[str, Any], cores: int, tree: str) -> Recording:
    """Only a second recording is true: the first takes so long that Dask's idle work adds up."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sweep.toml").write_text(as_toml(content, "benchmark"))
        arguments = (str(Path(_scratch().name, "lock.so")), _scratch().name, str(cores))
        command(str(_HERE / "recorded.py"), *arguments, folder=folder, PYTHONPATH=tree)
        free, locked = map(float, Path(folder, "totals").read_text().split())
        return Recording(locked, free + locked, Path(folder, "blocks").read_bytes())


def on_cores_alone(blocks: list, cores: int) -> float:
    """Seconds, if the work were shared perfectly and the stragglers' first tries were all the waste."""
    phases = [phase for block in blocks for phase in block if phase[0] != "start"]
    return sum(sum(phase[1:]) if phase[0] == "host" else phase[1].sum() for phase in phases) / cores


class Replay:
    """`seconds` run from the start of the first task. The card has memory enough."""

    def __init__(self, blocks: list, card: Card, pace: Pace, cores: int) -> None:
        self._clock = clock = simpy.Environment()
        self._card, self._slots = card, simpy.Container(clock, init=1 + 1e-9)
        self._streams, self._cores = simpy.Resource(clock, cuda.STREAMS), simpy.Resource(clock, cores)
        self._turns, self._lock = simpy.PriorityResource(clock, cuda.TURNS), simpy.Resource(clock)
        # Runs are always as slow as on a full card.
        self._slowness = pace.runs_at_once(card) / pace.worth(card)
        self._busy, waiting = 0.0, deque(blocks)
        for _ in range(threads_for_a_gpu(cores)):
            clock.process(self._thread(waiting))
        clock.run()
        self.seconds, self.busy = clock.now, self._busy / clock.now

    def _thread(self, waiting: deque):
        while waiting:
            began = -len(waiting)
            for kind, *work in waiting.popleft():
                if kind == "gpu":
                    yield from self._launch(began, *work)
                elif kind == "core":
                    runs = (self._holding(self._cores, self._wait(seconds)) for seconds in work[0])
                    yield self._clock.all_of([*map(self._clock.process, runs)])
                elif kind == "host":
                    yield from self._python(*work)

    @staticmethod
    def _holding(resource, work):
        with resource.request() as turn:
            yield turn
            yield from work

    def _wait(self, seconds: float):
        yield self._clock.timeout(seconds)

    def _python(self, free: float, locked: float):
        """A thread keeps the lock for the switch interval at most, and between times does its other work."""
        for _ in range(parts := max(math.ceil(locked / sys.getswitchinterval()), 1)):
            yield from self._holding(self._lock, self._wait(locked / parts))
            yield from self._holding(self._cores, self._wait(free / parts))

    def _calls(self, count: int):
        for _ in range(count):
            yield from self._holding(self._lock, self._wait(_CALL_SECONDS))

    def _launch(self, began: int, seconds: np.ndarray, program, settings, rooms):
        card, layout = self._card, self._card.layout(program, rooms)
        launch = Launch(program, settings, rooms, np.zeros(1, program.run_record), np.empty(0))
        kernel = Kernel(None, layout, _REGISTERS, _SLOT_CELLS, _OBSERVER_CELLS * (layout != Layout.thread))
        geometry = plan(launch, card, kernel, 1e15, len(seconds))
        share = layout.lanes / WARP / card.processors / card.resident_warps(_REGISTERS, geometry.shared_bytes)
        queue, left = deque((seconds * self._slowness).tolist()), np.zeros(geometry.groups)

        def slices(turn):
            yield from self._calls(_CALLS_TO_BEGIN)
            while queue or left.any():
                slots = range(geometry.groups) if queue else np.flatnonzero(left)
                yield self._clock.all_of([self._clock.process(self._group(share, queue, left, k)) for k in slots])
                yield from self._calls(_CALLS_OF_A_SLICE)
                if turn and not queue:
                    self._turns.release(turn)

        turn = self._turns.request(priority=began) if geometry.fills_the_device else None
        if turn:
            yield turn
        yield from self._holding(self._streams, slices(turn))

    def _group(self, share: float, queue: deque, left: np.ndarray, slot: int):
        yield self._slots.get(share)
        remaining = cuda.SLICE_SECONDS
        while remaining > 0 and (left[slot] or queue):
            left[slot] = left[slot] or queue.popleft()
            spent = min(left[slot], remaining)
            left[slot], remaining, self._busy = left[slot] - spent, remaining - spent, self._busy + share * spent
            yield self._clock.timeout(spent)
        yield self._slots.put(share)
