"""Paths as users give them, and as they type them in commands."""

import os
import re
import shlex
from pathlib import Path

from sweep._errors import InputError

_URL = re.compile(r"[A-Za-z][\w+.-]+(::[\w+.:-]+)?:[/\\]")  # a Path has already made one slash of two


def local(path: str | os.PathLike[str]) -> Path:
    if _URL.match(text := os.fspath(path)):
        raise InputError(
            f"{text}: URLs are not supported; use a path on a local or shared file system, and copy from or to there"
        )
    return Path(text)


def command(*words: object) -> str:
    return shlex.join(["sweep", *map(str, words)])


def unused(path: Path) -> Path:
    """A name beside it that is still free."""
    stem = re.sub(r"-\d+$", "", path.stem)
    names = (path.with_name(f"{stem}-{number}{path.suffix}") for number in range(2, 10**6))
    return next(name for name in names if not os.path.lexists(name))
