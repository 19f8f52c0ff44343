"""The chemostat map, 160 x 160, against the rivals. Our times are of the whole `sweep run` process."""

import functools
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

SAME_WORK = {
    "run": {"duration": 1000, "cohort_interval": 0.5, "stop_early": False, "retries": 0},
    "record": {"series": "none"},
}


def _per_run(solve, count, duration):
    """A rival on an even sample of the map. The whole map would take some of them hours."""
    points = sample_of_map(count)

    def case():
        with on_cores(1):
            return seconds(lambda: solve(points, 0.5, duration)) / len(points)

    return case


def _in_c(points):
    with on_cores(1):
        return seconds(lambda: textbook.output(points, 0.5, 1000))


def rivals(options: Namespace) -> None:
    with on_cores(1):  # JAX's threads start here
        from benchmarks.rivals import with_jax

        with_jax.food(sample_of_map(64), 0.5, 1000)
    textbook.built()
    kernel(chemostat(2))  # compiles
    points, same, classified = options.side**2, chemostat(options.side, **SAME_WORK), chemostat(options.side)

    def ours(content):
        return whole_sweep(content).seconds / points

    def between_halves_of_the_textbook():
        sample = sample_of_map(144)
        before, own, after = _in_c(sample[::2]), ours(same), _in_c(sample[1::2])
        return {"ours": own, "textbook": (before + after) / len(sample)}

    cases = {
        "ours": between_halves_of_the_textbook,
        "jax": _per_run(with_jax.food, 1024, 1000),
        "scipy": _per_run(with_scipy.food, 5, 1000),
        "textbook, long": _per_run(textbook.output, 21, 6000),
        "classified": lambda: ours(classified),
    }
    t = interleaved(cases, options.rounds)

    names = {"ours": "pspm-sweep", "jax": "JAX", "textbook": "textbook EBT in C", "scipy": "SciPy"}
    rows = [(label, t[name] / 1e-3, t[name] / t["ours"]) for name, label in names.items()]
    table("Same work: 1,000 days, interval 0.5, one core", ("solver", "ms a run", "times ours"), rows)
    rows = [
        ("pspm-sweep, with its early stop", t["classified"] / 1e-3, 1),
        ("textbook EBT, all 6,000 days", t["textbook, long"] / 1e-3, t["textbook, long"] / t["classified"]),
    ]
    table("The classified map at default settings, one core", ("solver", "ms a run", "times ours"), rows)


def overheads(options: Namespace) -> None:
    """Shared cores slow each other down. Scaling each time by that of its kernels leaves the program's own part."""

    def measure(name, content):
        one, two = whole_sweep(content), whole_sweep(content, cores=2)
        gain = one.seconds / two.seconds
        figures = (100 * one.kernel_seconds / one.seconds, gain, gain * two.kernel_seconds / one.kernel_seconds)
        return {(name, k): figure for k, figure in enumerate(figures)}

    kernel(chemostat(2))  # compiles
    sweeps = {"same work": chemostat(options.side, **SAME_WORK), "classified": chemostat(options.side)}
    t = interleaved({name: functools.partial(measure, name, sweeps[name]) for name in sweeps}, options.rounds)
    header = ("sweep", "% of one core's time in the kernel", "two cores over one", "the same at equal kernel speed")
    table("Overheads", header, [(name, *(t[name, k] for k in range(3))) for name in sweeps])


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
