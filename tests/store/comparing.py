import json
import shlex
import shutil
from pathlib import Path

import sweep
from tests.support import DATA

# Extinction, equilibria and cycles, in two blocks of runs that take a millisecond.
GRID = {"K": [1e5, 4e5], "mu": [0.1, 0.15, 0.45]}
QUICK = {"model": "predator_prey", "grid": GRID, "run": {"block_size": 3}, "record": {"samples": 8}}


def contents(store, pattern="**/*"):
    """Each file with its bytes and the time at which it was written."""
    return {str(x): (x.read_bytes(), x.stat().st_mtime_ns) for x in Path(store).glob(pattern) if x.is_file()}


def advised(text, words):
    """The arguments of the command that a message gives after these words."""
    return shlex.split(text.partition(f"{words}: sweep ")[2].splitlines()[0])


def unpack(name, path="old.zarr"):
    """The content of a store of an earlier release."""
    shutil.unpack_archive(DATA / f"{name}.zarr.zip", path)
    return sweep.open_store(path).load()


def rewrite(store, **attrs):
    """Change a store's attributes, as if it had been written with these."""
    metadata = json.loads(Path(store, "zarr.json").read_text())
    metadata["attributes"] |= attrs
    Path(store, "zarr.json").write_text(json.dumps(metadata))
