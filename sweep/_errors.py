"""The errors that a user can act on."""

from collections.abc import Iterable


class SweepError(Exception):
    """A failure with a message for the user, such as a full disk or a missing GPU."""


class InputError(SweepError, ValueError):
    """A mistake in a model, a sweep or an argument. The message names the place and the cause."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or all of them if they are few."""
    import difflib

    names = sorted(set(choices))
    close = [name for name in names if name.lower() == word.lower()] or difflib.get_close_matches(word[:100], names, 1)
    if close:
        return f"; did you mean '{close[0]}'?"
    return f"; choose from {', '.join(names)}" if 0 < len(names) <= 16 else ""
