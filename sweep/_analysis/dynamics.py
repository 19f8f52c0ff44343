"""Figures of one run: its series, its phase plane, and its distribution through time."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.colors import LogNorm, Normalize

from sweep._analysis import lettering, view
from sweep._analysis.canvas import Canvas, preferred, weight
from sweep._errors import InputError, suggestion
from sweep._flags import Regime

_BINS = 80


def verdict(run: xr.Dataset) -> str:
    period = (
        f", period {float(run['period']):.4g} {run['period'].attrs.get('units', '')}" if run["period"].notnull() else ""
    )
    return lettering.typeset(Regime(int(run["regime"])).name + period)


def series(canvas: Canvas, run: xr.Dataset, names: list[str]) -> None:
    """The whole run, and beside it the last few periods of a cycle."""
    start, end, period = float(run["time"][0]), float(run["end_time"]), float(run["period"])
    has_close_up = 12 * period < end - start and not canvas.options.axes
    spans = [(start, end), (end - 4 * period, end)] if has_close_up else [(start, end)]
    grid = canvas.panels(np.ones((len(names), len(spans))), (4.6, 1.6), sharex="col").reshape(len(names), -1)
    for (row, column), axes in np.ndenumerate(grid):
        part = run[names[row]].sel(time=slice(*spans[column]))
        axes.plot(part["time"], part, linewidth=weight(0.4 if column < len(spans) - 1 else 1))
        canvas.show(axes, ("time", run["time"]), (names[row], part), is_framed=column > 0)
    canvas.label_outer()
    if canvas.options.title is None and not canvas.options.axes:
        grid[0, -1].set_title(verdict(run), fontsize="medium", loc="right")


def phase(canvas: Canvas, run: xr.Dataset, names: list[str]) -> list[Artist]:
    if len(names) != 2:
        raise InputError("a phase plot needs two outputs, as in --var food,daphnia")
    axes, end, (x, y) = canvas.panel((5.4, 4.2)), float(run["end_time"]), canvas.swapped(*names)
    span = 1.05 * float(run["period"]) if run["period"].notnull() else (end - float(run["time"][0])) / 4
    last = run.sel(time=slice(end - span, end))
    handles = axes.plot(run[x], run[y], color="0.7", linewidth=weight(0.4), label="approach")
    handles += axes.plot(last[x], last[y], "o-", markevery=[-1], label=f"end: {verdict(run)}")
    canvas.show(axes, (x, run[x]), (y, run[y]))
    return list(handles)


def _density(values: np.ndarray, numbers: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Individuals per unit in each bin. Interpolating their running total spreads a cohort to its neighbours."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    if not order.size:
        return np.zeros(len(edges) - 1)
    running = np.cumsum(numbers[order])
    return np.asarray(
        np.diff(np.interp(edges, values[order], running - numbers[order] / 2, 0, running[-1])) / np.diff(edges)
    )


def distribution(canvas: Canvas, run: xr.Dataset, state: str | None) -> None:
    """`run` has frames. Each population gets a panel, over `state` or else its first state."""
    populations = [name for name in view.outputs(run) if f"{name}_number_history" in run]
    if not populations:
        raise InputError("there are no cohorts to show: the model has no structured population, or the run failed")
    grid = canvas.panels(np.ones((len(populations), 1)), (6.2, 3.2), sharex=True)
    for axes, name in zip(grid, populations, strict=True):
        keys = [str(key) for key, array in run.data_vars.items() if f"{name}_slot" in array.dims]
        states = [key.removeprefix(f"{name}_").removesuffix("_history") for key in keys][1:]
        if state not in (None, *states):
            raise InputError(f"--var: {name} has no state '{state}'{suggestion(str(state), states)}")
        shown = run[f"{name}_{state or states[0]}_history"]
        values, numbers = shown.values, run[f"{name}_number_history"].values
        if np.isnan(values[numbers > 0]).any():
            raise InputError(
                f"--var: a jump of {name} does not keep its {state or states[0]}, as nothing depends on it"
            )
        common = values[numbers > 1e-6 * np.nansum(numbers, axis=1, keepdims=True)]
        edges = np.histogram_bin_edges(common, _BINS) * (1 + np.linspace(-1e-9, 1e-9, _BINS + 1))
        density = np.array([_density(*frame, edges) for frame in zip(values, numbers, strict=True)])
        peak = density.max() or 1.0
        low, high = limits if (limits := canvas.colour_limits()) is not None else (1e-4 * peak, peak)
        mesh = axes.pcolormesh(
            run["frame"],
            (edges[1:] + edges[:-1]) / 2,
            np.maximum(density.T, 1e-300),  # nobody is fewer than the least, and not unknown
            norm=(LogNorm if low > 0 else Normalize)(low, high),
            cmap=preferred("image.cmap", "cividis"),
            rasterized=True,
        )
        label = lettering.with_units(name, run[name]) + f" per {shown.attrs.get('units', 'unit')}"
        canvas.colour_bar(mesh, [axes], label, extend="both" if high < peak else "min")
        canvas.show(axes, ("time", run["frame"]), (state or states[0], shown), is_framed=True)
    canvas.label_outer()
