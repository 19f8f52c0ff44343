"""The theory's kernel of one model: its text, and the layout of all that is passed to it and from it."""

import functools
from dataclasses import dataclass

import numpy as np

from sweep._codegen.interface import CANCELLED, DOUBLE, Function, Pointer, Record, enumeration, record, structs, written
from sweep._codegen.source import assemble
from sweep._flags import TheoryStatus

MOST_STATES = 8


@dataclass(frozen=True)
class TheoryProgram:
    header: str
    outputs: int
    interactions: tuple[str, ...]  # their names, which for most are those of outputs
    populations: int

    @property
    def invasion_record(self) -> Record:
        """Of a rare population as it grows: the interactions that it meets, and its sums for each newborn."""
        each = (DOUBLE, len(self.interactions))
        return record("Invasion", "R0", "growth_rate", "generation_time", interactions=each, totals=each)

    @property
    def state_record(self) -> Record:
        return record(
            "StateReport",
            *("status", "eigenvalue_real", "eigenvalue_imag"),
            outputs=(DOUBLE, self.outputs),
            interactions=(DOUBLE, len(self.interactions)),
            births=(DOUBLE, self.populations),
        )

    @property
    def report_record(self) -> Record:
        return record(
            "Report",
            "status",
            "count",
            invasion=(self.invasion_record, self.populations),
            states=(self.state_record, MOST_STATES),
            stable=(self.state_record, 1),
        )

    @property
    def analysis(self) -> Function:
        return Function(
            "theory",
            {
                "parameters": Pointer(DOUBLE),
                "seeds": Pointer(DOUBLE),
                "seed_count": int,
                "reports": written(self.report_record),
                "count": int,
                "space": written(np.dtype(np.uint8)),
                "bytes": int,
                "cancelled": CANCELLED,
            },
        )

    @property
    def rest_record(self) -> Record:
        return record("Rest", "error", outputs=(DOUBLE, self.outputs))

    @property
    def rest(self) -> Function:
        return Function(
            "rest",
            {
                "parameters": Pointer(DOUBLE),
                "seeds": Pointer(DOUBLE),
                "tolerance": float,
                "least_decay": float,
                "results": written(self.rest_record),
                "count": int,
                "space": written(np.dtype(np.uint8)),
                "bytes": int,
                "cancelled": CANCELLED,
            },
        )

    @property
    def life_table(self) -> Function:
        return Function(
            "life_table",
            {
                "parameters": Pointer(DOUBLE),
                "interactions": Pointer(DOUBLE),
                "population": int,
                "kind": int,
                "discount": float,
                "spacing": float,
                "least_survival": float,
                "has_values": int,
                "rows": written(DOUBLE),
                "most": int,
                "last_age": written(DOUBLE),
            },
        )

    @property
    def growth_sensitivities(self) -> Function:
        return Function(
            "growth_sensitivities",
            {
                "parameters": Pointer(DOUBLE),
                "invasions": Pointer(self.invasion_record),
                "population": int,
                "derivatives": written(DOUBLE),
                "count": int,
            },
        )

    @property
    def invade(self) -> Function:
        return Function(
            "invade",
            {
                "parameters": Pointer(DOUBLE),
                "interactions": Pointer(DOUBLE),
                "population": int,
                "offspring": written(DOUBLE),
                "has_derivatives": int,
                "derivatives": written(DOUBLE),
                "count": int,
            },
        )

    def source(self) -> str:
        return _source(self, "theory_cpu.cpp", self.analysis.prototype() + self.life_table.prototype())

    def source_of_rest(self) -> str:
        """Apart from the search, which would double the time to compile it."""
        return _source(self, "rest_cpu.cpp", self.rest.prototype())

    def source_of_derivatives(self) -> str:
        return _source(self, "sensitivity_cpu.cpp", self.growth_sensitivities.prototype() + self.invade.prototype())


@functools.lru_cache(maxsize=64)
def _source(program: TheoryProgram, entry: str, exports: str) -> str:
    interface = f"using real = double;\ninline constexpr int MOST_STATES = {MOST_STATES};\n{enumeration(TheoryStatus)}"
    interface += structs([program.invasion_record, program.state_record, program.report_record, program.rest_record])
    return assemble(entry, {"interface.hpp": interface, "exports.hpp": exports, "model.hpp": program.header})
