"""Running a set of points to their confirmed verdicts, on either back end: the launches of a ladder."""

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep import _limits
from sweep._arrays import Fields, Floats, Indices
from sweep._backends import compiler, cpu, cuda
from sweep._backends.engine import Engine
from sweep._codegen.culprits import Culprits, culprits
from sweep._codegen.program import Program
from sweep._codegen.simulation import simulation_program
from sweep._flags import Reason, Regime
from sweep._job import Block, Job
from sweep._language.algebra import TooComplex
from sweep._language.expression import evaluator, leaf
from sweep._language.model import Model
from sweep._lowering import LoweredModel, lower
from sweep._lowering.fineness import COARSER, COARSEST
from sweep._plan.provision import parameter_rows
from sweep._plan.settings import Settings
from sweep._plan.snapshot import Snapshot
from sweep._plan.sweep import Sweep
from sweep._simulate.finishing import FEWEST_STEPS, MORE_PATIENCE, Finisher
from sweep._simulate.ladder import Ladder
from sweep._simulate.outcome import Outcome
from sweep._simulate.resolution import Resolution
from sweep._simulate.runs import Runs

_SHORT = 1e-3  # of the duration
_HAS_A_RANGE = re.compile(r"\.jumps\.[^.]+\.(probability|daughters)$|\.states\.[^.]+\.variance$")

_lowering = threading.RLock()  # or each of a GPU's threads would lower the same level


