"""Figures of selection: who invades whom, the singular strategies, and the elasticities of the growth rate."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep._analysis import lettering, view
from sweep._analysis.canvas import Canvas, swatch, weight
from sweep._errors import InputError
from sweep._flags import Answer, Singular, TheoryStatus

_KINDS = {
    Singular.css: ("continuously stable", "o", "#0072b2"),
    Singular.branching: ("branching point", "D", "#d55e00"),
    Singular.repeller: ("repeller", "^", "#000000"),
    Singular.garden_of_eden: ("Garden of Eden", "s", "#009e73"),
    Singular.degenerate: ("degenerate", "p", "#cc79a7"),
}
_INVADES, _FAILS, _UNKNOWN = "#f3c877", "#ffffff", "#d4d4d4"
_MOST_LINES = 10


def _require(dataset: xr.Dataset, name: str, source: str, most: int, least: int = 0) -> list[str]:
    """The parameters that vary."""
    if name not in dataset:
        raise InputError(f"the store has no '{name}'; it comes from `sweep theory` with {source}")
    if not least <= len(free := view.swept(dataset)) <= most:
        needed = "one cell" if most == 0 else "one varying parameter" if least else "at most one varying parameter"
        raise InputError(f"this figure needs {needed}, and here {len(free)} parameters vary; see --sel")
    return free


def _trait(dataset: xr.Dataset) -> str:
    return lettering.with_units(dataset["resident"].attrs["trait"], dataset["resident"])


def _mark_singular(axes: Axes, dataset: xr.Dataset, x: xr.DataArray) -> list[Artist]:
    """A hollow mark is on a steady state that is not known to be stable."""
    handles: list[Artist] = []
    traits = dataset["singular_trait"]
    along, is_stable = x.broadcast_like(traits).transpose(*traits.dims).values, dataset["singular_stable"] == Answer.yes
    for kind, (label, marker, colour) in _KINDS.items():
        for chosen, face, note in ((is_stable, colour, ""), (~is_stable, "white", ", resident not stable")):
            if (shown := (chosen & (dataset["singular_kind"] == kind)).values).any():
                style: dict[str, Any] = {"color": colour, "markerfacecolor": face, "label": label + note}
                handles += axes.plot(along[shown], traits.values[shown], marker, **style)
    return handles


def invasibility(canvas: Canvas, dataset: xr.Dataset) -> None:
    _require(dataset, "invasion_R0", "an [evolution] section", 0)
    axes, traits = canvas.panel((5, 4.6)), dataset["resident"].values
    # Over the difference of the traits, R0 - 1 is smooth across the diagonal, and so its zeros can be interpolated.
    difference = traits[:, None] - traits
    quotient = (dataset["invasion_R0"].transpose("mutant", "resident").values - 1) / np.where(difference, difference, 1)
    np.fill_diagonal(quotient, dataset["selection_gradient"].values)
    ends = traits[[0, -1]]
    for corner, colours in ((ends, [_FAILS, _INVADES]), (ends[::-1], [_INVADES, _FAILS])):
        if np.isfinite(quotient).any():
            half = axes.fill(*np.transpose([ends[[0, 0]], corner, ends[[1, 1]]]), color="none")[0]
            axes.contourf(traits, traits, quotient, [-1e300, 0, 1e300], colors=colours).set_clip_path(half)
    axes.plot(ends, ends, color="0.3", linewidth=weight(0.5))
    canvas.show(axes, ("resident", dataset["resident"]), ("mutant", dataset["mutant"]), is_framed=True)
    axes.set_xlabel(lettering.typeset(f"resident {_trait(dataset)}"))
    axes.set_ylabel(lettering.typeset(f"mutant {_trait(dataset)}"))
    axes.set(xlim=ends, ylim=ends, facecolor=_UNKNOWN, aspect="equal")
    areas = {"mutant invades": _INVADES, "mutant dies out": _FAILS}
    areas |= {"no stable resident, or not known": _UNKNOWN} if np.isnan(quotient).any() else {}
    patches = [swatch(colour, label) for label, colour in areas.items()]
    canvas.finish(dataset, [*patches, *_mark_singular(axes, dataset, dataset["singular_trait"])])


def singular(canvas: Canvas, dataset: xr.Dataset) -> None:
    (x,) = _require(dataset, "singular_trait", "an [evolution] section", 1, 1)
    axes = canvas.panel((5.8, 3.6))
    handles = _mark_singular(axes, dataset, dataset[x])
    for value in dataset[x].values[dataset["evolution_status"].values != TheoryStatus.solved]:
        axes.axvline(value, color=_UNKNOWN, zorder=0)
        handles.append(Line2D([], [], color=_UNKNOWN, label="search incomplete"))
    canvas.show(axes, (x, dataset[x]), (dataset["resident"].attrs["trait"], dataset["resident"]))
    axes.update_datalim([(value, end) for value in dataset[x].values for end in dataset["resident"].values[[0, -1]]])
    axes.autoscale_view()
    axes.set_ylabel(lettering.typeset(f"singular {_trait(dataset)}"))
    canvas.finish(dataset, handles)


def elasticity(canvas: Canvas, dataset: xr.Dataset) -> None:
    """Not divided by the growth rate, which may be zero or negative."""
    free = _require(dataset, "growth_rate_sensitivity", "[theory] sensitivities = true", 1)
    sensitivity = dataset["growth_rate_sensitivity"]
    # After a join, a coordinate gives a parameter that was fixed at another value in each store.
    values = json.loads(dataset.attrs["parameters"]) | dict(dataset["growth_rate"].coords)
    changes = {
        name: (sensitivity.sel(parameter=name) * values[name]).values
        for name in sensitivity["parameter"].values.tolist()
    }
    sizes = {name: np.nan_to_num(np.abs(change)).max() for name, change in changes.items()}
    names = sorted(filter(sizes.__getitem__, sizes), key=lambda name: -sizes[name])
    label = lettering.with_units("change of the growth rate per relative change", dataset["growth_rate"])
    axes = canvas.panel((5.8, 3.8 if free else 0.6 + 0.25 * len(names)))
    handles: list[Artist] = []
    if free:
        along = dataset[free[0]]
        for name in names[:_MOST_LINES]:
            handles += axes.plot(np.sort(along), changes[name][np.argsort(along.values)], label=name)
        axes.axhline(0, color="0.6", linewidth=0.6)
        canvas.set_axis(axes, "x", lettering.label(free[0], along), along)
        canvas.set_axis(axes, "y", label, sensitivity)
    else:
        bars = [float(changes[name]) for name in names[::-1]]
        axes.barh(names[::-1], bars, color=["#0072b2" if bar > 0 else "#d55e00" for bar in bars])
        axes.axvline(0, color="0.3", linewidth=0.6)
        canvas.set_axis(axes, "x", label, sensitivity)
    canvas.finish(dataset, handles)
