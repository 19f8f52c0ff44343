"""Figures and axes in the package's style."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sweep._analysis import view

BOUNDARY_STYLES: dict[str, dict[str, Any]] = {
    "existence": {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": "existence boundary"},
    "hopf": {"color": "black", "linestyle": "-", "linewidth": 1.2, "label": "stability (Hopf) boundary"},
    "fold": {"color": "black", "linestyle": ":", "linewidth": 1.6, "label": "fold"},
}


_EXISTENCE_COLOURS = ("#7a0177", "#00441b", "#a50f15", "#08306b")  # dark, to show on any regime


def plain(text: str) -> str:
    """A user's text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def set_axis(axes: Axes, which: str, name: str, array: xr.DataArray) -> None:
    axes.set(
        **{f"{which}label": plain(view.label(name, array)), f"{which}scale": "log" if view.is_log(array) else "linear"}
    )
    if view.is_log(array) and 5 < array.max() / array.min() < 100:
        getattr(axes, f"{which}axis").set_minor_locator(LogLocator(subs=(3,)))  # more labels would collide
    if not view.is_log(array):
        axes.ticklabel_format(axis="x" if which == "x" else "y", scilimits=(-3, 4), useOffset=False, useMathText=True)


def panels(
    figure: Figure, rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> "np.ndarray[Any, Any]":
    figure.set_layout_engine("constrained")
    figure.set_size_inches(max(size[0] * columns + 0.8, 6.4), size[1] * rows + 1.4)
    return np.asarray(figure.subplots(rows, columns, squeeze=False, **sharing))


def finish(figure: Figure, dataset: xr.Dataset, handles: Sequence[Artist] = ()) -> None:
    lines = textwrap.wrap(textwrap.shorten(dataset.attrs["title"] or dataset.attrs["model_name"], 200), 76)
    figure.suptitle(plain("\n".join(filter(None, [*lines, view.fixed_by_selection(dataset)]))), fontsize=11)
    unique = list({handle.get_label(): handle for handle in handles}.values())
    if unique:
        widest = max(len(str(handle.get_label())) for handle in unique)
        columns = max(1, min(len(unique), int(figure.get_figwidth() / (0.55 + 0.07 * widest))))
        figure.legend(handles=unique, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def boundary_style(dataset: xr.Dataset, kind: str, curve: xr.Dataset) -> dict[str, Any]:
    """Where the existence boundaries are those of several species, each has its name and its colour."""
    names = view.flag_words(dataset["boundary_species"]) if "boundary_species" in curve else {}
    shown = [k for k in np.unique(dataset["boundary_species"]) if k >= 0] if names else []
    if len(shown) < 2 or (species := int(curve["boundary_species"][0])) < 0:
        return BOUNDARY_STYLES[kind]
    colour = _EXISTENCE_COLOURS[shown.index(species) % len(_EXISTENCE_COLOURS)]
    return BOUNDARY_STYLES[kind] | {"color": colour, "label": plain(f"existence boundary of {names[species]}")}


def boundaries(dataset: xr.Dataset, free: Sequence[str]) -> list[tuple[str, xr.Dataset]]:
    """The kind and the points of each curve that lies in the slice where only `free` vary."""
    if "boundary_kind" not in dataset:
        return []
    points = dataset[[name for name in map(str, dataset.data_vars) if name.startswith("boundary_")]].load()
    inside = np.ones(points.sizes["boundary_point"], bool)
    for name in set(dataset.attrs["swept"].split()) - set(free):
        inside &= np.isclose(points[f"boundary_{name}"].values, dataset[name].values.item(), rtol=1e-12, atol=0)
    words, numbers = view.flag_words(points["boundary_kind"]), points["boundary_curve"].values
    curves = [points.isel(boundary_point=inside & (numbers == number)) for number in np.unique(numbers[inside])]
    return [(words[int(curve["boundary_kind"][0])], curve) for curve in curves]
