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


def cached(key: str, suffix: str, build: Callable[[Path], None]) -> Path:
    """The file for a key, built if it is missing or damaged. Builders may race: the rename is atomic."""
    home = folder()
    stem = _digest(key.encode())
    for path in home.glob(f"{stem}-*{suffix}"):
        if path.name == f"{stem}-{_digest(path.read_bytes())}{suffix}":
            return path
    with tempfile.TemporaryDirectory(dir=home) as scratch:
        built = Path(scratch) / f"kernel{suffix}"
        build(built)
        return built.replace(home / f"{stem}-{_digest(built.read_bytes())}{suffix}")
