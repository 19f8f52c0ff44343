"""Recording the launches that a GPU would get, and replaying them on a model of one. All that follows is an estimate.

The product runs as for a GPU, but each launch is computed on the CPU, which gives the steps of each run and their cost.
In the replay, a run takes so many times as long on the card, whose queue gives each thread block room in turn.
"""

import tempfile
import time
from collections import deque
from dataclasses import dataclass
from unittest import mock

import numpy as np
import simpy

import sweep
from sweep._backends import cpu, cuda
from sweep._backends.card import WARP, Card, Layout
from sweep._cluster import connect, tasks
from sweep._cluster.choice import Pace
from sweep._jobs.job import RunJob

_MEMORY_BYTES = 0.7 * 40e9 / cuda.STREAMS
_LAUNCH_SECONDS = 1e-4  # from the end of one slice to the start of the next
_REGISTERS, _SLOT_CELLS, _OBSERVER_CELLS = 168, 512, 256


@dataclass(frozen=True)
class Launched:
    seconds: np.ndarray  # of each run, on a core
    groups: int
    resident: int  # such groups on the whole card
    takes_a_turn: bool


def record(content: dict, card: Card, block_size: int) -> list[list[tuple[str, object]]]:
    """For each block, what its thread does in turn: a launch, Python, or work that needs just a core."""
    blocks, mark = [], 0.0
    on_a_core, compute, write = cpu.simulate, RunJob.compute, tasks.BlockWriter.__call__

    def lap() -> float:
        nonlocal mark
        before, mark = mark, time.process_time()
        return mark - before

    def timed(launch, stop) -> float:
        blocks[-1].append(("python", lap()))
        cpu.prepare(launch.program)
        lap()
        on_a_core(launch, stop)
        return lap()

    def launched(launch, stop, *_):
        seconds, layout = timed(launch, stop), card.layout(launch.program, launch.rooms)
        kernel = cuda.Kernel(None, layout, _REGISTERS, _SLOT_CELLS, _OBSERVER_CELLS * (layout != Layout.thread))
        geometry, steps = cuda.plan(launch, card, kernel, _MEMORY_BYTES), launch.results["steps"] + 1
        resident = card.processors * card.resident_warps(_REGISTERS, geometry.shared_bytes) * WARP // layout.lanes
        found = Launched(seconds * steps / steps.sum(), geometry.groups, resident, geometry.fills_the_device)
        blocks[-1].append(("gpu", found))

    def computed(*arguments):
        fields = compute(*arguments)
        blocks[-1].append(("python", lap()))
        return fields

    def task(writer, *arguments):
        blocks.append([])
        lap()
        done = write(writer, *arguments)
        blocks[-1].append(("core", lap()))  # compressing and writing release the interpreter
        return done

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.multiple(cuda, simulate=launched, devices=lambda: ([card], "")),
        mock.patch.object(cpu, "simulate", lambda *arguments: blocks[-1].append(("core", timed(*arguments)))),
        mock.patch.object(connect, "threads_for_a_gpu", lambda _: 1),
        mock.patch.object(RunJob, "compute", computed),
        mock.patch.object(tasks.BlockWriter, "__call__", task),
    ):
        sweep.run(content, f"{folder}/map.zarr", backend="cuda", progress=False, run={"block_size": block_size})
    return blocks


def on_cores_alone(blocks: list, cores: int) -> float:
    """Seconds, if the work were shared perfectly and the stragglers' first tries were all the waste."""
    return sum(x.seconds.sum() if kind == "gpu" else x for block in blocks for kind, x in block) / cores


class Replay:
    def __init__(self, blocks: list, card: Card, pace: Pace, cores: int) -> None:
        self._clock = clock = simpy.Environment()
        self._card = simpy.Container(clock, init=1 + 1e-9)
        self._streams, self._cores = simpy.Resource(clock, cuda.STREAMS), simpy.Resource(clock, cores)
        self._turns, self._interpreter = simpy.PriorityResource(clock, cuda.TURNS), simpy.Resource(clock)
        # Runs are always as slow as on a full card.
        self._slowness = pace.runs_at_once(card) / pace.worth(card)
        self._busy, waiting = 0.0, deque(blocks)
        for _ in range(tasks.threads_for_a_gpu(cores)):
            clock.process(self._thread(waiting))
        clock.run()
        self.seconds, self.busy = clock.now, self._busy / clock.now

    def _thread(self, waiting: deque):
        while waiting:
            began = -len(waiting)
            for kind, work in waiting.popleft():
                if kind == "gpu":
                    yield from self._holding(self._streams, self._launch(work, began))
                elif kind == "core":
                    yield from self._holding(self._cores, self._wait(work))
                else:
                    yield from self._holding(self._interpreter, self._holding(self._cores, self._wait(work)))

    @staticmethod
    def _holding(resource, work, **priority):
        with resource.request(**priority) as turn:
            yield turn
            yield from work

    def _wait(self, seconds: float):
        yield self._clock.timeout(seconds)

    def _launch(self, launch: Launched, began: int):
        queue, left = deque(launch.seconds * self._slowness), np.zeros(launch.groups)

        def slices_while(is_wanted):
            while is_wanted():
                groups = range(launch.groups) if queue else np.flatnonzero(left)
                yield self._clock.all_of([self._clock.process(self._group(launch, queue, left, k)) for k in groups])
                yield self._clock.timeout(_LAUNCH_SECONDS)

        if launch.takes_a_turn:
            yield from self._holding(self._turns, slices_while(lambda: queue), priority=began)
        yield from slices_while(lambda: queue or left.any())

    def _group(self, launch: Launched, queue: deque, left: np.ndarray, slot: int):
        yield self._card.get(share := 1 / launch.resident)
        remaining = cuda.SLICE_SECONDS
        while remaining > 0 and (left[slot] or queue):
            left[slot] = left[slot] or queue.popleft()
            spent = min(left[slot], remaining)
            left[slot], remaining, self._busy = left[slot] - spent, remaining - spent, self._busy + share * spent
            yield self._clock.timeout(spent)
        yield self._card.put(share)
