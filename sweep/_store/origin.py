"""Whether a cell of a dataset is one that its attributes describe.

Joining datasets keeps the attributes of the first alone, so each cell has a code of what it was computed from.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep._arrays import Floats
from sweep._errors import InputError
from sweep._language.parser import normal_name
from sweep._plan import identity
from sweep._plan.points import POINT, block_shape
from sweep._plan.settings import RUN_KEYS
from sweep._plan.sweep import Sweep
from sweep._store.schema import ORIGIN, Dims
from sweep._store.store import Store, Variable
from sweep._store.trimming import content_of

if TYPE_CHECKING:
    import xarray as xr

DIGEST = "model_digest"  # the attribute with all that the code covers besides the fixed parameters
COVERS_RUN = "covers_run"  # the attribute that says that [run] is among that, which it was not before version 0.2


def code(digest: str, fixed: Mapping[str, float]) -> int:
    return zlib.crc32(json.dumps([digest, sorted((name, f"{x:.10e}") for name, x in fixed.items())]).encode()) >> 1


def variable(dims: Dims, source: object, fixed: Mapping[str, float]) -> Variable:
    """`source` stands for the model, the initial state and the settings of the runs."""
    digest = hashlib.sha256(json.dumps(source, sort_keys=True).encode()).hexdigest()
    attrs = {"long_name": "code of the model, the fixed parameters and [run]", DIGEST: digest, COVERS_RUN: 1}
    return Variable(ORIGIN, dims, "int32", code(digest, fixed), attrs)


def mark(store: Store, sweep: Sweep) -> None:
    """This takes no chunks, as the code is the variable's fill value."""
    points, settings = sweep.points, [getattr(sweep.settings, key) for key in RUN_KEYS]
    own = variable(points.dims, [identity.origin(sweep), settings], sweep.fixed)
    store.add(own, points.shape, block_shape(points.shape, 2**20), mark=ORIGIN)


def computed_values(attrs: Mapping[str, Any]) -> dict[str, Floats]:
    """Of each parameter that a dataset's own sweep has fixed, or swept on a grid. This needs no model."""
    axes = {name: np.array([value]) for name, value in json.loads(attrs.get("parameters", "{}")).items()}
    for name, axis in content_of(attrs.get("sweep_text", "")).get("grid", {}).items():
        if isinstance(axis, dict):
            ((scale, (start, stop, count)),) = axis.items()
            axis = (np.geomspace if scale == "log" else np.linspace)(start, stop, int(count))
        axes[normal_name(name)] = np.array(axis, float)
    return axes


def position_among(values: Floats, computed: Floats) -> Floats:
    """The rank of each value that is one of those computed, to rounding. Any other gets a half, between two ranks."""
    computed = np.sort(computed)
    above = np.searchsorted(computed, values)
    position = above - 0.5
    for rank in (np.maximum(above - 1, 0), np.minimum(above, len(computed) - 1)):
        position = np.where(identity.is_close(values, computed[rank], computed), rank, position)
    return np.asarray(position)


def _looks_joined(dataset: "xr.Dataset", values: Mapping[str, float]) -> bool:
    """Whether a cell lies where the dataset's own sweep has none, or along a dimension that it did not make."""
    axes, own = computed_values(dataset.attrs), " ".join(dataset.attrs.get(key, "") for key in ("swept", "coordinates"))
    cells = dataset[ORIGIN]
    added = {*cells.dims, *(name for name, x in cells.coords.items() if not x.ndim and "long_name" not in x.attrs)}
    return (
        any(position_among(np.array(x), axes[name]) % 1 for name, x in values.items() if name in axes)
        or bool(added - {POINT, *own.split(), *axes})
        or not all(index.is_unique for index in cells.indexes.values())
    )


def require_own(dataset: "xr.Dataset", cell: "xr.Dataset", values: Mapping[str, float]) -> None:
    """Refuse a cell that the dataset's attributes do not describe. `values` has its swept and its fixed parameters."""
    if ORIGIN not in cell.data_vars or DIGEST not in (attrs := cell[ORIGIN].attrs):
        return
    fixed = {name: values[name] for name in json.loads(dataset.attrs["parameters"])}
    if (cell[ORIGIN].values != code(attrs[DIGEST], fixed)).any():
        raise InputError(
            "this cell has another model, other parameters or another [run] than the dataset's attributes, which after "
            "a join are those of the first store; rerun it from its own store, or make a parameter that differs a "
            "coordinate"
        )
    if COVERS_RUN not in attrs and _looks_joined(dataset, values):
        raise InputError(
            "this cell may have been joined in from a store with another [run], which stores before version 0.2 do not "
            "record for each cell; rerun it from its own store"
        )
