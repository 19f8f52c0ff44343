"""A Zarr format 3 group on a file system, written so that a crash never leaves a false record."""

import contextlib
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._errors import DamageError, InputError
from sweep._paths import local
from sweep._plan.points import Region
from sweep._store import format_1
from sweep._store.array import MARKED_BY, METADATA, TEXT, Array, Variable, is_ours, metadata_of
from sweep._store.durable import PARTIAL, Content, remove_durably, sync_folder, write_durably
from sweep._store.replacing import recover
from sweep._store.staging import revoked, staging

__all__ = ["Array", "Store", "Variable"]

# Attributes of a variable that marks blocks: that all were written; the revision of the numerics that wrote them; and
# the files of those that an earlier revision had written by then.
_FINISHED, _REVISION, _OLDER = "finished", "numerics_revision", "older_blocks"
MAIN_MARKS = ("regime", "theory_status")
# xarray replaces a group's attributes when it adds a variable. It overlooks a further file in the folder of an array.
_COPY = ".group.json"


def looks_like_a_store(path: Path) -> bool:
    return any(os.path.exists(path / mark / METADATA) for mark in MAIN_MARKS)  # noqa: PTH110


def _read(file: Path) -> tuple[dict[str, Any], str | None]:
    """Metadata, or none and the fault."""
    try:
        return dict(json.loads(file.read_bytes())), None
    except PermissionError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    except (OSError, ValueError, TypeError) as error:
        return {}, "is missing" if isinstance(error, FileNotFoundError) else "is damaged"


def _is_whole(metadata: dict[str, Any]) -> bool:
    return "sweep_format" in metadata.get("attributes", {}) and "metadata" in (
        metadata.get("consolidated_metadata") or {}
    )


def _sweep_id(metadata: dict[str, Any]) -> Any:
    return metadata["attributes"].get("sweep_id")


def _restored(path: Path, metadata: dict[str, Any], copy: dict[str, Any]) -> dict[str, Any]:
    """The copy of a group's metadata, with the variables and attributes that a user has added since."""
    for file in path.glob(f"*/{METADATA}"):
        if (own := _read(file)[0]).get("node_type") == "array" and not is_ours(own):
            copy["consolidated_metadata"]["metadata"][file.parent.name] = own
    users, ours = metadata.get("attributes", {}), copy["attributes"]
    if "sweep_format" not in users:  # else they are those of another store
        names = dict.fromkeys(name for attrs in (ours, users) for name in attrs.get("coordinates", "").split())
        copy["attributes"] = users | ours | ({"coordinates": " ".join(names)} if names else {})
    return copy


