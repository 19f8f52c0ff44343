"""One HTML page that holds a sweep's results and needs no network."""

import base64
import gzip
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis import canvas, saving, view
from sweep._errors import InputError
from sweep._plan.points import POINT, plane
from sweep._store.trimming import trimmed

_MOST_CELLS = 300_000
_SERIES_BYTES = 100_000_000  # before compression
_MOST_SAMPLES, _LEAST_SAMPLES = 1000, 32
_MISSING = 255


class _Blob:
    """Arrays end to end, each found again by its offset."""

    def __init__(self) -> None:
        self.data = bytearray()

    def add(self, values: np.ndarray, dtype: str) -> int:
        self.data += bytes(-len(self.data) % 8)
        offset = len(self.data)
        self.data += np.ascontiguousarray(values, dtype).tobytes()
        return offset


def _thinned(values: np.ndarray, stride: int) -> np.ndarray:
    """Each two samples that remain of a row are the extremes of those that they replace, so no cycle is aliased."""
    if stride == 1:
        return values
    rows, length = values.shape
    spans = np.pad(values, ((0, 0), (0, -length % (2 * stride))), "edge").reshape(rows, -1, 2 * stride)
    places = np.sort(np.stack([spans.argmin(axis=2), spans.argmax(axis=2)], axis=2), axis=2)
    return np.take_along_axis(spans, places, axis=2).reshape(rows, -1)[:, : -(-length // stride)]


def _series(dataset: xr.Dataset, cells: int, blob: _Blob) -> dict[str, Any] | None:
    """Each series as a byte a sample, between its own extremes."""
    names = view.outputs(dataset)
    most = min(_MOST_SAMPLES, _SERIES_BYTES // (cells * len(names)))
    if "time" not in dataset.dims or most < _LEAST_SAMPLES:
        return None
    part = dataset.isel(time=slice(-most, None)) if dataset["time"][0] < 0 else dataset  # a tail is cut
    stride, found = -(-part.sizes["time"] // most), []
    for name in names:
        rows = np.array_split(np.arange(part[name].shape[0]), stride if part[name].ndim > 1 else 1)
        pieces = (part[name][own[0] : own[-1] + 1].values for own in rows if own.size)
        values = np.concatenate([_thinned(x.reshape(-1, x.shape[-1]), stride) for x in pieces])
        low, high = np.fmin.reduce(values, axis=1, keepdims=True), np.fmax.reduce(values, axis=1, keepdims=True)
        margin = np.maximum(
            5e-3 * np.maximum(np.abs(low), np.abs(high)) - (high - low) / 2, 0
        )  # a steady state looks flat
        low, high = low - margin, high + margin
        levels = np.where(
            np.isnan(values), _MISSING, np.round((values - low) / np.where(high > low, high - low, 1) * 254)
        )
        offsets = {"levels": blob.add(levels, "u1"), "low": blob.add(low, "<f8"), "high": blob.add(high, "<f8")}
        found.append({"label": view.label(name, dataset[name])} | offsets)
    time = part["time"][::stride]
    return {"label": view.label(time.attrs["long_name"], time), "times": time.values.tolist(), "outputs": found}


def _content(dataset: xr.Dataset, blob: _Blob) -> dict[str, Any]:
    names, dims = view.swept(dataset), view.cell_dims(dataset)
    cells = math.prod(dataset.sizes[dim] for dim in dims)
    if cells > _MOST_CELLS:
        raise InputError(
            f"a report holds at most {_MOST_CELLS:,} cells, and this has {cells:,}; narrow it with --sel NAME=VALUE"
        )
    is_grid, found = dims != [POINT], view.categories(dataset)
    axes = [dim for dim in dims if dataset.sizes[dim] > 1] if is_grid else names
    # A list that is crossed with a grid is a side of the map only if the grid has no two.
    lengths = [1 if name == POINT and len(axes) > 2 else dataset[name].size for name in axes]
    shown, flat = plane(lengths) if is_grid else list(range(len(axes)))[:2], POINT not in dims and len(axes) == 2
    attrs = trimmed(dataset.attrs)
    beside = [*(name for name in names if name not in axes), *view.tied(dataset)]
    return {
        "title": dataset.attrs["title"] or dataset.attrs["model_name"],
        "subtitle": ", ".join(
            filter(
                None,
                [
                    f"{cells:,} points",
                    view.fixed_by_selection(dataset),
                    f"pspm-sweep {dataset.attrs['package_version']}",
                ],
            )
        ),
        "texts": {"Model file": attrs["model_text"], "Sweep file": attrs["sweep_text"]},
        "cells": cells,
        "isGrid": is_grid,
        "shown": shown,
        "axes": [
            {
                "name": name,
                "label": view.label(name, dataset[name]),
                "log": view.is_log(dataset[name]),
                "values": dataset[name].values.tolist(),
            }
            for name in axes
        ],
        "labels": [
            {"name": name, "values": dataset[name].values.tolist()}
            for name in view.point_labels(dataset)
            if dataset[name].size > 1
        ],
        "categories": {"names": found.names, "colours": found.colours, "index": blob.add(found.index.values, "<u2")},
        "variables": [
            {
                "name": name,
                "units": dataset[name].attrs.get("units", ""),
                "words": view.flag_words(dataset[name]),
                "values": blob.add(dataset[name].broadcast_like(found.index).transpose(*dims).values, "<f8"),
            }
            for name in (*beside, *view.cell_variables(dataset))
        ],
        "curves": [
            {
                "kind": kind,
                "y": curve[f"boundary_{names[0]}"].values.tolist(),
                "x": curve[f"boundary_{names[1]}"].values.tolist(),
            }
            for kind, curve in (canvas.boundaries(dataset, names) if flat else [])
        ],
        "series": _series(dataset, cells, blob),
    }


def report(dataset: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    blob, assets = _Blob(), Path(__file__).parent
    with saving.replacing(path, (".html", ".htm"), dataset) as partial:
        content = _content(dataset, blob)
        content["blob"] = base64.b64encode(gzip.compress(blob.data, 4, mtime=0)).decode()
        # The script shows users' text as text nodes only. With "<" escaped, none can end its element either.
        data = json.dumps(content).replace("<", "\\u003c")
        page = (
            (assets / "report.html").read_text("utf-8").replace("/*SCRIPT*/", (assets / "report.js").read_text("utf-8"))
        )
        partial.write_text(page.replace("/*DATA*/", data), "utf-8")
    return Path(path)
