"""A Zarr format 3 group on a file system, written so that a crash never leaves a false record.

zarr-python does not sync its writes, and a resumed sweep must be able to trust what it finds. So
chunks and metadata are written here: to a temporary file, synced, and renamed into place.
"""

import json
import math
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

from sweep._errors import InputError
from sweep._plan.points import Region, regions, shape_of

_METADATA = "zarr.json"
_PARTIAL = ".partial"


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]
    dtype: str = "float64"
    fill: float = math.nan
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_flags(cls, name: str, dims: tuple[str, ...], flags: type[IntEnum], meaning: str) -> "Variable":
        """The lowest flag is the fill value."""
        attrs = {
            "long_name": meaning,
            "flag_values": [flag.value for flag in flags],
            "flag_meanings": " ".join(flag.name for flag in flags),
        }
        return cls(name, dims, "int8", min(0, *flags), attrs)


def write_durably(files: Mapping[Path, bytes]) -> None:
    """Each phase is done for all files together, so that the file system can sync them in one go."""
    partials = {path: path.with_name(f".{uuid.uuid4().hex}{_PARTIAL}") for path in files}
    path = None
    try:
        for path, partial in partials.items():
            partial.write_bytes(files[path])
        for path, partial in partials.items():  # noqa: B007 (the error names it)
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        for path, partial in partials.items():
            partial.replace(path)
    except OSError as error:
        for partial in partials.values():
            partial.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None
    for folder in {path.parent for path in files}:
        sync_folder(folder)


def sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _array_metadata(variable: Variable, shape: Iterable[int], chunks: Iterable[int]) -> dict[str, Any]:
    size = np.dtype(variable.dtype).itemsize
    compression = {"typesize": size, "cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": variable.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(length, 1) for length in chunks]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if math.isnan(variable.fill) else int(variable.fill),
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": compression},
        ],
        "attributes": variable.attrs,
        "dimension_names": list(variable.dims),
    }


