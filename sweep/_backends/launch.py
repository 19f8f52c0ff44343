"""What one launch of the simulation kernel takes and gives, on either back end."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sweep._codegen.simulation import SETTINGS, Program

Floats = NDArray[np.float64]


class Cancelled(Exception):
    """The launcher has asked running kernels to stop."""


@dataclass
class Launch:
    program: Program
    settings: dict[str, float]
    parameters: Floats  # a row for each run: its resolution, and then the model's
    starts: Floats  # snapshots, end to end
    start_places: NDArray[np.int64]  # where each run's snapshot begins, or -1
    results: Floats = field(init=False)
    series: Floats = field(init=False)
    snapshots: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.results = np.zeros((self.runs, self.program.result_length))
        self.series = np.empty((self.runs, self.program.outputs, int(self.settings["series_length"])))
        self.snapshots = np.full(
            (self.runs, int(self.settings["snapshots"]), int(self.settings["snapshot_length"])), np.nan
        )

    @property
    def runs(self) -> int:
        return len(self.parameters)

    def packed_settings(self) -> Floats:
        return np.array([self.settings[name] for name in SETTINGS], dtype=np.float64)

    @property
    def real(self) -> type[np.float32] | type[np.float64]:
        return np.float32 if self.program.single else np.float64

    def cohort_cells(self, lanes: int) -> int:
        return self.program.cohort_cells(lanes, int(self.settings["founder_room"]), int(self.settings["cohort_room"]))

    @property
    def history_cells(self) -> int:
        return self.program.history_cells(0 if self.settings["series_from_start"] else self.series.shape[2])
