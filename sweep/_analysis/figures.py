"""Choosing the figure for a dataset, and saving it."""

import contextlib
import os
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep import _single
from sweep._analysis import KINDS, colours, diagrams, dynamics, evolution, lettering, maps, view
from sweep._analysis.canvas import Canvas, Options, preferred
from sweep._analysis.saving import replacing
from sweep._errors import InputError, suggestion
from sweep._flags import FORCED, Regime

_MOST_OUTPUTS, _FRAMES = 5, 400
_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_OF_SELECTION = {
    "invasibility": evolution.invasibility,
    "singular": evolution.singular,
    "elasticity": evolution.elasticity,
}


class _Printable(Figure):
    """However it is saved, its text stays text, in fonts that journals take."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(_FONTS):
            super().savefig(*arguments, **options)


def _outputs(dataset: xr.Dataset, var: str | None, room: int = 0) -> list[str]:
    """Where there is only so much room, the populations, which come last, have it first."""
    known = view.outputs(dataset)
    names = (
        [name.strip() for name in var.split(",")]
        if var
        else [name for name in known if name.removesuffix("_births") not in set(known) - {name}]
    )
    for name in names:
        if name not in known:
            raise InputError(f"--var: '{name}' is not an output{suggestion(name, known)}")
    return names if var else names[-room:] if room else names[:_MOST_OUTPUTS]


def _one_run(dataset: xr.Dataset, frames: int) -> xr.Dataset:
    """A cell's run from time 0, somewhat past its verdict."""
    if "final_state" in dataset and (not frames or "frame" in dataset.dims):
        return dataset
    end = float(dataset["end_time"].fillna(0).values.item()) if "end_time" in dataset and not view.swept(dataset) else 0
    is_whole = end == 0 or dataset["regime"].values.item() >= Regime.unbounded
    return _single.rerun(dataset, {}, frames, None if is_whole else {"duration": end})


def _run_or_series(dataset: xr.Dataset) -> xr.Dataset:
    """A cell that cannot be run again still has the series that was recorded."""
    try:
        return _one_run(dataset, 0)
    except InputError as error:
        if "time" not in dataset.dims or "regime" not in dataset or dataset["regime"].ndim:
            raise
        warnings.warn(f"this shows the recorded series, as the cell cannot be run again: {error}", stacklevel=2)
        return dataset.assign(end_time=float(dataset["time"][-1]))


def _dynamics(canvas: Canvas, dataset: xr.Dataset, kind: str, var: str | None) -> None:
    run = _one_run(dataset, _FRAMES) if kind == "distribution" else _run_or_series(dataset)
    handles = []
    if kind == "distribution":
        dynamics.distribution(canvas, run, var)
    elif kind == "phase":
        names = _outputs(dataset, var)
        handles = dynamics.phase(canvas, run, names if var or len(names) < 2 else [names[0], names[-1]])
    else:
        dynamics.series(canvas, run, _outputs(dataset, var, len(canvas.options.axes)))
    canvas.finish(dataset, handles)


def _quantity(dataset: xr.Dataset, kind: str, var: str | None) -> tuple[xr.DataArray, str]:
    if kind == "amplitude":
        name = _outputs(dataset, var)[-1]
        low, high, mean = (view.require(dataset, f"{name}_{key}") for key in ("min", "max", "mean"))
        moving = dataset["regime"].isin([Regime.cycles, Regime.irregular])
        return ((high - low) / abs(mean)).where(moving).rename("amplitude"), f"range of {name} over its mean"
    name = "period" if kind == "period" else str(var)
    values = view.require(dataset, name)
    meaning, (owner, _, rest) = values.attrs.get("long_name", name), name.rpartition("_")
    meaning = f"R0, {meaning}" if rest == "R0" else meaning
    owner = max((x for x in view.outputs(dataset) if f"{owner}_".startswith(f"{x}_")), key=len, default="")
    return values, lettering.with_units(meaning if owner in meaning else f"{owner}: {meaning}", values)


