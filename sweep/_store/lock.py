"""One launcher for a store at a time.

The operating system's lock ends with its process, so a dead launcher blocks nobody. Some cluster file systems lock
only within a node, or not at all, so the owner also leaves its host and process in a file, and keeps that file fresh.
"""

import contextlib
import errno
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from sweep._errors import InputError

_HEARTBEAT = 2.0  # seconds
_LONG_DEAD = 600  # seconds, which is more than any two clocks differ
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


def _runs_here(process: str, since: float) -> bool:
    """A process that began later only has the same number."""
    try:
        found = psutil.Process(int(process))
        return bool(found.status() != psutil.STATUS_ZOMBIE and found.create_time() <= since + _HEARTBEAT)
    except (psutil.Error, ValueError):
        return False


def _live_holder(owner: Path, *, is_locked: bool) -> str | None:
    """Clocks may differ, so for a launcher on another host, watch for a change."""
    try:
        holder, before = owner.read_text().partition("\n")[0], owner.stat().st_mtime_ns
        host, _, process = holder.partition(" process ")
        if host == socket.gethostname():
            return holder if not is_locked and _runs_here(process, before / 1e9) else None
        if time.time() - before / 1e9 > _LONG_DEAD:
            return None
        time.sleep(2.5 * _HEARTBEAT)
        with owner.open() as reopened:  # opening makes a network file system look again
            return holder if os.fstat(reopened.fileno()).st_mtime_ns != before else None
    except (OSError, ValueError):
        return None


def _take(owner: Path, signature: str, *, is_locked: bool) -> str | None:
    """Become the owner, or else say who is."""
    with contextlib.suppress(FileExistsError), owner.open("x") as file:
        file.write(signature)
        return None
    if holder := _live_holder(owner, is_locked=is_locked):
        return holder
    # Of launchers that find the same dead owner, the last to sign wins.
    owner.write_text(signature)
    time.sleep(0 if is_locked else _HEARTBEAT / 2)
    found = owner.read_text()
    return None if found == signature else found.partition("\n")[0] or "just starting"


@contextlib.contextmanager
def exclusive(store: Path) -> Iterator[None]:
    lock_path, owner = (store.with_name(f".{store.name}.{kind}") for kind in ("lock", "owner"))
    lock = filelock.FileLock(lock_path, timeout=0, fallback_to_soft=False)  # a soft lock would outlive its process
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{store}: another launcher is running on this store; wait for it, or stop it") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        signature = f"{socket.gethostname()} process {os.getpid()}\n{uuid.uuid4().hex}"
        if holder := _take(owner, signature, is_locked=lock.is_locked):
            raise InputError(f"{store}: another launcher ({holder}) is running on this store; wait for it, or stop it")
        stopped = threading.Event()

        def beat() -> None:
            while not stopped.wait(_HEARTBEAT):
                with contextlib.suppress(OSError):
                    os.utime(owner)

        threading.Thread(target=beat, daemon=True).start()
        try:
            yield
        finally:
            stopped.set()
            with contextlib.suppress(OSError):
                if owner.read_text() == signature:
                    owner.unlink()
            with contextlib.suppress(OSError):
                lock_path.unlink()  # while it is held, so that nobody locks a file on its way out
    finally:
        lock.release()
