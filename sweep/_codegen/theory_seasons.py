"""The kernel for the growth rate of a periodically forced model."""

import functools
from dataclasses import dataclass

from sweep._codegen import printer
from sweep._codegen.interface import CANCELLED, DOUBLE, Function, Pointer, record, structs, written
from sweep._codegen.source import assemble
from sweep._codegen.theory import theory_header
from sweep._lowering import LoweredModel, lower
from sweep._lowering.seasons import with_carried_environment

SLOT = record("Slot", "start", "end", "event")  # the event's number, or -1 for a stretch of time

_CALENDAR: dict[str, Pointer | type[int] | type[float]] = {
    "parameters": Pointer(DOUBLE),
    "slots": Pointer(SLOT),
    "count": int,
}
ORBIT = Function("orbit", {**_CALENDAR, "start": written(DOUBLE), "births": written(DOUBLE)})
RENEWAL = Function(
    "renewal",
    {
        **_CALENDAR,
        "births": Pointer(DOUBLE),
        "population": int,
        "discount": float,
        "offspring": written(DOUBLE),
        "ages": written(DOUBLE),
        "cancelled": CANCELLED,
    },
)


@dataclass(frozen=True)
class SeasonsProgram:
    header: str

    def source(self) -> str:
        return self._source

    @functools.cached_property
    def _source(self) -> str:
        interface = f"using real = double;\n{structs([SLOT])}"
        exports = ORBIT.prototype() + RENEWAL.prototype()
        return assemble(
            "seasons_cpu.cpp", {"interface.hpp": interface, "exports.hpp": exports, "model.hpp": self.header}
        )


def seasons_program(lowered: LoweredModel) -> SeasonsProgram:
    header = theory_header(lower(with_carried_environment(lowered.model)))
    return SeasonsProgram(printer.table_data(lowered.model.tables) + header)