class Store:
    """The group's own metadata lists its arrays, and is written last: it is the record of what exists."""

    def __init__(self, path: Path, metadata: dict[str, Any]) -> None:
        self.path, self._metadata = path, metadata
        self._arrays: dict[str, Any] = metadata["consolidated_metadata"]["metadata"]
        self._unwritten: dict[Path, Content] = {}
        self._committed = ""
        self.fault: str | None = None  # of the group's own metadata, if its copy had to be read
        self.staging: Path | None = None  # through which a launcher writes to it

    @classmethod
    def new(cls, path: Path, attrs: Mapping[str, Any]) -> "Store":
        """An empty group, which is on disk after the first `commit`."""
        path.mkdir(parents=True, exist_ok=True)
        listing = {"kind": "inline", "must_understand": False, "metadata": {}}
        return cls(
            path, {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs), "consolidated_metadata": listing}
        )

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        recover(path := local(path))
        metadata, fault = _read(path / METADATA)
        copies = (_read(path / mark / _COPY)[0] for mark in MAIN_MARKS)
        copy = next(filter(_is_whole, copies), None)
        if copy and not (_is_whole(metadata) and _sweep_id(metadata) == _sweep_id(copy)):
            store = cls(path, _restored(path, metadata, copy))
            store.fault = fault or "was overwritten by another program"
            return store
        if not _is_whole(metadata):
            if looks_like_a_store(path) and fault:
                raise DamageError(path / METADATA, fault, "restore it from a copy, or use another output")
            cause = "this is not a store of pspm-sweep" if os.path.lexists(path) else "there is no such store"
            raise InputError(f"{path}: {cause}" + (", or has lost its attributes" if looks_like_a_store(path) else ""))
        store = cls(path, metadata)
        if store.attrs["sweep_format"] == 1:
            store._migrate()
        store._committed = json.dumps(metadata)
        return store

    def _migrate(self) -> None:
        """Note what format 1 left unsaid. It reaches the disk with the first change, and no chunk is touched."""
        dims = {name: self.dims_of(name) for name in self.names() if MARKED_BY not in self.attrs_of(name)}
        for name, mark in format_1.marks(dims, self.attrs).items():
            self.relabel(name, {MARKED_BY: mark})

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = self._metadata["attributes"]
        return attrs

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Meanwhile its commits, and the writes of its workers, fail once another launcher has taken it over."""
        with staging(self.path) as self.staging:
            try:
                yield
            except OSError:
                if self.staging.is_dir():
                    raise
                raise revoked(self.path) from None

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def has_part(self, name: str) -> bool:
        """Whether this variable stands for results of a layer. A model may use the name where no sweep stores it."""
        attrs = self.attrs_of(name) if name in self else {}
        return attrs[MARKED_BY] == name if MARKED_BY in attrs else "flag_values" in attrs

    def names(self) -> list[str]:
        """Without what a user has added with other programs, which is left alone."""
        return [name for name, metadata in self._arrays.items() if is_ours(metadata) and re.fullmatch(r"\w+", name)]

    def added_names(self) -> list[str]:
        """Those of the variables that a user has added."""
        return [name for name, x in self._arrays.items() if x.get("node_type") == "array" and not is_ours(x)]

    def attrs_of(self, name: str) -> dict[str, Any]:
        return dict(self._arrays[name].get("attributes", {}))

    def dims_of(self, name: str) -> list[str]:
        return list(self._arrays[name]["dimension_names"])

    def revision(self, mark: str) -> int:
        """Of the numerics that last wrote blocks of this part. Versions before 0.2 recorded none, which counts as 0."""
        return int(self.attrs_of(mark).get(_REVISION, 0))

    def older_blocks(self, mark: str, revision: int) -> set[str]:
        """The names of the files that mark blocks which this revision of the numerics did not compute."""
        if self.revision(mark) != revision:
            return {file.name for file in (self.path / mark).glob("c.*")}
        return set(self.attrs_of(mark).get(_OLDER, "").split())

    def record_revision(self, mark: str, revision: int, older: Iterable[Region] = ()) -> None:
        """Note that all blocks of a part, written or to come, are of this revision, except those that are `older`."""
        files = sorted(self[mark].file(region).name for region in older)
        self.relabel(mark, {_REVISION: revision, _OLDER: " ".join(files) or None})

    def reopen(self, marks: Iterable[Path]) -> None:
        """Make blocks pending again, by the files that mark them."""
        for file in (marks := list(marks)):
            older = " ".join(sorted(set(self.attrs_of(file.parent.name).get(_OLDER, "").split()) - {file.name}))
            self.relabel(file.parent.name, {_FINISHED: None, _OLDER: older or None})
            file.parent.mkdir(exist_ok=True)
        remove_durably(marks)
        self.commit()

    def groups(self) -> Iterator[Path]:
        """The stores within this one."""
        names = self.names()
        folders = (folder for folder in self.path.iterdir() if folder.name not in names and folder.is_dir())
        return (path for folder in folders for path in sorted(folder.iterdir()) if looks_like_a_store(path))

    def __getitem__(self, name: str) -> Array:
        if not is_ours(self._arrays[name]):
            raise InputError(f"{self.path / name}: this was written by another program; use the original store")
        mark = self.attrs_of(name).get(MARKED_BY)
        marker = self._arrays.get(mark or name, self._arrays[name])  # it is added after the others
        is_finished = mark is None or _FINISHED in marker["attributes"]
        return Array(self.path / name, self._arrays[name] | {"attributes": {}}, mark, len(marker["shape"]), is_finished)

    def finish(self, mark: str, *, is_finished: bool = True) -> None:
        """Note that all blocks are written, after which a missing one is damage; or take that back."""
        self.relabel(mark, {_FINISHED: int(is_finished) or None})
        self.commit()

    def add(self, variable: Variable, shape: Iterable[int], chunks: Iterable[int], mark: str | None = None) -> Array:
        """Make an array, in place of any remains of one that was never committed."""
        folder = self.path / variable.name
        if variable.name in self.added_names():
            raise InputError(f"{folder}: this variable was added by another program, and the sweep needs its name")
        if any(
            folder.exists() and (self.path / name).samefile(folder)
            for name in self._arrays
            if name.lower() == variable.name.lower() and name != variable.name
        ):
            raise InputError(
                f"{self.path}: this file system cannot tell '{variable.name}' from a name in another case; rename one"
            )
        self.remove([variable.name])
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        variable = replace(variable, attrs=variable.attrs | ({MARKED_BY: mark} if mark else {}))
        self._arrays[variable.name] = metadata_of(variable, shape, chunks)
        self.restate(variable.name)
        return self[variable.name]

    def restate(self, name: str) -> None:
        """Have the next commit write an array's own copy of its metadata."""
        self._unwritten[self.path / name / METADATA] = json.dumps(self._arrays[name]).encode()

    def relabel(self, name: str, attrs: Mapping[str, Any]) -> None:
        """Lay attributes over those that an array has. None takes one away."""
        merged = {key: value for key, value in (self.attrs_of(name) | dict(attrs)).items() if value is not None}
        if merged != self.attrs_of(name):
            self._arrays[name]["attributes"] = merged
            self.restate(name)

    def put(self, variable: Variable, values: NDArray[Any]) -> None:
        """Add an array with its values, in one chunk."""
        array = self.add(variable, values.shape, values.shape)
        if values.size:
            self._unwritten |= array.encode((), values.copy())

    def put_labels(self, name: str, dim: str, labels: list[str]) -> None:
        """Name the places along a dimension."""
        self.put(Variable(name, (dim,), TEXT), np.array(labels, object))

    def remove(self, names: Iterable[str]) -> None:
        ours = self.names()
        names = [name for name in names if name in ours and self._arrays.pop(name, None)]
        if names:
            self.commit()
        for name in names:
            shutil.rmtree(self.path / name, ignore_errors=True)

    def text(self) -> str:
        return json.dumps(self._metadata, indent=1)

    def commit(self, *, always: bool = False) -> None:
        """Write what has changed."""
        if (record := json.dumps(self._metadata)) == self._committed and not always:  # to indent is ten times slower
            return
        for folder in {file.parent for file in self._unwritten}:
            folder.mkdir(exist_ok=True)
        write_durably(self._unwritten, self.staging)
        self._unwritten = {}
        sync_folder(self.path)
        copies = [self.path / mark / _COPY for mark in MAIN_MARKS if mark in self and (self.path / mark).is_dir()]
        write_durably(dict.fromkeys([*copies, self.path / METADATA], self.text().encode()), self.staging)
        self._committed, self.fault = record, None

    def sweep_up(self) -> None:
        """Remove the partial files of writers that were killed."""
        for partial in self.path.rglob(f".*{PARTIAL}"):
            partial.unlink(missing_ok=True)
