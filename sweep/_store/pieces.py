"""Where a chunk is more than one task's work, each task leaves its piece in a single file until all are there.

So the number of files does not grow with the workers, no two of them write one chunk, and no finished task is lost.
"""

import shutil
import threading
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sweep._errors import DamageError
from sweep._plan.points import Region, regions, shape_of
from sweep._store.array import Array
from sweep._store.durable import write_durably

_FOLDER = ".pieces-"  # within that of the variable that marks blocks, followed by the shape of a piece
_UNREADABLE = (FileNotFoundError, zipfile.BadZipFile, KeyError, ValueError, EOFError, NotImplementedError)

_parsing = threading.Lock()  # a header is Python, whose parser can fail in two threads at once before 3.11.8


def discard(mark: Array) -> None:
    for folder in mark.path.glob(f"{_FOLDER}*"):
        shutil.rmtree(folder, ignore_errors=True)


def _moved(region: Region, origin: Region, sign: int) -> Region:
    return tuple(
        slice(x.start + sign * by.start, x.stop + sign * by.start) for x, by in zip(region, origin, strict=True)
    )


@dataclass(frozen=True)
class Pieces:
    home: Path
    shape: tuple[int, ...]

    @classmethod
    def of(cls, mark: Array, shape: tuple[int, ...]) -> "Pieces":
        """Those that an earlier launcher has left keep their shape."""
        for file in mark.path.glob(f"{_FOLDER}*/*.npz"):
            return cls(mark.path, tuple(map(int, file.parent.name.removeprefix(_FOLDER).split("x"))))
        return cls(mark.path, shape)

    def within(self, chunk: Region) -> list[Region]:
        return [_moved(piece, chunk, 1) for piece in regions(shape_of(chunk), self.shape)]

    @property
    def folder(self) -> Path:
        return self.home / f"{_FOLDER}{'x'.join(map(str, self.shape))}"

    def _file(self, piece: Region) -> Path:
        return self.folder / f"{'.'.join(str(part.start) for part in piece)}.npz"

    def has(self, piece: Region, names: Iterable[str]) -> bool:
        """A zip file has checksums of its own."""
        try:
            with zipfile.ZipFile(self._file(piece)) as file:
                return file.testzip() is None and {f"_{name}.npy" for name in names} <= set(file.namelist())
        except _UNREADABLE:
            return False

    def write(
        self, piece: Region, arrays: Mapping[str, Array], fields: Mapping[str, NDArray[Any]], staging: Path
    ) -> None:
        """As `np.savez` would, but for its copies, during which it holds the interpreter's lock."""

        def save(file: BinaryIO) -> None:
            with zipfile.ZipFile(file, "w") as archive:
                for name, array in arrays.items():
                    values = np.ascontiguousarray(fields[name], array.dtype).reshape(shape_of(array.whole(piece)))
                    with archive.open(f"_{name}.npy", "w", force_zip64=True) as member:
                        npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(values))
                        member.write(values.data)

        write_durably({self._file(piece): save}, staging)

    def joined(self, chunk: Region, array: Array) -> NDArray[Any]:
        values = np.empty(shape_of(array.whole(chunk)), array.dtype)
        for piece in self.within(chunk):
            try:
                with zipfile.ZipFile(self._file(piece)) as archive, archive.open(f"_{array.path.name}.npy") as member:
                    npy.read_magic(member)
                    with _parsing:
                        shape, is_fortran, dtype = npy.read_array_header_1_0(member)
                    own = np.frombuffer(member.read(), dtype).reshape(shape, order="F" if is_fortran else "C")
                values[_moved(piece, chunk, -1)] = own
            except _UNREADABLE:
                raise DamageError(self._file(piece), "is damaged or missing", "run the same command again") from None
        return values

    def remove(self, chunk: Region) -> None:
        for piece in self.within(chunk):
            self._file(piece).unlink(missing_ok=True)
