"""The chemostat map, 160 x 160, against the rivals. Our times are of the whole `sweep run` process."""

import tempfile
from argparse import Namespace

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


def _per_run(solve, side, duration, **more):
    """A rival on an even sample of the map. The whole map would take some of them hours."""
    points = sample_of_map(side)

    def case():
        with on_cores(1):
            return seconds(lambda: solve(points, 0.5, duration, **more)) / len(points)

    return case


def rivals(options: Namespace) -> None:
    with on_cores(1):  # JAX's threads start here
        from benchmarks.rivals import with_jax

        with_jax.food(sample_of_map(8), 0.5, 1000)
    textbook.built(textbook.SOURCE)
    points, same, classified = options.side**2, chemostat(options.side, **SAME_WORK), chemostat(options.side)
    half = options.side // 2  # the kernel alone is timed on every other row and column
    kernels = {"same": kernel(chemostat(half, **SAME_WORK)), "classified": kernel(chemostat(half))}
    cases = {
        "textbook": _per_run(textbook.output, 6, 1000),
        "ours": lambda: whole_sweep(same).seconds / points,
        "ours, 2 cores": lambda: whole_sweep(same, cores=2).seconds / points,
        "kernel": lambda: seconds(kernels["same"]) / half**2,
        "jax": _per_run(with_jax.food, 32, 1000),
        "scipy": _per_run(with_scipy.food, 2, 1000),
        "textbook, long": _per_run(textbook.output, 4, 6000),
        "classified": lambda: whole_sweep(classified).seconds / points,
        "classified, 2 cores": lambda: whole_sweep(classified, cores=2).seconds / points,
        "classified kernel": lambda: seconds(kernels["classified"]) / half**2,
    }
    if options.yardstick:
        textbook.built(options.yardstick)
        cases = {"yardstick": _per_run(textbook.output, 6, 1000, source=options.yardstick)} | cases
    if cuda.devices()[0]:
        kernel(same, "cuda")
        cases["gpu"] = lambda: whole_sweep(same, cores=2, backend="cuda").seconds / points
    t = interleaved(cases, options.rounds)

    names = {"ours": "pspm-sweep", "gpu": "pspm-sweep on the GPU", "jax": "JAX", "textbook": "textbook EBT in C"}
    names |= {"yardstick": "the yardstick", "scipy": "SciPy"}
    rows = [(label, t[name] / 1e-3, t[name] / t["ours"]) for name, label in names.items() if name in t]
    table("Same work: 1,000 days, interval 0.5, one core", ("solver", "ms a run", "times ours"), rows)
    rows = [
        ("pspm-sweep, with its early stop", t["classified"] / 1e-3, 1),
        ("textbook EBT, all 6,000 days", t["textbook, long"] / 1e-3, t["textbook, long"] / t["classified"]),
    ]
    table("The classified map at default settings, one core", ("solver", "ms a run", "times ours"), rows)
    rows = [
        (label, t[whole] / t[f"{whole}, 2 cores"], t[inner] / t[whole] / 0.01)
        for label, whole, inner in (("same work", "ours", "kernel"), ("classified", "classified", "classified kernel"))
    ]
    table("Overheads", ("sweep", "two cores over one", "% of one core's time in the kernel"), rows)


def start_up(options: Namespace) -> None:
    def cold() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return whole_sweep(chemostat(10), cores=2, SWEEP_CACHE=cache).seconds

    kernel(chemostat(2))
    cases = {
        "`sweep --help`": lambda: command("--help").seconds,
        "10 x 10 sweep, empty cache": cold,
        "10 x 10 sweep, kernel cached": lambda: whole_sweep(chemostat(10), cores=2).seconds,
    }
    table("Start-up, two cores", ("command", "seconds"), list(interleaved(cases, options.rounds).items()))
