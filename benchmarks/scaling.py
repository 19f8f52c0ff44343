"""How the cost grows: with duration, cohorts and points, and for other models, the theory and refinement."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import sweep
from benchmarks.timing import CORES, chemostat, interleaved, kernel, seconds, table, whole_sweep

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
        """Cohorts that stay distinct and keep their weight, so that none is merged."""
        animals = {
            "states": {"size": {"birth": 1, "rate": "0.01 * size / (1 + 0.01 * age)"}},
            "fecundity": "where(size > 1.1, 1 / mass, 0)",
            "dies_when": f"age >= {greatest_age}",
            "sums": {"mass": "size"},
            "initial": [{"number": 1}],
        }
        content = {"model": {"population": {"animals": animals}}, "record": NO_SERIES}
        return _timed(
            kernel(content | {"run": {"duration": 1e5, "cohort_interval": 0.5, "stop_early": False, "retries": 0}})
        )

    t = interleaved(
        {"usual": runs(6000), "long": runs(60000), 140: ageing(70), 1400: ageing(700), 14000: ageing(7000)},
        options.rounds,
    )
    rows = [
        ("60,000 days over 6,000", t["long"] / t["usual"]),
        ("1,400 cohorts over 140", t[1400] / t[140]),
        ("14,000 cohorts over 1,400", t[14000] / t[1400]),
    ]
    table("Cost at ten times the size", ("case", "ratio of kernel times"), rows)


def other_models(options: Namespace) -> None:
    cases = {
        "daphnia_chemostat": {"mu": {"linear": [0.1, 0.4, 64]}},
        "tritrophic": {"capacity": {"linear": [1e-4, 3e-4, 16]}},
        "deb_daphnia": {"mu": {"linear": [0.1, 0.3, 3]}},
    }
    rows = []
    for model, grid in cases.items():
        row = [
            model,
            sweep.simulate(model, duration=1000, stop_early=False).sizes[
                f"{'consumer' if model == 'tritrophic' else 'daphnia'}_cohort"
            ],
        ]
        for settings in ({"duration": 1000, "stop_early": False}, {}):
            solve = kernel({"model": model, "grid": grid, "run": settings, "record": NO_SERIES})
            row.append(interleaved({model: _timed(solve)}, options.rounds)[model] / (1e-3 * len(solve().results)))
        rows.append(tuple(row))
    table("Other models, kernel time on one core", ("model", "cohorts", "ms for 1,000 days", "ms to a verdict"), rows)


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


def refinement(_: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        refined = sweep.run(
            chemostat(33, refine={"depth": 4}, record=NO_SERIES), Path(folder) / "a.zarr", progress=False
        ).load()
    full = sweep.run(chemostat(513, record=NO_SERIES), progress=False).regime.values
    runs, wrong = int((refined.was_run_refined == 1).sum()), np.count_nonzero(refined.regime_refined.values != full)
    rows = [(f"{runs:,} of {full.size:,} ({runs / full.size:.1%})", wrong)]
    table("Refinement from 33 x 33 to 513 x 513", ("runs", "cells that differ from the full map"), rows)
