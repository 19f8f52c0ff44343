"""Tidy CSV and NetCDF, for R and spreadsheets."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep import _single
from sweep._analysis import TABLES, saving, view
from sweep._errors import InputError, suggestion
from sweep._plan.points import POINT
from sweep._store.schema import FINAL_STATE, FRAME
from sweep._store.trimming import trimmed

_ROWS_AT_ONCE = 500_000
_FORMULA = r"^(\s*[=+@-])"  # where a spreadsheet would begin to compute


def _refined(dataset: xr.Dataset) -> xr.Dataset:
    """The refined map as a grid of its own, within the part of the sweep that is selected."""
    if not view.has_flags(dataset, "regime_refined"):
        raise InputError("the store has no refined map; it comes from `sweep run` with a [refine] section")
    fine = dataset[["regime_refined", "was_run_refined"]].reset_coords(drop=True)
    for name in dataset.attrs["swept"].split():
        axis, kept = np.atleast_1d(fine[f"{name}_refined"].values), dataset[name].values
        ends = [int(np.argmin(np.abs(axis - end))) for end in (kept.min(), kept.max())]
        fine = fine.isel({f"{name}_refined": slice(min(ends), max(ends) + 1)})
    return fine.rename({name: str(name).removesuffix("_refined") for name in fine.variables})


def _cohorts(dataset: xr.Dataset) -> Any:
    """Those of one run at its end, or at each of its frames. A cell of a sweep is run again for them."""
    import pandas as pd

    run = dataset if FINAL_STATE in dataset else _single.rerun(dataset, {})
    if FINAL_STATE not in run:
        raise InputError("that run failed, so it has no cohorts")
    tables = []
    for name in (name for name in view.outputs(run) if f"{name}_cohort" in run.dims):
        own = [str(key) for key, array in run.data_vars.items() if array.dims == (f"{name}_cohort",)]
        columns: dict[str, Any] = {key: dataset[key].values.item() for key in _keys(dataset)} | {"population": name}
        if FRAME in run.dims:
            columns["time"] = np.repeat(run[FRAME].values, run.sizes[f"{name}_slot"])
        for key in own:
            title = key.removeprefix(f"{name}_")
            columns[key if title in columns else title] = run[
                f"{key}_history" if FRAME in run.dims else key
            ].values.ravel()
        tables.append(pd.DataFrame(columns).dropna(subset=list(columns)[-len(own)]))  # the slots without a number
    if not tables:
        raise InputError("the model has no structured population, so it has no cohorts")
    return pd.concat(tables, ignore_index=True)


def _columns(dataset: xr.Dataset, table: str) -> tuple[list[str], list[str]]:
    """The variables of a table, and the dimensions that its rows run over."""
    if table not in TABLES:
        raise InputError(f"table: '{table}' is unknown{suggestion(table, TABLES)}")
    if table == "points":
        return view.cell_variables(dataset), view.cell_dims(dataset)
    if table == "series" and "time" in dataset.dims:
        return view.outputs(dataset), [*view.cell_dims(dataset), "time"]
    if table == "boundaries" and view.has_flags(dataset, "boundary_kind"):
        swept = [f"boundary_{name}" for name in dataset.attrs["swept"].split()]
        species = ["boundary_species"] if view.has_flags(dataset, "boundary_species") else []
        return ["boundary_curve", "boundary_kind", *swept, "boundary_period", *species], ["boundary_point"]
    if table == "series":
        raise InputError("the store has no recorded series")
    if POINT in dataset.coords:
        raise InputError("a list of points has no boundaries; `sweep theory` traces them on a [grid] alone")
    if "theory_status" in dataset:
        raise InputError("the store has no boundaries; they need a grid with its values in order, and `curves = true`")
    raise InputError("the store has no boundaries; run `sweep theory`")


def _keys(dataset: xr.Dataset) -> list[str]:
    """What tells the cells apart."""
    swept = [name for name in dataset.attrs["swept"].split() if name in dataset.coords]
    return [*([POINT] if POINT in dataset.dims else []), *view.point_labels(dataset), *swept, *view.tied(dataset)]


def frames(dataset: xr.Dataset, table: str) -> Iterator[Any]:
    """A table as pandas data frames, a part at a time, with words for the flags."""
    if table == "cohorts":
        yield _cohorts(dataset)
        return
    if table == "refined":
        dataset, table = _refined(dataset), "points"
    names, dims = _columns(dataset, table)
    data = dataset[names] if dims else dataset[names].expand_dims(POINT)
    dims = dims or [POINT]
    keys = [] if table == "boundaries" else [*_keys(data), *(["time"] if "time" in dims else [])]
    step = max(1, _ROWS_AT_ONCE * data.sizes[dims[0]] // max(data[names[0]].size, 1))
    for start in range(0, max(data.sizes[dims[0]], 1), step):
        frame = data.isel({dims[0]: slice(start, start + step)}).to_dataframe(dims).reset_index()[[*keys, *names]]
        for name in names:
            if words := view.flag_words(dataset[name]):
                frame[name] = frame[name].map(words)
        yield frame.rename(columns=lambda name: name.removeprefix("boundary_")) if table == "boundaries" else frame


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    copy = dataset.drop_encoding().copy()
    # NetCDF has no booleans.
    copy.attrs = {key: int(x) if isinstance(x, bool) else x for key, x in trimmed(dataset.attrs).items()}
    if copy.nbytes > 2**28:
        copy = copy.chunk("auto")
    for variable in copy.variables.values():
        if "flag_values" in variable.attrs:
            variable.attrs = variable.attrs | {"flag_values": np.array(variable.attrs["flag_values"], variable.dtype)}
        if variable.ndim and variable.size:
            variable.encoding = {"zlib": True, "complevel": 1}
    copy.to_netcdf(path, engine="h5netcdf")


def export(dataset: xr.Dataset, path: str | os.PathLike[str], table: str) -> Path:
    with saving.replacing(path, (".csv", ".nc"), dataset) as partial:
        if partial.suffix.lower() == ".nc":
            _write_netcdf(dataset, partial)
        else:
            for index, frame in enumerate(frames(dataset, table)):
                for name in frame.columns.intersection(view.point_labels(dataset)):
                    frame[name] = frame[name].astype(str).str.replace(_FORMULA, r"'\1", regex=True)
                frame.to_csv(partial, mode="a" if index else "w", header=not index, index=False)
    return Path(path)
