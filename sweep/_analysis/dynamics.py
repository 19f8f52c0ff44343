"""Figures of one run: its series, its phase plane, and its distribution through time."""

import numpy as np
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sweep._analysis import canvas, view
from sweep._errors import InputError, suggestion
from sweep._flags import Regime

_LINE = "#0072b2"
_BINS = 80


def verdict(run: xr.Dataset) -> str:
    period = (
        f", period {float(run['period']):.4g} {run['period'].attrs.get('units', '')}" if run["period"].notnull() else ""
    )
    return canvas.plain(Regime(int(run["regime"])).name + period)


def series(figure: Figure, run: xr.Dataset, names: list[str]) -> None:
    """The whole run, and beside it the last few periods of a cycle."""
    end, period = float(run["end_time"]), float(run["period"])
    spans = [(0.0, end), (end - 4 * period, end)] if 12 * period < end else [(0.0, end)]
    grid = canvas.panels(figure, len(names), len(spans), (4.6, 1.6), sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        part = run[names[row]].sel(time=slice(*spans[column]))
        axes.plot(part["time"], part, color=_LINE, linewidth=0.6 if column < len(spans) - 1 else 1.2)
        canvas.set_axis(axes, "x", "time", run["time"])
        canvas.set_axis(axes, "y", names[row], part)
        if row < len(names) - 1:
            axes.set_xlabel("")
        if column > 0:
            axes.set_ylabel("")
    grid[0, -1].set_title(verdict(run), fontsize=10, loc="right")


def phase(figure: Figure, run: xr.Dataset, names: list[str]) -> None:
    if len(names) != 2:
        raise InputError("a phase plot needs two outputs, as in --var food,daphnia")
    axes, end = canvas.panels(figure, 1, 1, (5.4, 4.2))[0, 0], float(run["end_time"])
    last = run.sel(time=slice(end - (1.05 * float(run["period"]) if run["period"].notnull() else end / 4), end))
    handles = axes.plot(run[names[0]], run[names[1]], color="0.7", linewidth=0.6, label="approach")
    handles += axes.plot(
        last[names[0]], last[names[1]], "o-", color=_LINE, markevery=[-1], label=f"end: {verdict(run)}"
    )
    canvas.set_axis(axes, "x", names[0], run[names[0]])
    canvas.set_axis(axes, "y", names[1], run[names[1]])
    axes.legend(handles=handles, frameon=False, fontsize=9)


def _density(values: np.ndarray, numbers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Individuals per unit in each bin. Interpolating their running total spreads a cohort to its neighbours."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    if not order.size:
        return np.zeros(len(edges) - 1)
    running = np.cumsum(numbers[order])
    return np.asarray(
        np.diff(np.interp(edges, values[order], running - numbers[order] / 2, 0, running[-1])) / np.diff(edges)
    )


def distribution(figure: Figure, run: xr.Dataset, state: str | None) -> None:
    """`run` has frames. Each population gets a panel, over `state` or else its first state."""
    populations = [name for name in view.outputs(run) if f"{name}_number_history" in run]
    if not populations:
        raise InputError("there are no cohorts to show: the model has no structured population, or the run failed")
    for axes, name in zip(
        canvas.panels(figure, len(populations), 1, (6.2, 3.2), sharex=True)[:, 0], populations, strict=True
    ):
        keys = [str(key) for key, array in run.data_vars.items() if f"{name}_slot" in array.dims]
        states = [key.removeprefix(f"{name}_").removesuffix("_history") for key in keys][1:]
        if state not in (None, *states):
            raise InputError(f"--var: {name} has no state '{state}'{suggestion(str(state), states)}")
        shown = run[f"{name}_{state or states[0]}_history"]
        values, numbers = shown.values, run[f"{name}_number_history"].values
        common = values[numbers > 1e-6 * np.nansum(numbers, axis=1, keepdims=True)]
        edges = np.histogram_bin_edges(common, _BINS) * (1 + np.linspace(-1e-9, 1e-9, _BINS + 1))
        density = np.array([_density(*frame, edges) for frame in zip(values, numbers, strict=True)])
        peak = density.max() or 1.0
        mesh = axes.pcolormesh(
            run["frame"],
            (edges[1:] + edges[:-1]) / 2,
            density.T,
            norm=LogNorm(1e-4 * peak, peak),
            cmap="cividis",
            rasterized=True,
        )
        figure.colorbar(
            mesh, ax=axes, extend="min", label=canvas.plain(f"{name} per {shown.attrs.get('units', 'unit')}")
        )
        canvas.set_axis(axes, "x", "time", run["frame"])
        canvas.set_axis(axes, "y", state or states[0], shown)
