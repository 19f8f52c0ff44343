"""Running a set of points to their verdicts, on either back end.

A run that lacks room for its cohorts is repeated with more, and one whose verdict is doubtful at a
finer cohort interval. Both depend on that run alone, so no result depends on its block.
"""

import ctypes
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._backends import cpu
from sweep._backends.launch import Launch
from sweep._codegen.simulation import OUTPUT_RESULT, RESULT, Program
from sweep._flags import Reason, Regime
from sweep._jobs.provision import parameter_rows
from sweep._language.expression import evaluator, leaf
from sweep._language.model import Model
from sweep._plan.points import Floats
from sweep._plan.settings import Settings
from sweep._plan.snapshot import Snapshot
from sweep._plan.sweep import Sweep

FIRST_ROOM = 192  # enough for a train that is never thinned, and small enough for shared memory
_MOST_HISTORY = 2**17  # samples that the classifier can look back on
_SNAPSHOT_BYTES = 64 * 2**20  # in one launch

Fields = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Engine:
    """Where a task computes."""

    backend: str = "cpu"
    device: int = 0
    stop: ctypes.c_int = field(default_factory=ctypes.c_int)
    turn: AbstractContextManager[object] = field(default_factory=nullcontext)  # to be held while computing

    def simulate(self, launch: Launch) -> None:
        if self.backend == "cuda":
            from sweep._backends import cuda

            cuda.simulate(launch, self.stop, self.device)
        else:
            cpu.simulate(launch, self.stop)


@dataclass
class Outcome:
    """What the kernel reports, for each run."""

    model: Model
    results: Floats
    series: Floats
    frames: list[list[tuple[float, Snapshot]]]

    def __getitem__(self, name: str) -> Floats:
        return self.results[:, RESULT.index(name)]

    def fields(self) -> Fields:
        """The values of the store's variables."""
        fields: Fields = {name: self[name] for name in RESULT}
        summaries = self.results[:, len(RESULT) :].reshape(
            len(self.results), len(self.model.outputs), len(OUTPUT_RESULT)
        )
        phase = summaries[:, :, OUTPUT_RESULT.index("phase")]
        for index, output in enumerate(self.model.outputs):
            fields |= {f"{output.name}_{key}": summaries[:, index, k] for k, key in enumerate(OUTPUT_RESULT)}
            fields[f"{output.name}_lag"] = (phase[:, index] - phase[:, 0]) % 1
            fields[output.name] = self.series[:, index]
        return fields


@dataclass(frozen=True)
class Simulator:
    model: Model
    program: Program
    settings: Settings
    fixed: dict[str, float]
    start: Floats | None

    @classmethod
    def of(cls, sweep: Sweep, **changes: Any) -> "Simulator":
        return cls(sweep.model, sweep.program, replace(sweep.settings, **changes), sweep.fixed, sweep.start)

    def rows(self, values: dict[str, Floats], count: int) -> Floats:
        return parameter_rows(self.model, {**self.fixed, **values}, count)

    def initial_variables(self, rows: Floats) -> Floats:
        """The model's own initial values of the environment's variables, a row for each run."""
        given = {leaf("parameter", name): column for name, column in zip(self.model.inputs, rows.T, strict=True)}
        values = evaluator([variable.initial for variable in self.model.variables])(given)
        return np.array(np.broadcast_arrays(*values, np.empty(len(rows)))).T[:, :-1]

    def first_start(self) -> Snapshot:
        return Snapshot.initial(self.program) if self.start is None else Snapshot.unpack(self.program, self.start)

    def run(
        self,
        engine: Engine,
        rows: Floats,
        starts: Sequence[Snapshot] | None = None,
        *,
        frames: int = 0,
        halvings: int = 0,
    ) -> Outcome:
        """With `frames`, that many snapshots are kept, the last of the end. `halvings` refines from the outset."""
        count, settings = len(rows), self.settings
        results = np.zeros((count, self.program.result_length))
        outcome = Outcome(
            self.model, results, np.empty((count, self.program.outputs, settings.samples)), [[] for _ in rows]
        )
        given = [self.first_start()] if starts is None else starts
        founders = max(
            [1, *(layout.founders for layout in self.program.layouts), *(start.room()[0] for start in given)]
        )
        least_room = max([FIRST_ROOM, *(start.room()[1] + 32 for start in given)])
        packed = [start.pack() for start in given]
        places = np.broadcast_to(np.cumsum([0, *map(len, packed)], dtype=np.int64)[:-1], count)
        joined = np.concatenate([np.empty(0), *packed])

        chosen = np.arange(count)
        for level in range(halvings, halvings + settings.retries + 1):
            crowded, room = chosen, least_room * 2**level
            retried = chosen if level > halvings else chosen[:0]
            earlier_results, earlier_series = results[retried], outcome.series[retried]
            while crowded.size:
                room = min(room, settings.max_cohorts)
                self._launch(
                    engine, self._kernel_settings(level, founders, room, frames), rows, joined, places, crowded, outcome
                )
                crowded = crowded[
                    (outcome["reason"][crowded] == Reason.too_many_cohorts) & (room < settings.max_cohorts)
                ]
                room *= 6
            # A finer run that only ran out of room or steps leaves a doubt, not a failure.
            spent = np.flatnonzero(np.isin(outcome["reason"][retried], (Reason.too_many_cohorts, Reason.step_budget)))
            results[retried[spent]], outcome.series[retried[spent]] = earlier_results[spent], earlier_series[spent]
            chosen = np.delete(chosen, spent)
            chosen = chosen[(outcome["doubtful"][chosen] != 0) & (outcome["regime"][chosen] != Regime.failed)]
            if not chosen.size:
                break
        return outcome

    def _kernel_settings(self, level: int, founders: int, room: int, frames: int) -> dict[str, float]:
        settings = self.settings
        interval = settings.cohort_interval / 2**level
        tail = settings.samples * settings.every / interval * (settings.series == "tail")
        # Forcing can shorten the interval by up to half, and a full history forgets half of itself.
        history = min(2 * settings.duration / interval, max(_MOST_HISTORY, 4 * tail))
        return {
            "duration": settings.duration,
            "cohort_interval": interval,
            "tolerance": settings.tolerance / 4**level,
            "stop_early": settings.stop_early,
            "steps_per_interval": settings.steps_per_interval,
            "series_length": settings.samples,
            "series_every": settings.every,
            "series_from_start": settings.series == "full",
            "history_length": math.ceil(history) + 40,
            "founder_room": founders,
            "cohort_room": room,
            "snapshots": frames,
            "snapshot_length": self.program.snapshot_length(founders, room) * (frames > 0),
        }

    def _launch(
        self,
        engine: Engine,
        settings: dict[str, float],
        rows: Floats,
        starts: Floats,
        places: NDArray[np.int64],
        chosen: NDArray[np.intp],
        outcome: Outcome,
    ) -> None:
        size = max(1, _SNAPSHOT_BYTES // int(8 * settings["snapshots"] * settings["snapshot_length"] + 1))
        for part in np.split(chosen, range(size, len(chosen), size)):
            launch = Launch(self.program, settings, rows[part], starts, places[part])
            engine.simulate(launch)
            outcome.results[part] = launch.results
            if len(part) == len(rows):
                outcome.series = launch.series  # they are large, so this spares a copy
            else:
                outcome.series[part] = launch.series
            for index, frames in zip(part, launch.snapshots, strict=True) if settings["snapshots"] else ():
                saved = [
                    (frame[0], Snapshot.unpack(self.program, frame[1:])) for frame in frames if not np.isnan(frame[0])
                ]
                outcome.frames[index] = saved or outcome.frames[index]
