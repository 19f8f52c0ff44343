"""Launching a set of runs once each, with as much room for cohorts as they turn out to need."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep._arrays import Floats, Indices
from sweep._backends.engine import Engine
from sweep._backends.launch import Launch, Workspace
from sweep._codegen.program import RESOLUTION, Program
from sweep._language.model import Model
from sweep._plan.settings import Settings
from sweep._plan.snapshot import Snapshot
from sweep._simulate.outcome import Outcome
from sweep._simulate.resolution import Resolution

_LEAST_ROOM, _AMPLE_ROOM = 160, 4096  # room that is not used costs no time
_AMPLE_BYTES, _AMPLE_BYTES_ON_A_GPU = 16 * 2**20, 2 * 2**20  # of one run; a GPU has a thousand at once
_MORE_ROOM = 6
# A run straggles once it has taken so many steps for each interval of the settings, which count as no fewer than this.
_STRAGGLING, _FEWEST_INTERVALS = 4, 2**13
_SNAPSHOT_BYTES = 64 * 2**20  # in one launch


@dataclass(frozen=True)
class Runs:
    """What stays the same when runs are repeated at another resolution."""

    engine: Engine
    model: Model
    settings: Settings
    rows: Floats  # of parameters
    starts: Sequence[Snapshot]  # one for all, or one for each
    frames: int  # snapshots to keep of each run, the last of its end

    @property
    def _most_steps(self) -> float:
        """On a GPU, where one run is slow. A straggler starts again on the host, and holds up no block for long."""
        intervals = self.settings.duration / (self.settings.cohort_interval or np.inf)
        return _STRAGGLING * max(intervals, _FEWEST_INTERVALS) if self.engine.backend == "cuda" else np.inf

    def _kernel_settings(self) -> dict[str, float]:
        settings = self.settings
        return {
            "duration": settings.duration,
            "accuracy": settings.accuracy,
            "stop_early": settings.stop_early,
            "steps_per_interval": settings.steps_per_interval,
            "most_steps": self._most_steps,
            "series_length": settings.samples,
            "series_every": settings.every,
            "series_from_start": settings.series == "full",
            "snapshots": self.frames,
        }

    def _first_room(self, program: Program) -> int:
        if self.frames:  # a snapshot is as large as the room
            return _LEAST_ROOM
        ample = _AMPLE_BYTES_ON_A_GPU if self.engine.backend == "cuda" else _AMPLE_BYTES
        of_a_cohort = sum(2 * layout.columns * layout.trains for layout in program.layouts) * program.real.itemsize
        return int(np.clip(ample // (of_a_cohort + 1), _LEAST_ROOM, _AMPLE_ROOM))

    def _rooms(self, program: Program, starts: Sequence[Snapshot]) -> tuple[int, int]:
        """For founders and for any other train, in the first launch of some runs."""
        founders = max([1, *(layout.founders for layout in program.layouts), *(start.room()[0] for start in starts)])
        room = max([self._first_room(program), *(start.room()[1] + 32 for start in starts)])
        return founders, min(room, self.settings.max_cohorts)

    def launch(self, chosen: Indices, program: Program, resolution: Resolution) -> Outcome:
        """The outcome of the chosen runs, in their order. The room that a run has does not affect its result."""
        count = len(chosen)
        given = self.starts if len(self.starts) == 1 else [self.starts[index] for index in chosen]
        starts = [start.laid_out_for(program) for start in given]
        founders, room = self._rooms(program, starts)
        packed = [start.for_kernel(program) for start in starts]
        joined, runs = np.concatenate([np.empty(0), *packed]), np.zeros(count, program.run_record)
        runs["start"] = np.cumsum([0, *map(len, packed)])[:-1]
        runs["parameters"][:, : program.parameters] = self.rows[chosen]
        for name in RESOLUTION:
            runs[name] = getattr(resolution, name)

        outcome = Outcome.blank(self.model, program, count, self.settings.samples)
        crowded = np.arange(count)
        while crowded.size:
            snapshot_bytes = 8 * self.frames * Workspace.of(program, 1, founders, room).snapshot_cells
            size = max(1, _SNAPSHOT_BYTES // (snapshot_bytes + 1))
            for part in np.split(crowded, range(size, len(crowded), size)):
                own = runs if len(part) == count else runs.take(part)
                launch = Launch(program, self._kernel_settings(), (founders, room), own, joined)
                self.engine.simulate(launch)
                _collect(launch, outcome, part)
            crowded = crowded[(outcome["crowded"][crowded] != 0) & (room < self.settings.max_cohorts)]
            room = min(room * _MORE_ROOM, self.settings.max_cohorts)
        if (slow := np.flatnonzero(outcome["steps"] > self._most_steps)).size:
            host = replace(self, engine=replace(self.engine, backend="cores"))
            on_the_host = host.launch(chosen[slow], program, resolution[slow])
            outcome.replace(slow, on_the_host, np.ones(len(slow), bool))
        return outcome


def _collect(launch: Launch, outcome: Outcome, part: Indices) -> None:
    if len(part) == len(outcome.results):  # they are large, so this spares a copy
        outcome.results, outcome.series = launch.results, launch.series
    else:
        outcome.results.put(part, launch.results)
        outcome.series[part] = launch.series
    if launch.settings["snapshots"]:
        for index, frames in zip(part, launch.snapshots, strict=True):
            saved = frames[~np.isnan(frames[:, 0])]
            outcome.frames[index] = [Snapshot.from_kernel(launch.program, frame) for frame in saved]
