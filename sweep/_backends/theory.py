"""Calling the compiled theory. It runs on the CPU, whatever the simulation's back end."""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Floats, Records
from sweep._backends.compiler import library
from sweep._backends.launch import Flag
from sweep._codegen.interface import Function
from sweep._codegen.theory_legs import (
    DRAWS_A_HUMP,
    FEELS_A_HUMP,
    FOLLOW,
    HAS_A_HUMP,
    POINT,
    SPACING,
    TABLE,
    LegsProgram,
)
from sweep._codegen.theory_program import TheoryProgram
from sweep._codegen.theory_seasons import ORBIT, RENEWAL, SeasonsProgram
from sweep._errors import UnsolvedError

_MOST_POINTS = 10**6  # on the legs of one population
_MESH_BYTES = 128 * 2**20  # address space; only what a mesh uses is ever touched


def prepare(program: TheoryProgram | SeasonsProgram | LegsProgram) -> ctypes.CDLL:
    return library(program.source())


def prepare_derivatives(program: TheoryProgram) -> ctypes.CDLL:
    return library(program.source_of_derivatives())


def blank_reports(program: TheoryProgram, count: int) -> Records:
    return np.full(count * program.report_record.itemsize // 8, np.nan).view(program.report_record)


def analyse(program: TheoryProgram, parameters: Floats, seeds: Floats, stop: Flag, *, roots: bool) -> Records:
    """A report for each row of parameters, with NaN for whatever was not found.

    `seeds` has, for each row, any number of values of the interactions near which to look. NaN is unknown.
    """
    reports, space = blank_reports(program, len(parameters)), np.empty(_MESH_BYTES if roots else 0, np.uint8)
    program.analysis.bind(prepare(program))(
        parameters=parameters,
        seeds=np.ascontiguousarray(seeds),
        seed_count=seeds.shape[1],
        reports=reports,
        count=len(reports),
        space=space,
        bytes=len(space),
        cancelled=stop.cell,
    )
    stop.check()
    return reports


def rest(
    program: TheoryProgram, parameters: Floats, seeds: Floats, tolerance: float, least_decay: float, stop: Flag
) -> Records:
    """For each row, the steady state next to its seed; NaN unless all its modes decay at least at the given rate."""
    results = np.full(len(parameters) * program.rest_record.itemsize // 8, np.nan).view(program.rest_record)
    program.rest.bind(library(program.source_of_rest()))(
        parameters=parameters,
        seeds=seeds,
        tolerance=tolerance,
        least_decay=least_decay,
        results=results,
        count=len(results),
        space=np.empty(_MESH_BYTES, np.uint8),
        bytes=_MESH_BYTES,
        cancelled=stop.cell,
    )
    stop.check()
    return results


def growth_sensitivities(program: TheoryProgram, parameters: Floats, invasions: Records, population: int) -> Floats:
    """The derivatives of the growth rate, in the shape of the parameters."""
    derivatives = np.full(parameters.shape, np.nan)
    program.growth_sensitivities.bind(prepare_derivatives(program))(
        parameters=parameters, invasions=invasions, population=population, derivatives=derivatives, count=len(invasions)
    )
    return derivatives


def _invade(
    program: TheoryProgram, mutants: Floats, interactions: Floats, population: int, derivatives: Floats
) -> Floats:
    offspring = np.full(len(mutants), np.nan)
    program.invade.bind(prepare_derivatives(program))(
        parameters=mutants,
        interactions=interactions,
        population=population,
        offspring=offspring,
        has_derivatives=derivatives.size,
        derivatives=derivatives,
        count=len(mutants),
    )
    return offspring


def invade(program: TheoryProgram, mutants: Floats, interactions: Floats, population: int) -> Floats:
    """The R0 of each row of parameters, among the interactions of the same row."""
    return _invade(program, mutants, interactions, population, np.empty(0))


def invasion_slopes(program: TheoryProgram, mutants: Floats, interactions: Floats, population: int) -> Floats:
    """The derivatives of that R0, in the shape of the parameters."""
    _invade(program, mutants, interactions, population, derivatives := np.full(mutants.shape, np.nan))
    return derivatives


def orbit(program: SeasonsProgram, row: Floats, slots: Records, start: Floats) -> tuple[Floats, Floats]:
    """The environment one period after `start`, or NaN; and what a newborn of each slot meets."""
    end, births = np.array(start), np.full((len(slots), 1 + 2 * len(start)), np.nan)
    followed = ORBIT.bind(prepare(program))(parameters=row, slots=slots, count=len(slots), start=end, births=births)
    return end if followed else end * np.nan, births


def renewal(
    program: SeasonsProgram, row: Floats, slots: Records, births: Floats, population: int, discount: float, stop: Flag
) -> tuple[Floats, Floats] | None:
    """The young that a newborn of each slot (a row) has in each slot, and her mean age then. None if a life failed."""
    offspring, ages = np.zeros((2, len(slots), len(slots)))
    followed = RENEWAL.bind(prepare(program))(
        parameters=row,
        slots=slots,
        count=len(slots),
        births=births,
        population=population,
        discount=discount,
        offspring=offspring,
        ages=ages,
        cancelled=stop.cell,
    )
    stop.check()
    return (offspring, ages / np.where(offspring > 0, offspring, 1)) if followed else None


@dataclass(frozen=True)
class Trajectories:
    """Each member has an entry for each point. A leg's points are in order, with one on either side of a threshold."""

    leg: NDArray[np.intp]
    weight: Floats  # in an integral over time
    hazard: Floats
    is_past_a_threshold: Floats
    states: Floats
    sides: NDArray[np.bool_]


def follow_legs(
    program: LegsProgram,
    population: int,
    inputs: Floats,
    felt: list[tuple[Floats, Floats, Floats]],
    spacing: tuple[float, float, float, float],
    starts: Floats,
    states: int,
) -> Trajectories:
    """`felt` and `spacing` have the fields of their records. `starts` has the states of each leg, then its stages."""
    tables, head = np.zeros(len(felt), TABLE), POINT.itemsize // 8
    for table, columns in zip(tables, felt, strict=True):
        table["count"] = len(columns[0])
        for name, column in zip(("knots", "widths", "weights"), columns, strict=True):
            table[name][: len(column)] = column
    points = np.empty((_MOST_POINTS, head + starts.shape[1]))  # only what is written is ever touched
    count = FOLLOW.bind(prepare(program))(
        population=population,
        inputs=inputs,
        tables=tables,
        spacing=np.array([spacing], SPACING),
        starts=np.ascontiguousarray(starts, float),
        legs=len(starts),
        points=points,
        most=len(points),
    )
    if not 0 < count < len(points):
        raise UnsolvedError
    (leg, weight, hazard, is_past), x, sides = np.split(points[:count].T.copy(), [head, head + states])
    return Trajectories(leg.astype(np.intp), weight, hazard, is_past, x.T, sides.T > 0)


@dataclass(frozen=True)
class HumpSearch:
    """In what one population does along its legs. Lines are given by their two ends."""

    program: LegsProgram
    population: int
    inputs: Floats

    def _finds(self, function: Function, **given: Any) -> bool:
        return bool(function.bind(prepare(self.program))(population=self.population, inputs=self.inputs, **given))

    def in_rates(self, lines: Floats) -> bool:
        return self._finds(HAS_A_HUMP, ends=np.ascontiguousarray(lines), lines=len(lines))

    def in_kernel(self, feeling: int, lines: Floats) -> bool:
        return self._finds(FEELS_A_HUMP, feeling=feeling, ends=np.ascontiguousarray(lines), lines=len(lines))

    def in_draws(self, states: Floats) -> bool:
        return self._finds(DRAWS_A_HUMP, states=np.ascontiguousarray(states), count=len(states))


@dataclass(frozen=True)
class LifeHistory:
    """One kind of newborn of one population, in constant conditions."""

    program: TheoryProgram
    parameters: Floats
    interactions: Floats
    population: int
    kind: int
    fields: int
    discount: float  # an extra death rate

    def _call(self, spacing: float, least_survival: float, most: int, values: int = 0) -> tuple[Floats, float]:
        rows, last_age = np.empty((most, self.fields + 1 + values)), np.zeros(1)
        count = self.program.life_table.bind(prepare(self.program))(
            parameters=np.array(self.parameters),
            interactions=np.array(self.interactions),
            population=self.population,
            kind=self.kind,
            discount=self.discount,
            spacing=spacing,
            least_survival=least_survival,
            has_values=values,
            rows=rows,
            most=most,
            last_age=last_age,
        )
        return rows[:count], float(last_age[0])

    def last_age(self, least_survival: float) -> float:
        return self._call(1, least_survival, 0)[1]

    def table(self, spacing: float, most: int) -> Floats:
        """The states, then the survival, at ages 0, spacing, 2 spacing and so on until the life ends."""
        return self._call(spacing, 0, most)[0]

    def valued_table(self, spacing: float, most: int) -> Floats:
        """The same, and then the reproductive value."""
        return self._call(spacing, 0, most, 1)[0]
