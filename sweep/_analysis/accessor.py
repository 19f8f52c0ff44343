"""`Dataset.sweep`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweep import _single
from sweep._analysis import export, view
from sweep._analysis.contradictions import CAUSES, contradictions
from sweep._analysis.mixing import require_unmixed
from sweep._errors import InputError, suggestion
from sweep._flags import FORCED, Regime

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sweep._analysis.observed import Observed

Selection = Mapping[str, float | str] | None


class SweepAccessor:
    """Figures, reports and exports of a sweep.

    Where a method takes a selection, as a dict `sel` or as keywords, the nearest cells are taken.
    A label of a list of points takes the points that have it.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        if "sweep_format" not in dataset.attrs:
            raise InputError("this dataset was not made by pspm-sweep, or has lost its attributes")
        self._dataset = dataset

    def _unmixed(self) -> xr.Dataset:
        """The dataset, for a method that reads its flags."""
        require_unmixed(self._dataset)
        return self._dataset

    def plot(
        self,
        kind: str = "auto",
        *,
        var: str | None = None,
        sel: Selection = None,
        output: str | os.PathLike[str] | None = None,
        ax: Any = None,
        title: str | None = None,
        figsize: Sequence[float] | None = None,
        dpi: float | None = None,
        swap: bool = False,
        clim: Sequence[float] | None = None,
        observed: Observed | None = None,
        **selection: float | str,
    ) -> Figure:
        """Draw a figure, and save it if `output` names a .png, .pdf or .svg file.

        Args:
            kind: "regime", "period", "amplitude", "bifurcation", "series", "phase", "distribution", "invasibility",
                "singular" or "elasticity". "auto" goes by the number of parameters that vary.
            var: Outputs to show, between commas; any variable to map; or the state of a distribution.
            ax: Matplotlib's axes to draw into, or one for each panel.
            title: In place of the sweep's description; "" for none.
            figsize: The width and the height, in inches.
            dpi: Dots per inch.
            swap: Exchange the two axes.
            clim: The low and the high end of a colour scale.
            observed: Points to lay over the figure: a file, a data frame or a dict, with columns named like the axes.
            sel: The selection, which may also name a parameter that is called like one of these options.
        """
        from sweep._analysis import canvas, figures

        options = canvas.Options(ax=ax, title=title, figsize=figsize, dpi=dpi, swap=swap, clim=clim, observed=observed)
        dataset = _single.select(self._unmixed(), {**(sel or {}), **selection})
        return figures.plot(dataset, kind, var, output, options)

    def rerun(
        self, sel: Selection = None, *, frames: int = 0, run: Mapping[str, Any] | None = None, **selection: float | str
    ) -> xr.Dataset:
        """Run one cell again from time 0, as `sweep.simulate` would. `run` changes keys of the `[run]` section."""
        return _single.rerun(self._dataset, {**(sel or {}), **selection}, frames, run)

    def is_regime(self, name: str, *others: str, var: str = "regime") -> xr.DataArray:
        """Where the regime is one of these, as in `ds.where(ds.sweep.is_regime("cycles"))`.

        `var` names another variable of regimes, such as "regime_refined" or "regime_up".
        """
        regimes, known = view.require(self._unmixed(), var), list(Regime.__members__)
        if set(view.flag_words(regimes).values()) - set(known) or not view.flag_words(regimes):
            raise InputError(f"var: '{var}' does not hold regimes")
        for word in (name, *others):
            if word not in known:
                raise InputError(f"'{word}' is not a regime{suggestion(str(word), known)}")
        return regimes.isin([Regime[word] for word in (name, *others)]).drop_attrs(deep=False)

    def table(self, table: str = "points") -> Any:
        """The "points", "series", "boundaries", "refined" map or one run's "cohorts", as a tidy pandas data frame."""
        import pandas as pd

        return pd.concat(export.frames(self._unmixed(), table), ignore_index=True)

    def export(self, path: str | os.PathLike[str], *, table: str = "points") -> Path:
        """Write one table to a .csv file, or everything to a .nc file."""
        return export.export(self._unmixed(), path, table)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one HTML page, in which a click on a cell shows its values and its dynamics."""
        from sweep._analysis.report import report

        return report(self._unmixed(), path)

    def contradictions(self) -> Any:
        """The cells where simulation and theory cannot both be right, with the cause, as a data frame."""
        if "regime" not in self._dataset or "theory_status" not in self._dataset:
            raise InputError("this needs a store with the results of both `sweep run` and `sweep theory`")
        outputs, is_forced = view.outputs(self._dataset), FORCED in self._dataset.attrs
        causes = np.ravel(contradictions(lambda name: self._dataset[name].values, outputs, is_forced=is_forced))
        return self.table().assign(contradiction=np.array(CAUSES)[causes])[causes > 0]
