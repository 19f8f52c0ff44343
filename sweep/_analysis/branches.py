"""The branches of steady states along one parameter, carried on to the boundaries that lie between its values."""

from collections.abc import Iterator
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sweep._analysis import view
from sweep._analysis.canvas import boundaries, weight
from sweep._arrays import Floats
from sweep._flags import Regime

_STABLE, _UNSTABLE = "#0072b2", "#d55e00"


class _Boundary(NamedTuple):
    at: float
    kind: str
    species: str


def _by_interval(dataset: xr.Dataset, x: str) -> dict[int, list[_Boundary]]:
    """In order, under the index of the value before them."""
    names = view.flag_words(dataset["boundary_species"]) if "boundary_species" in dataset else {}
    points = {
        _Boundary(float(at), kind, names.get(int(curve["boundary_species"][0]), "") if names else "")
        for kind, curve in boundaries(dataset, [x])
        for at in curve[f"boundary_{x}"].values
    }
    found: dict[int, list[_Boundary]] = {}
    for point in sorted(points):
        if 0 < (after := int(np.searchsorted(dataset[x].values, point.at))) < dataset[x].size:
            found.setdefault(after - 1, []).append(point)
    return found


def _on_line(array: xr.DataArray, values: Floats, rows: list[int], at: float) -> Floats:
    """The values at a place on the straight line through two rows, as it is drawn."""
    first, second, wanted = (np.log if view.is_log(array) else np.asarray)([*array.values[rows], at])
    return np.asarray(values[rows[0]] + (values[rows[1]] - values[rows[0]]) * (wanted - first) / (second - first))


def _continued(array: xr.DataArray, values: Floats, rows: list[int], at: float) -> Floats:
    """From the nearest rows, of which there may be one."""
    ends = _on_line(array, values, rows[:2], at) if len(rows) > 1 else values[rows[0]]
    return np.array(ends if (values < 0).any() else ends.clip(0))


def _alike(count: NDArray[Any], row: int, step: int) -> list[int]:
    """A row, and those beyond it in one direction that have as many states."""
    rows = range(row, len(count) if step > 0 else -1, step)
    return list(takewhile(lambda other: count[other] == count[row], rows))


def _met(dataset: xr.Dataset, x: str, name: str, rows: list[int], at: float) -> Floats:
    """The states of some rows, continued to a boundary. Without any, that of the runs which died out."""
    if dataset["steady_states"].values[rows[0]] > 0:
        return _continued(dataset[x], dataset[f"{name}_steady_all"].values, rows, at)
    extinct = [row for row in rows if "regime" in dataset and dataset["regime"].values[row] == Regime.extinction]
    return _continued(dataset[x], dataset[f"{name}_mean"].values[:, None], extinct, at) if extinct else np.empty(0)


def _ends(dataset: xr.Dataset, x: str, name: str, row: int, step: int, boundary: _Boundary) -> Floats:
    """Where branches that come in the direction `step` meet a boundary next to a row, or NaN.

    One that ends there bends too much to be continued, but it runs into a state of the other side.
    """
    count, values = dataset["steady_states"].values, dataset[f"{name}_steady_all"].values
    ends = _continued(dataset[x], values, _alike(count, row, -step), boundary.at)
    if count[row] <= count[row + step]:
        return ends
    if count[row + step] < 0 or count[row] > count[row + step] + 1 or boundary.species in ("", "none"):
        return np.full_like(ends, np.nan)
    met = _met(dataset, x, name, _alike(count, row + step, step), boundary.at)
    met = met[np.isfinite(met)]
    ends = met[np.abs(ends[:, None] - met).argmin(axis=1)] if met.size else np.full_like(ends, np.nan)
    if boundary.species == name and (values[row] > 0).any():
        ends[np.argmin(np.where(values[row] > 0, values[row], np.inf))] = 0
    return ends


def steady_branches(axes: Axes, dataset: xr.Dataset, x: str, name: str) -> Iterator[Artist]:
    count, along, between = dataset["steady_states"].values, dataset[x].values, _by_interval(dataset, x)
    values, roots = dataset[f"{name}_steady_all"].values, dataset["eigenvalue_real_all"].values
    # States are listed by birth rate, so a line is broken where their number changes, and at all but a Hopf point.
    gaps = sorted({*np.flatnonzero(np.diff(count)).tolist(), *between})
    places, middles = np.full(len(gaps), np.nan), np.full((len(gaps), values.shape[1]), np.nan)
    ends: list[Artist] = []
    for k, row in enumerate(gaps):
        found = between.get(row, [])
        if count[row] == count[row + 1] and [point.kind for point in found] == ["hopf"]:
            places[k], middles[k] = found[0].at, _on_line(dataset[x], values, [row, row + 1], found[0].at)
            continue
        for side, step, point in ((row, 1, found[0]), (row + 1, -1, found[-1])) if found else ():
            for start, end, root in zip(
                values[side], _ends(dataset, x, name, side, step, point), roots[side], strict=True
            ):
                if np.isfinite(start + end + root):
                    colour, label = _STABLE if root < 0 else _UNSTABLE, "extrapolated to the boundary"
                    ends += axes.plot(
                        [along[side], point.at], [start, end], ":", color=colour, linewidth=weight(0.8), label=label
                    )

    after = np.array(gaps, int) + 1
    along, values = np.insert(along, after, places), np.insert(values, after, middles, axis=0)
    for shown, style, colour, label in (
        (roots < 0, "-", _STABLE, "stable steady state"),
        (roots >= 0, "--", _UNSTABLE, "unstable steady state"),
    ):
        drawn = np.insert(shown, after, shown[after - 1] | shown[after], axis=0)
        for line in np.where(drawn, values, np.nan).T[shown.any(axis=0)]:
            yield from axes.plot(along, line, style, color=colour, linewidth=weight(0.8), label=label)
            is_lone = np.convolve(np.isfinite(line), [1, 2, 1])[1:-1] * np.isfinite(line) == 2
            axes.plot(along[is_lone], line[is_lone], "_", color=colour, markersize=9)  # which a line leaves out
    yield from ends
