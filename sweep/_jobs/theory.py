"""The theory of a block: R0, steady states, their stability and their distributions."""

from dataclasses import dataclass

import numpy as np

from sweep._backends import theory
from sweep._codegen.theory import TheoryProgram, theory_program
from sweep._flags import TheoryStatus
from sweep._jobs.engine import Engine
from sweep._jobs.job import Block, Job
from sweep._jobs.outcome import Fields
from sweep._jobs.provision import parameter_rows
from sweep._language.model import Model
from sweep._plan.points import Floats
from sweep._plan.sweep import Sweep

_LEAST_SURVIVAL = 1e-6  # a tabulated distribution ends here


@dataclass(frozen=True)
class TheoryJob(Job):
    model: Model
    program: TheoryProgram
    fixed: dict[str, float]

    @classmethod
    def of(cls, sweep: Sweep) -> "TheoryJob":
        return cls(sweep.model, theory_program(sweep.model), sweep.fixed)

    def analyse(self, values: dict[str, Floats], count: int, engine: Engine) -> tuple[Floats, theory.Analysis]:
        rows = parameter_rows(self.model, {**self.fixed, **values}, count)
        return rows, theory.analyse(self.program, rows, engine.stop)

    def life(self, row: Floats, conditions: Floats, population: int, kind: int) -> theory.LifeHistory:
        fields = len(self.model.populations[population].states)
        return theory.LifeHistory(self.program, row, conditions, population, kind, fields)

    def compute(self, block: Block, engine: Engine) -> Fields:
        _, found = self.analyse(block.values, block.size, engine)
        solved = found.status < TheoryStatus.not_converged
        fields: Fields = {"theory_status": found.status, "steady_states": np.where(solved, found.count, -1)}
        for k, name in enumerate(("R0", "growth_rate")):
            fields[name] = np.fmax.reduce(found.invasion[:, :, k], axis=1, initial=np.nan)
            fields |= {
                f"{p.name}_{name}": found.invasion[:, index, k] for index, p in enumerate(self.model.populations)
            }
        by_state = {f"{output.name}_steady": found.outputs[:, :, j] for j, output in enumerate(self.model.outputs)}
        by_state |= {"eigenvalue_real": found.eigenvalue_real, "eigenvalue_imag": found.eigenvalue_imag}
        for name, values in by_state.items():
            fields[name], fields[f"{name}_all"] = values[:, 0], values
        return fields


@dataclass(frozen=True)
class DistributionJob(Job):
    """The first steady state's individuals, by age."""

    theory: TheoryJob
    ages: int

    def compute(self, block: Block, engine: Engine) -> Fields:
        rows, found = self.theory.analyse(block.values, block.size, engine)
        fields: Fields = {}
        for index, population in enumerate(self.theory.model.populations):
            names, kinds = [*population.states, "density"], len(population.broods)
            tables = np.full((block.size, kinds, self.ages, len(names)), np.nan)
            for point in np.flatnonzero(found.births[:, 0, index] > 0):
                for kind in range(kinds):
                    life = self.theory.life(rows[point], found.conditions[point, 0], index, kind)
                    table = life.table(life.last_age(_LEAST_SURVIVAL) / (self.ages - 1), self.ages)
                    tables[point, kind, : len(table)] = table
                tables[point, ..., -1] *= found.births[point, 0, index]
            fields |= {f"{population.name}_{name}_steady": tables[..., k] for k, name in enumerate(names)}
        return fields
