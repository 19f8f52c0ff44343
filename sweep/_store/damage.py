"""Finding what is damaged or missing in a store, and clearing it away so that it is computed again."""

import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sweep._errors import DamageError
from sweep._store.array import METADATA, Array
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


def find(store: Store, *, thorough: bool) -> Iterator[Damage]:
    """Unless `thorough`, the chunks of a block other than its mark are only looked for, not read."""
    if store.fault:
        yield Damage(store.path / METADATA, store.fault)
    for name in store.names():
        yield from _of_array(store, name, thorough=thorough)
    for path in store.groups():
        try:
            yield from find(Store.open(path), thorough=thorough)
        except DamageError as error:
            yield Damage(error.file, error.fault)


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
    for path in store.groups():
        if within := [damage for damage in found if path in damage.file.parents]:
            store.remove(["regime_refined"])  # which rests on the groups
            try:
                clear(Store.open(path), within)
            except DamageError:
                shutil.rmtree(path)
