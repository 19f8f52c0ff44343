"""What ties a store to its sweep: making one, recognising it again, and reading the sweep back."""

import json
import os
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import InputError
from sweep._language.loader import parse_model
from sweep._plan.points import POINT, Floats, Points
from sweep._plan.sweep import Draft, Sweep
from sweep._reading.section import parse_toml
from sweep._reading.text import Files
from sweep._store import schema
from sweep._store.store import Store, Variable, sync_folder
from sweep._version import __version__

FORMAT = 1


def attributes(sweep: Sweep) -> dict[str, Any]:
    attrs = {
        "sweep_format": FORMAT,
        "package_version": __version__,
        "backend": "cpu",
        "title": sweep.description,
        "model_name": sweep.model.name,
        "model_text": sweep.model.text,
        "model_files": json.dumps(sweep.model.files),
        "sweep_text": sweep.text,
        "sweep_id": sweep.identity(),
        "swept": " ".join(sweep.points.values),
        "outputs": " ".join(output.name for output in sweep.model.outputs),
        "parameters": json.dumps(sweep.fixed),
    }
    return attrs | ({} if sweep.start is None else {"initial_state": json.dumps(sweep.start.tolist())})


def check_format(attrs: Mapping[str, Any], name: object) -> None:
    if attrs.get("sweep_format", FORMAT + 1) > FORMAT:
        raise InputError(
            f"{name}: this store has a newer format than pspm-sweep {__version__} reads; upgrade the package"
        )


def write_head(path: Path, sweep: Sweep) -> Store:
    store, points = Store.new(path, attributes(sweep)), sweep.points
    for name, values in points.values.items():
        dims = (name,) if points.is_grid else (POINT,)
        store.put(schema.parameter(sweep.model, name, dims, logarithmic=name in points.logarithmic), values)
    if not points.is_grid:
        store.put(
            Variable(POINT, (POINT,), "int32", -1, {"long_name": "row of the list of points"}), np.arange(points.size)
        )
    store.commit()
    return store


def _create(path: Path, sweep: Sweep) -> Store:
    """Build the store beside its place and move it in, so that it is there whole or not at all."""
    draft, old = (path.with_name(f".{path.name}.{kind}") for kind in ("new", "old"))
    for remains in (draft, old):
        shutil.rmtree(remains, ignore_errors=True)
    try:
        write_head(draft, sweep)
        if path.exists():
            path.rename(old)
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    sync_folder(path.parent)
    shutil.rmtree(old, ignore_errors=True)
    return Store.open(path)


def existing(path: Path, sweep: Sweep, *, overwrite: bool) -> Store | None:
    """The store to go on with, or None if a new one may be made at the path."""
    if not os.path.lexists(path) or (path.is_dir() and not any(path.iterdir())):
        return None
    try:
        store = Store.open(path)
    except InputError as error:
        raise InputError(f"{error}, and is left as it is; choose another output") from None
    if overwrite:
        return None
    check_format(store.attrs, path)
    if store.attrs["sweep_id"] != sweep.identity():
        raise InputError(
            f"{path}: this store holds a different sweep (its model, points, parameters or settings differ); "
            "choose another output, or replace it with --overwrite"
        )
    return store


def open_or_create(path: Path, sweep: Sweep, *, overwrite: bool) -> Store:
    return existing(path, sweep, overwrite=overwrite) or _create(path, sweep)


def draft_from(
    attrs: Mapping[str, Any], coordinate: Callable[[str], tuple[Floats, Mapping[str, Any]]], name: str
) -> Draft:
    """The sweep of a store or a dataset. `coordinate` gives a swept parameter's values and attributes."""
    if "sweep_text" not in attrs:
        raise InputError(f"{name}: this was not made by pspm-sweep, or has lost its attributes")
    check_format(attrs, name)
    files = Files(None, json.loads(attrs["model_files"]))
    model = parse_model(attrs["model_text"], f"{name} (model)", attrs["model_name"], files)
    draft = Draft(name, Path(), dict(parse_toml(attrs["sweep_text"], name).data), attrs["sweep_text"], model)
    if "points" in draft.data or "design" in draft.data:
        columns = {key: coordinate(key) for key in attrs["swept"].split()}
        logarithmic = frozenset(key for key, (_, labels) in columns.items() if labels.get("scale") == "log")
        draft.points = Points({key: np.atleast_1d(values) for key, (values, _) in columns.items()}, False, logarithmic)
    draft.start = np.array(json.loads(attrs["initial_state"]), dtype=np.float64) if "initial_state" in attrs else None
    draft.start_is_known = True
    return draft


def draft_of_store(path: Path) -> Draft:
    store = Store.open(path)
    return draft_from(store.attrs, lambda name: (store[name].read(), store.attrs_of(name)), str(path))
