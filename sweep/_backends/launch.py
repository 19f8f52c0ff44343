"""What one launch of the simulation kernel takes and gives, on either back end, and where all of it lies."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Floats, Records
from sweep._codegen.program import TRAIN_PLACE, Program

_WIDEST_ALIGNED = 16  # lanes; a warp gains little from aligned columns, and its cache is scarce


class Cancelled(Exception):
    """The launcher has asked running kernels to stop."""


class Flag:
    """A request to stop, which a running kernel can see."""

    def __init__(self) -> None:
        self.cell = np.zeros(1, np.int32)

    def set(self) -> None:
        self.cell[0] = 1

    def check(self) -> None:
        if self.cell[0]:
            raise Cancelled


@dataclass(frozen=True)
class Workspace:
    """The memory of one run's trains. `Train` in the kernel says what a column needs at its ends."""

    places: Records
    cohort_cells: int
    snapshot_cells: int

    @classmethod
    def of(cls, program: Program, lanes: int, founder_room: int, room: int) -> "Workspace":
        alignment = lanes if lanes <= _WIDEST_ALIGNED else 1
        front = max(alignment, 2)
        places, cells, saved = [], 0, program.snapshot_record.itemsize // 8
        for layout in program.layouts:
            for most in (founder_room, *[room] * (layout.trains - 1)):
                stride = front + -(-most // alignment) * alignment + lanes
                places.append((cells + front, cells + front + layout.columns * stride, stride, most, saved))
                cells += 2 * layout.columns * stride
                saved += layout.columns * (most + 1)  # the newborns of the last half step are one more
        return cls(np.array(places, TRAIN_PLACE), cells, saved)


@dataclass
class Launch:
    program: Program
    settings: dict[str, float]  # those of the program's record that do not depend on the lanes
    rooms: tuple[int, int]  # the most founders, and the most cohorts of any other train
    runs: Records
    starts: Floats  # snapshots, end to end
    results: Records = field(init=False)
    series: Floats = field(init=False)
    snapshots: Floats = field(init=False)

    def __post_init__(self) -> None:
        count = len(self.runs)
        self.results = np.zeros(count, self.program.result_record)
        self.series = np.empty((count, self.program.outputs, int(self.settings["series_length"])))
        self.snapshots = np.full((count, int(self.settings["snapshots"]), self.workspace(1).snapshot_cells), np.nan)

    def part(self, runs: slice) -> "Launch":
        """Some of the runs, whose results go into this launch's arrays."""
        part = copy.copy(self)
        for name in ("runs", "results", "series", "snapshots"):
            setattr(part, name, getattr(self, name)[runs])
        return part

    def workspace(self, lanes: int) -> Workspace:
        return Workspace.of(self.program, lanes, *self.rooms)

    def packed_settings(self, lanes: int) -> NDArray[Any]:
        packed, workspace = np.zeros(1, self.program.settings_record), self.workspace(lanes)
        for name, value in (self.settings | {"snapshot_cells": workspace.snapshot_cells}).items():
            packed[name] = value
        packed["trains"][0, : len(workspace.places)] = workspace.places
        return packed

    @property
    def history_cells(self) -> int:
        """The classifier's rings, and then the ring of a tail."""
        return self.program.span_cells + (0 if self.settings["series_from_start"] else self.series[0].size)
