"""Writing a figure, a report or an export: whole or not at all, and never over an input of the sweep."""

import contextlib
import json
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from sweep import _limits
from sweep._errors import InputError
from sweep._paths import local, unused
from sweep._plan.inputs import named_in
from sweep._reading.text import read_text


def _is_an_export(path: Path, dataset: xr.Dataset) -> bool:
    with path.open(encoding="utf-8", errors="replace") as file:
        columns = set(file.readline(10**6).strip().split(","))
    series = {"time", *dataset.attrs["outputs"].split(), *dataset.attrs["swept"].split()}
    tables = ({"regime", "reason"}, {"regime", "was_run"}, {"theory_status"}, {"curve", "kind"}, series)
    return any(table <= columns for table in tables)


def _is_an_input(target: Path, dataset: xr.Dataset) -> bool:
    """A store outlives the folders that it was made in, so it knows its inputs by name alone.

    Any file of such a name counts as one, unless it is an earlier export that the model does not read.
    """
    if not target.is_file() or "sweep_text" not in dataset.attrs:
        return False
    model_files = json.loads(dataset.attrs["model_files"])
    names = named_in(tomllib.loads(dataset.attrs["sweep_text"]), model_files)
    folders = (Path(), Path(dataset.encoding.get("source", "")).parent)
    behind_links = {(folder / name).resolve() for folder in folders for name in names}
    if target.name.lower() not in (name.name.lower() for name in names) and target.resolve() not in behind_links:
        return False
    return not _is_an_export(target, dataset) or (
        target.stat().st_size <= _limits.CSV_BYTES and read_text(target, _limits.CSV_BYTES) in model_files.values()
    )


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], suffixes: tuple[str, ...], dataset: xr.Dataset) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole."""
    target = local(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(f"{target}: the name must end in {' or '.join(suffixes)}")
    if target.is_dir():
        raise InputError(f"{target}: this is a folder")
    if _is_an_input(target, dataset):
        raise InputError(
            f"{target}: the sweep reads this file, so it is left as it is; "
            f"choose another output, as with -o {unused(target)}"
        )
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".partial-{os.getpid()}-{target.name}")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
