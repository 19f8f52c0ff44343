"""Diagrams along one parameter."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis import canvas, view
from sweep._flags import Regime
from sweep._layers.attractors import STARTS

_MARKERS = {"near": "x", "up": "2", "down": "1"}


def _simulated(axes: Axes, dataset: xr.Dataset, x: str, name: str) -> Iterator[Artist]:
    found, along = view.categories(dataset), dataset[x].values
    for k, (label, colour) in enumerate(zip(found.names, found.colours, strict=True)):
        cells = (found.index.values == k) & dataset[f"{name}_mean"].notnull().values
        if cells.any():
            axes.vlines(
                along[cells], dataset[f"{name}_min"][cells], dataset[f"{name}_max"][cells], color=colour, linewidth=1.8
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
                yield from axes.plot(
                    along, line, style, color="#0072b2" if style == "-" else "#d55e00", linewidth=1.2, label=label
                )


def _boundaries(axes: Axes, dataset: xr.Dataset, x: str) -> Iterator[Artist]:
    for kind, curve in canvas.boundaries(dataset, [x]):
        for value in np.unique(curve[f"boundary_{x}"]):
            yield axes.axvline(value, alpha=0.5, **canvas.boundary_style(dataset, kind, curve))


def bifurcation(figure: Figure, dataset: xr.Dataset, names: list[str]) -> None:
    """For each output its mean and range on the attractor, with the steady states if the store has them."""
    (x,) = view.swept(dataset)
    dataset, handles = dataset.sortby(x), list[Artist]()
    for axes, name in zip(
        canvas.panels(figure, len(names), 1, (5.8, 3.6 / len(names) ** 0.55), sharex=True)[:, 0], names, strict=True
    ):
        if "regime" in dataset:
            handles += _simulated(axes, dataset, x, name)
        if "theory_status" in dataset:
            handles += _steady(axes, dataset, x, name)
        handles += _boundaries(axes, dataset, x)
        canvas.set_axis(axes, "x", x, dataset[x])
        canvas.set_axis(axes, "y", name, dataset[f"{name}_mean" if "regime" in dataset else f"{name}_steady"])
        axes.label_outer()
    canvas.finish(figure, dataset, handles)


def quantity_line(figure: Figure, dataset: xr.Dataset, values: xr.DataArray, label: str) -> None:
    (x,) = view.swept(dataset)
    axes, order = canvas.panels(figure, 1, 1, (5.8, 3.4))[0, 0], np.argsort(dataset[x].values)
    axes.plot(dataset[x].values[order], values.values[order], "o-", color="#0072b2", markersize=4)
    canvas.set_axis(axes, "x", x, dataset[x])
    axes.set_ylabel(canvas.plain(label))
    canvas.finish(figure, dataset, list(_boundaries(axes, dataset, x)))
