"""Error beside time, against the exact steady states and the reference cycles."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import sweep
from benchmarks.rivals import textbook, with_scipy
from benchmarks.timing import interleaved, kernel, on_cores, seconds, table
from sweep._flags import Regime

DATA = Path(__file__).parent.parent / "tests" / "data"
DAYS = 1000


def _ours(points, interval, duration):
    content = {"model": "daphnia_chemostat", "points": {"mu": points[:, 0], "supply": points[:, 1]}}
    solve = kernel(
        content
        | {
            "run": {"duration": duration, "cohort_interval": interval, "retries": 0},
            "record": {"series": "full", "every": 1},
        }
    )
    return lambda: solve().series[:, 0, 1:]


def _period(food):
    """From the upward crossings of the mid level in the later half, the same way for every solver."""
    swing = food[DAYS // 2 :] - (food[DAYS // 2 :].max() + food[DAYS // 2 :].min()) / 2
    days = np.flatnonzero((swing[:-1] < 0) & (swing[1:] >= 0))
    return np.diff(days + swing[days] / (swing[days] - swing[days + 1])).mean() if len(days) > 1 else np.inf


def work_precision(options: Namespace) -> None:
    with on_cores(1):
        from benchmarks.rivals import with_jax

        steady = pd.read_csv(DATA / "daphnia_chemostat_map.csv").query("mu > 0.12 and R0 > 3").iloc[20::55]
        cycles = pd.read_csv(DATA / "daphnia_cycles.csv").query("model == 'daphnia_chemostat' and mu > 0.05")
        points = np.concatenate([cells[["mu", "supply"]].to_numpy() for cells in (steady, cycles)])
        batch = np.resize(points, (64, 2))  # JAX is at its best on a whole batch
        solvers = {}
        for interval in (1, 0.5, 0.25, 0.125):
            solvers["pspm-sweep", interval] = _ours(batch, interval, DAYS)
            solvers["JAX", interval] = lambda interval=interval: with_jax.food(batch, interval, DAYS)
            solvers["textbook EBT in C", interval] = lambda interval=interval: textbook.food(points, interval, DAYS)
            if interval >= 0.5:
                solvers["SciPy", interval] = lambda interval=interval: with_scipy.food(points, interval, DAYS)
        series = {key: solve() for key, solve in solvers.items()}
        cases = {key: lambda key=key: seconds(solvers[key]) / len(series[key]) for key in solvers}
        for interval in (1, 0.5):  # SciPy is timed on two of the points
            cases["SciPy", interval] = lambda h=interval: seconds(lambda: with_scipy.food(points[[0, -1]], h, DAYS)) / 2
        times = interleaved(cases, options.rounds)

    errors = {}
    for key, food in series.items():
        level = np.abs(food[: len(steady), -200:] / steady.food.to_numpy()[:, None] - 1).max()
        errors[key] = level, np.abs([_period(run) for run in food[len(steady) : len(points)]] / cycles.period - 1).max()
    rows = [(*key, times[key] / 1e-3, *(f"{error:.1e}" for error in errors[key])) for key in sorted(errors)]
    table(
        "Work and precision, one core, without start-up",
        ("solver", "interval", "ms a run", "steady food", "period"),
        rows,
    )

    figure = Figure((8.4, 3.6), layout="constrained")
    for k, (axes, title) in enumerate(
        zip(figure.subplots(1, 2, sharex=True), ("steady food level", "period of a cycle"), strict=True)
    ):
        for name, colour, marker in zip(
            dict.fromkeys(key[0] for key in errors), ("#0072b2", "#009e73", "#d55e00", "#cc79a7"), "osD^", strict=True
        ):
            keys = [key for key in errors if key[0] == name]
            axes.loglog(
                [1e3 * times[key].median for key in keys],
                [errors[key][k] for key in keys],
                marker=marker,
                color=colour,
                label=name,
            )
        axes.set(xlabel="time for 1,000 days on one core (ms)", ylabel="largest relative error", title=title)
        axes.grid(color="0.92")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(options.output / "work_precision.png", dpi=130)


@dataclass(frozen=True)
class Score:
    right: int
    undecided: int
    wrong: int
    periodic: np.ndarray  # of each oscillation, whether it was found to be
    error: float  # the largest of the steady food
    periods: np.ndarray


def on_a_reference_map(
    model: str, parameter: str, precision: str, backend: str, rows: list[int] | None = None
) -> Score:
    cells = pd.read_csv(DATA / f"{model}_map.csv").iloc[rows or slice(None)]
    points = cells[["mu", parameter]]
    run = sweep.run(model=model, points=points, run={"precision": precision}, backend=backend, progress=False)
    regimes = np.array([Regime(code).name for code in run.regime.values])
    accepted = np.array([x in accept.split("|") for x, accept in zip(regimes, cells.accept, strict=True)])
    undecided = regimes == "undecided"
    counts = np.sum(accepted & ~undecided), undecided.sum(), np.sum(~accepted & ~undecided)
    error = np.nanmax(np.abs(run.food_mean.values / cells.food - 1)[regimes == "equilibrium"])
    return Score(*counts, regimes[cells.accept == "cycles|irregular"] == "cycles", error, run.period.values)


def single_precision(_: Namespace) -> None:
    rows = []
    for model, parameter in (("daphnia_chemostat", "supply"), ("daphnia_logistic", "K")):
        scores = {
            precision: on_a_reference_map(model, parameter, precision, "cpu") for precision in ("double", "single")
        }
        for precision, x in scores.items():
            shift = np.nanmax(np.abs(x.periods / scores["double"].periods - 1))
            periodic = f"{x.periodic.sum()} of {len(x.periodic)}"
            rows.append((model, precision, x.right, x.undecided, x.wrong, periodic, f"{x.error:.2%}", f"{shift:.2%}"))
    header = (
        "map",
        "precision",
        "right",
        "undecided",
        "wrong",
        "oscillations found periodic",
        "steady food, worst",
        "period against double, worst",
    )
    table("Accuracy on the reference maps", header, rows)
