"""Writing files so that a crash leaves each as it was or whole: to a temporary file, synced, and renamed into place."""

import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import BinaryIO

PARTIAL = ".partial"
Content = bytes | Callable[[BinaryIO], object]  # or what writes it, which spares large content a copy


def write_durably(files: Mapping[Path, Content], staging: Path | None = None) -> None:
    """Each phase is done for all files together, so that the file system can sync them in one go.

    The temporary files lie in `staging`, or else beside their targets.
    """
    partials = {path: (staging or path.parent) / f".{uuid.uuid4().hex}{PARTIAL}" for path in files}
    path = None
    try:
        for path, partial in partials.items():
            with partial.open("wb") as file:
                if isinstance(content := files[path], bytes):
                    file.write(content)
                else:
                    content(file)
        for path, partial in partials.items():  # noqa: B007 (the error names it)
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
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
