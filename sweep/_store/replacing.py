"""Putting a folder in the place of another. That takes two renames, so a command may find the job half done."""

import shutil
from pathlib import Path

from sweep._errors import SweepError
from sweep._store.durable import sync_folder


def beside(path: Path, kind: str) -> Path:
    return path.with_name(f".{path.name}.{kind}")


def successor(path: Path) -> Path:
    """Where the store that is to replace this one is built."""
    return beside(path, "next")


def discard_replaced(path: Path) -> None:
    shutil.rmtree(beside(path, "old"), ignore_errors=True)


def _complete(new: Path, path: Path) -> None:
    try:
        new.rename(path)
    except FileNotFoundError:
        if not path.exists():  # else another command has done it
            raise
    sync_folder(path.parent)
    discard_replaced(path)


def move_in(new: Path, path: Path) -> None:
    discard_replaced(path)
    if path.exists():
        path.rename(beside(path, "old"))
    try:
        _complete(new, path)
    except BaseException:
        if beside(path, "old").exists() and not path.exists():
            beside(path, "old").rename(path)
        raise


def recover(path: Path) -> None:
    """Complete a replacement that stopped between its renames. A store is set aside only for a whole successor."""
    try:
        path = path.resolve()
        is_due = not path.exists() and beside(path, "old").exists() and successor(path).exists()
    except (OSError, ValueError, RuntimeError):  # no store can have such a path, and the caller says so
        return
    if is_due:
        try:
            _complete(successor(path), path)
        except OSError as error:
            raise SweepError(
                f"{path}: an interrupted --overwrite has left this store as {successor(path)}, "
                f"which cannot be renamed: {error.strerror}"
            ) from None
