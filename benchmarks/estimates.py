"""What can be known of GPUs without one: from the compiler, from its output, and from a replay of the launches."""

import functools
import json
import os
import subprocess
import sys
import tomllib
from argparse import Namespace
from collections import Counter
from pathlib import Path

from benchmarks import baseline, schedule
from benchmarks.timing import chemostat, interleaved, table
from sweep import _api, _resources
from sweep._backends import nvrtc
from sweep._backends.card import WARP, Layout
from sweep._backends.launch import Workspace
from sweep._cluster.choice import START_SECONDS, Pace, weigh
from sweep._jobs.runs import FIRST_ROOM
from tests.emulator.cards import A100, CARDS

CORES = 8
_OBSERVER_BYTES = 2048


def occupancy(_: Namespace) -> None:
    sweep, rows = _api.load(chemostat(2), {}), []
    cohort_bytes = 8 * Workspace.of(sweep.program, WARP, 1, FIRST_ROOM).cohort_cells
    for card in CARDS:
        layout = card.layout(sweep.program, (1, FIRST_ROOM))
        found = nvrtc.compile_for(sweep.program, layout, card.architecture)
        warps = card.resident_warps(found.registers, _OBSERVER_BYTES + cohort_bytes * (layout == Layout.shared))
        rows.append(
            (card.name, layout.name, found.registers, found.spill_stores, warps, f"{Pace.of(sweep).worth(card):.2g}")
        )
    header = ("GPU", "layout", "registers", "bytes spilled", "resident warps", "ESTIMATE: worth in cores")
    table("Daphnia on GPUs, compiled but not run", header, rows)


def _issued(tree: str, content: dict, duration: float) -> Counter:
    run = {"duration": duration, "retries": 0, "stop_early": False, "block_size": WARP}
    command = [
        sys.executable,
        Path(__file__).with_name("counted.py"),
        json.dumps(content | {"run": run, "record": {"samples": 4}}),
    ]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": tree}, check=True, stdout=subprocess.PIPE)
    return Counter(json.loads(done.stdout))


def instructions(options: Namespace) -> None:
    """Daphnia's are those of 256 steps at rest. The others are counted whole, and differ, so that threads diverge."""
    at_rest = {"model": "daphnia_chemostat", "parameters": {"mu": 0.15, "supply": 1e5}}
    spread = {"model": "predator_prey", "grid": {"mu": {"linear": [0.05, 0.4, 4]}, "K": {"log": [1e4, 1e6, 8]}}}
    kinds, rows = ("all", "double", "local", "shared", "global", "generic"), []
    with baseline.trees(options.against) as trees:
        for name, tree in trees.items():
            later, earlier = (_issued(tree, at_rest, duration) for duration in (388, 260))
            rows.append(("daphnia_chemostat", name, *(f"{(later[x] - earlier[x]) / 256:,.0f}" for x in kinds)))
            whole = _issued(tree, spread, 150)
            rows.append(("predator_prey", name, *(f"{whole[x] / (32 * 600):,.0f}" for x in kinds)))
    table("PTX instructions that a warp issues, for an interval of a run", ("model", "version", *kinds), rows)


_MILLIONS = {"a million points": chemostat(1000), "the same without series": chemostat(1000, record={"series": "none"})}


def host(options: Namespace) -> None:
    """What the host does for a GPU is the same without one, so this is measured, and no estimate."""

    def measure(name: str, version: str) -> dict:
        found = schedule.record(_MILLIONS[name], CORES, trees[version])
        return {(name, version, "lock"): found.locked, (name, version, "all"): found.outside_kernels}

    with baseline.trees(options.against) as trees:
        cases = {(name, x): functools.partial(measure, name, x) for name in _MILLIONS for x in trees}
        interleaved(cases, 1)  # computes the launches
        t = interleaved(cases, options.rounds)
    rows = [
        (
            name,
            x,
            *(cell for kind in ("lock", "all") for cell in (t[name, x, kind], t[name, x, kind] / t[name, last, kind])),
        )
        for name, x in cases
        for last in [list(trees)[-1]]
    ]
    header = ("sweep", "version", "seconds under the lock", "ratio", "processor seconds outside the kernel", "ratio")
    table("The host's work for a GPU", header, rows)


def replay(_: Namespace) -> None:
    def row(name: str, content: dict) -> tuple:
        sweep = _api.load(content, {})
        blocks = [schedule.record(content, CORES, str(baseline.ROOT)) for _ in range(2)][1].blocks
        played, alone = schedule.Replay(blocks, A100, Pace.of(sweep), CORES), schedule.on_cores_alone(blocks, CORES)
        seconds = (f"{x:.1f}" for x in (START_SECONDS + played.seconds, alone))
        return name, f"{played.busy:.0%}", *seconds, weigh(sweep, A100, 1, CORES)[0]

    rows, on_cores = [row(name, content) for name, content in _MILLIONS.items()], []
    for name in _resources.gallery():
        backend = weigh(_api.load(name, {}), A100, 1, CORES)[0]
        if backend == "cuda" or name in ("daphnia_chemostat", "daphnia_logistic"):
            rows.append(row(f"`{name}`", tomllib.loads((_resources.SWEEPS / f"{name}.toml").read_text("utf-8"))))
        on_cores += [name] * (backend == "cpu")
    header = ("sweep", "slots busy", "seconds with the GPU", "on the cores alone", "auto takes")
    table(f"ESTIMATE: a replay on an A100 with {CORES} cores", header, rows)
    print(f"\nauto takes the cores for {len(on_cores)} of the gallery's {len(_resources.gallery())} sweeps")
