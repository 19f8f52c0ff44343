"""The folders through which a launcher and its workers write, and without which they cannot.

A process may stall for any time, and wake when its store or its layer has been replaced. No check before its write can
rule that out. So it makes each file in a folder with a unique name, and renames it from there into place. A launcher
has one such folder in the store, and within it one for the workers of each job. It takes away those of earlier
launchers before it changes anything. Their renames, which are the only steps that show, then have no source and fail.
"""

import contextlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from sweep._errors import SweepError

_PREFIX = ".staging-"


def _revoke(folder: Path) -> None:
    """It is renamed first, as a folder cannot be deleted while workers keep adding to it."""
    with contextlib.suppress(FileNotFoundError):
        shutil.rmtree(folder.rename(folder.with_name(f"{_PREFIX}{uuid.uuid4().hex}")), ignore_errors=True)


def revoke_all(store: Path) -> None:
    """Shut out all earlier launchers and their workers."""
    for folder in list(store.glob(f"{_PREFIX}*")):
        _revoke(folder)


def revoked(store: Path) -> SweepError:
    return SweepError(f"{store} was replaced, or taken over by another launcher, while this one was running")


@contextlib.contextmanager
def staging(home: Path) -> Iterator[Path]:
    """A new one, within a store or within another."""
    (folder := home / f"{_PREFIX}{uuid.uuid4().hex}").mkdir()
    try:
        yield folder
    finally:
        _revoke(folder)
