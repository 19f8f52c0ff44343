"""The simulation kernel of one model: its text, and the layout of all that is passed to it and from it."""

import functools
from dataclasses import dataclass

import numpy as np

from sweep._codegen.interface import CANCELLED, DOUBLE, Function, Pointer, Record, enumeration, record, structs, written
from sweep._codegen.source import assemble
from sweep._flags import Reason, Regime

# Where a train lies: its two buffers in the cells of the work space, with the length of a column and the most
# cohorts, and its rows in the cells of a snapshot.
TRAIN_PLACE = record("TrainPlace", "live", "spare", "stride", "room", "saved")
SAVED_TRAIN = record("SavedTrain", "count", "place")  # a negative count asks for the model's founders
RESOLUTION = (
    "interval",
    "tolerance",
    "thinning",
    "alike",
    "fewest",
    "longest_step",
    "noise",
    "earliest",
    "patience",
)
_OUTPUT_RESULT = record("OutputResult", "mean", "min", "max", "phase", "persists", "growth_rate", "scale")
_MODE_SAMPLES = 4  # enough to meet most seasons of a forcing
FAR_PAST = 1e30  # the progress toward a stage of one who reached it at some time before
LANES = Function("lanes", {})

# What the classifier is allotted. The kernel asserts that its rings fit.
_SPANS, _CELLS_OF_A_SPAN, _CELLS_OF_A_SIGNAL = 3 * 256, 4, 7
_SCRATCH_ROWS, _SCRATCH_MARGIN = 5, 40  # of values at nodes; a row has room for a last pack and for its neighbours


@dataclass(frozen=True)
class Layout:
    """A population's cohorts. Each has its fields, its number and its intact share."""

    fields: tuple[str, ...]  # the states, progress and origin of each tracked switch, the crossings, and what is felt
    trains: int  # the first holds the founders
    founders: int

    @property
    def columns(self) -> int:
        return len(self.fields) + 2


@dataclass(frozen=True)
class Program:
    header: str
    single: bool
    parameters: int
    outputs: int
    signals: int
    variables: int  # of the environment, with a rate
    scalars: int  # those, and the implicit ones
    layouts: tuple[Layout, ...]
    nodes: int  # the most of any grid or kernel
    has_trains: bool  # whether anything but point masses can arise

    @property
    def real(self) -> np.dtype[np.floating]:
        return np.dtype(np.float32 if self.single else np.float64)

    @property
    def span_cells(self) -> int:
        """Those of the classifier, and then the scratch space."""
        span = _CELLS_OF_A_SPAN + max(len(self.layouts), 1) + _CELLS_OF_A_SIGNAL * self.signals
        return _SPANS * span + _SCRATCH_ROWS * self.scratch_row

    @property
    def scratch_row(self) -> int:
        return self.nodes and self.nodes + _SCRATCH_MARGIN

    @property
    def _trains(self) -> int:
        return sum(layout.trains for layout in self.layouts)

    @property
    def settings_record(self) -> Record:
        """What all runs of a launch share."""
        return record(
            "Settings",
            *("duration", "accuracy", "stop_early", "steps_per_interval", "most_steps"),
            *("series_length", "series_every", "series_from_start", "snapshots", "snapshot_cells"),
            trains=(TRAIN_PLACE, self._trains),
        )

    @property
    def run_record(self) -> Record:
        """`start` is the place of a run's snapshot among the starts."""
        return record("Run", *RESOLUTION, "start", parameters=(DOUBLE, self.parameters))

    @property
    def mode_record(self) -> Record:
        return record("Mode", "step", jacobian=(DOUBLE, self.variables**2))

    @property
    def result_record(self) -> Record:
        return record(
            "Result",
            *("regime", "reason", "culprit", "period", "forcing_period", "verdict_time", "end_time", "cohort_interval"),
            *("is_noisy", "is_statistical", "is_near_rest", "left", "margin", "has_few_mothers"),
            *("crowded", "steps", "mean_step", "generation", "first_crossing"),
            *("longest_step", "steepness", "steepest", "lost_in_a_tail", "hump", "hump_duration", "hump_age"),
            outputs=(_OUTPUT_RESULT, self.outputs),
            modes=(self.mode_record, _MODE_SAMPLES),
        )

    @property
    def snapshot_record(self) -> Record:
        """The head of a snapshot. NaN for a scalar asks for the model's initial value."""
        return record("Snapshot", "time", scalars=(DOUBLE, self.scalars), trains=(SAVED_TRAIN, self._trains))

    @property
    def entry(self) -> Function:
        return Function(
            "simulate",
            {
                "settings": Pointer(self.settings_record),
                "runs": Pointer(self.run_record),
                "starts": Pointer(DOUBLE),
                "results": written(self.result_record),
                "series": written(DOUBLE),
                "snapshots": written(DOUBLE),
                "cohorts": written(self.real),
                "history": written(DOUBLE),
                "count": int,
                "cancelled": CANCELLED,
            },
        )

    def source(self, entry: str, declarations: str = "") -> str:
        """The declarations are those that the entry point needs besides."""
        return _source(self, entry, declarations)


@functools.lru_cache(maxsize=64)
def _source(program: Program, entry: str, declarations: str) -> str:
    records = (program.settings_record, program.run_record, program.result_record, program.snapshot_record)
    interface = declarations + f"using real = {'float' if program.single else 'double'};\n"
    interface += f"constexpr int SPAN_CELLS = {program.span_cells};\n{enumeration(Regime)}{enumeration(Reason)}"
    interface += f"constexpr int SCRATCH_ROWS = {_SCRATCH_ROWS}, SCRATCH_ROW = {program.scratch_row};\n"
    interface += structs([TRAIN_PLACE, SAVED_TRAIN, _OUTPUT_RESULT, program.mode_record, *records])
    exports = LANES.prototype() + program.entry.prototype()
    return assemble(entry, {"interface.hpp": interface, "exports.hpp": exports, "model.hpp": program.header})
