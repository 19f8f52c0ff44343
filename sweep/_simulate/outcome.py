"""What the kernel reports for a set of runs, and the store's variables that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Fields, Floats, Indices, Mask, Records
from sweep._flags import Answer, Reason, Regime
from sweep._language.model import Model


def _as_rows(records: Records) -> Floats:
    """NumPy copies records slowly, and holds the interpreter's lock meanwhile. Ours are all of doubles."""
    return records.view(np.float64).reshape(-1, records.itemsize // 8)


@dataclass
class Outcome:
    """Each member but the model has an entry for each run."""

    model: Model
    results: Records
    series: Floats
    frames: NDArray[np.object_]  # lists of times with snapshots, if any were asked for
    error: Floats  # NaN until the run is confirmed

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.asarray(self.results[name])

    def of_outputs(self, name: str) -> Floats:
        """A copy, with a column for each output. NumPy is several times as quick along columns as along short rows."""
        return np.array(self.results["outputs"][name], order="F")

    def verdicts_of(self, runs: Indices) -> "Outcome":
        """Some of the runs, without their series."""
        results = _as_rows(self.results).take(runs, axis=0).view(self.results.dtype)[:, 0]
        return Outcome(self.model, results, self.series[runs, :, :0], self.frames[runs], self.error[runs])

    def replace(self, runs: Indices, other: "Outcome", taken: Mask) -> None:
        """Put the `taken` ones of the other's runs in the place of those that they repeat."""
        _as_rows(self.results)[runs[taken]] = _as_rows(other.results)[taken]
        self.series[runs[taken]], self.frames[runs[taken]] = other.series[taken], other.frames[taken]

    def withdraw(self, runs: Indices) -> None:
        """Take back verdicts that were not confirmed."""
        self["regime"][runs], self["reason"][runs] = Regime.undecided, Reason.unconfirmed
        self["period"][runs] = self["outputs"]["phase"][runs] = np.nan
        self["outputs"]["persists"][runs] = Answer.unknown

    def withdraw_extremes(self, runs: Indices, outputs: Mask) -> None:
        which, output = np.nonzero(outputs)
        for name in ("min", "max"):
            self["outputs"][name][runs[which], output] = np.nan

    def fields(self) -> Fields:
        """The values of the store's variables."""
        fields: Fields = {
            name: self[name] for name in self.results.dtype.names or () if name not in ("outputs", "modes")
        } | {"verdict_error": self.error}
        forcing = np.where(self["forcing_period"] > 0, self["forcing_period"], np.nan)
        multiple = self["period"] / forcing
        fields["forcing_multiple"] = np.where(np.abs(multiple - multiple.round()) < 1e-9, multiple.round(), multiple)
        columns, phase = (
            {key: self.of_outputs(key) for key in ("mean", "min", "max", "persists")},
            self.of_outputs("phase"),
        )
        for index, output in enumerate(self.model.outputs):
            fields |= {f"{output.name}_{key}": values[:, index] for key, values in columns.items()}
            fields[f"{output.name}_lag"] = (phase[:, index] - phase[:, 0]) % 1
        return fields | {output.name: self.series[:, index] for index, output in enumerate(self.model.outputs)}
