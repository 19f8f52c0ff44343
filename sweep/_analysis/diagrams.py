"""Diagrams along one parameter."""

from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep._analysis import lettering, view
from sweep._analysis.branches import steady_branches
from sweep._analysis.canvas import Canvas, boundaries, boundary_style, weight
from sweep._flags import Regime
from sweep._layers.attractors import STARTS

_MARKERS = {"near": "x", "up": "2", "down": "1"}
_VISIBLE = 0.02  # a range, as a share of the greatest value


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
                26,
                colour,
                edgecolors=mpl.rcParams["text.color"],
                linewidths=0.6,
                label=lettering.typeset(label),
                zorder=3,
            )
    low, high = (dataset[f"{name}_{key}"].values for key in ("min", "max"))
    if (high - low > _VISIBLE * np.nan_to_num(np.abs(high)).max()).any():
        bar: dict[str, Any] = {"marker": "|", "markersize": 10, "markeredgewidth": weight(1.2), "color": "0.5"}
        yield Line2D([], [], linestyle="", label="range about the mean", **bar)
    for start, marker in _MARKERS.items():
        if view.has_flags(dataset, f"regime_{start}"):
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
            handles += steady_branches(axes, dataset, x, name)
        handles += _boundaries(axes, dataset, x)
        values = dataset[f"{name}_mean" if "regime" in dataset else f"{name}_steady"]
        canvas.show(axes, (x, dataset[x]), (name, values))
        if axes is grid[0]:
            canvas.tags.add(axes, dataset[x].values, values.values, view.point_names(dataset))
    canvas.label_outer()
    canvas.finish(dataset, handles)


def quantity_line(canvas: Canvas, dataset: xr.Dataset, values: xr.DataArray, label: str) -> None:
    (x,) = view.swept(dataset)
    axes, order = canvas.panel((5.8, 3.4)), np.argsort(dataset[x].values)
    axes.plot(dataset[x].values[order], values.values[order], "o-", markersize=4)
    canvas.show(axes, (x, dataset[x]), (str(values.name), values))
    canvas.tags.add(axes, dataset[x].values, values.values, view.point_names(dataset))
    axes.set_ylabel(canvas.lettered(axes, "y", label))
    canvas.finish(dataset, list(_boundaries(axes, dataset, x)))
