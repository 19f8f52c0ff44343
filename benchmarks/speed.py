"""The chemostat map, 160 x 160, against the rivals. Our times are of the whole `sweep run` process."""

import functools
import tempfile
from argparse import Namespace

import numpy as np

from benchmarks.rivals import textbook, with_scipy
from benchmarks.timing import (
    chemostat,
    command,
    interleaved,
    kernel,
    on_cores,
    sample_of_map,
    seconds,
    table,
    whole_sweep,
)
from sweep._backends import cuda

SAME_WORK = {"run": {"duration": 1000, "cohort_interval": 0.5, "stop_early": False}, "record": {"series": "none"}}


def _per_run(solve, count, duration):
    """A rival on an even sample of the map. The whole map would take some of them hours."""
    points = sample_of_map(count)

    def case():
        with on_cores(1):
            return seconds(lambda: solve(points, 0.5, duration)) / len(points)

    return case


def _in_c(sources, points):
    """The programs take turns on a few points at a time, so that they meet the same machine."""
    total = dict.fromkeys(sources, 0.0)
    with on_cores(1):
        for some in np.array_split(points, 12):
            for name, source in sources.items():
                total[name] += seconds(functools.partial(textbook.output, some, 0.5, 1000, source))
    return total


def rivals(options: Namespace) -> None:
    with on_cores(1):  # JAX's threads start here
        from benchmarks.rivals import with_jax

        with_jax.food(sample_of_map(64), 0.5, 1000)
    sources = {"textbook": textbook.SOURCE} | ({"yardstick": options.yardstick} if options.yardstick else {})
    for source in sources.values():
        textbook.built(source)
    kernel(chemostat(2))  # compiles
    points, same, classified = options.side**2, chemostat(options.side, **SAME_WORK), chemostat(options.side)

    def ours(name, content):
        done = whole_sweep(content)
        return {name: done.seconds / points, f"{name}, kernel": 100 * done.kernel_seconds / done.seconds}

    def between_halves_of_the_textbook():
        sample = sample_of_map(144)
        before, own, after = _in_c(sources, sample[::2]), ours("ours", same), _in_c(sources, sample[1::2])
        return own | {name: (before[name] + after[name]) / len(sample) for name in sources}

    cases = {
        "ours": between_halves_of_the_textbook,
        "ours, 2 cores": lambda: whole_sweep(same, cores=2).seconds / points,
        "jax": _per_run(with_jax.food, 1024, 1000),
        "scipy": _per_run(with_scipy.food, 5, 1000),
        "textbook, long": _per_run(textbook.output, 21, 6000),
        "classified": lambda: ours("classified", classified),
        "classified, 2 cores": lambda: whole_sweep(classified, cores=2).seconds / points,
    }
    if cuda.devices()[0]:
        kernel(same, "cuda")
        cases["gpu"] = lambda: whole_sweep(same, cores=2, backend="cuda").seconds / points
    t = interleaved(cases, options.rounds)

    names = {"ours": "pspm-sweep", "gpu": "pspm-sweep on the GPU", "jax": "JAX", "textbook": "textbook EBT in C"}
    names |= {"yardstick": "the yardstick", "scipy": "SciPy"}
    rows = [(label, t[name] / 1e-3, t[name] / t["ours"]) for name, label in names.items() if name in t]
    if options.yardstick:
        rows.append(("the textbook EBT over the yardstick", "", t["textbook"] / t["yardstick"]))
    table("Same work: 1,000 days, interval 0.5, one core", ("solver", "ms a run", "times ours"), rows)
    rows = [
        ("pspm-sweep, with its early stop", t["classified"] / 1e-3, 1),
        ("textbook EBT, all 6,000 days", t["textbook, long"] / 1e-3, t["textbook, long"] / t["classified"]),
    ]
    table("The classified map at default settings, one core", ("solver", "ms a run", "times ours"), rows)
    rows = [
        (label, t[name] / t[f"{name}, 2 cores"], t[f"{name}, kernel"])
        for label, name in (("same work", "ours"), ("classified", "classified"))
    ]
    table("Overheads", ("sweep", "two cores over one", "% of one core's time in the kernel"), rows)


def start_up(options: Namespace) -> None:
    def cold() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return whole_sweep(chemostat(10), cores=2, SWEEP_CACHE=cache).seconds

    kernel(chemostat(2))
    cases = {
        "`sweep --help`": lambda: command("-m", "sweep", "--help"),
        "10 x 10 sweep, empty cache": cold,
        "10 x 10 sweep, kernel cached": lambda: whole_sweep(chemostat(10), cores=2).seconds,
    }
    table("Start-up, two cores", ("command", "seconds"), list(interleaved(cases, options.rounds).items()))
