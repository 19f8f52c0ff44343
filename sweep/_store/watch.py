"""Noticing that a store was replaced while it was open for reading."""

import os
from pathlib import Path
from typing import Any

from sweep._errors import SweepError
from sweep._store.array import METADATA, Array
from sweep._store.store import MAIN_MARKS, Store

# The attributes with the settings of the further layers, which are computed again in place when those change.
_SETTINGS = ("trust_cells", "carried_along", "distribution_ages", "sensitivities_by", "evolution", "refinement_depth")


def _version(store: Path) -> tuple[int, int] | None:
    try:
        found = os.stat(store / METADATA)  # noqa: PTH116
    except OSError:
        return None
    return found.st_ino, found.st_mtime_ns


class Watch:
    """Chunks are read by their paths, so those of another sweep would pass for this one's."""

    def __init__(self, store: Store) -> None:
        self._path = store.path.absolute()
        self._opened = {key: store.attrs[key] for key in ("sweep_id", *_SETTINGS) if key in store.attrs}
        self._present: tuple[Any, Store | None] = (None, None)

    def check(self, array: Array) -> None:
        """Call this after reading from an array of the store."""
        seen, store = self._present
        if (version := _version(self._path)) != seen or store is None:
            self._present = version, (store := Store.open(self._path))
        name, keys = array.path.name, ["sweep_id"] if array.mark in MAIN_MARKS else self._opened
        is_same = name in store and store[name].metadata == array.metadata
        if not is_same or any(store.attrs.get(key) != self._opened[key] for key in keys):
            raise SweepError(f"{self._path}: its results have been replaced since it was opened; open it again")
