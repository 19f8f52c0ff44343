"""Running a set of points to their confirmed verdicts, on either back end.

Each run that comes to a verdict gets a twin at a coarser resolution. Where the two disagree, or the error is
above the accuracy, both are repeated more finely. All this depends on the point alone, never on its block.
"""

import re
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep import _limits
from sweep._arrays import Fields, Floats, Indices, Mask
from sweep._backends import cuda
from sweep._backends.engine import Engine
from sweep._codegen.culprits import Culprits, culprits
from sweep._codegen.program import Program
from sweep._codegen.simulation import simulation_program
from sweep._flags import Reason, Regime, is_decided
from sweep._job import Block, Job
from sweep._language.algebra import TooComplex
from sweep._language.expression import evaluator, leaf
from sweep._language.model import Model
from sweep._lowering import LoweredModel, lower
from sweep._lowering.fineness import COARSER
from sweep._plan.provision import parameter_rows
from sweep._plan.settings import Settings
from sweep._plan.snapshot import Snapshot
from sweep._plan.sweep import Sweep
from sweep._simulate.confirmation import Trial
from sweep._simulate.outcome import Outcome
from sweep._simulate.resolution import Resolution, better_interval, is_steep
from sweep._simulate.runs import Runs

_MOST_PILOTS = 4  # runs that serve only to choose the interval
_HAS_A_RANGE = re.compile(r"\.jumps\.[^.]+\.(probability|daughters)$|\.states\.[^.]+\.variance$")

_lowering = threading.RLock()  # or each of a GPU's threads would lower the same level


