"""Maps over two parameters: of the regimes, or of any quantity."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from sweep._analysis import colours, lettering, view
from sweep._analysis.canvas import Canvas, boundaries, boundary_style, swatch
from sweep._arrays import Floats
from sweep._errors import InputError
from sweep._flags import Answer, Regime
from sweep._layers.attractors import STARTS
from sweep._plan.points import POINT, plane

_MOST_PANELS, _MOST_PAIRED, _MOST_NAMED_ROWS = 24, 6, 40
_MOST_CELLS = 2000  # along an axis; a figure shows no more
_MOST_SHAPES = 10_000  # beyond which a vector format holds the cells as an image

Coat = tuple[xr.DataArray, dict[str, Any]]  # values, and how they are coloured; NaN lets another coat show


def _edges(axis: xr.DataArray) -> Floats:
    if axis.name == POINT:
        return np.append(axis.values - 0.5, axis.values[-1] + 0.5)
    centres = np.log(axis.values) if view.is_log(axis) else axis.values
    middles = (centres[1:] + centres[:-1]) / 2
    edges = np.concatenate([centres[:1], middles, centres[-1:]])
    return np.asarray(np.exp(edges) if view.is_log(axis) else edges)


def _mesh(axes: Axes, values: xr.DataArray, y: str, x: str, style: dict[str, Any]) -> None:
    values = values.sortby([y, x]).transpose(y, x)
    values = values.thin({dim: -(-values.sizes[dim] // _MOST_CELLS) for dim in (y, x)})
    # Without edges, viewers show hairlines between the cells.
    form = {"rasterized": True} if values.size > _MOST_SHAPES else {"edgecolors": "face", "linewidth": 0.4}
    axes.pcolormesh(_edges(values[x]), _edges(values[y]), values.values, **form, **style)


def _coexistence(dataset: xr.Dataset) -> Iterator[tuple[str, str, xr.DataArray]]:
    if view.has_flags(dataset, "coexisting"):
        names = [name for name in ("regime", *(f"regime_{start}" for start in STARTS)) if view.has_flags(dataset, name)]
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
    for kind, curve in boundaries(dataset, [y, x]):
        yield from axes.plot(curve[f"boundary_{x}"], curve[f"boundary_{y}"], **boundary_style(dataset, kind, curve))
    axes.axis(limits)


def _name_of(cell: xr.Dataset, dim: str) -> str:
    """Of one value of a parameter, or of one point of a list: by its first label, if it has any."""
    if dim != POINT:
        return lettering.with_powers(f"{dim} = {float(cell[dim]):.4g}")
    labels = filter(None, (str(cell[name].values) for name in view.point_labels(cell)))
    return lettering.typeset(next(labels, f"{POINT} {int(cell[POINT])}"))


def _grid_panels(canvas: Canvas, dataset: xr.Dataset, coats: Sequence[Coat]) -> tuple[Sequence[Axes], list[Artist]]:
    """A list that is crossed with a grid gives the rows of a map, or its panels if the grid has two axes."""
    names = [name for name in view.swept(dataset) if name in dataset.dims]
    sides = [names[axis] for axis in plane([dataset.sizes[name] for name in names])]
    x, y = canvas.swapped(sides[-1], sides[0] if len(sides) == 2 else POINT)
    others = [dim for dim in view.cell_dims(dataset) if dim not in (y, x)]
    if (count := math.prod(dataset.sizes[name] for name in others)) > _MOST_PANELS:
        raise InputError(
            f"the figure would have {count} panels; select a value of {' or '.join(others)}, with --sel NAME=VALUE"
        )
    columns = min(count, 2 if count == 4 else 3 if count < 10 else 4)
    shown = np.arange(-(-count // columns) * columns).reshape(-1, columns) < count
    grid = canvas.panels(shown, (5.8, 4.3) if count == 1 else (3.6, 3.0), sharex=True, sharey=True)
    suffix = "_refined" if f"{x}_refined" in coats[0][0].dims else ""
    handles: list[Artist] = []
    for axes, indices in zip(grid, itertools.product(*(range(dataset.sizes[name]) for name in others)), strict=True):
        facet = dict(zip(others, indices, strict=True))
        part = dataset.isel(facet)
        fixed = {name + suffix: part[name] for name in (*dataset.attrs["swept"].split(), *others) if name not in (y, x)}
        for values, style in coats:
            chosen = values.sel({name: value.values.item() for name, value in fixed.items() if name in values.dims})
            _mesh(axes, chosen, y + suffix, x + suffix, style)
        facets = {name: (dataset[name], index) for name, index in facet.items()}
        canvas.show(axes, (x, dataset[x]), (y, dataset[y]), is_framed=True, facets=facets)
        if POINT in (x, y) and dataset.sizes[POINT] <= _MOST_NAMED_ROWS:
            rows = [_name_of(dataset.isel({POINT: k}), POINT) for k in range(dataset.sizes[POINT])]
            side = axes.xaxis if x == POINT else axes.yaxis
            side.set_ticks(dataset[POINT].values, rows)
            side.set_label_text("")
        handles += _overlays(axes, part, y, x)
        if others:
            axes.set_title(", ".join(_name_of(part, name) for name in others), fontsize="medium")
    return list(grid), handles


def _scatter_panels(canvas: Canvas, dataset: xr.Dataset, coats: Sequence[Coat]) -> tuple[Sequence[Axes], list[Artist]]:
    """Each pair of parameters, for a list of points."""
    names = view.swept(dataset)[:_MOST_PAIRED]
    side, count = len(names) - 1, dataset.sizes[POINT]
    shown, pairs = np.tri(side, dtype=bool), [(x, y) for k, y in enumerate(names) for x in names[:k]]
    grid = canvas.panels(shown, (5.8, 4.3) if side == 1 else (2.8, 2.4), sharex="col", sharey="row")
    size = float(np.clip(30000 / count / side, 1, 40))
    for axes, (x, y) in zip(grid, [canvas.swapped(names[1], names[0])] if side == 1 else pairs, strict=True):
        for values, style in coats:
            rim = {"edgecolors": "0.4", "linewidths": 0.3 if size > 20 else 0}
            axes.scatter(dataset[x], dataset[y], c=values, s=size, rasterized=count > _MOST_SHAPES, **rim, **style)
        canvas.show(axes, (x, dataset[x]), (y, dataset[y]))
        canvas.tags.add(axes, dataset[x].values, dataset[y].values, view.point_names(dataset))
    return list(grid), []


def _draw(canvas: Canvas, dataset: xr.Dataset, coats: Sequence[Coat]) -> tuple[Sequence[Axes], list[Artist]]:
    drawn = (_scatter_panels if view.cell_dims(dataset) == [POINT] else _grid_panels)(canvas, dataset, coats)
    canvas.label_outer()
    return drawn


def _coat(found: view.Categories) -> Coat:
    return found.index, {"cmap": ListedColormap(found.colours), "vmin": -0.5, "vmax": len(found.names) - 0.5}


def _key(found: view.Categories) -> list[Patch]:
    return [swatch(found.colours[int(k)], found.names[int(k)]) for k in np.unique(found.index) if np.isfinite(k)]


def category_map(canvas: Canvas, dataset: xr.Dataset, found: view.Categories) -> None:
    _, handles = _draw(canvas, dataset, [_coat(found)])
    canvas.finish(dataset, [*_key(found), *handles])


def quantity_map(canvas: Canvas, dataset: xr.Dataset, values: xr.DataArray, label: str) -> None:
    scale = colours.scale(str(values.name), values.values, canvas.colour_limits())
    blanks, style = colours.blanks(dataset, str(values.name), values), {"cmap": scale.cmap, "norm": scale.norm}
    coats = [(scale.painted(values), style), *([_coat(blanks)] if _key(blanks) else [])]
    grid, handles = _draw(canvas, dataset, coats)
    if values.notnull().any():
        scale.number(canvas.colour_bar(ScalarMappable(scale.norm, scale.cmap), grid, label, extend=scale.extend))
    canvas.finish(dataset, [*_key(blanks), *handles])
