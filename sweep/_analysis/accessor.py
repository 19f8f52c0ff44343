"""`Dataset.sweep`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweep import _single
from sweep._analysis import export, saving, view
from sweep._analysis.contradictions import CAUSES, contradictions
from sweep._errors import InputError
from sweep._flags import FORCED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Selection = Mapping[str, float] | None


class SweepAccessor:
    """Figures, reports and exports of a sweep.

    Where a method takes a selection, as a dict `sel` or as keywords, the nearest cells are taken.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        if "sweep_format" not in dataset.attrs:
            raise InputError("this dataset was not made by pspm-sweep, or has lost its attributes")
        self._dataset = dataset

    def plot(
        self,
        kind: str = "auto",
        *,
        var: str | None = None,
        sel: Selection = None,
        output: str | os.PathLike[str] | None = None,
        **selection: float,
    ) -> Figure:
        """Draw a figure, and save it if `output` names a .png, .pdf or .svg file.

        Args:
            kind: "regime", "period", "amplitude", "bifurcation", "series", "phase", "distribution", "invasibility",
                "singular" or "elasticity". "auto" goes by the number of parameters that vary.
            var: Outputs to show, between commas; any variable to map; or the state of a distribution.
        """
        from matplotlib.figure import Figure

        from sweep._analysis import figures

        dataset = _single.select(self._dataset, {**(sel or {}), **selection})
        if output is None:
            import matplotlib.pyplot as plt

            figures.draw(figure := plt.figure(), dataset, kind, var)
            return figure
        with saving.replacing(output, (".png", ".pdf", ".svg"), dataset) as partial:
            figures.draw(figure := Figure(), dataset, kind, var)
            figure.savefig(partial, dpi=160 if partial.suffix.lower() == ".png" else 300)
        return figure

    def rerun(
        self, sel: Selection = None, *, frames: int = 0, run: Mapping[str, Any] | None = None, **selection: float
    ) -> xr.Dataset:
        """Run one cell again from time 0, as `sweep.simulate` would. `run` changes keys of the `[run]` section."""
        return _single.rerun(self._dataset, {**(sel or {}), **selection}, frames, run)

    def table(self, table: str = "points") -> Any:
        """The "points", "series" or "boundaries" as a tidy pandas data frame."""
        import pandas as pd

        return pd.concat(export.frames(self._dataset, table), ignore_index=True)

    def export(self, path: str | os.PathLike[str], *, table: str = "points") -> Path:
        """Write one table to a .csv file, or everything to a .nc file."""
        return export.export(self._dataset, path, table)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one HTML page, in which a click on a cell shows its values and its dynamics."""
        from sweep._analysis.report import report

        return report(self._dataset, path)

    def contradictions(self) -> Any:
        """The cells where simulation and theory cannot both be right, with the cause, as a data frame."""
        if "regime" not in self._dataset or "theory_status" not in self._dataset:
            raise InputError("this needs a store with the results of both `sweep run` and `sweep theory`")
        outputs, is_forced = view.outputs(self._dataset), FORCED in self._dataset.attrs
        causes = np.ravel(contradictions(lambda name: self._dataset[name].values, outputs, is_forced=is_forced))
        return self.table().assign(contradiction=np.array(CAUSES)[causes])[causes > 0]
