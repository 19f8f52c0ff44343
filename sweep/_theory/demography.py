"""A rare population in the consumer-free environment: its stable distribution, and its sensitivities."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sweep._arrays import Fields, Floats
from sweep._backends import theory
from sweep._backends.engine import Engine
from sweep._job import Block, Job
from sweep._plan.provision import shaping_parameters
from sweep._theory.lives import LEAST_SURVIVAL, TheoryJob, fastest

_STEP = 1e-3  # of a parameter that shapes a provision


def central_difference(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    """A provision is fitted anew for each value of a parameter, so no derivative can be carried through it."""
    step = _STEP * np.where(at == 0, 1, np.abs(at))
    return np.asarray((function(at + step) - function(at - step)) / (2 * step))


@dataclass(frozen=True)
class SensitivityJob(Job):
    theory: TheoryJob

    def compute(self, block: Block, engine: Engine) -> Fields:
        job, names = self.theory, list(self.theory.lowered.model.parameters)
        rows, found = job.invasions(block.values, block.size, engine)
        leader, derivatives = fastest(found), np.full((block.size, len(names)), np.nan)
        for index in range(found.shape[1]):
            chosen = (leader == index) & np.isfinite(found["growth_rate"][:, index])
            own = theory.growth_sensitivities(job.program, rows[chosen], found[chosen, index], index)
            derivatives[chosen] = own[:, : len(names)]
        for name in shaping_parameters(job.lowered):

            def growth_rate(value: Floats, name: str = name) -> Floats:
                rates = job.invasions(block.values | {name: value}, block.size, engine)[1]["growth_rate"]
                return rates[np.arange(block.size), leader]

            derivatives[:, names.index(name)] = central_difference(growth_rate, rows[:, names.index(name)])
        return {"growth_rate_sensitivity": derivatives}


@dataclass(frozen=True)
class GrowingJob(Job):
    """The individuals of a population that grows at its growth rate, by age."""

    theory: TheoryJob
    ages: int

    def compute(self, block: Block, engine: Engine) -> Fields:
        job, fields = self.theory, Fields()
        rows, found = job.invasions(block.values, block.size, engine)
        for index, population in enumerate(job.lowered.lives):
            names = [*(f"{name}_growing" for name in [*population.states, "density"]), "reproductive_value"]
            tables = np.full((block.size, len(population.broods), self.ages, len(names)), np.nan)
            for point in np.flatnonzero(np.isfinite(found["growth_rate"][:, index])):
                invasion = found[point, index]
                for kind in range(len(population.broods)):
                    life = job.life(rows[point], invasion, index, kind, invasion["growth_rate"])
                    table = life.valued_table(life.last_age(LEAST_SURVIVAL) / (self.ages - 1), self.ages)
                    tables[point, kind, : len(table)] = table
                tables[point, ..., -2] /= invasion["totals"][job.program.interactions.index(population.name)]
            fields |= {f"{population.name}_{name}": tables[..., k] for k, name in enumerate(names)}
        return fields
