"""Looking for coexisting attractors, by starting runs elsewhere than at the inoculum."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sweep._arrays import Fields, Floats, Mask
from sweep._backends.engine import Engine
from sweep._compare import ANOTHER_ATTRACTOR, SAME_ATTRACTOR, Quantity, distance, only, verdict
from sweep._flags import Answer, Reason, Regime, TheoryStatus, is_decided
from sweep._job import Block, Job
from sweep._plan.snapshot import Snapshot, cohort_rows
from sweep._simulate.simulator import Simulator
from sweep._store.store import Array
from sweep._theory.lives import TheoryJob

NUDGE = 1.003  # numbers start this far from their steady values
_COHORTS_IN_A_LIFE = 1024  # of a start at the steady state, where no cohort interval is given
_ATTRACTORS = (Regime.equilibrium, Regime.cycles, Regime.irregular)
_RESEED = 1e-6  # of its initial value, for a variable that had vanished


@dataclass(frozen=True)
class NearJob(Job):
    """Runs from next to the steady state: a stable one if there is any, else the first."""

    simulator: Simulator
    theory: TheoryJob
    suits_a_gpu = True

    def _start(self, row: Floats, report: np.void) -> Snapshot:
        program, settings = self.simulator.program, self.simulator.settings
        steady = report["states"][np.argmax(report["states"]["eigenvalue_real"] < 0)]
        start = Snapshot.initial(program)
        start.scalars = steady["interactions"][: program.scalars] * (1 if program.layouts else NUDGE)
        for index, (population, layout) in enumerate(
            zip(self.simulator.model.populations, program.layouts, strict=True)
        ):
            start.trains[index][0], train = np.empty((0, layout.columns)), 1
            births = NUDGE * steady["births"][index]
            for kind, brood in enumerate(self.simulator.lowered.lives[index].broods if births > 0 else []):
                life = self.theory.life(row, steady, index, kind)
                span = life.last_age(1e-12)
                spacing = max(settings.cohort_interval or span / _COHORTS_IN_A_LIFE, 2 * span / settings.max_cohorts)
                *states, survival = life.table(spacing, settings.max_cohorts // 2).T
                number = births * spacing * survival
                number[:1] /= 2  # the trapezoid rule
                start.trains[index][train] = cohort_rows(
                    layout.fields, dict(zip(population.states, states, strict=True)) | {"number": number}
                )
                train += brood.classes
        return start

    def compute(self, block: Block, engine: Engine) -> Fields:
        rows, found = self.theory.analyse(block.values, block.size, engine)
        points = np.flatnonzero(found["count"] > 0)
        starts = [self._start(rows[point], found[point]) for point in points]
        # Only a search that ran to its end shows that there is no steady state.
        why = np.where(found["status"] < TheoryStatus.not_converged, Reason.no_steady_state, Reason.theory_failed)
        fields = {}
        for name, values in self.simulator.run(engine, rows[points], starts).fields().items():
            missing = {"regime": Regime.undecided, "reason": why}.get(name, np.nan)
            fields[f"{name}_near"] = np.full(
                (block.size, *values.shape[1:]), Answer.unknown if name.endswith("_persists") else missing, float
            )
            fields[f"{name}_near"][points] = values
        return fields


@dataclass(frozen=True)
class CarryJob(Job):
    """Runs along an axis, each from the end of the one before. A block spans the whole axis.

    So few can go at a time that they stay on the host.
    """

    simulator: Simulator
    axis: int
    backwards: bool
    suffix: str

    def _carried(self, end: Snapshot, fields: Fields, line: int, first_values: Floats) -> Snapshot:
        """The next start. Whatever has vanished is brought back, so that it can invade again."""
        model, fresh = self.simulator.model, self.simulator.first_start()
        if fields["regime"][line] in (Regime.failed, Regime.unbounded, Regime.extinction):
            return fresh
        for index, variable in enumerate(model.variables):
            if fields[f"{variable.name}_persists"][line] == Answer.no:
                end.scalars[index] = _RESEED * first_values[index]
        for index, population in enumerate(model.populations):
            if fields[f"{population.name}_persists"][line] == Answer.no:
                end.trains[index] = fresh.trains[index]
        return end

    def compute(self, block: Block, engine: Engine) -> Fields:
        rows = self.simulator.rows(block.values, block.size)
        order = np.moveaxis(np.arange(block.size).reshape(block.shape), self.axis, 0).reshape(
            block.shape[self.axis], -1
        )
        starts = [self.simulator.first_start() for _ in order[0]]
        result: Fields = {}
        for points in order[::-1] if self.backwards else order:
            outcome = self.simulator.run(engine.host, rows[points], starts, frames=1)
            fields, initial = outcome.fields(), self.simulator.initial_variables(rows[points])
            for name, values in fields.items():
                result.setdefault(name + self.suffix, np.empty((block.size, *values.shape[1:])))[points] = values
            starts = [
                self._carried(frames[-1][1], fields, line, initial[line]) if frames else self.simulator.first_start()
                for line, frames in enumerate(outcome.frames)
            ]
        return result


@dataclass(frozen=True)
class CoexistenceJob(Job):
    """Compares the attractors that the starts reached. It reads them from the store."""

    starts: list[Mapping[str, Array]]  # each by the names of the main run's variables
    outputs: list[str]
    species: list[str]

    def _differ(self, a: Fields, b: Fields) -> Mask:
        one, other = (verdict(start.__getitem__, self.outputs, self.species) for start in (a, b))
        # The means of an irregular run are those of a sample, so they are measured against its extremes.
        samples = [
            only(own, "regime", "_persists")
            | {x: Quantity(own[f"{x}_mean"].value, own[f"{x}_max"].scale) for x in self.outputs}
            for own in (one, other)
        ]
        is_irregular = a["regime"] == Regime.irregular
        return np.where(is_irregular, distance(*samples) > ANOTHER_ATTRACTOR, distance(one, other) > SAME_ATTRACTOR)

    def compute(self, block: Block, engine: Engine) -> Fields:
        found = [{name: array.read(block.region).ravel() for name, array in start.items()} for start in self.starts]
        decided = [is_decided(start["regime"]) for start in found]
        # That there is no steady state is believed only where no start has found an attractor.
        barren = ~np.any([np.isin(start["regime"], _ATTRACTORS) for start in found], axis=0)
        settled = [
            known | (barren & (start["reason"] == Reason.no_steady_state))
            for known, start in zip(decided, found, strict=True)
        ]
        answer = np.where(np.all(settled, axis=0), Answer.no, Answer.unknown)
        for a, b in combinations(range(len(found)), 2):
            answer[decided[a] & decided[b] & self._differ(found[a], found[b])] = Answer.yes
        return {"coexisting": answer}
