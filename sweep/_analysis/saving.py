"""Writing a figure, a report or an export: whole or not at all, and never over an input of the sweep."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from sweep._errors import InputError
from sweep._paths import local, unused
from sweep._plan.inputs import named_in
from sweep._store.trimming import content_of


def _columns(text: str) -> set[str]:
    return set(text.partition("\n")[0].strip().split(","))


def _header(path: Path) -> set[str]:
    with path.open(encoding="utf-8", errors="replace") as file:
        return _columns(file.readline(10**6))


def _is_an_export(path: Path, dataset: xr.Dataset) -> bool:
    series = {"time", *dataset.attrs["outputs"].split(), *dataset.attrs["swept"].split()}
    tables = [{"regime", "reason"}, {"regime", "was_run"}, {"theory_status"}, {"curve", "kind"}, series]
    return any(map(_header(path).issuperset, tables))


def _is_an_input(target: Path, dataset: xr.Dataset) -> bool:
    """A store outlives the folders that it was made in, so it knows its inputs by name alone.

    Any file of such a name counts as one, unless it is an earlier export without the columns that the model reads.
    """
    if not target.is_file() or "sweep_text" not in dataset.attrs:
        return False
    model_files = json.loads(dataset.attrs["model_files"])
    names = named_in(content_of(dataset.attrs["sweep_text"]), model_files)
    folders = (Path(), Path(dataset.encoding.get("source", "")).parent)
    behind_links = {(folder / name).resolve() for folder in folders for name in names}
    if target.name.lower() not in (name.name.lower() for name in names) and target.resolve() not in behind_links:
        return False
    return not _is_an_export(target, dataset) or any(_columns(x) <= _header(target) for x in model_files.values())


def spare_other_table(target: Path, dataset: xr.Dataset) -> None:
    """For a name that the user did not choose: refuse to replace a file that is not an earlier export."""
    if not target.is_file() or _is_an_input(target, dataset):  # an input is refused with its own message
        return
    if not (_is_an_export(target, dataset) or {"population", "number", "age"} <= _header(target)):
        raise InputError(
            f"{target}: this file is not an export, so it is left as it is; "
            f"name the output, as with -o {unused(target)}"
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
