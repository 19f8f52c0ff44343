"""How the cost grows: with duration, cohorts and points, and for the theory and refinement."""

import tempfile
import tomllib
from argparse import Namespace
from pathlib import Path

import numpy as np

import sweep
from benchmarks.timing import CORES, chemostat, interleaved, kernel, seconds, table, whole_sweep
from sweep import _api, _resources
from sweep._backends.engine import Engine
from sweep._backends.theory import growth_sensitivities
from sweep._job import Block
from sweep._theory.lives import TheoryJob

NO_SERIES = {"series": "none"}


def _timed(solve):
    return lambda: seconds(solve)


def linearity(options: Namespace) -> None:
    def runs(duration, amax=70, mu=0.2):
        content = {
            "model": "daphnia_chemostat",
            "parameters": {"mu": mu, "amax": amax},
            "grid": {"supply": {"log": [1e5, 1e6, 16]}},
        }
        return _timed(kernel(content | {"run": {"duration": duration, "stop_early": False}, "record": NO_SERIES}))

    def ageing(greatest_age):
        """Cohorts that stay distinct, keep their weight and have a rough sum, so that none is merged or pruned."""
        animals = {
            "states": {"size": {"birth": 1, "rate": "0.01 * size / (1 + 0.01 * age)"}},
            "fecundity": "where(size > 1.1, 1 / mass, 0)",
            "dies_when": f"age >= {greatest_age}",
            "sums": {"mass": "size", "rough": "2 + sin(age)"},
            "initial": [{"number": 1}],
        }
        content = {"model": {"population": {"animals": animals}}, "record": NO_SERIES}
        return _timed(
            kernel(content | {"run": {"duration": 1e5, "cohort_interval": 0.5, "stop_early": False, "retries": 0}})
        )

    def feeling(model, greatest_age):
        """The same steps, with cohorts that live ten times as long and stay distinct."""
        content = tomllib.loads((_resources.MODELS / f"{model}.toml").read_text())
        (population,) = content["population"].values()
        population |= {"mortality": f"1e-3 * {next(iter(population['feels']))}", "fecundity": 0, "recruitment": 1e-3}
        population["states"]["size"]["rate"] = "0.01 * size / (1 + 0.01 * age)"
        settings = {"duration": 1e4, "cohort_interval": 0.5, "stop_early": False, "retries": 0}
        return _timed(
            kernel({"model": content, "parameters": {"amax": greatest_age}, "run": settings, "record": NO_SERIES})
        )

    cases = {"usual": runs(6000), "long": runs(60000), 140: ageing(70), 1400: ageing(700), 14000: ageing(7000)}
    cases |= {
        (model, age): feeling(model, age) for model in ("shaded_forest", "cannibal_window") for age in (100, 1000)
    }
    t = interleaved(cases, options.rounds)
    rows = [
        ("60,000 days over 6,000", t["long"] / t["usual"]),
        ("1,400 cohorts over 140", t[1400] / t[140]),
        ("14,000 cohorts over 1,400", t[14000] / t[1400]),
        ("2,000 cohorts over 200, with shading", t["shaded_forest", 1000] / t["shaded_forest", 100]),
        ("2,000 cohorts over 200, with two kernels", t["cannibal_window", 1000] / t["cannibal_window", 100]),
    ]
    table("Cost at ten times the size", ("case", "ratio of kernel times"), rows)


def million(options: Namespace) -> None:
    """Short runs, so that the launcher and the store weigh more than they do in real use."""
    peaks = {100: 0.0, 1000: 0.0}

    def microseconds(columns):
        done = whole_sweep(chemostat(1000, columns, run={"duration": 100}, record=NO_SERIES), cores=len(CORES))
        peaks[columns] = max(peaks[columns], done.peak_megabytes)
        return done.seconds / columns * 1e3

    kernel(chemostat(2))  # compiles
    cases = {100: lambda: np.mean([microseconds(100) for _ in range(3)]), 1000: lambda: microseconds(1000)}
    t = interleaved(cases, options.rounds)
    table(
        "A million points, 100 days each",
        ("points", "microseconds a point", "over that of 100,000", "peak MB, launcher and workers"),
        [(f"{1000 * columns:,}", t[columns], t[columns] / t[100], f"{peak:.0f}") for columns, peak in peaks.items()],
    )


def theory(options: Namespace) -> None:
    for stage in (sweep.run, sweep.theory):
        stage(chemostat(2), progress=False)  # compiles
    t = interleaved(
        {verb: lambda verb=verb: whole_sweep(chemostat(128), cores=2, verb=verb).seconds for verb in ("run", "theory")},
        options.rounds,
    )
    table(
        "Theory for the 128 x 128 map, with its curves, two cores",
        ("run (s)", "theory (s)", "ratio"),
        [(t["run"], t["theory"], t["theory"] / t["run"])],
    )

    loaded = _api.load(chemostat(32), {})
    job, region = TheoryJob.of(loaded), (slice(0, 32),) * 2
    block = Block(region, loaded.points.within(region))
    rows, found = job.invasions(block.values, block.size, Engine())
    cases = {
        "rates": _timed(lambda: job.invasions(block.values, block.size, Engine())),
        "slopes": _timed(lambda: growth_sensitivities(job.program, rows, found[:, 0].copy(), 0)),
    }
    cases["slopes"]()  # compiles
    t = interleaved(cases, options.rounds)
    header = ("parameters", "their time over that of the growth rate with its search")
    table("Sensitivities", header, [(rows.shape[1], t["slopes"] / t["rates"])])


def refinement(_: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        refined = sweep.run(
            chemostat(33, refine={"depth": 4}, record=NO_SERIES), Path(folder) / "a.zarr", progress=False
        ).load()
    full = sweep.run(chemostat(513, record=NO_SERIES), progress=False).regime.values
    runs, wrong = int((refined.was_run_refined == 1).sum()), np.count_nonzero(refined.regime_refined.values != full)
    rows = [(f"{runs:,} of {full.size:,} ({runs / full.size:.1%})", wrong)]
    table("Refinement from 33 x 33 to 513 x 513", ("runs", "cells that differ from the full map"), rows)
