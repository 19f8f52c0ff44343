"""How many runs a launch puts on a GPU at a time, and the memory that they take."""

from dataclasses import dataclass
from typing import Any

from sweep._backends.card import WARP, Card, lanes_of
from sweep._backends.launch import Launch


@dataclass(frozen=True)
class Kernel:
    function: Any
    slot_cells: int  # in doubles, like all cells here
    shared_cells: int  # of a block


@dataclass(frozen=True)
class Geometry:
    warps: int  # each of whose groups of lanes has a slot
    runs: int  # on the device at a time
    cohort_cells: int
    group_cells: int
    work_cells: int  # of all groups
    global_bytes: int
    fills_the_device: bool


def plan(launch: Launch, card: Card, kernel: Kernel, memory_bytes: float, runs_left: int) -> Geometry:
    """As many warps as can be resident and have memory, and as many runs as fit beside them; at least one of each."""
    lanes = lanes_of(launch.program)
    cohort_cells = -(-launch.workspace(lanes).cohort_cells * launch.program.real.itemsize // 8)
    group_cells = kernel.slot_cells + cohort_cells + launch.history_cells
    group_cells += group_cells % 2  # for the alignment of a slot
    run_bytes = sum(rows[:1].nbytes for rows in (launch.runs, launch.results, launch.series, launch.snapshots))
    budget, in_a_warp = memory_bytes - launch.starts.nbytes, WARP // lanes
    affordable = int(budget // (in_a_warp * (8 * group_cells + run_bytes)))
    warps = max(1, min(card.resident_warps, -(-runs_left // in_a_warp), affordable))
    work_cells = warps * in_a_warp * group_cells
    runs = min(max(warps, int((budget - 8 * work_cells) // run_bytes)), runs_left)
    global_bytes = launch.starts.nbytes + 8 * work_cells + runs * run_bytes
    return Geometry(warps, runs, cohort_cells, group_cells, work_cells, global_bytes, warps == card.resident_warps)
