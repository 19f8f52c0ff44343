"""The cache of compiled kernels, keyed by content.

A library in the cache is loaded as code, so only a folder that this user alone can write is trusted.
Where there is none, a temporary folder serves for the life of the process.
"""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs


def _is_private(folder: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True
    status = folder.stat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


@functools.cache
def _temporary() -> Path:
    folder = tempfile.mkdtemp(prefix="pspm-sweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def folder() -> Path:
    root = Path(os.environ.get("SWEEP_CACHE") or platformdirs.user_cache_dir("pspm-sweep"))
    own = root / f"user-{os.getuid() if hasattr(os, 'getuid') else 0}"
    try:
        own.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=own):
            pass
        if _is_private(own):
            return own
    except OSError:
        pass
    return _temporary()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def find(key: str, suffix: str) -> Path | None:
    """The file for a key, unless it is missing or damaged."""
    stem = _digest(key.encode())
    found = folder().glob(f"{stem}-*{suffix}")
    return next((path for path in found if path.name == f"{stem}-{_digest(path.read_bytes())}{suffix}"), None)


def cached(key: str, suffix: str, build: Callable[[Path], object]) -> Path:
    """The file for a key, built if it is missing or damaged. Builders may race: the rename is atomic."""
    if path := find(key, suffix):
        return path
    home = folder()
    with tempfile.TemporaryDirectory(dir=home, ignore_cleanup_errors=True) as scratch:
        built = Path(scratch) / f"kernel{suffix}"
        build(built)
        return built.replace(home / f"{_digest(key.encode())}-{_digest(built.read_bytes())}{suffix}")
