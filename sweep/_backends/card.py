"""What a GPU offers the kernel, and how the kernel lies on it."""

from dataclasses import dataclass
from enum import IntEnum

from sweep._backends.launch import Workspace
from sweep._codegen.interface import enumeration
from sweep._codegen.program import Program

ENTRY, WARP = "simulate_cuda.cu", 32
RESIDENT_WARPS = 12  # on a multiprocessor, for which the compiler keeps to 168 registers
_LEAST_SHARING_WARPS = 8  # with fewer, the cohorts are better off in global memory
_ROOM_FOR_OBSERVERS = 2048  # bytes, as is typical; their true size is known only once the kernel is compiled


class Layout(IntEnum):
    thread = 0  # has a run
    shared = 1  # a warp has a run, and its cohorts lie in shared memory
    spacious = 2  # likewise, in global memory

    @property
    def lanes(self) -> int:
        return 1 if self == Layout.thread else WARP

    def source(self, program: Program) -> str:
        choices = f"constexpr Layout LAYOUT = Layout::{self.name};\nconstexpr int RESIDENT_WARPS = {RESIDENT_WARPS};\n"
        return program.source(ENTRY, enumeration(Layout) + choices)


def _rounded_up(amount: int, unit: int) -> int:
    return -(-amount // unit) * unit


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
    def ticks_a_second(self) -> float:
        return 1e3 * self.attributes["ClockRate"]

    @property
    def double_rate(self) -> float:
        """Its peak, in multiplications with additions a second."""
        single_lanes = 64 if self.capability in (60, 70, 72, 75, 80) else 128
        lanes = single_lanes / self.attributes["SingleToDoublePrecisionPerfRatio"]
        return self.processors * lanes * self.ticks_a_second

    def resident_warps(self, registers: int, shared_bytes: int) -> int:
        """On a multiprocessor, each in a block of its own. This is the rule of NVIDIA's occupancy calculator."""
        limits, quarters = self.attributes, 4
        of_a_warp = _rounded_up(WARP * registers, 256)
        by_registers = limits["MaxRegistersPerMultiprocessor"] // quarters // of_a_warp * quarters
        reserved, unit = (1024, 128) if self.capability >= 80 else (0, 256)
        by_memory = limits["MaxSharedMemoryPerMultiprocessor"] // max(_rounded_up(shared_bytes + reserved, unit), 1)
        fits = shared_bytes <= limits["MaxSharedMemoryPerBlockOptin"]
        return min(by_registers, by_memory, limits["MaxBlocksPerMultiprocessor"]) if fits else 0

    def layout(self, program: Program, rooms: tuple[int, int]) -> Layout:
        """Whether a thread or a warp has a run depends on the model alone, and where its cohorts lie alters no bit."""
        if not program.has_trains:
            return Layout.thread
        needed = Workspace.of(program, WARP, *rooms).cohort_cells * program.real.itemsize + _ROOM_FOR_OBSERVERS
        return Layout.shared if self.resident_warps(1, needed) >= _LEAST_SHARING_WARPS else Layout.spacious
