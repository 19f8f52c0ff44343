"""The errors that a user can act on."""

import shlex
from collections.abc import Iterable
from pathlib import Path


class SweepError(Exception):
    """A failure with a message for the user, such as a full disk or a missing GPU."""


class InputError(SweepError, ValueError):
    """A mistake in a model, a sweep or an argument. The message names the place and the cause."""


class DamageError(SweepError):
    """A file of a store is not as it was written."""

    def __init__(self, file: Path, fault: str, advice: str = "") -> None:
        super().__init__(file, fault, advice)
        self.file, self.fault, self._advice = file, fault, advice

    def __str__(self) -> str:
        store = next((x for x in reversed(self.file.parents[1:4]) if (x / "zarr.json").is_file()), self.file.parent)
        mend = shlex.join(
            ["sweep", "run" if (store / "regime").exists() else "theory", str(store), "-o", str(store), "--verify"]
        )
        return f"{self.file} {self.fault}; {self._advice or f'to compute it again: {mend}'}"


class UnsolvedError(Exception):
    """The theory could not follow a life, or an iteration did not converge. It becomes the status of a point."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or all of them if they are few."""
    import difflib

    names = sorted(set(choices))
    close = [name for name in names if name.lower() == word.lower()] or difflib.get_close_matches(word[:100], names, 1)
    if close:
        return f"; did you mean '{close[0]}'?"
    return f"; choose from {', '.join(names)}" if 0 < len(names) <= 16 else ""
