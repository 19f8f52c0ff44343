"""Running a set of points to their confirmed verdicts, on either back end.

Each run that comes to a verdict gets a twin at a coarser resolution. Where the two disagree, or the error is
above the accuracy, both are repeated more finely. All this depends on the point alone, never on its block.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep._codegen.population import Lumping
from sweep._codegen.program import Program
from sweep._codegen.simulation import simulation_program
from sweep._flags import Reason, Regime
from sweep._jobs.confirmation import Trial
from sweep._jobs.engine import Engine
from sweep._jobs.outcome import Indices, Mask, Outcome, is_decided
from sweep._jobs.provision import parameter_rows
from sweep._jobs.resolution import COARSER, Resolution, better_interval, is_steep
from sweep._jobs.runs import Runs
from sweep._language.expression import evaluator, leaf
from sweep._language.model import Model
from sweep._lowering import LoweredModel
from sweep._plan.points import Floats
from sweep._plan.settings import Settings
from sweep._plan.snapshot import Snapshot
from sweep._plan.sweep import Sweep

_MOST_PILOTS = 4  # runs that serve only to choose the interval


@dataclass(frozen=True)
class Simulator:
    lowered: LoweredModel
    program: Program
    settings: Settings
    fixed: dict[str, float]
    start: Floats | None
    _variants: dict[tuple[int, bool], Program] = field(default_factory=dict)

    @classmethod
    def of(cls, sweep: Sweep, **changes: Any) -> "Simulator":
        return cls(sweep.lowered, sweep.program, replace(sweep.settings, **changes), sweep.fixed, sweep.start)

    @classmethod
    def without_series(cls, sweep: Sweep, **changes: Any) -> "Simulator":
        return cls.of(sweep, series="none", samples=0, **changes)

    @property
    def model(self) -> Model:
        return self.lowered.model

    def rows(self, values: dict[str, Floats], count: int) -> Floats:
        return parameter_rows(self.lowered, {**self.fixed, **values}, count)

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
        if frames:
            outcome.frames = [[(t, state.laid_out_for(self.program)) for t, state in own] for own in outcome.frames]
        return outcome

    def _variant(self, attempt: int, *, twin: bool) -> Program:
        """The program of any run but the first. It has double precision, and lumps more carefully."""
        if not (self.program.lumps or self.program.single):
            return self.program
        if (attempt, twin) not in self._variants:
            # The error of this lumping is of fourth order.
            lumping = Lumping(COARSER ** (max(attempt - twin, 0) / 2), split=twin)
            self._variants[attempt, twin] = simulation_program(self.lowered, "double", lumping)
        return self._variants[attempt, twin]

    def _repeat(self, runs: Runs, chosen: Indices, program: Program, resolution: Resolution, outcome: Outcome) -> Mask:
        """Run again, and say which got through. A run that only lacked room or steps does not undo an earlier one."""
        repeated = runs.launch(chosen, program, resolution)
        taken = ~np.isin(repeated["reason"], (Reason.too_many_cohorts, Reason.step_budget))
        taken |= outcome["regime"][chosen] == Regime.failed
        outcome.replace(chosen, repeated, taken)
        return taken

    def _choose_intervals(self, runs: Runs, outcome: Outcome, resolution: Resolution) -> None:
        chosen = np.arange(len(runs.rows))
        for _ in range(_MOST_PILOTS):
            intervals = better_interval(outcome.verdicts_of(chosen), self.settings)
            chosen, intervals = chosen[intervals > 0], intervals[intervals > 0]
            if not chosen.size:
                return
            chosen = chosen[
                self._repeat(runs, chosen, self.program, replace(resolution[chosen], interval=intervals), outcome)
            ]

    def _hear_twins(self, trial: Trial, runs: Runs, points: Indices, attempt: int, fine: Resolution) -> None:
        """Most twins bear their runs out at their first sign of a verdict. The others get a full hearing."""
        twins = replace(runs, settings=replace(self.settings, series="none", samples=0), frames=0)
        for hasty in (True, False):
            if (tried := np.flatnonzero(trial.is_candidate & np.isnan(trial.error))).size:
                program, coarse = self._variant(attempt, twin=True), fine[tried].scaled(COARSER, hasty=hasty)
                trial.hear_twins(tried, twins.launch(points[tried], program, coarse), program)

    def _confirm(self, runs: Runs, outcome: Outcome, resolution: Resolution) -> None:
        pending = np.arange(len(runs.rows))
        earlier = outcome.verdicts_of(pending)
        is_settled = np.zeros(len(pending), bool)
        for attempt in range(self.settings.retries + 1):
            resolution = replace(resolution, interval=outcome["cohort_interval"][pending])
            trial = Trial(outcome.verdicts_of(pending), self.settings.accuracy, is_first=attempt == 0)
            if is_settled.any():
                trial.hear_earlier(earlier, is_settled)
            self._hear_twins(trial, runs, pending, attempt, resolution)
            outcome.error[pending[trial.confirmed]] = trial.error[trial.confirmed]
            factors = trial.refinement(earlier.error, self.settings.retries - attempt)
            again = np.flatnonzero(factors > 0)
            if not again.size:
                break
            # A verdict that lacks only accuracy has been confirmed in time, and its run can serve as the next twin.
            # Lumping has an error of its own, which only a twin can show.
            is_settled = np.isfinite(trial.error[again]) & (not self.program.lumps)
            # In haste, a cycle would stop while its drift is still most of the accuracy.
            hasty = is_settled & (trial.runs["regime"][again] != Regime.cycles)
            resolution = resolution[again].scaled(1 / factors[again], hasty=hasty)
            taken = self._repeat(runs, pending[again], self._variant(attempt + 1, twin=False), resolution, outcome)
            pending, resolution, is_settled = pending[again[taken]], resolution[taken], is_settled[taken]
            earlier = replace(trial.runs, error=trial.estimate).verdicts_of(again[taken])
        unconfirmed = is_decided(outcome["regime"]) & np.isnan(outcome.error)
        outcome.withdraw(np.flatnonzero(unconfirmed))
        steep = unconfirmed & is_steep(outcome, self.settings.accuracy)
        outcome["culprit"][steep] = outcome["steepest"][steep]
