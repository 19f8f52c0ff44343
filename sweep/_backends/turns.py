"""A semaphore that serves the eldest first."""

import bisect
import contextlib
import threading
from collections.abc import Iterator


class Turns:
    def __init__(self, at_a_time: int) -> None:
        self._free, self._changed = at_a_time, threading.Condition()
        self.waiting: list[float] = []  # when the work of each began, in order

    @contextlib.contextmanager
    def take(self, began: float) -> Iterator[None]:
        with self._changed:
            bisect.insort(self.waiting, began)
            try:
                self._changed.wait_for(lambda: self._free and self.waiting[0] == began)
            finally:
                self.waiting.remove(began)
                self._changed.notify_all()
            self._free -= 1
        try:
            yield
        finally:
            with self._changed:
                self._free += 1
                self._changed.notify_all()
