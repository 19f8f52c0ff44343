"""How many runs a launch puts on a GPU at a time, and the memory that they take."""

from dataclasses import dataclass
from typing import Any

from sweep._backends.card import WARP, Card, Layout
from sweep._backends.launch import Launch


@dataclass(frozen=True)
class Kernel:
    function: Any
    layout: Layout
    registers: int
    slot_cells: int
    observer_cells: int  # in shared memory


@dataclass(frozen=True)
class Geometry:
    groups: int  # of lanes, each with a slot
    runs: int  # on the device at a time
    cohort_cells: int  # in doubles, like the next
    group_cells: int
    shared_bytes: int
    global_bytes: int
    fills_the_device: bool


def plan(launch: Launch, card: Card, kernel: Kernel, memory_bytes: float, runs_left: int) -> Geometry:
    """As many groups as can be resident and have memory, and as many runs as fit beside them; at least one of each."""
    lanes = kernel.layout.lanes
    cohort_cells = -(-launch.workspace(lanes).cohort_cells * launch.program.real.itemsize // 8)
    group_cells = kernel.slot_cells + cohort_cells + launch.history_cells
    group_cells += group_cells % 2  # for the alignment of a slot
    shared_bytes = 8 * (kernel.observer_cells + (cohort_cells if kernel.layout == Layout.shared else 0))
    resident = card.processors * card.resident_warps(kernel.registers, shared_bytes) * (WARP // lanes)
    run_bytes = sum(rows[:1].nbytes for rows in (launch.runs, launch.results, launch.series, launch.snapshots))
    budget = memory_bytes - launch.starts.nbytes
    groups = max(1, min(resident, runs_left, int(budget // (8 * group_cells + run_bytes))))
    runs = min(max(groups, int((budget - 8 * groups * group_cells) // run_bytes)), runs_left)
    global_bytes = launch.starts.nbytes + 8 * groups * group_cells + runs * run_bytes
    return Geometry(groups, runs, cohort_cells, group_cells, shared_bytes, global_bytes, groups == resident)
