"""Draws points and settings, runs them, and holds each verdict against the oracle's."""

import hashlib
import inspect
import pickle
import tomllib
import zlib
from dataclasses import dataclass, replace

import numpy as np

from tests.families import (
    chains,
    delays,
    diffusion,
    draws,
    felt,
    fluxes,
    jumps,
    leslie,
    maps,
    oracle,
    seasons,
    sizes,
    solvers,
    spread,
    thresholds,
)
from tests.families.oracle import Answer, Truth
from tests.support import run, words

BASIC = {"leslie": leslie, "maps": maps, "delays": delays, "seasons": seasons, "chains": chains, "sizes": sizes}
FAMILIES = BASIC | {
    "jumps": jumps,
    "thresholds": thresholds,
    "fluxes": fluxes,
    "diffusion": diffusion,
    "draws": draws,
    "felt": felt,
}
ACCURACY = 0.01

TIME_UNITS = [1, 1, 365, 12, 1e-3]
DENSITY_UNITS = [1, 1, 1e-3, 365, 1e6]
INTERVALS = [None, None, 0.02, 0.05, 0.1, 0.125, 0.25, 0.5, 1, 0.03, 0.07, 0.13, 0.3, 0.7]  # in a structure's scale
RECORDS = [
    {"series": "none"},
    {"series": "none"},
    {"series": "tail"},
    {"series": "tail", "samples": 10},
    {"series": "tail", "samples": 1000},
    {"series": "full"},
]


@dataclass(frozen=True)
class Batch:
    points: dict  # in natural units
    time_unit: float
    density_units: np.ndarray
    sweep: dict  # what the engine gets, apart from the model


@dataclass(frozen=True)
class Result:
    structure: str
    sweep: dict  # of this point alone
    truth: Truth
    found: Answer  # in natural units, like the truth
    reason: str
    fault: str
    error: float  # NaN where there is nothing to compare
    verdict_error: float

    @property
    def undecided(self):
        return not self.fault and self.found.regime in ("undecided", "failed")

    def __str__(self):
        return (
            f"{self.structure}: {self.fault or self.found.regime} ({self.reason}); the oracle has "
            f"{self.truth.answers[0].regime}{f', unsure: {self.truth.doubt}' if self.truth.doubt else ''}\n"
            f"    repeat({self.structure!r}, **{self.sweep})"
        )


def model(structure):
    return tomllib.loads(structure.model) | {
        "parameters": dict.fromkeys(structure.draw(np.random.default_rng(0), 1), 1)
    }


def repeat(name, **sweep):
    """Runs a point again, as a result prints it."""
    (structure,) = [each for family in FAMILIES.values() for each in family.STRUCTURES if each.name == name]
    return run(model=model(structure), workers=1, **sweep)


def draw(structure, seed, index, size):
    rng = np.random.default_rng([seed, zlib.crc32(structure.name.encode()), index])
    points = structure.draw(rng, size)
    time, density = float(rng.choice(TIME_UNITS)), rng.choice(DENSITY_UNITS, size)
    scaled = dict(points)
    for names, factor in [
        (structure.times, time),
        (structure.rates, 1 / time),
        (structure.densities, density),
        (structure.per_density, 1 / density),
    ]:
        scaled |= {name: scaled[name] * factor for name in names.split()}
    settings = {"duration": structure.duration * time}
    if interval := rng.choice(INTERVALS):
        settings["cohort_interval"] = interval * structure.scale * time
    return Batch(points, time, density, {"points": scaled, "run": settings, "record": rng.choice(RECORDS)})


def truths(family, structure, batches, seed, cache):
    points = {name: np.concatenate([batch.points[name] for batch in batches]) for name in batches[0].points}
    if cache is None:
        return oracle.truths(structure, points)
    size = len(batches[0].density_units)
    helpers = () if family in BASIC else (spread,)
    source = "".join(map(inspect.getsource, (FAMILIES[family], oracle, solvers, *helpers)))
    digest = hashlib.sha256(f"{source} {size} {structure.patience}".encode()).hexdigest()[:12]
    path = cache / f"{structure.name}-{seed}-{digest}.pickle"
    if not path.exists() or len(known := pickle.loads(path.read_bytes())) < size * len(batches):
        known = oracle.truths(structure, points)
        cache.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(known))
    return known


def verdicts(structure, batch, ds):
    """What the engine found at each point, in natural units."""
    names = structure.outputs.split()
    fates = {name: ds[f"{name}_persists"].values for name in names if f"{name}_persists" in ds}
    figures = {
        name: np.array([ds[f"{name}_{figure}"].values for figure in ("mean", "min", "max")])
        / batch.density_units
        * (batch.time_unit if name.endswith("_births") else 1)
        for name in names
    }
    for i, regime in enumerate(words(ds.regime)):
        persists = {name: bool(fate[i]) for name, fate in fates.items() if fate[i] >= 0}
        period = float(ds.period.values[i]) / batch.time_unit
        yield Answer(regime, persists, period, {name: tuple(each[:, i].tolist()) for name, each in figures.items()})


def compare(found, multiple, answer, populations):
    """What is wrong if this answer is the right one, and the true error."""
    fates = [answer.persists.get(name) for name in populations]
    regimes = {answer.regime}
    if populations and not any(fates) and answer.regime != "unbounded":
        regimes = {"extinction"} if None not in fates else {"extinction", answer.regime}
    if found.regime not in {*regimes, "undecided", "failed"}:
        return f"{found.regime} for {' or '.join(sorted(regimes))}", np.nan
    for name, fate in found.persists.items():
        if fate != answer.persists.get(name, fate):
            return f"{name}_persists is {'yes' if fate else 'no'} in {found.regime}", np.nan
    if found.regime not in ("equilibrium", "cycles"):
        return "", np.nan
    if answer.period and multiple > 0 and round(multiple) != round(answer.period):
        return f"a multiple of {multiple:g} for {answer.period:g}", np.nan
    if (error := oracle.error(found, answer)) <= ACCURACY:
        return "", error
    parts = {
        f"{name} (mean, min, max)": (Answer("", figures={name: right}), found.figures[name], right)
        for name, right in answer.figures.items()
    }
    parts["period"] = (replace(answer, figures={}), found.period, answer.period)
    worst = max(parts, key=lambda part: oracle.error(found, parts[part][0]))
    got, right = (", ".join(f"{value:.5g}" for value in np.ravel(values)) for values in parts[worst][1:])
    return f"off by {error:.2%}: {worst} is {got} for {right}", error


def trial(family, structure, seed, batches, size, cache=None):
    """A result for each point. Fewer batches give the first of the same points."""
    drawn = [draw(structure, seed, index, size) for index in range(batches)]
    right, content, results = iter(truths(family, structure, drawn, seed, cache)), model(structure), []
    for batch in drawn:
        ds = run(model=content, workers=1, **batch.sweep)
        multiples = ds.forcing_multiple.values if "forcing_multiple" in ds else np.zeros(size)
        for i, (found, reason) in enumerate(zip(verdicts(structure, batch, ds), words(ds.reason), strict=True)):
            truth = next(right)
            outcomes = [compare(found, multiples[i], each, content.get("population", {})) for each in truth.answers]
            fault, error = min(outcomes, key=lambda outcome: bool(outcome[0]))
            alone = batch.sweep | {"points": {name: [float(v[i])] for name, v in batch.sweep["points"].items()}}
            error, estimate = np.nan if truth.doubt else error, float(ds.verdict_error.values[i])
            results.append(Result(structure.name, alone, truth, found, reason, fault, error, estimate))
    return results
