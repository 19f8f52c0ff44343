"""Assembling one self-contained source text."""

import re
from collections.abc import Mapping
from pathlib import Path

from sweep import _resources

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def assemble(entry: str, generated: Mapping[str, str]) -> str:
    """The entry file with its includes written in, so that the text alone can be hashed and compiled."""
    seen: set[Path] = set()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda match: generated.get(match[1]) or expand((path.parent / match[1]).resolve()), text)

    return expand(_resources.KERNELS / entry)