@dataclass(frozen=True)
class Array:
    """One variable of a store. It is small, and travels to the workers that write its chunks."""

    path: Path
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    fill: float

    def _chunk_path(self, region: Region) -> Path:
        indices = [part.start // length for part, length in zip(region, self.chunks, strict=False)]
        return self.path / ".".join(map(str, ["c", *indices, *[0] * (len(self.shape) - len(region))]))

    def _whole(self, region: Region) -> Region:
        return (*region, *(slice(0, length) for length in self.shape[len(region) :]))

    def encode(self, region: Region, values: NDArray[Any]) -> dict[Path, bytes]:
        """The file of the chunk at `region`. Dimensions that the region leaves out are whole."""
        shape = shape_of(self._whole(region))
        chunk = np.asarray(values).reshape(shape).astype(np.dtype(self.dtype).newbyteorder("<"), order="C", copy=False)
        if shape != self.chunks:
            padding = [(0, full - length) for full, length in zip(self.chunks, shape, strict=True)]
            chunk = np.pad(chunk, padding, constant_values=self.fill)
        return {self._chunk_path(region): blosc.compress(np.ascontiguousarray(chunk), b"lz4", 5, blosc.SHUFFLE)}

    def _chunk(self, region: Region) -> NDArray[Any] | None:
        """None if the chunk is missing or damaged."""
        try:
            data = self._chunk_path(region).read_bytes()
            if len(data) < 16 or int.from_bytes(data[12:16], "little") != len(data):
                return None
            return np.frombuffer(blosc.decompress(data), np.dtype(self.dtype).newbyteorder("<")).reshape(self.chunks)
        except (FileNotFoundError, RuntimeError, ValueError):
            return None

    def is_written(self, region: Region) -> bool:
        return self._chunk(region) is not None

    def read(self, region: Region = ()) -> NDArray[Any]:
        region = self._whole(region)
        values = np.full(shape_of(region), self.fill, self.dtype)
        origin = [part.start // length * length for part, length in zip(region, self.chunks, strict=True)]
        for piece in regions([part.stop - start for part, start in zip(region, origin, strict=True)], self.chunks):
            held = [slice(part.start + start, part.stop + start) for part, start in zip(piece, origin, strict=True)]
            if (chunk := self._chunk(tuple(held))) is not None:
                common = [(max(a.start, b.start), a.stop, a.start, b.start) for a, b in zip(held, region, strict=True)]
                target = tuple(slice(start - offset, stop - offset) for start, stop, _, offset in common)
                values[target] = chunk[tuple(slice(start - offset, stop - offset) for start, stop, offset, _ in common)]
        return values


class Store:
    """The group's own metadata lists its arrays, and is written last: it is the record of what exists."""

    def __init__(self, path: Path, metadata: dict[str, Any]) -> None:
        self.path, self._metadata = path, metadata
        self._arrays: dict[str, Any] = metadata["consolidated_metadata"]["metadata"]
        self._unwritten: dict[Path, bytes] = {}

    @classmethod
    def new(cls, path: Path, attrs: Mapping[str, Any]) -> "Store":
        """An empty group, which is on disk after the first `commit`."""
        path.mkdir(parents=True, exist_ok=True)
        listing = {"kind": "inline", "must_understand": False, "metadata": {}}
        return cls(
            path, {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs), "consolidated_metadata": listing}
        )

    @classmethod
    def open(cls, path: Path) -> "Store":
        try:
            metadata = json.loads((path / _METADATA).read_bytes())
            if "sweep_format" in metadata["attributes"]:
                return cls(path, metadata)
        except PermissionError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise InputError(
            f"{path}: {'this is not a store of pspm-sweep' if os.path.lexists(path) else 'there is no such store'}"
        )

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = self._metadata["attributes"]
        return attrs

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def names(self) -> list[str]:
        return list(self._arrays)

    def attrs_of(self, name: str) -> dict[str, Any]:
        return dict(self._arrays[name].get("attributes", {}))

    def __getitem__(self, name: str) -> Array:
        metadata = self._arrays[name]
        chunks = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
        return Array(
            self.path / name, tuple(metadata["shape"]), chunks, metadata["data_type"], float(metadata["fill_value"])
        )

    def add(self, variable: Variable, shape: Iterable[int], chunks: Iterable[int]) -> Array:
        """Make an array, in place of any remains of one that was never committed."""
        folder = self.path / variable.name
        if any(
            folder.exists() and (self.path / name).samefile(folder)
            for name in self._arrays
            if name.lower() == variable.name.lower() and name != variable.name
        ):
            raise InputError(
                f"{self.path}: this file system cannot tell '{variable.name}' from a name in another case; rename one"
            )
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        self._arrays[variable.name] = _array_metadata(variable, shape, chunks)
        self._unwritten[folder / _METADATA] = json.dumps(self._arrays[variable.name]).encode()
        return self[variable.name]

    def relabel(self, name: str, attrs: Mapping[str, Any]) -> None:
        """Lay attributes over those that an array has."""
        self._arrays[name]["attributes"] = self.attrs_of(name) | dict(attrs)
        self._unwritten[self.path / name / _METADATA] = json.dumps(self._arrays[name]).encode()

    def put(self, variable: Variable, values: NDArray[Any]) -> None:
        """Add an array with its values, in one chunk."""
        array = self.add(variable, values.shape, values.shape)
        if values.size:
            self._unwritten |= array.encode((), values)

    def put_labels(self, dim: str, labels: list[str]) -> None:
        """Name the places along a dimension. Only other readers of Zarr read these."""
        folder = self.add(Variable(dim, (dim,)), [len(labels)], [len(labels)]).path
        codecs = [{"name": "vlen-utf8", "configuration": {}}]
        self._arrays[dim] |= {"data_type": "string", "fill_value": "", "codecs": codecs}
        self._unwritten[folder / _METADATA] = json.dumps(self._arrays[dim]).encode()
        self._unwritten[folder / "c.0"] = bytes(VLenUTF8().encode(np.array(labels, object)))

    def remove(self, names: Iterable[str]) -> None:
        names = [name for name in names if self._arrays.pop(name, None)]
        if names:
            self.commit()
        for name in names:
            shutil.rmtree(self.path / name, ignore_errors=True)

    def commit(self) -> None:
        write_durably(self._unwritten)
        self._unwritten = {}
        sync_folder(self.path)
        write_durably({self.path / _METADATA: json.dumps(self._metadata, indent=1).encode()})

    def sweep_up(self) -> None:
        """Remove the partial files of writers that were killed."""
        for partial in self.path.rglob(f".*{_PARTIAL}"):
            partial.unlink(missing_ok=True)