@dataclass(frozen=True)
class Simulator:
    lowered: LoweredModel
    program: Program
    settings: Settings
    fixed: dict[str, float]
    start: Floats | None
    _variants: dict[int, Program | None] = field(default_factory=dict)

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

    def rows(self, values: dict[str, Floats], count: int) -> Floats:
        return parameter_rows(self.lowered, {**self.fixed, **values}, count)

    def initial_variables(self, rows: Floats) -> Floats:
        """The model's own initial values of the environment's variables, a row for each run."""
        given = {leaf("parameter", name): column for name, column in zip(self.model.inputs, rows.T, strict=True)}
        values = evaluator([variable.initial for variable in self.model.variables])(given)
        return np.array(np.broadcast_arrays(*values, np.empty(len(rows)))).T[:, :-1]

    def first_start(self) -> Snapshot:
        return Snapshot.initial(self.program) if self.start is None else Snapshot.unpack(self.program, self.start)

    def likely_programs(self, levels: Sequence[int] = (-1, 1, 2)) -> set[Program]:
        """That of first runs, and by default those of twins and first refinements."""
        return {self.program, *filter(None, map(self._program_at, levels if self.settings.retries else ()))}

    def run(
        self,
        engine: Engine,
        rows: Floats,
        starts: Sequence[Snapshot] | None = None,
        *,
        frames: int = 0,
        intervals: Floats | None = None,
    ) -> Outcome:
        """With `frames`, that many snapshots are kept, the last of the end. `intervals` replace the settings' own."""
        runs = Runs(engine, self.model, self.settings, rows, [self.first_start()] if starts is None else starts, frames)
        resolution = Resolution.first(self.settings, len(rows))
        if intervals is not None:
            resolution = replace(resolution, interval=intervals)
        outcome = runs.launch(np.arange(len(rows)), self.program, resolution)
        if intervals is None and (self.settings.retries or not self.settings.cohort_interval):
            self._choose_intervals(runs, outcome, resolution)
        if self.settings.retries:
            self._confirm(runs, outcome, resolution)
        self._explain_failures(outcome)
        for run, own in enumerate(outcome.frames if frames else ()):
            outcome.frames[run] = [(time, state.laid_out_for(self.program)) for time, state in own]
        return outcome

    def _explain_failures(self, outcome: Outcome) -> None:
        """The lowering makes some expressions undefined outside their range, and the kernel reports just that."""
        if (undefined := outcome["reason"] == Reason.not_finite).any():
            ranged = [k for k, name in enumerate(self._culprits.names) if _HAS_A_RANGE.search(name)]
            outcome["reason"][undefined & np.isin(outcome["culprit"], ranged)] = Reason.out_of_range

    def _lowered_at(self, level: int) -> Program | None:
        """None if it would have too many classes, or too many thresholds, of which each node can have its own."""
        try:
            lowered = lower(self.model, level)
        except TooComplex:
            return None
        arrivals = [x for life in lowered.lives for x in (*life.broods, *life.recruits, *life.departures)]
        fits = level <= 0 or sum(x.classes * len(x.variants) for x in arrivals) <= _limits.REFINED_CLASSES
        return simulation_program(lowered) if fits else None

    def _program_at(self, level: int) -> Program | None:
        """For any run but the first, in double precision."""
        with _lowering:
            if level not in self._variants:
                if level and not self.lowered.has_levels:
                    self._variants[level] = self._program_at(0)
                elif level or self.program.single:
                    self._variants[level] = self._lowered_at(level)
                else:
                    self._variants[level] = self.program
        return self._variants[level]

    def _by_program(self, resolution: Resolution) -> Iterator[tuple[Indices, Program]]:
        """The runs that share each program."""
        levels = resolution.level * self.lowered.has_levels
        for level in np.unique(levels):
            if program := self._program_at(int(level)):
                yield np.flatnonzero(levels == level), program

    def _repeat(self, runs: Runs, chosen: Indices, program: Program, resolution: Resolution, outcome: Outcome) -> Mask:
        """Run again, and say which got through. A run that only lacked room or steps does not undo an earlier one."""
        repeated = runs.launch(chosen, program, resolution)
        taken = ~np.isin(repeated["reason"], (Reason.too_many_cohorts, Reason.step_budget))
        taken |= outcome["regime"][chosen] == Regime.failed
        outcome.replace(chosen, repeated, taken)
        return taken

    def _choose_intervals(self, runs: Runs, outcome: Outcome, resolution: Resolution) -> None:
        chosen = np.arange(len(runs.rows))
        for pilot in range(_MOST_PILOTS):
            intervals = better_interval(outcome.verdicts_of(chosen) if pilot else outcome, self.settings)
            chosen, intervals = chosen[intervals > 0], intervals[intervals > 0]
            if not chosen.size:
                return
            chosen = chosen[
                self._repeat(runs, chosen, self.program, replace(resolution[chosen], interval=intervals), outcome)
            ]

    def _hear_twins(self, trial: Trial, runs: Runs, points: Indices, fine: Resolution) -> None:
        """Most twins bear their runs out at their first sign of a verdict. The others get a full hearing."""
        twins = replace(runs, settings=replace(self.settings, series="none", samples=0), frames=0)
        for hasty in (True, False):
            tried = np.flatnonzero(trial.is_candidate & np.isnan(trial.error))
            coarse = fine[tried].scaled(trial.runs["longest_step"][tried], COARSER, hasty=hasty)
            for some, program in self._by_program(coarse):
                trial.hear_twins(tried[some], twins.launch(points[tried[some]], program, coarse[some]))

    def _confirm(self, runs: Runs, outcome: Outcome, resolution: Resolution) -> None:
        pending = np.arange(len(runs.rows))
        earlier = replace(outcome, error=outcome.error.copy())  # until the first refinement, only its errors are read
        is_settled = np.zeros(len(pending), bool)
        for attempt in range(self.settings.retries + 1):
            resolution = replace(resolution, interval=outcome["cohort_interval"][pending])
            trial = Trial(
                outcome.verdicts_of(pending),
                self.settings.accuracy,
                is_first=attempt == 0,
                has_levels=self.lowered.has_levels,
                draws=[*self._culprits.draws.values()],
            )
            if is_settled.any():
                trial.hear_earlier(earlier, is_settled)
            self._hear_twins(trial, runs, pending, resolution)
            outcome.error[pending[trial.confirmed]] = trial.error[trial.confirmed]
            outcome.withdraw_extremes(pending[trial.confirmed], trial.is_spiky[trial.confirmed])
            factors = trial.refinement(earlier.error, self.settings.retries - attempt)
            again = np.flatnonzero(factors > 0)
            if not again.size:
                break
            # A verdict that lacks only accuracy has been confirmed in time, and its run can serve as the next twin.
            # Levels do not keep step with the interval, so where they matter it takes a new twin.
            is_settled = np.isfinite(trial.error[again]) & (not self.lowered.has_levels)
            # In haste, a cycle would stop while its drift is still most of the accuracy.
            hasty = is_settled & (trial.runs["regime"][again] != Regime.cycles)
            resolution = resolution[again].scaled(trial.runs["longest_step"][again], 1 / factors[again], hasty=hasty)
            taken = np.zeros(len(again), bool)
            for some, program in self._by_program(resolution):
                taken[some] = self._repeat(runs, pending[again[some]], program, resolution[some], outcome)
            pending, resolution, is_settled = pending[again[taken]], resolution[taken], is_settled[taken]
            earlier = replace(trial.runs, error=trial.estimate).verdicts_of(again[taken])
        unconfirmed = is_decided(outcome["regime"]) & np.isnan(outcome.error)
        outcome.withdraw(np.flatnonzero(unconfirmed))
        outcome["culprit"][unconfirmed] = outcome["lost_in_a_tail"][unconfirmed]
        steep = unconfirmed & is_steep(outcome, self.settings.accuracy)
        outcome["culprit"][steep] = np.where(outcome["hump"] >= 0, outcome["hump"], outcome["steepest"])[steep]


@dataclass(frozen=True)
class RunJob(Job):
    simulator: Simulator
    suits_a_gpu = True

    def compute(self, block: Block, engine: Engine) -> Fields:
        if engine.backend == "cuda":  # they compile side by side, instead of each when its first launch comes
            for program in self.simulator.likely_programs():
                cuda.prepare(program, engine.device)
        return self.simulator.run(engine, self.simulator.rows(block.values, block.size)).fields()
