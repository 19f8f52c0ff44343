"""What can be known of GPUs without one: from the compiler, from its output, and from a replay of the launches."""

import json
import math
import os
import subprocess
import sys
from argparse import Namespace
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks import baseline, schedule
from benchmarks.timing import chemostat, table
from sweep import _api, _resources
from sweep._backends import nvrtc
from sweep._backends.card import WARP, Layout
from sweep._backends.launch import Workspace
from sweep._cluster.choice import START_SECONDS, Pace, weigh
from sweep._cluster.tasks import threads_for_a_gpu
from sweep._jobs.runs import FIRST_ROOM
from sweep._layers.simulation import Simulation
from tests.emulator.cards import A100, CARDS

CORES = 8
_SAMPLED_BLOCKS = 12
_OBSERVER_BYTES = 2048


def occupancy(_: Namespace) -> None:
    sweep, rows = _api.load(chemostat(2), {}), []
    cohort_bytes = 8 * Workspace.of(sweep.program, WARP, 1, FIRST_ROOM).cohort_cells
    for card in CARDS:
        layout = card.layout(sweep.program, (1, FIRST_ROOM))
        found = nvrtc.compile_for(sweep.program, layout, f"sm_{card.capability}")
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


def _block_size(content: dict) -> int:
    return Simulation(_api.load(content, {}))._workload().block_size("cuda", threads_for_a_gpu(CORES), None)


def _million(record: dict) -> list:
    """Some blocks of whole rows are recorded, and each stands for those around it."""
    whole = chemostat(1000, record=record)
    rows = _block_size(whole) // 1000
    blocks = math.ceil(1000 / rows)
    firsts = np.linspace(0, 1000 - rows, _SAMPLED_BLOCKS).round().astype(int)
    mu = np.linspace(0.05, 0.4, 1000)[(firsts[:, None] + np.arange(rows)).ravel()]
    recorded = schedule.record(whole | {"grid": whole["grid"] | {"mu": mu.tolist()}}, A100, rows * 1000)
    return [recorded[k] for k in np.linspace(0, len(recorded) - 1, blocks).round().astype(int)]


def replay(_: Namespace) -> None:
    def row(name: str, content: dict, blocks: list) -> tuple:
        sweep = _api.load(content, {})
        played, alone = schedule.Replay(blocks, A100, Pace.of(sweep), CORES), schedule.on_cores_alone(blocks, CORES)
        seconds = (f"{x:.1f}" for x in (START_SECONDS + played.seconds, alone))
        return name, f"{played.busy:.0%}", *seconds, weigh(sweep, A100, 1, CORES)[0]

    rows = []
    for name, record in (("a million points", {}), ("the same without series", {"series": "none"})):
        rows.append(row(name, chemostat(1000, record=record), _million(record)))
    on_cores = []
    for name in _resources.gallery():
        backend = weigh(_api.load(name, {}), A100, 1, CORES)[0]
        if backend == "cuda" or name in ("daphnia_chemostat", "daphnia_logistic"):
            rows.append(row(f"`{name}`", name, schedule.record(name, A100, _block_size(name))))
        on_cores += [name] * (backend == "cpu")
    header = ("sweep", "slots busy", "seconds with the GPU", "on the cores alone", "auto takes")
    table(f"ESTIMATE: a replay on an A100 with {CORES} cores", header, rows)
    print(f"\nauto takes the cores for {len(on_cores)} of the gallery's {len(_resources.gallery())} sweeps")
