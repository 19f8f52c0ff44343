"""A resource that threads take shares of, the eldest first."""

import bisect
import contextlib
import threading
from collections.abc import Iterator


class Turns:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self.held: list[float] = []  # shares of the whole
        self.waiting: list[float] = []  # when the work of each began, in order

    @contextlib.contextmanager
    def take(self, began: float, share: float) -> Iterator[None]:
        """A share of more than the whole is granted when nothing else is held."""
        with self._changed:
            bisect.insort(self.waiting, began)
            try:
                self._changed.wait_for(lambda: self.waiting[0] == began and sum(self.held) <= max(1 - share, 0))
            finally:
                self.waiting.remove(began)
                self._changed.notify_all()
            self.held.append(share)
        try:
            yield
        finally:
            with self._changed:
                self.held.remove(share)
                self._changed.notify_all()
