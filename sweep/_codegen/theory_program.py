"""The theory's kernel of one model: its text, and the layout of all that is passed to it and from it."""

import functools
from dataclasses import dataclass

import numpy as np

from sweep._codegen.interface import CANCELLED, DOUBLE, Function, Pointer, Record, enumeration, record, structs, written
from sweep._codegen.source import assemble
from sweep._flags import TheoryStatus

MOST_STATES = 8
_INVASION = record("Invasion", "R0", "growth_rate")


@dataclass(frozen=True)
class TheoryProgram:
    header: str
    outputs: int
    interactions: tuple[str, ...]  # their names, which for most are those of outputs
    populations: int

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
            invasion=(_INVASION, self.populations),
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
    def life_table(self) -> Function:
        return Function(
            "life_table",
            {
                "parameters": Pointer(DOUBLE),
                "state": Pointer(self.state_record),
                "population": int,
                "kind": int,
                "spacing": float,
                "least_survival": float,
                "rows": written(DOUBLE),
                "most": int,
                "last_age": written(DOUBLE),
            },
        )

    def source(self) -> str:
        return _source(self)


@functools.lru_cache(maxsize=64)
def _source(program: TheoryProgram) -> str:
    interface = f"using real = double;\nconstexpr int MOST_STATES = {MOST_STATES};\n{enumeration(TheoryStatus)}"
    interface += structs([_INVASION, program.state_record, program.report_record])
    exports = program.analysis.prototype() + program.life_table.prototype()
    return assemble("theory_cpu.cpp", {"interface.hpp": interface, "exports.hpp": exports, "model.hpp": program.header})
