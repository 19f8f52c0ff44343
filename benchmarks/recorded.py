"""`sweep run sweep.toml` as for a GPU, with a record of the host's work. As a script, it runs the tree on PYTHONPATH.

Its arguments are the library built from lock.c, a folder for launches, and the host's cores. Tasks run one at a time.
Each launch is computed on the CPU, or read from that folder if it has been before, and that time is left out. Its
results are then copied once, as they would be from a card.
"""

import atexit
import copy
import ctypes
import functools
import hashlib
import mmap
import os
import pickle
import sys
import threading
import time
from pathlib import Path

SAMPLE_SECONDS = 0.004  # a tick of most kernels; with longer ticks, samples are lost
sampler, folder, cores = ctypes.CDLL(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
sampler.sample_every(round(1e6 * SAMPLE_SECONDS))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does before it imports NumPy

import numpy as np  # noqa: E402

from sweep._backends import cpu, cuda  # noqa: E402
from sweep._cli.main import main  # noqa: E402
from sweep._cluster import connect, tasks  # noqa: E402
from tests.emulator.cards import A100  # noqa: E402

samples, counted = (ctypes.c_long * 2).in_dll(sampler, "samples"), np.zeros(2)
one_task, on_a_core, perform = threading.Lock(), cpu.simulate, tasks.BlockWriter.__call__
blocks: list[list[tuple]] = []


def lap() -> tuple:
    """The seconds since the last lap: without the lock, and with it."""
    before, counted[:] = counted.copy(), samples[:]
    return "host", *SAMPLE_SECONDS * (counted - before)


def computed(launch, stop) -> tuple[np.ndarray, np.ndarray, float]:
    """The file is mapped. Reading it would take the pages that the sweep has just freed, which a card does not."""
    what = repr((launch.program.source(cpu.ENTRY), launch.settings, launch.rooms)).encode() + launch.runs.tobytes()
    if not (file := folder / hashlib.sha256(what).hexdigest()).exists():
        own = copy.deepcopy(launch)
        cpu.prepare(own.program)
        began = time.thread_time()
        on_a_core(own, stop)
        np.concatenate([own.results.view(float), own.series.ravel(), [time.thread_time() - began]]).tofile(file)
    with file.open("rb") as opened:
        saved = np.frombuffer(mmap.mmap(opened.fileno(), 0, mmap.MAP_SHARED | mmap.MAP_POPULATE, mmap.PROT_READ))
    results, series = np.split(saved[:-1], [launch.results.nbytes // 8])
    return results.view(launch.results.dtype), series.reshape(launch.series.shape), float(saved[-1])


def simulate(kind: str, launch, stop, *_) -> None:
    blocks[-1].append(lap())
    sampler.leave_out_this_thread(True)
    results, series, seconds = computed(launch, stop)
    sampler.leave_out_this_thread(False)
    launch.results.view(float)[:], launch.series[:] = results.view(float), series
    sampler.leave_out_this_thread(True)
    steps = results["steps"] + 1
    blocks[-1].append((kind, seconds * steps / steps.sum(), launch.program, launch.settings, launch.rooms))
    del results, series
    sampler.leave_out_this_thread(False)


def task(*arguments):
    with one_task:
        blocks.append([lap() if blocks else ("start", *lap()[1:])])
        done = perform(*arguments)
        blocks[-1].append(lap())
        return done


@atexit.register
def report() -> None:
    sampler.sample_every(0)
    Path("totals").write_text(" ".join(str(SAMPLE_SECONDS * count) for count in samples))
    Path("blocks").write_bytes(pickle.dumps(blocks))


cuda.simulate = functools.partial(simulate, "gpu")
cpu.simulate = cpu.simulate_on_all_cores = functools.partial(simulate, "core")
cuda.devices, cuda.prepare, connect.cores = lambda: ([A100], ""), lambda *_: None, lambda: cores
tasks.BlockWriter.__call__ = task
sys.argv[1:] = ["run", "sweep.toml", "--backend", "cuda", "--quiet"]
main()
