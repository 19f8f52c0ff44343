"""Telling the user how far a job is: a bar on a terminal or in a notebook, plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

_LINE_SECONDS = 10


@dataclass(frozen=True)
class Reporter:
    enabled: bool

    def say(self, message: str) -> None:
        if self.enabled:
            print(message, file=sys.stderr, flush=True)

    @contextlib.contextmanager
    def progress(self, label: str, done: int, total: int) -> Iterator[Callable[[int], object]]:
        """Yields the function to call with each number of points that have finished."""
        from tqdm import tqdm

        if not self.enabled or sys.stderr.isatty() or "ipykernel" in sys.modules:
            with tqdm(
                desc=label, initial=done, total=total, unit=" points", smoothing=0.05, disable=not self.enabled
            ) as bar:
                yield bar.update
            return
        began, first, due = time.monotonic(), done, 0.0

        def advance(points: int) -> None:
            nonlocal done, due
            done, elapsed = done + points, time.monotonic() - began
            if elapsed >= due or done == total:
                rate, due = (done - first) / max(elapsed, 1e-9), elapsed + _LINE_SECONDS
                left = tqdm.format_interval((total - done) / rate)
                self.say(
                    f"{label}: {done:,} of {total:,} points ({done / total:.0%}), {rate:,.0f} points/s, {left} left"
                )

        yield advance
