"""What the kernel reports for a set of runs, and the store's variables that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Fields, Floats, Indices, Mask, Records
from sweep._codegen.program import Program
from sweep._compare import Quantity, verdict
from sweep._flags import Answer, Reason, Regime, is_decided
from sweep._language.model import Model

NEAR, FINISHED = 1, 2  # of `is_near_rest`: as the kernel reports it, and once the theory has found that rest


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

    @classmethod
    def blank(cls, model: Model, program: Program, count: int, samples: int) -> "Outcome":
        series, results = np.empty((count, program.outputs, samples)), np.zeros(count, program.result_record)
        return cls(model, results, series, np.empty(count, object), np.full(count, np.nan))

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
        self.frames[runs[taken]] = other.frames[taken]
        if other.series.size:
            self.series[runs[taken]] = other.series[taken]

    def withdraw(self, runs: Indices, culprits: Floats) -> None:
        """Take back verdicts that were not confirmed."""
        self["culprit"][runs] = culprits
        self["regime"][runs], self["reason"][runs] = Regime.undecided, Reason.unconfirmed
        self["period"][runs] = self["outputs"]["phase"][runs] = np.nan
        self["outputs"]["persists"][runs] = Answer.unknown

    def put_at_rest(self, runs: Mask, states: Floats, errors: Floats) -> None:
        """With a row of outputs for every run. A tail is then that state throughout."""
        for name in ("mean", "min", "max"):
            self["outputs"][name][runs] = states[runs]
        self["left"][runs], self["outputs"]["growth_rate"][runs] = errors[runs], np.nan
        self["is_near_rest"][runs] = FINISHED
        self.series[runs] = states[runs, :, None]

    def withdraw_extremes(self, runs: Indices, name: str) -> None:
        output = [output.name for output in self.model.outputs].index(name)
        self["outputs"]["min"][runs, output] = self["outputs"]["max"][runs, output] = np.nan

    def _by_output(self, *keys: str) -> Fields:
        columns = {key: self.of_outputs(key) for key in keys}
        return {f"{x.name}_{key}": columns[key][:, j] for j, x in enumerate(self.model.outputs) for key in keys}

    def peaks(self) -> dict[str, Floats]:
        """Of the signed outputs; for the others, their size at the end."""
        return {name.removesuffix("_scale"): values for name, values in self._by_output("scale").items()}

    def quantities(self) -> dict[str, Quantity]:
        fields = self._by_output("mean", "min", "max", "persists") | {x: self[x] for x in ("regime", "period")}
        peaks = self.peaks()
        return verdict(fields.__getitem__, peaks, self.model.species, peaks)

    def fields(self) -> Fields:
        """The values of the store's variables."""
        fields: Fields = {
            name: self[name] for name in self.results.dtype.names or () if name not in ("outputs", "modes")
        } | {
            "verdict_error": self.error,
            "finished_by_theory": (self["is_near_rest"] == FINISHED) & is_decided(self["regime"]),
        }
        forcing = np.where(self["forcing_period"] > 0, self["forcing_period"], np.nan)
        multiple = self["period"] / forcing
        fields["forcing_multiple"] = np.where(np.abs(multiple - multiple.round()) < 1e-9, multiple.round(), multiple)
        phase = self.of_outputs("phase")
        fields |= self._by_output("mean", "min", "max", "persists")
        fields |= {f"{x.name}_lag": (phase[:, j] - phase[:, 0]) % 1 for j, x in enumerate(self.model.outputs)}
        return fields | {output.name: self.series[:, index] for index, output in enumerate(self.model.outputs)}
