"""Tidy CSV and NetCDF, for R and spreadsheets."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis import TABLES, saving, view
from sweep._errors import InputError, suggestion
from sweep._plan.points import POINT

_ROWS_AT_ONCE = 500_000
_FORMULA = r"^(\s*[=+@-])"  # where a spreadsheet would begin to compute


def _columns(dataset: xr.Dataset, table: str) -> tuple[list[str], list[str]]:
    """The variables of a table, and the dimensions that its rows run over."""
    if table not in TABLES:
        raise InputError(f"table: '{table}' is unknown{suggestion(table, TABLES)}")
    if table == "points":
        return view.cell_variables(dataset), view.cell_dims(dataset)
    if table == "series" and "time" in dataset.dims:
        return view.outputs(dataset), [*view.cell_dims(dataset), "time"]
    if table == "boundaries" and "boundary_kind" in dataset:
        swept = [f"boundary_{name}" for name in dataset.attrs["swept"].split()]
        species = ["boundary_species"] if "boundary_species" in dataset and "boundary_species" not in swept else []
        return ["boundary_curve", "boundary_kind", *swept, "boundary_period", *species], ["boundary_point"]
    raise InputError(
        "the store has no recorded series" if table == "series" else "the store has no boundaries; run `sweep theory`"
    )


def _keys(dataset: xr.Dataset) -> list[str]:
    """What tells the cells apart."""
    swept = [name for name in dataset.attrs["swept"].split() if name in dataset.coords]
    return [*([POINT] if POINT in dataset.dims else []), *view.point_labels(dataset), *swept, *view.tied(dataset)]


def frames(dataset: xr.Dataset, table: str) -> Iterator[Any]:
    """A table as pandas data frames, a part at a time, with words for the flags."""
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
