"""A store as a lazy dataset, which raises an error where plain xarray would fill in for a lost chunk."""

import asyncio
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from sweep._store import origin, provenance
from sweep._store.array import METADATA
from sweep._store.schema import ORIGIN
from sweep._store.store import Store
from sweep._store.trimming import content_of
from sweep._store.watch import Watch

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer, BufferPrototype


class _Checked(LocalStore):
    def __init__(self, store: Store) -> None:
        super().__init__(store.path, read_only=True)
        self._arrays, self._watch = {name: store[name] for name in store.names()}, Watch(store)
        self._group = store.text().encode() if store.fault else None

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    def _is_checked(self, key: str) -> bool:
        name, _, file = key.partition("/")
        return self._group is not None if key == METADATA else name in self._arrays and file.startswith("c.")

    def _load(self, key: str, prototype: "BufferPrototype | None") -> "Buffer | None":
        name, _, file = key.partition("/")
        data = self._group
        if key != METADATA:
            try:
                data = self._arrays[name].load(self._arrays[name].path / file)
            finally:
                self._watch.check(self._arrays[name])
        return None if data is None else (prototype or default_buffer_prototype()).buffer.from_bytes(data)

    async def get(
        self, key: str, prototype: "BufferPrototype | None" = None, byte_range: Any = None
    ) -> "Buffer | None":
        if self._is_checked(key):
            return await asyncio.to_thread(self._load, key, prototype)
        return await super().get(key, prototype, byte_range)

    def get_sync(
        self, key: str, *, prototype: "BufferPrototype | None" = None, byte_range: Any = None
    ) -> "Buffer | None":
        """Some of zarr's codec pipelines read through this instead."""
        if self._is_checked(key):
            return self._load(key, prototype)
        return super().get_sync(key, prototype=prototype, byte_range=byte_range)


def _add_origin(dataset: xr.Dataset) -> None:
    """Format 1 did not store it. The model goes by its text, so that opening need not read it."""
    fixed = json.loads(dataset.attrs["parameters"])
    marks = [dataset[name] for name in ("regime", "theory_status") if name in dataset]
    if marks and ORIGIN not in dataset.variables:
        texts = [dataset.attrs.get(key) for key in ("model_text", "model_files", "initial_state")]
        settings = content_of(dataset.attrs["sweep_text"]).get("run", {})
        settings.pop("block_size", None)
        variable = origin.variable(tuple(map(str, marks[0].dims)), [texts, settings], fixed)
        dataset[ORIGIN] = (variable.dims, np.full(marks[0].shape, variable.fill, variable.dtype), variable.attrs)


def open_dataset(path: str | os.PathLike[str]) -> xr.Dataset:
    provenance.check_format(Store.open(path).attrs, path)
    store = Store.open(Path(path).absolute())  # it is read later, perhaps from another folder
    dataset: xr.Dataset = xr.open_zarr(_Checked(store), chunks=None, decode_times=False, decode_timedelta=False)
    if store.attrs["sweep_format"] == 1:
        _add_origin(dataset)
    dataset.encoding["source"] = str(store.path)
    return dataset
