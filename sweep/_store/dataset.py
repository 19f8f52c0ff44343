"""A store as a lazy dataset, which raises an error where plain xarray would fill in for a lost chunk."""

import asyncio
import hashlib
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from zarr.storage import LocalStore

from sweep._store import provenance
from sweep._store.array import METADATA, Array
from sweep._store.schema import ORIGIN
from sweep._store.store import Store

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer, BufferPrototype


class _Checked(LocalStore):
    def __init__(self, root: Path, arrays: dict[str, Array], group: bytes | None) -> None:
        super().__init__(root, read_only=True)
        self._arrays, self._group = arrays, group

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    async def get(
        self, key: str, prototype: "BufferPrototype | None" = None, byte_range: Any = None
    ) -> "Buffer | None":
        if key == METADATA and self._group and prototype:
            return prototype.buffer.from_bytes(self._group)
        name, _, file = key.partition("/")
        if name not in self._arrays or not file.startswith("c.") or prototype is None:
            return await super().get(key, prototype, byte_range)
        data = await asyncio.to_thread(self._arrays[name].load, self._arrays[name].path / file)
        return None if data is None else prototype.buffer.from_bytes(data)


def _add_origin(dataset: xr.Dataset) -> None:
    """Format 1 did not store it. The model goes by its text, so that opening need not read it."""
    fixed = json.loads(dataset.attrs["parameters"])
    marks = [dataset[name] for name in ("regime", "theory_status") if name in dataset]
    if marks and ORIGIN not in (*dataset.variables, *fixed):
        texts = [dataset.attrs.get(key) for key in ("model_text", "model_files", "initial_state")]
        variable = provenance.origin(
            tuple(map(str, marks[0].dims)), hashlib.sha256(json.dumps(texts).encode()).hexdigest(), fixed
        )
        dataset[ORIGIN] = (variable.dims, np.full(marks[0].shape, variable.fill, variable.dtype), variable.attrs)


def open_dataset(path: str | os.PathLike[str]) -> xr.Dataset:
    provenance.check_format(Store.open(path).attrs, path)
    store = Store.open(Path(path).absolute())  # it is read later, perhaps from another folder
    restored = store.text().encode() if store.fault else None
    checked = _Checked(store.path, {name: store[name] for name in store.names()}, restored)
    dataset: xr.Dataset = xr.open_zarr(checked, chunks=None, decode_times=False, decode_timedelta=False)
    if store.attrs["sweep_format"] == 1:
        _add_origin(dataset)
    dataset.encoding["source"] = str(store.path)
    return dataset
