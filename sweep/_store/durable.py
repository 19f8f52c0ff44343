"""Writing files so that a crash leaves each as it was or whole: to a temporary file, synced, and renamed into place."""

import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

PARTIAL = ".partial"


def write_durably(files: Mapping[Path, bytes]) -> None:
    """Each phase is done for all files together, so that the file system can sync them in one go."""
    partials = {path: path.with_name(f".{uuid.uuid4().hex}{PARTIAL}") for path in files}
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


def remove_durably(paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)
        sync_folder(path.parent)
