"""Another commit of this repository, to measure beside the working tree."""

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]


@contextlib.contextmanager
def trees(commit: str | None) -> Iterator[dict[str, str]]:
    """By name, what to put on PYTHONPATH."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield {"now": str(ROOT)} | ({commit: folder} if commit else {})
