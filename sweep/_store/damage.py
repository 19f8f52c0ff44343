"""Finding what is damaged or missing in a store, and clearing it away so that it is computed again."""

import contextlib
import json
import math
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sweep._errors import DamageError
from sweep._store.array import METADATA, Array
from sweep._store.schema import REFINEMENT
from sweep._store.store import Store


@dataclass(frozen=True)
class Damage:
    file: Path
    fault: str

    def __str__(self) -> str:
        return f"{self.file} {self.fault}"


def _files(folder: Path) -> set[str]:
    try:
        return set(os.listdir(folder))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return set()


def _is_described(array: Array) -> bool:
    """Labels may differ from those in the group's listing, which is written after them."""
    try:
        own = json.loads((array.path / METADATA).read_bytes())
        return all(own[key] == array.metadata[key] for key in ("shape", "data_type", "chunk_grid", "dimension_names"))
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return False


def _of_array(store: Store, name: str, *, thorough: bool) -> Iterator[Damage]:
    array = store[name]
    marks = _files(store.path / array.mark) if array.mark else set()  # before the chunks, as workers may be writing
    present = _files(array.path)
    if not (_is_described(array) if thorough else METADATA in present):
        yield Damage(array.path / METADATA, "is damaged" if METADATA in present else "is missing")
    for file in map(array.file, array.regions()):
        if file.name not in present:
            if array.is_finished or (array.mark != name and array.mark_of(file).name in marks):
                yield Damage(file, "is missing")
        elif thorough or array.mark in (None, name):
            try:
                array.load(file)
            except DamageError as error:
                yield Damage(file, error.fault)


def _refined_runs(store: Store) -> int:
    """How many runs the refined map rests on, besides those of the grid."""
    if {"regime", "regime_refined", "was_run_refined"} <= set(store.names()):
        with contextlib.suppress(DamageError):  # which is reported with its array
            return int(store["was_run_refined"].read().sum()) - math.prod(store["regime"].shape)
    return 0


def find(store: Store, *, thorough: bool) -> Iterator[Damage]:
    """Unless `thorough`, the chunks of a block other than its mark are only looked for, not read."""
    if store.fault:
        yield Damage(store.path / METADATA, store.fault)
    for name in store.names():
        yield from _of_array(store, name, thorough=thorough)
    runs = 0.0  # in the groups
    for path in store.groups():
        try:
            group = Store.open(path)
            runs += math.prod(group["regime"].shape) if "regime" in group else 0
            yield from find(group, thorough=thorough)
        except DamageError as error:
            runs = math.inf  # which cannot be counted
            yield Damage(error.file, error.fault)
    if runs < _refined_runs(store):
        yield Damage(
            folder := store.path / REFINEMENT, "has lost some of its runs" if folder.exists() else "is missing"
        )


def clear(store: Store, found: list[Damage]) -> None:
    """A damaged block becomes pending. Any other array goes as a whole, and its layer makes it again."""
    own = [damage.file for damage in found if damage.file.parent.parent == store.path]
    marks, wholes = set(), set()
    for file in own:
        array = store[file.parent.name]
        if file.name == METADATA:
            store.restate(array.path.name)
        elif array.mark:
            marks.add(array.mark_of(file))
        else:
            wholes.add(array.path.name)
    store.reopen(marks)
    if own:
        store.commit(always=True)
    store.remove(wholes)
    if any(damage.file.is_relative_to(store.path / REFINEMENT) for damage in found):
        store.remove(["regime_refined"])  # which rests on the groups
    for path in store.groups():
        if within := [damage for damage in found if path in damage.file.parents]:
            try:
                clear(Store.open(path), within)
            except DamageError:
                shutil.rmtree(path)
