"""Verdicts at drawn points of twelve families of models, against oracles that share no code with the engine."""

import math
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable

from benchmarks.timing import table
from tests.families.judging import FAMILIES, Result, trial

POINTS = {"leslie": 1200, "maps": 1200, "delays": 600, "seasons": 800, "chains": 600, "sizes": 600}
POINTS |= dict.fromkeys(["jumps", "thresholds", "fluxes", "diffusion", "draws", "felt"], 200)
BATCH = 10  # points that share their time unit, interval and [record]
HEADER = ("family", "points", "clear-cut", "oracle unsure", "right", "clear-cut but undecided", "wrong")


def _share(count: int, total: int) -> str:
    return f"{count} of {total} ({count / total:.1%})" if total else "-"


def _row(name: str, results: list[Result]) -> tuple[object, ...]:
    clear_cut = [result for result in results if result.truth.clear_cut]
    inexact = [result for result in results if result.error > 1e-3]
    return (
        name,
        len(results),
        len(clear_cut),
        sum(bool(result.truth.doubt) for result in results),
        sum(not (result.fault or result.undecided) for result in results),
        _share(sum(result.undecided for result in clear_cut), len(clear_cut)),
        sum(bool(result.fault) for result in results),
        _share(sum(result.verdict_error >= result.error / 3 for result in inexact), len(inexact)),
    )


def verdicts(options: Namespace, families: Iterable[str] = FAMILIES, share: float = 1) -> list[Result]:
    """A `share` below 1 takes the first of the same points. The oracles' answers are kept in `options.output`."""
    found: dict[str, list[Result]] = {}
    for family in families:
        structures = FAMILIES[family].STRUCTURES
        batches = math.ceil(share * POINTS[family] / len(structures) / BATCH)
        trials = [trial(family, each, options.seed, batches, BATCH, options.output / "oracles") for each in structures]
        found[family] = [result for results in trials for result in results]
    everything = [result for results in found.values() for result in results]
    rows = [_row(name, results) for name, results in (found | {"all": everything}).items()]
    table(f"Verdicts, seed {options.seed}", (*HEADER, "verdict_error covers a third of an error over 0.1%"), rows)

    doubts = Counter(result.truth.doubt for result in everything if result.truth.doubt)
    print("\nWhy the oracle is unsure: " + ("; ".join(f"{why}, {n}" for why, n in doubts.most_common()) or "-"))
    for title, listed in {
        "Wrong": [result for result in everything if result.fault],
        "Clear-cut but undecided": [result for result in everything if result.truth.clear_cut and result.undecided],
    }.items():
        if listed:
            print(f"\n{title}; `repeat` is in `tests.families.judging`:\n", *(f"- {each}" for each in listed), sep="\n")
    return everything
