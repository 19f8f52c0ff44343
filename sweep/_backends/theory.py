"""Calling the compiled theory. It runs on the CPU, whatever the simulation's back end."""

import ctypes
import functools
from dataclasses import dataclass

import numpy as np

from sweep._backends.compiler import library
from sweep._backends.cpu import pointer
from sweep._backends.launch import Cancelled, Floats
from sweep._codegen.theory import MOST_STATES, TheoryProgram

_MESH_BYTES = 128 * 2**20  # address space; only what a mesh uses is ever touched


@functools.lru_cache(maxsize=64)
def _source(program: TheoryProgram) -> str:
    return program.source()


def prepare(program: TheoryProgram) -> ctypes.CDLL:
    return library(_source(program))


@dataclass(frozen=True)
class Analysis:
    """The kernel's `Report` for each point. Arrays of states have the axes (point, state, ...)."""

    status: Floats
    count: Floats
    invasion: Floats  # point, population, (R0, growth rate)
    eigenvalue_real: Floats
    eigenvalue_imag: Floats
    outputs: Floats
    conditions: Floats
    births: Floats


def analyse(program: TheoryProgram, parameters: Floats, stop: ctypes.c_int) -> Analysis:
    points, head = len(parameters), 2 + 2 * (program.populations + 1)
    widths = [1, 1, 1, 1, program.outputs, program.conditions, program.populations, 1]
    reports = np.full((points, head + MOST_STATES * sum(widths)), np.nan)
    space = np.empty(_MESH_BYTES, dtype=np.uint8)
    prepare(program).theory(
        pointer(parameters), pointer(reports), points, pointer(space), ctypes.c_longlong(space.size), ctypes.byref(stop)
    )
    if stop.value:
        raise Cancelled
    states = reports[:, head:].reshape(points, MOST_STATES, sum(widths))
    _, real, imag, _, outputs, conditions, births, _ = np.split(states, np.cumsum(widths)[:-1], axis=2)
    invasion = reports[:, 2 : head - 2].reshape(points, program.populations, 2)
    return Analysis(reports[:, 0], reports[:, 1], invasion, real[..., 0], imag[..., 0], outputs, conditions, births)


@dataclass(frozen=True)
class LifeHistory:
    """One kind of newborn of one population, in the conditions of a steady state."""

    program: TheoryProgram
    parameters: Floats
    conditions: Floats
    population: int
    kind: int
    fields: int

    def _call(self, spacing: float, least_survival: float, most: int) -> tuple[Floats, float]:
        rows, last_age = np.empty((most, self.fields + 1)), ctypes.c_double(0)
        parameters, conditions = np.array(self.parameters), np.append(self.conditions, 0)
        count = prepare(self.program).life_table(
            *(pointer(parameters), pointer(conditions), self.population, self.kind),
            *(ctypes.c_double(spacing), ctypes.c_double(least_survival), pointer(rows), most, ctypes.byref(last_age)),
        )
        return rows[:count], last_age.value

    def last_age(self, least_survival: float) -> float:
        return self._call(1, least_survival, 0)[1]

    def table(self, spacing: float, most: int) -> Floats:
        """The states, then the survival, at ages 0, spacing, 2 spacing and so on until the life ends."""
        return self._call(spacing, 0, most)[0]
