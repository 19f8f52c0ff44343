"""Calling the compiled theory. It runs on the CPU, whatever the simulation's back end."""

import ctypes
from dataclasses import dataclass

import numpy as np

from sweep._backends.compiler import library
from sweep._backends.launch import Flag, Floats, Records
from sweep._codegen.theory_program import TheoryProgram

_MESH_BYTES = 128 * 2**20  # address space; only what a mesh uses is ever touched


def prepare(program: TheoryProgram) -> ctypes.CDLL:
    return library(program.source())


def analyse(program: TheoryProgram, parameters: Floats, seeds: Floats, stop: Flag) -> Records:
    """A report for each row of parameters, with NaN for whatever was not found.

    `seeds` has, for each row, any number of values of the interactions near which to look. NaN is unknown.
    """
    record = program.report_record
    reports = np.full(len(parameters) * record.itemsize // 8, np.nan).view(record)
    program.analysis.bind(prepare(program))(
        parameters=parameters,
        seeds=np.ascontiguousarray(seeds),
        seed_count=seeds.shape[1],
        reports=reports,
        count=len(reports),
        space=np.empty(_MESH_BYTES, np.uint8),
        bytes=_MESH_BYTES,
        cancelled=stop.cell,
    )
    stop.check()
    return reports


@dataclass(frozen=True)
class LifeHistory:
    """One kind of newborn of one population, at a steady state."""

    program: TheoryProgram
    parameters: Floats
    steady_state: np.void  # of a report
    population: int
    kind: int
    fields: int

    def _call(self, spacing: float, least_survival: float, most: int) -> tuple[Floats, float]:
        rows, last_age = np.empty((most, self.fields + 1)), np.zeros(1)
        count = self.program.life_table.bind(prepare(self.program))(
            parameters=np.array(self.parameters),
            state=np.array([self.steady_state]),
            population=self.population,
            kind=self.kind,
            spacing=spacing,
            least_survival=least_survival,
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