def _shows_multiples(dataset: xr.Dataset, name: str | None) -> bool:
    """A map of the periods does if all of them are whole multiples of a forcing."""
    if name not in ("period", "forcing_multiple") or "forcing_multiple" not in view.cell_variables(dataset):
        return False
    return name != "period" or bool((colours.is_whole(dataset["forcing_multiple"]) == dataset[name].notnull()).all())


def _finest_regime(dataset: xr.Dataset) -> str:
    """The refined map, if there is one and the dataset has not been cut to a part of it."""
    refined = view.has_flags(dataset, "regime_refined") and all(
        np.array_equal(dataset[name].values[[0, -1]], dataset[f"{name}_refined"].values[[0, -1]])
        for name in view.swept(dataset)
    )
    return "regime_refined" if refined else "regime"


def _draw(canvas: Canvas, dataset: xr.Dataset, kind: str, var: str | None) -> None:
    if kind not in KINDS:
        raise InputError(f"kind: '{kind}' is unknown{suggestion(kind, KINDS)}")
    free = view.swept(dataset)
    dataset = dataset.isel({dim: 0 for dim in view.cell_dims(dataset) if dataset.sizes[dim] == 1})
    if kind in _OF_SELECTION:
        return _OF_SELECTION[kind](canvas, dataset)
    if FORCED in dataset.attrs and "regime" not in dataset and (kind, var, len(free)) == ("auto", None, 1):
        var = "growth_rate"
    if kind in ("series", "phase", "distribution") or (kind == "auto" and not free):
        return _dynamics(canvas, dataset, kind, var)
    if not free or (kind == "bifurcation" and len(free) > 1):
        needed = "just one" if free else "one"
        raise InputError(f"a {kind} figure needs {needed} varying parameter, and here {len(free)} vary; see --sel")

    of_outputs = var is None or "," in var or var in view.outputs(dataset)
    if kind == "bifurcation" or (kind in ("auto", "regime") and len(free) == 1 and of_outputs):
        return diagrams.bifurcation(canvas, dataset, _outputs(dataset, var, len(canvas.options.axes)))
    if kind in ("auto", "regime") and var in view.outputs(dataset):
        var = f"{var}_mean" if "regime" in dataset else f"{var}_steady"
    if kind in ("auto", "regime") and var not in (None, *view.cell_variables(dataset)):
        raise InputError(
            f"--var: the store has no variable '{var}'{suggestion(str(var), view.cell_variables(dataset))}"
        )
    if kind in ("auto", "regime") and len(free) > 1:
        if var is None or var.startswith("regime") or var == "trust_regime":
            return maps.category_map(canvas, dataset, view.categories(dataset, var or _finest_regime(dataset)))
        if view.flag_words(dataset[var]):
            return maps.category_map(canvas, dataset, colours.flags(dataset[var]))
    shown = "period" if kind == "period" else var
    if len(free) > 1 and canvas.options.clim is None and _shows_multiples(dataset, shown):
        return maps.category_map(canvas, dataset, colours.multiples(dataset))
    return (diagrams.quantity_line if len(free) == 1 else maps.quantity_map)(
        canvas, dataset, *_quantity(dataset, kind, var)
    )


def _new_figure(is_shown: bool, options: Options) -> Figure:
    if not is_shown:
        return _Printable()
    import matplotlib.pyplot as plt

    return plt.figure(FigureClass=_Printable, dpi=options.dpi)


def plot(
    dataset: xr.Dataset, kind: str, var: str | None, output: str | os.PathLike[str] | None, options: Options
) -> Figure:
    """A new figure that is not saved belongs to pyplot, so that it shows."""
    with contextlib.ExitStack() as stack:
        figure = options.axes[0].figure.figure if options.axes else _new_figure(output is None, options)
        partial = None if output is None else stack.enter_context(replacing(output, (".png", ".pdf", ".svg"), dataset))
        _draw(Canvas(figure, options), dataset, kind, var)
        if partial:
            dpi = preferred("savefig.dpi", preferred("figure.dpi", 160 if partial.suffix.lower() == ".png" else 300))
            with mpl.rc_context(_FONTS):
                figure.savefig(partial, dpi=options.dpi or dpi)
    return figure
