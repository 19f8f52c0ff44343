"""Maps over two parameters: of the regimes, or of any quantity."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep._analysis import canvas, view
from sweep._errors import InputError
from sweep._flags import Answer, Regime
from sweep._layers.attractors import STARTS
from sweep._plan.points import POINT, Floats, plane

_MOST_PANELS, _MOST_PAIRED = 24, 6
_MOST_CELLS = 2000  # along an axis; a figure shows no more


def _edges(axis: xr.DataArray) -> Floats:
    centres = np.log(axis.values) if view.is_log(axis) else axis.values
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.concatenate([centres[:1], middles, centres[-1:]])
    return np.asarray(np.exp(edges) if view.is_log(axis) else edges)


def _mesh(axes: Axes, values: xr.DataArray, y: str, x: str, style: dict[str, Any]) -> None:
    values = values.sortby([y, x]).transpose(y, x)
    values = values.thin({dim: -(-values.sizes[dim] // _MOST_CELLS) for dim in (y, x)})
    axes.pcolormesh(_edges(values[x]), _edges(values[y]), values.values, rasterized=True, **style)


def _coexistence(dataset: xr.Dataset) -> Iterator[tuple[str, str, xr.DataArray]]:
    if "coexisting" in dataset:
        names = [name for name in ("regime", *(f"regime_{start}" for start in STARTS)) if name in dataset]
        regimes, coexisting = dataset[names].to_dataarray(), dataset["coexisting"] == Answer.yes
        mixed = (regimes == Regime.equilibrium).any("variable") & (regimes == Regime.cycles).any("variable")
        yield "////", "equilibrium and cycle coexist", coexisting & mixed
        yield "...", "other attractors coexist", coexisting & ~mixed


def _overlays(axes: Axes, dataset: xr.Dataset, y: str, x: str) -> Iterator[Artist]:
    limits = axes.axis()
    for hatch, label, cells in _coexistence(dataset):
        if (marked := cells.sortby([y, x]).transpose(y, x)).any():
            # Repeating each cell's value at both of its edges makes the outline follow the cells.
            corners = (np.repeat(_edges(marked[dim]), 2)[1:-1] for dim in (x, y))
            axes.contourf(*corners, marked.values.repeat(2, 0).repeat(2, 1), [0.5, 1.5], colors="none", hatches=[hatch])
            yield Patch(facecolor="none", hatch=hatch, linewidth=0, label=label)
    for kind, curve in canvas.boundaries(dataset, [y, x]):
        yield from axes.plot(
            curve[f"boundary_{x}"], curve[f"boundary_{y}"], **canvas.boundary_style(dataset, kind, curve)
        )
    axes.axis(limits)


def _grid_panels(figure: Figure, dataset: xr.Dataset, values: xr.DataArray, style: dict[str, Any]) -> list[Artist]:
    names = view.swept(dataset)
    y, x = (names[axis] for axis in plane([dataset.sizes[name] for name in names]))
    others = [name for name in names if name not in (y, x)]
    if (count := math.prod(dataset.sizes[name] for name in others)) > _MOST_PANELS:
        raise InputError(
            f"the figure would have {count} panels; select a value of {' or '.join(others)}, with --sel NAME=VALUE"
        )
    columns = min(count, 2 if count == 4 else 3 if count < 10 else 4)
    size = (5.8, 4.3) if count == 1 else (3.6, 3.0)
    grid = canvas.panels(figure, -(-count // columns), columns, size, sharex=True, sharey=True).ravel()
    suffix = "_refined" if f"{x}_refined" in values.dims else ""
    handles: list[Artist] = []
    for axes, indices in zip(grid, itertools.product(*(range(dataset.sizes[name]) for name in others)), strict=False):
        part = dataset.isel(dict(zip(others, indices, strict=True)))
        fixed = {
            name + suffix: part[name].values.item() for name in dataset.attrs["swept"].split() if name not in (y, x)
        }
        _mesh(
            axes,
            values.sel({name: value for name, value in fixed.items() if name in values.dims}),
            y + suffix,
            x + suffix,
            style,
        )
        canvas.set_axis(axes, "x", x, dataset[x])
        canvas.set_axis(axes, "y", y, dataset[y])
        handles += _overlays(axes, part, y, x)
        axes.set_title(canvas.plain(", ".join(f"{name} = {float(part[name]):.4g}" for name in others)), fontsize=10)
        axes.label_outer()
    for unused in grid[count:]:
        unused.set_visible(False)
    return handles


def _scatter_panels(figure: Figure, dataset: xr.Dataset, values: xr.DataArray, style: dict[str, Any]) -> list[Artist]:
    """Each pair of parameters, for a list of points."""
    names = view.swept(dataset)[:_MOST_PAIRED]
    side = len(names) - 1
    grid = canvas.panels(figure, side, side, (5.8, 4.3) if side == 1 else (2.8, 2.4), sharex="col", sharey="row")
    size = float(np.clip(30000 / values.size / side, 1, 40))
    for (row, column), axes in np.ndenumerate(grid):
        axes.set_visible(column <= row)
        y, x = (names[0], names[1]) if side == 1 else (names[row + 1], names[column])
        if column <= row:
            axes.scatter(dataset[x], dataset[y], c=values, s=size, linewidths=0, rasterized=values.size > 5000, **style)
            canvas.set_axis(axes, "x", x, dataset[x])
            canvas.set_axis(axes, "y", y, dataset[y])
            axes.label_outer()
    return []


def _draw(figure: Figure, dataset: xr.Dataset, values: xr.DataArray, style: dict[str, Any]) -> list[Artist]:
    return (_scatter_panels if POINT in dataset.dims else _grid_panels)(figure, dataset, values, style)


def category_map(figure: Figure, dataset: xr.Dataset, found: view.Categories) -> None:
    handles = _draw(
        figure,
        dataset,
        found.index,
        {"cmap": ListedColormap(found.colours), "vmin": -0.5, "vmax": len(found.names) - 0.5},
    )
    shown = np.unique(found.index)
    patches = [Patch(facecolor=found.colours[k], edgecolor="0.4", linewidth=0.5, label=found.names[k]) for k in shown]
    canvas.finish(figure, dataset, [*patches, *handles])


def quantity_map(figure: Figure, dataset: xr.Dataset, values: xr.DataArray, label: str) -> None:
    finite = values.values[np.isfinite(values.values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    style: dict[str, Any] = {"cmap": "viridis", "norm": (LogNorm if 0 < 20 * low < high else Normalize)(low, high)}
    handles = _draw(figure, dataset, values, style)
    for axes in figure.axes:
        axes.set_facecolor("0.93")
    figure.colorbar(ScalarMappable(**style), ax=figure.axes, label=canvas.plain(label))
    canvas.finish(figure, dataset, handles)
