"""The theory of a block: R0, steady states, their stability and their distributions."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sweep._arrays import Fields, Floats, Indices, Records
from sweep._backends import theory
from sweep._backends.engine import Engine
from sweep._codegen.theory import theory_program
from sweep._codegen.theory_program import MOST_STATES, TheoryProgram
from sweep._flags import TheoryStatus
from sweep._job import Block, Job
from sweep._language.names import normal_keys
from sweep._lowering import LoweredModel
from sweep._plan.provision import parameter_rows
from sweep._plan.sweep import Sweep
from sweep._store.array import read_at
from sweep._store.store import Array, Store

LEAST_SURVIVAL = 1e-6  # a tabulated distribution ends here
_MOST_GUESSES = 32


def read_guesses(sweep: Sweep, program: TheoryProgram) -> Floats:
    """The seeds that `[theory] guess` gives: one table of outputs, or a list of them."""
    section = sweep.sections.section("theory")
    if "guess" not in section:
        return np.empty((0, len(program.interactions)))
    is_list = isinstance(section.get("guess"), list)
    known = [output.name for output in sweep.model.outputs if output.name in program.interactions]
    tables = section.rows("guess", _MOST_GUESSES) if is_list else [section.section("guess")]
    tables = [normal_keys(table).allow(known) for table in tables]
    for table, name in ((table, x.name) for table in tables for x in sweep.model.populations):
        if name in table and table.number(name) < 0:
            (table.place / name).fail("a number of individuals must not be negative")
    rows = [[table.number(name) if name in table else np.nan for name in program.interactions] for table in tables]
    return np.reshape(rows, (len(tables), len(program.interactions)))


def fastest(invasions: Records) -> Indices:
    """At each point, the population with the highest growth rate."""
    return np.asarray(np.nan_to_num(invasions["growth_rate"], nan=-np.inf).argmax(axis=1))


@dataclass(frozen=True)
class TheoryJob(Job):
    lowered: LoweredModel
    program: TheoryProgram
    fixed: dict[str, float]
    guesses: Floats
    finest: ClassVar[float] = 0  # the share of an axis below which it cannot place a boundary

    @classmethod
    def of(cls, sweep: Sweep) -> "TheoryJob":
        program = theory_program(sweep.lowered)
        return cls(sweep.lowered, program, sweep.fixed, read_guesses(sweep, program))

    def prepare(self) -> None:
        theory.prepare(self.program)

    @property
    def outputs(self) -> list[str]:
        return [output.name for output in self.lowered.model.outputs]

    def seeds(self, count: int, near: Floats | None) -> Floats:
        """For each point: the guesses and then those outputs, as values of the interactions."""
        seeds = np.broadcast_to(self.guesses, (count, *self.guesses.shape))
        if near is None:
            return seeds
        columns = dict(zip(self.outputs, np.moveaxis(near, -1, 0), strict=True))
        unknown = np.full(near.shape[:2], np.nan)
        more = np.stack([columns.get(name, unknown) for name in self.program.interactions], axis=-1)
        return np.concatenate([seeds, more], axis=1)

    def analyse(
        self, values: dict[str, Floats], count: int, engine: Engine, near: Floats | None = None, *, roots: bool = True
    ) -> tuple[Floats, Records]:
        """`near` has the outputs of any number of states for each point, near which the search also looks."""
        rows = parameter_rows(self.lowered, {**self.fixed, **values}, count)
        return rows, theory.analyse(self.program, rows, self.seeds(count, near), engine.stop, roots=roots)

    def invasions(self, values: dict[str, Floats], count: int, engine: Engine) -> tuple[Floats, Records]:
        rows, found = self.analyse(values, count, engine, roots=False)
        return rows, found["invasion"]

    def life(self, row: Floats, report: np.void, population: int, kind: int, discount: float = 0) -> theory.LifeHistory:
        """Among the interactions of a steady state, or of an invasion."""
        fields = len(self.lowered.lives[population].states)
        return theory.LifeHistory(self.program, row, report["interactions"], population, kind, fields, discount)

    def fields(self, found: Records) -> Fields:
        status, states = found["status"], found["states"]
        reported = (status < TheoryStatus.not_converged) | (status == TheoryStatus.incomplete)
        fields: Fields = {"theory_status": status, "steady_states": np.where(reported, found["count"], -1)}
        invasions, lives = found["invasion"], self.lowered.lives
        fields |= {name: np.fmax.reduce(invasions[name], axis=1) for name in ("R0", "growth_rate")}
        fields["generation_time"] = invasions["generation_time"][np.arange(len(found)), fastest(invasions)]
        for name in ("R0", "growth_rate", "generation_time"):
            fields |= {f"{life.name}_{name}": invasions[name][:, index] for index, life in enumerate(lives)}
        by_state = {f"{name}_steady": states["outputs"][:, :, j] for j, name in enumerate(self.outputs)}
        by_state |= {name: states[name] for name in ("eigenvalue_real", "eigenvalue_imag")}
        for name, values in by_state.items():
            fields[name], fields[f"{name}_all"] = values[:, 0], values
        return {f"{name}_stable": found["stable"]["outputs"][:, 0, j] for j, name in enumerate(self.outputs)} | fields

    def compute(self, block: Block, engine: Engine) -> Fields:
        return self.fields(self.analyse(block.values, block.size, engine)[1])


@dataclass(frozen=True)
class StoredStates:
    """The steady states in a store. Some may have come from seeds, so a later job starts from them."""

    arrays: tuple[Array, ...]

    @classmethod
    def of(cls, job: TheoryJob, store: Store) -> "StoredStates":
        return cls(tuple(store[f"{name}_steady_all"] for name in job.outputs))

    def at(self, cells: Indices) -> Floats:
        """For each row of flat indices, the states of all those points."""
        values = np.stack([read_at(array, array.shape[:-1], cells.ravel()) for array in self.arrays], axis=-1)
        return values.reshape(len(cells), cells.shape[1] * MOST_STATES, len(self.arrays))

    def within(self, block: Block) -> Floats:
        return np.stack([array.read(block.region).reshape(block.size, -1) for array in self.arrays], axis=-1)


@dataclass(frozen=True)
class DistributionJob(Job):
    """The first steady state's individuals, by age."""

    theory: TheoryJob
    stored: StoredStates
    ages: int

    def compute(self, block: Block, engine: Engine) -> Fields:
        rows, found = self.theory.analyse(block.values, block.size, engine, self.stored.within(block))
        first, fields = found["states"][:, 0], Fields()
        for index, population in enumerate(self.theory.lowered.lives):
            names, kinds = [*population.states, "density"], len(population.broods)
            tables = np.full((block.size, kinds, self.ages, len(names)), np.nan)
            for point in np.flatnonzero(first["births"][:, index] > 0):
                for kind in range(kinds):
                    life = self.theory.life(rows[point], first[point], index, kind)
                    table = life.table(life.last_age(LEAST_SURVIVAL) / (self.ages - 1), self.ages)
                    tables[point, kind, : len(table)] = table
                tables[point, ..., -1] *= first["births"][point, index]
            fields |= {f"{population.name}_{name}_steady": tables[..., k] for k, name in enumerate(names)}
        return fields
