"""The theory against the simulation, on every unforced sweep of the gallery and on the random models."""

import tempfile
from argparse import Namespace
from collections import Counter
from pathlib import Path

from benchmarks.timing import table
from sweep import _api, _resources
from sweep._lowering.coverage import is_forced
from tests.families.resting import UNFORCED, tally, tally_drawn

BATCHES, BATCH = 4, 25


def agreement(_: Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, found = Path(scratch), {}
        for structure in UNFORCED:
            found[structure.name] = [
                tally_drawn(structure, folder / f"{structure.name}-{k}.zarr", k, BATCH) for k in range(BATCHES)
            ]
        for name in _resources.gallery():
            if not is_forced(_api.load(name, {}).model):
                found[name] = [tally(name, folder / f"{name}.zarr", record={"series": "none"})]
    rows = [
        (
            name,
            sum(x.points for x in tallies),
            dict(Counter(status for x in tallies for status in x.unsolved)) or 0,
            sum(x.at_rest for x in tallies),
            sum(len(x.unexplained) for x in tallies),
        )
        for name, tallies in found.items()
    ]
    table("The theory against the runs", ("sweep", "points", "unsolved", "at rest", "on no stable state"), rows)
