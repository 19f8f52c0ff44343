"""Choosing the figure for a dataset."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep import _single
from sweep._analysis import KINDS, canvas, diagrams, dynamics, evolution, maps, view
from sweep._errors import InputError, suggestion
from sweep._flags import FORCED, Regime

_MOST_OUTPUTS, _FRAMES = 5, 400
_OF_SELECTION = {
    "invasibility": evolution.invasibility,
    "singular": evolution.singular,
    "elasticity": evolution.elasticity,
}


def _outputs(dataset: xr.Dataset, var: str | None) -> list[str]:
    known = view.outputs(dataset)
    names = (
        [name.strip() for name in var.split(",")]
        if var
        else [name for name in known if name.removesuffix("_births") not in set(known) - {name}]
    )
    for name in names:
        if name not in known:
            raise InputError(f"--var: '{name}' is not an output{suggestion(name, known)}")
    return names if var else names[:_MOST_OUTPUTS]


def _one_run(dataset: xr.Dataset, frames: int) -> xr.Dataset:
    """A cell's run from time 0, somewhat past its verdict."""
    if "final_state" in dataset and (not frames or "frame" in dataset.dims):
        return dataset
    end = float(dataset["end_time"].fillna(0).values.item()) if "end_time" in dataset and not view.swept(dataset) else 0
    is_whole = end == 0 or dataset["regime"].values.item() >= Regime.unbounded
    return _single.rerun(dataset, {}, frames, None if is_whole else {"duration": end})


def _dynamics(figure: Figure, dataset: xr.Dataset, kind: str, var: str | None) -> None:
    run = _one_run(dataset, _FRAMES if kind == "distribution" else 0)
    names = _outputs(dataset, None if kind == "distribution" else var)
    if kind == "distribution":
        dynamics.distribution(figure, run, var)
    elif kind == "phase":
        dynamics.phase(figure, run, names if var or len(names) < 2 else [names[0], names[-1]])
    else:
        dynamics.series(figure, run, names)
    canvas.finish(figure, dataset)


def _quantity(dataset: xr.Dataset, kind: str, var: str | None) -> tuple[xr.DataArray, str]:
    if kind == "amplitude":
        name = _outputs(dataset, var)[-1]
        low, high, mean = (view.require(dataset, f"{name}_{key}") for key in ("min", "max", "mean"))
        moving = dataset["regime"].isin([Regime.cycles, Regime.irregular])
        return ((high - low) / abs(mean)).where(moving), f"range of {name} over its mean"
    name = "period" if kind == "period" else str(var)
    return view.require(dataset, name), view.label(name, dataset[name])


def _flags(array: xr.DataArray) -> view.Categories:
    words, palette = view.flag_words(array), list(view.COLOURS.values())
    return view.Categories(
        array - min(words), list(words.values()), [palette[k % len(palette)] for k in range(len(words))]
    )


def _finest_regime(dataset: xr.Dataset) -> str:
    """The refined map, if there is one and the dataset has not been cut to a part of it."""
    refined = "regime_refined" in dataset and all(
        np.array_equal(dataset[name].values[[0, -1]], dataset[f"{name}_refined"].values[[0, -1]])
        for name in view.swept(dataset)
    )
    return "regime_refined" if refined else "regime"


def draw(figure: Figure, dataset: xr.Dataset, kind: str, var: str | None) -> None:
    if kind not in KINDS:
        raise InputError(f"kind: '{kind}' is unknown{suggestion(kind, KINDS)}")
    free = view.swept(dataset)
    dataset = dataset.isel({dim: 0 for dim in view.cell_dims(dataset) if dataset.sizes[dim] == 1})
    if kind in _OF_SELECTION:
        return _OF_SELECTION[kind](figure, dataset)
    if FORCED in dataset.attrs and "regime" not in dataset and (kind, var, len(free)) == ("auto", None, 1):
        var = "growth_rate"
    if kind in ("series", "phase", "distribution") or (kind == "auto" and not free):
        return _dynamics(figure, dataset, kind, var)
    if not free or (kind == "bifurcation" and len(free) > 1):
        needed = "just one" if free else "one"
        raise InputError(f"a {kind} figure needs {needed} varying parameter, and here {len(free)} vary; see --sel")

    of_outputs = var is None or "," in var or var in view.outputs(dataset)
    if kind == "bifurcation" or (kind in ("auto", "regime") and len(free) == 1 and of_outputs):
        return diagrams.bifurcation(figure, dataset, _outputs(dataset, var))
    if kind in ("auto", "regime") and var in view.outputs(dataset):
        var = f"{var}_mean" if "regime" in dataset else f"{var}_steady"
    if kind in ("auto", "regime") and var not in (None, *view.cell_variables(dataset)):
        raise InputError(
            f"--var: the store has no variable '{var}'{suggestion(str(var), view.cell_variables(dataset))}"
        )
    if kind in ("auto", "regime") and len(free) > 1:
        if var is None or var.startswith("regime") or var == "trust_regime":
            return maps.category_map(figure, dataset, view.categories(dataset, var or _finest_regime(dataset)))
        if view.flag_words(dataset[var]):
            return maps.category_map(figure, dataset, _flags(dataset[var]))
    return (diagrams.quantity_line if len(free) == 1 else maps.quantity_map)(
        figure, dataset, *_quantity(dataset, kind, var)
    )
