"""Diagrams along one parameter."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from sweep._analysis import view
from sweep._analysis.canvas import Canvas, boundaries, boundary_style, weight
from sweep._flags import Regime
from sweep._layers.attractors import STARTS

_MARKERS = {"near": "x", "up": "2", "down": "1"}


def _simulated(axes: Axes, dataset: xr.Dataset, x: str, name: str) -> Iterator[Artist]:
    found, along = view.categories(dataset), dataset[x].values
    for k, (label, colour) in enumerate(zip(found.names, found.colours, strict=True)):
        cells = (found.index.values == k) & dataset[f"{name}_mean"].notnull().values
        if cells.any():
            axes.vlines(
                along[cells],
                dataset[f"{name}_min"][cells],
                dataset[f"{name}_max"][cells],
                color=colour,
                linewidth=weight(1.2),
            )
            yield axes.scatter(
                along[cells],
                dataset[f"{name}_mean"][cells],
                18,
                colour,
                edgecolors="0.3",
                linewidths=0.3,
                label=label,
                zorder=3,
            )
    for start, marker in _MARKERS.items():
        if f"regime_{start}" in dataset:
            decided = dataset[f"regime_{start}"] < Regime.undecided
            for extreme in (dataset[f"{name}_{key}_{start}"].where(decided) for key in ("min", "max")):
                yield from axes.plot(
                    along,
                    extreme,
                    marker,
                    color="0.25",
                    markersize=4 + 2 * (start != "near"),
                    markeredgewidth=0.7,
                    label=f"extremes, {STARTS[start]}",
                )


def _steady(axes: Axes, dataset: xr.Dataset, x: str, name: str) -> Iterator[Artist]:
    count = dataset["steady_states"].values
    # States are listed by birth rate, so a line is broken where their number changes.
    breaks = np.flatnonzero(np.diff(count)) + 1
    along = np.insert(dataset[x].values, breaks, np.nan)
    for values, root in zip(
        dataset[f"{name}_steady_all"].values.T, dataset["eigenvalue_real_all"].values.T, strict=True
    ):
        for shown, style, label in ((root < 0, "-", "stable steady state"), (root >= 0, "--", "unstable steady state")):
            if shown.any():
                line = np.insert(np.where(shown, values, np.nan), breaks, np.nan)
                colour = "#0072b2" if style == "-" else "#d55e00"
                yield from axes.plot(along, line, style, color=colour, linewidth=weight(0.8), label=label)
                is_lone = np.convolve(np.isfinite(line), [1, 2, 1])[1:-1] * np.isfinite(line) == 2
                axes.plot(along[is_lone], line[is_lone], "_", color=colour, markersize=9)  # which a line leaves out


def _boundaries(axes: Axes, dataset: xr.Dataset, x: str) -> Iterator[Artist]:
    for kind, curve in boundaries(dataset, [x]):
        for value in np.unique(curve[f"boundary_{x}"]):
            yield axes.axvline(value, zorder=1, **boundary_style(dataset, kind, curve))


def bifurcation(canvas: Canvas, dataset: xr.Dataset, names: list[str]) -> None:
    """For each output its mean and range on the attractor, with the steady states if the store has them."""
    (x,) = view.swept(dataset)
    dataset, handles = dataset.sortby(x), list[Artist]()
    grid = canvas.panels(np.ones((len(names), 1)), (5.8, 3.6 / len(names) ** 0.55), sharex=True)
    for axes, name in zip(grid, names, strict=True):
        if "regime" in dataset:
            handles += _simulated(axes, dataset, x, name)
        if "theory_status" in dataset:
            handles += _steady(axes, dataset, x, name)
        handles += _boundaries(axes, dataset, x)
        canvas.show(axes, (x, dataset[x]), (name, dataset[f"{name}_mean" if "regime" in dataset else f"{name}_steady"]))
    canvas.label_outer()
    canvas.finish(dataset, handles)


def quantity_line(canvas: Canvas, dataset: xr.Dataset, values: xr.DataArray, label: str) -> None:
    (x,) = view.swept(dataset)
    axes, order = canvas.panel((5.8, 3.4)), np.argsort(dataset[x].values)
    axes.plot(dataset[x].values[order], values.values[order], "o-", markersize=4)
    canvas.show(axes, (x, dataset[x]), (str(values.name), values))
    axes.set_ylabel(canvas.lettered(axes, "y", label))
    canvas.finish(dataset, list(_boundaries(axes, dataset, x)))
