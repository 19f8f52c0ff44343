"""The theory of a block: R0, steady states, their stability and their distributions."""

from dataclasses import dataclass

import numpy as np

from sweep._backends import theory
from sweep._backends.launch import Records
from sweep._codegen.theory import theory_program
from sweep._codegen.theory_program import TheoryProgram
from sweep._flags import TheoryStatus
from sweep._jobs.engine import Engine
from sweep._jobs.job import Block, Job
from sweep._jobs.outcome import Fields
from sweep._jobs.provision import parameter_rows
from sweep._lowering import LoweredModel
from sweep._plan.points import Floats
from sweep._plan.sweep import Sweep

_LEAST_SURVIVAL = 1e-6  # a tabulated distribution ends here


@dataclass(frozen=True)
class TheoryJob(Job):
    lowered: LoweredModel
    program: TheoryProgram
    fixed: dict[str, float]

    @classmethod
    def of(cls, sweep: Sweep) -> "TheoryJob":
        return cls(sweep.lowered, theory_program(sweep.lowered), sweep.fixed)

    def analyse(self, values: dict[str, Floats], count: int, engine: Engine) -> tuple[Floats, Records]:
        rows = parameter_rows(self.lowered, {**self.fixed, **values}, count)
        return rows, theory.analyse(self.program, rows, engine.stop)

    def life(self, row: Floats, steady_state: np.void, population: int, kind: int) -> theory.LifeHistory:
        fields = len(self.lowered.lives[population].states)
        return theory.LifeHistory(self.program, row, steady_state, population, kind, fields)

    def compute(self, block: Block, engine: Engine) -> Fields:
        _, found = self.analyse(block.values, block.size, engine)
        solved, states = found["status"] < TheoryStatus.not_converged, found["states"]
        fields: Fields = {"theory_status": found["status"], "steady_states": np.where(solved, found["count"], -1)}
        for name in ("R0", "growth_rate"):
            values = found["invasion"][name]
            fields[name] = np.fmax.reduce(values, axis=1)
            fields |= {f"{life.name}_{name}": values[:, index] for index, life in enumerate(self.lowered.lives)}
        by_state = {f"{x.name}_steady": states["outputs"][:, :, j] for j, x in enumerate(self.lowered.model.outputs)}
        by_state |= {name: states[name] for name in ("eigenvalue_real", "eigenvalue_imag")}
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
        first, fields = found["states"][:, 0], Fields()
        for index, population in enumerate(self.theory.lowered.lives):
            names, kinds = [*population.states, "density"], len(population.broods)
            tables = np.full((block.size, kinds, self.ages, len(names)), np.nan)
            for point in np.flatnonzero(first["births"][:, index] > 0):
                for kind in range(kinds):
                    life = self.theory.life(rows[point], first[point], index, kind)
                    table = life.table(life.last_age(_LEAST_SURVIVAL) / (self.ages - 1), self.ages)
                    tables[point, kind, : len(table)] = table
                tables[point, ..., -1] *= first["births"][point, index]
            fields |= {f"{population.name}_{name}_steady": tables[..., k] for k, name in enumerate(names)}
        return fields
