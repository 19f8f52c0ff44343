"""Paths as users give them, and as they type them in commands."""

import json
import os
import re
import shlex
from collections.abc import Mapping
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


def reusing(verb: str, store: Path, changes: Mapping[str, object]) -> str:
    """The command that repeats a store's sweep with some keys changed, and takes from it what still holds."""
    sets = (
        word
        for key, x in changes.items()
        for word in ("--set", f"{key}={json.dumps(x, ensure_ascii=False)}".removesuffix(".0"))
    )
    return command(verb, store, *sets, "--reuse", store, "-o", unused(store))


def unused(path: Path) -> Path:
    """A name beside it that is still free."""
    stem = re.sub(r"-\d+$", "", path.stem)
    names = (path.with_name(f"{stem}-{number}{path.suffix}") for number in range(2, 10**6))
    return next(name for name in names if not os.path.lexists(name))
