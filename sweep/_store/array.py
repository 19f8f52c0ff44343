"""One variable of a store, and its chunks.

zarr-python makes the metadata. The chunks are made and read here, with its codecs' libraries: it does not sync its
writes, and copies each chunk while it holds the interpreter's lock. Its reads do not say which file is damaged, and
take a lost one for fill values.
"""

import json
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Final

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

from sweep._arrays import Indices, Mask
from sweep._errors import DamageError
from sweep._plan.points import Region, regions, shape_of
from sweep._store.durable import Content

METADATA = "zarr.json"
MARKED_BY = "marked_by"  # the attribute that names the variable whose chunk is written last in each block
TEXT = "string"  # the type of a variable of words
_KEYS = {"name": "default", "configuration": {"separator": "."}}  # a folder for each row would take more inodes
_COMPRESSOR: Final = "lz4"
_LEVEL = 1  # series come out 1.5% larger than at 5, in a sixth less time
_CHECKSUM_BYTES, _BLOSC_HEADER_BYTES = 4, 16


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


def metadata_of(variable: Variable, shape: Iterable[int], chunks: Iterable[int]) -> dict[str, Any]:
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    files: dict[str, Any] = {}
    is_text = variable.dtype == TEXT
    zarr.create_array(
        files,
        shape=tuple(shape),
        chunks=tuple(max(length, 1) for length in chunks),
        dtype=str if is_text else variable.dtype,
        fill_value="" if is_text else variable.fill,
        compressors=[BloscCodec(cname=_COMPRESSOR, clevel=_LEVEL, shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding=_KEYS,  # type: ignore[arg-type]
        dimension_names=variable.dims,
        attributes=variable.attrs,
        zarr_format=3,
    )
    return dict(json.loads(files[METADATA].to_bytes()))


def is_ours(metadata: dict[str, Any]) -> bool:
    """Other programs name their chunks in another way, unless told otherwise."""
    return metadata.get("chunk_key_encoding") == _KEYS and any(x["name"] == "blosc" for x in metadata["codecs"])


@dataclass(frozen=True)
class Array:
    """It is small, and travels to the workers that write its chunks.

    Dimensions that a region leaves out are whole.
    """

    path: Path
    metadata: dict[str, Any]  # without the attributes
    mark: str | None = None  # None for one that is written whole
    mark_rank: int = 0
    is_finished: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def dtype(self) -> str:
        return str(self.metadata["data_type"])

    @property
    def fill(self) -> float:
        return float(self.metadata["fill_value"])

    @property
    def has_checksums(self) -> bool:
        return bool(self.metadata["codecs"][-1]["name"] == "crc32c")

    def regions(self) -> Iterator[Region]:
        return regions(self.shape, self.chunks)

    def file(self, region: Region) -> Path:
        indices = [part.start // length for part, length in zip(region, self.chunks, strict=False)]
        return self.path / ".".join(map(str, ["c", *indices, *[0] * (len(self.shape) - len(region))]))

    def mark_of(self, file: Path) -> Path:
        """The file whose presence says that this one was written."""
        assert self.mark is not None
        indices = [*file.name.split("."), *["0"] * self.mark_rank]
        return self.path.with_name(self.mark) / ".".join(indices[: self.mark_rank + 1])

    def whole(self, region: Region) -> Region:
        return (*region, *(slice(0, length) for length in self.shape[len(region) :]))

    def _write(self, values: NDArray[Any], file: BinaryIO) -> None:
        if self.dtype == TEXT:
            chunk = VLenUTF8().encode(values)
        else:
            chunk = values.astype(np.dtype(self.dtype).newbyteorder("<"), order="C", copy=False)
            if chunk.shape != self.chunks:  # at an edge
                lacking = [(0, whole - length) for whole, length in zip(self.chunks, chunk.shape, strict=True)]
                chunk = np.pad(chunk, lacking, constant_values=self.fill)
        file.write(packed := blosc.compress(chunk, _COMPRESSOR.encode(), _LEVEL, blosc.SHUFFLE))
        if self.has_checksums:
            file.write(google_crc32c.value(packed).to_bytes(_CHECKSUM_BYTES, "little"))

    def encode(self, region: Region, values: NDArray[Any]) -> dict[Path, Content]:
        """The file of the chunk at `region`. The values are packed only as it is written, and must last until then."""
        return {self.file(region): partial(self._write, np.asarray(values).reshape(shape_of(self.whole(region))))}

    def _fault(self, data: bytes) -> str | None:
        if self.has_checksums:
            content, checksum = data[:-_CHECKSUM_BYTES], int.from_bytes(data[-_CHECKSUM_BYTES:], "little")
            return None if content and google_crc32c.value(content) == checksum else "fails its checksum"
        # Format 1 has no checksums, but the compressor notes both lengths.
        unpacked, packed = (int.from_bytes(data[start : start + 4], "little") for start in (4, 12))
        size = math.prod(self.chunks) * np.dtype(self.dtype).itemsize
        if len(data) < _BLOSC_HEADER_BYTES or (packed, unpacked) != (len(data), size):
            return "has the wrong length"
        try:
            blosc.decompress(data)
        except RuntimeError:
            return "cannot be unpacked"
        return None

    def load(self, file: Path) -> bytes | None:
        """The checked content of a chunk's file, or None if it is still to be computed."""
        # The mark comes first, as a worker may be writing this block right now.
        is_due = self.is_finished or os.path.exists(self.mark_of(file))  # noqa: PTH110
        try:
            data = file.read_bytes()
            fault = self._fault(data)
        except FileNotFoundError:
            fault = "is missing"
        if fault and is_due:
            raise DamageError(file, fault)
        return None if fault else data

    def is_written(self, region: Region) -> bool:
        try:
            return self.load(self.file(region)) is not None
        except DamageError:
            return False

    def read_text(self) -> list[str]:
        """Words are written whole, in one chunk."""
        data = self.load(self.file(self.whole(())))
        assert data is not None
        return list(VLenUTF8().decode(blosc.decompress(data[:-_CHECKSUM_BYTES])))

    def read(self, region: Region = ()) -> NDArray[Any]:
        region = self.whole(region)
        values = np.full(shape_of(region), self.fill, self.dtype)
        origin = [part.start // length * length for part, length in zip(region, self.chunks, strict=True)]
        for piece in regions([part.stop - start for part, start in zip(region, origin, strict=True)], self.chunks):
            held = [slice(part.start + start, part.stop + start) for part, start in zip(piece, origin, strict=True)]
            if (data := self.load(self.file(tuple(held)))) is not None:
                data = blosc.decompress(memoryview(data)[:-_CHECKSUM_BYTES] if self.has_checksums else data)
                chunk = np.frombuffer(data, np.dtype(self.dtype).newbyteorder("<")).reshape(self.chunks)
                common = [(max(a.start, b.start), a.stop, a.start, b.start) for a, b in zip(held, region, strict=True)]
                target = tuple(slice(start - offset, stop - offset) for start, stop, _, offset in common)
                values[target] = chunk[tuple(slice(start - offset, stop - offset) for start, stop, offset, _ in common)]
        return values


def by_chunk(
    array: Array, shape: tuple[int, ...], cells: Indices
) -> Iterator[tuple[Region, Mask, tuple[Indices, ...]]]:
    """For each chunk that holds any of these flat indices: its region, which of them, and their places within it."""
    place, block = np.array(np.unravel_index(cells, shape)), np.array(array.chunks[: len(shape)])[:, None]
    corners = place // block * block
    for corner in np.unique(corners, axis=1).T:
        chosen = (corner == corners.T).all(axis=1)
        region = tuple(map(slice, corner.tolist(), np.minimum(corner + block[:, 0], shape).tolist()))
        yield region, chosen, tuple((place - corners)[:, chosen])


def read_at(array: Array, shape: tuple[int, ...], cells: Indices) -> NDArray[Any]:
    values = np.empty((len(cells), *array.shape[len(shape) :]), array.dtype)
    for region, chosen, within in by_chunk(array, shape, cells):
        values[chosen] = array.read(region)[within]
    return values
