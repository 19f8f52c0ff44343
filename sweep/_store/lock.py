"""One launcher for a store at a time.

The operating system's lock ends with its process, so a dead launcher blocks nobody. Some cluster file
systems lock only within a node, so the owner also leaves its host name and keeps the file's time fresh.
"""

import contextlib
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

from sweep._errors import InputError

_HEARTBEAT = 2.0  # seconds


def _beats_elsewhere(owner: Path) -> str | None:
    """The launcher on another host that still holds the store. Clocks may differ, so watch for a change."""
    try:
        holder, before = owner.read_text(), owner.stat().st_mtime_ns
        if holder.startswith(f"{socket.gethostname()} ") or time.time() - before / 1e9 > 600:
            return None
        time.sleep(2.5 * _HEARTBEAT)
        with owner.open() as reopened:  # opening makes a network file system look again
            return holder if os.fstat(reopened.fileno()).st_mtime_ns != before else None
    except OSError:
        return None


@contextlib.contextmanager
def exclusive(store: Path) -> Iterator[None]:
    lock_path, owner = (store.with_name(f".{store.name}.{kind}") for kind in ("lock", "owner"))
    lock = filelock.FileLock(lock_path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{store}: another launcher is running on this store; wait for it, or stop it") from None
    except NotImplementedError:
        pass  # a file system without locks; the heartbeat alone must do
    try:
        if holder := _beats_elsewhere(owner):
            raise InputError(f"{store}: another launcher ({holder}) is running on this store; wait for it, or stop it")
        owner.write_text(f"{socket.gethostname()} process {os.getpid()}")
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
            owner.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                lock_path.unlink()  # while it is held, so that nobody locks a file on its way out
    finally:
        lock.release()
