"""Runs the benchmarks, and prints their tables as Markdown. They need Linux, to hold processes to cores."""

import argparse
import os
from pathlib import Path

from benchmarks import agreement, gallery, gpus, precision, scaling, speed, verdicts
from sweep._backends.compiler import cpu_identity

SUITES = {
    suite.__name__: suite
    for suite in (
        *(speed.rivals, speed.overheads, speed.start_up, precision.work_precision, precision.single_precision),
        *(scaling.linearity, gallery.gallery, scaling.million, scaling.theory, scaling.refinement),
        *(gpus.occupancy, gpus.instructions, gpus.replay, verdicts.verdicts, agreement.agreement),
    )
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all)")
parser.add_argument("--rounds", type=int, default=3, help="interleaved repeats")
parser.add_argument("--side", type=int, default=160, help="of the map that the rivals are compared on")
parser.add_argument("--against", metavar="COMMIT", help="to measure too, in `gallery` and `instructions`")
parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results", help="the folder for figures")
options = parser.parse_args()
if unknown := set(options.suites) - set(SUITES):
    parser.error(f"unknown suite: {', '.join(unknown)}")

options.output.mkdir(exist_ok=True)
processor = cpu_identity().split("flags")[0].split(":")[-1].strip()
print(f"{processor}, {os.cpu_count()} cores; medians of {options.rounds} (range)")
for name in options.suites or SUITES:
    SUITES[name](options)
