"""What a GPU offers the kernel, and how the kernel lies on it."""

from dataclasses import dataclass

from sweep._codegen.program import Program

ENTRY, WARP = "simulate_cuda.cu", 32
# In a block. With all the registers that a thread may have, they fill a multiprocessor. More would be slower, as their
# variables would crowd each other out of its cache.
WARPS = 8


def lanes_of(program: Program) -> int:
    """That integrate a run: a warp, or a single thread if there are no cohorts."""
    return WARP if program.has_trains else 1


def source_of(program: Program) -> str:
    return program.source(ENTRY, f"constexpr int WARP = {WARP}, WARPS = {WARPS}, LANES = {lanes_of(program)};\n")


@dataclass(frozen=True)
class Card:
    name: str
    capability: int  # 80 for sm_80
    attributes: dict[str, int]  # as CuPy names them

    @property
    def architecture(self) -> str:
        return f"sm_{self.capability}"

    @property
    def processors(self) -> int:
        return self.attributes["MultiProcessorCount"]

    @property
    def resident_warps(self) -> int:
        return self.processors * WARPS

    @property
    def ticks_a_second(self) -> float:
        return 1e3 * self.attributes["ClockRate"]

    @property
    def double_rate(self) -> float:
        """Its peak, in multiplications with additions a second."""
        single_lanes = 64 if self.capability in (60, 70, 72, 75, 80) else 128
        lanes = single_lanes / self.attributes["SingleToDoublePrecisionPerfRatio"]
        return self.processors * lanes * self.ticks_a_second

    def runs_at_once(self, program: Program) -> int:
        return self.resident_warps * WARP // lanes_of(program)