@dataclass(frozen=True)
class Simulator:
    lowered: LoweredModel
    program: Program
    settings: Settings
    fixed: dict[str, float]
    start: Floats | None
    by_theory: bool = True  # whether the theory may finish runs
    _variants: dict[tuple[int | None, str], Program | None] = field(default_factory=dict)

    @classmethod
    def of(cls, sweep: Sweep, **changes: Any) -> "Simulator":
        return cls(sweep.simulated, sweep.program, replace(sweep.settings, **changes), sweep.fixed, sweep.start)

    @classmethod
    def without_series(cls, sweep: Sweep, **changes: Any) -> "Simulator":
        return cls.of(sweep, series="none", samples=0, **changes)

    @property
    def model(self) -> Model:
        return self.lowered.model

    @cached_property
    def _culprits(self) -> Culprits:
        return culprits(self.lowered)

    @cached_property
    def _finisher(self) -> Finisher | None:
        return (
            Finisher.of(self.lowered) if self.by_theory and self.settings.retries and self.settings.stop_early else None
        )

    def rows(self, values: dict[str, Floats], count: int) -> Floats:
        return parameter_rows(self.lowered, {**self.fixed, **values}, count)

    def initial_variables(self, rows: Floats) -> Floats:
        """The model's own initial values of the environment's variables, a row for each run."""
        given = {leaf("parameter", name): column for name, column in zip(self.model.inputs, rows.T, strict=True)}
        values = evaluator([variable.initial for variable in self.model.variables])(given)
        return np.array(np.broadcast_arrays(*values, np.empty(len(rows)))).T[:, :-1]

    def first_start(self) -> Snapshot:
        return Snapshot.initial(self.program) if self.start is None else Snapshot.unpack(self.program, self.start)

    def programs(self, rungs: Sequence[int] = range(COARSEST, 2)) -> set[Program]:
        """By default those that most sweeps need."""
        return set(filter(None, map(self._program_at, rungs))) if self.settings.retries else {self.program}

    def prepare(self) -> None:
        """Compile, side by side, what every sweep needs on a CPU."""
        sources = [program.source(cpu.ENTRY) for program in self.programs((COARSEST, COARSEST + 1))]
        if self._finisher and not FEWEST_STEPS[self.program.has_trains]:
            sources.append(self._finisher.program.source_of_rest())
        compiler.compile_together(sources)

    def rehearse(self, engine: Engine, rows: Floats) -> None:
        """Take one interval with the first program that a sweep needs."""
        interval = self.settings.cohort_interval or self.settings.duration * _SHORT
        settings, ones = replace(self.settings, duration=interval), np.ones(len(rows))
        runs = Runs(engine, self.model, settings, rows, [self.first_start()], 0)
        for program in self.programs([COARSEST]):
            runs.launch(np.arange(len(rows)), program, Resolution.at(settings, 0, interval * ones, ones, 0 * ones))

    def run(
        self,
        engine: Engine,
        rows: Floats,
        starts: Sequence[Snapshot] | None = None,
        *,
        frames: int = 0,
        intervals: Floats | None = None,
    ) -> Outcome:
        """With `frames`, that many snapshots are kept, the last of the end.

        `intervals` replace the settings' own, and no verdict then comes from a longer one.
        """
        settings = self.settings
        runs = Runs(engine, self.model, settings, rows, [self.first_start()] if starts is None else starts, frames)
        unrecorded = replace(runs, settings=replace(settings, series="none", samples=0), frames=0)
        first_rung = 0 if not settings.retries else COARSEST if intervals is None else -1
        # The first rung is only a witness. And the ladder confirms the attractor, not the way there.
        first_recorded = 0 if settings.series == "full" else min(first_rung + 1, 0)

        finisher = self._finisher
        patience = np.full(len(rows), FEWEST_STEPS[self.program.has_trains] if finisher else np.inf)

        def launch(rung: int, points: Indices, resolution: Resolution, witness: Outcome) -> Outcome | None:
            if not (program := self._program_at(rung)):
                return None
            own = runs if rung >= first_recorded else unrecorded
            run = own.launch(points, program, replace(resolution, patience=patience[points]))
            while finisher and (left := finisher.finish(run, witness, rows[points], settings, engine.stop)).size:
                patience[points[left]] = MORE_PATIENCE * run["steps"][left]
                again = own.launch(points[left], program, replace(resolution[left], patience=patience[points[left]]))
                run.replace(left, again, np.ones(len(left), bool))
            return run

        outcome = Outcome.blank(self.model, self.program, len(rows), settings.samples)
        ladder = Ladder(settings, outcome, first_rung, intervals, has_levels=self.lowered.has_levels)
        ladder.climb(launch)
        if settings.series == "full":
            self._record(runs, ladder)
        self._explain_failures(outcome)
        for run, own in enumerate(outcome.frames if frames else ()):
            outcome.frames[run] = [(time, state.laid_out_for(self.program)) for time, state in own]
        return outcome

    def _record(self, runs: Runs, ladder: Ladder) -> None:
        """Give full series to the points whose verdicts came from below rung 0, or from the theory.

        A ladder confirms where a run ends, not its way there. So that way is never coarser than the user asked for.
        """
        outcome, rungs = ladder.outcome, np.maximum(ladder.rung, 0)
        lacking = (ladder.rung < 0) | (outcome["is_near_rest"] != 0)
        for rung in np.unique(rungs[lacking]).tolist():
            points, program = np.flatnonzero(lacking & (rungs == rung)), self._program_at(rung)
            assert program
            own = (
                ladder.start[points] * COARSER**-rung,
                outcome["longest_step"][points],
                outcome["verdict_time"][points],
            )
            run = runs.launch(points, program, Resolution.at(self.settings, rung, *own))
            outcome.series[points], outcome.frames[points] = run.series, run.frames
            outcome["end_time"][points] = run["end_time"]
            went_on = (outcome["reason"][points] == Reason.converged) & (run["regime"] != Regime.failed)
            outcome["reason"][points[went_on]] = run["reason"][went_on]

    def _explain_failures(self, outcome: Outcome) -> None:
        """The lowering makes some expressions undefined outside their range, and the kernel reports just that."""
        if (undefined := outcome["reason"] == Reason.not_finite).any():
            ranged = [k for k, name in enumerate(self._culprits.names) if _HAS_A_RANGE.search(name)]
            outcome["reason"][undefined & np.isin(outcome["culprit"], ranged)] = Reason.out_of_range

    def _lowered_at(self, level: int) -> LoweredModel | None:
        """None if it would have too many classes, or too many thresholds, of which each node can have its own."""
        try:
            lowered = lower(self.model, level)
        except TooComplex:
            return None
        arrivals = [x for life in lowered.lives for x in (*life.broods, *life.recruits, *life.departures)]
        fits = level <= 0 or sum(x.classes * len(x.variants) for x in arrivals) <= _limits.REFINED_CLASSES
        return lowered if fits else None

    def _program_at(self, rung: int) -> Program | None:
        """The first rung and the refinements are in double precision, so that they show the rounding of the others."""
        precision = self.settings.precision if COARSEST < rung <= 0 else "double"
        level = rung if self.lowered.has_levels and self.settings.retries else None
        if (level, precision) == (None, self.settings.precision):
            return self.program
        with _lowering:
            if (level, precision) not in self._variants:
                lowered = self.lowered if level is None else self._lowered_at(level)
                self._variants[level, precision] = simulation_program(lowered, precision) if lowered else None
        return self._variants[level, precision]


@dataclass(frozen=True)
class RunJob(Job):
    simulator: Simulator
    suits_a_gpu = True

    def compute(self, block: Block, engine: Engine) -> Fields:
        if engine.backend == "cuda":  # they compile side by side, instead of each when its first launch comes
            for program in self.simulator.programs():
                cuda.prepare(program, engine.device)
        return self.simulator.run(engine, self.simulator.rows(block.values, block.size)).fields()
