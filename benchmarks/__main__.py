"""Runs the benchmarks, and prints their tables as Markdown. They need Linux, to hold processes to cores."""

import argparse
import os
from pathlib import Path

from benchmarks import agreement, gallery, precision, scaling, speed, verdicts
from benchmarks.gpu.stages import STAGES, gpu
from sweep._backends.compiler import cpu_identity

SUITES = {
    suite.__name__: suite
    for suite in (
        *(speed.rivals, speed.overheads, speed.start_up, precision.work_precision, precision.single_precision),
        *(scaling.linearity, gallery.gallery, scaling.million, scaling.theory, scaling.refinement),
        *(verdicts.verdicts, agreement.agreement, gpu),
    )
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all but gpu)")
parser.add_argument("--rounds", type=int, default=3, help="interleaved repeats")
parser.add_argument("--side", type=int, default=160, help="of the map that the rivals are compared on")
parser.add_argument("--against", metavar="COMMIT", help="to measure too, in `gallery`")
parser.add_argument("--seed", type=int, default=0, help="of the draw in `verdicts`; the rules were tuned on 0 and 1")
parser.add_argument("--stage", type=int, nargs="+", choices=STAGES, help="of `gpu` (default: all)")
parser.add_argument("--rehearse", action="store_true", help="take the steps of `gpu` on emulated warps, without a card")
parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results", help="the folder for results")
options = parser.parse_args()
if unknown := set(options.suites) - set(SUITES):
    parser.error(f"unknown suite: {', '.join(unknown)}")

options.output.mkdir(parents=True, exist_ok=True)
processor = cpu_identity().split("flags")[0].split(":")[-1].strip()
print(f"{processor}, {os.cpu_count()} cores" + f"; medians of {options.rounds} (range)" * (options.suites != ["gpu"]))
for name in options.suites or [name for name in SUITES if name != "gpu"]:
    SUITES[name](options)
