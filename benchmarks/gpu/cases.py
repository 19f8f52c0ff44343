"""What the stages run."""

import tomllib
from pathlib import Path
from typing import Any

from benchmarks.baseline import ROOT
from tests.theory.features import FEATURES, NAMES

Content = dict[str, Any]

# Between them and the made-up models below, these have every feature of the language.
_GALLERY = {
    "predator_prey": "no cohorts",
    "daphnia_chemostat": "thresholds",
    "tritrophic": "thinning",
    "deb_daphnia": "stiff states, stages and provisions",
    "seasonal_breeder": "seasons, and point masses alone",
    "nursery_competition": "an implicit variable",
    "egg_predation": "random states",
    "quiescent_cells": "moves between populations",
    "cell_fission": "division at a rate",
    "prey_predator_patches": "fluxes",
    "random_growth": "diffusion",
    "shaded_forest": "felt sums",
    "cannibal_window": "kernels",
}
_FUNCTIONS = """
duration = 20
cohort_interval = 0.043
parameters = { b = 2 }
table.light = { file = "light.csv", period = 10 }
event.grazing = { every = 0.5, population.algae = { offspring = "size / 10", survival = 0.8 } }
[population.algae]
initial = [{ number = 1 }]
states.size = { birth = 1, rate = "light * tanh(size**-0.3) * (1.5 + cos(age))" }
fecundity = "b * log(size) * floor(age / 0.7) / (1 + algae)"
mortality = "erf(size) + atan(age % 2) + log10(size) * log1p(ceil(size / 4)) + expm1(sin(t)**2) / sqrt(size)"
"""


def features() -> dict[str, Content]:
    """Sweeps without points, by their labels."""
    found: dict[str, Content] = {f"{name} ({what})": {"model": name} for name, what in _GALLERY.items()}
    return found | {
        "single precision": {"model": "daphnia_chemostat", "run": {"precision": "single"}},
        "records, kinds and inheritance": {"model": tomllib.loads(FEATURES) | {"parameters": dict.fromkeys(NAMES, 1)}},
        "a table, an event, stairs and the functions": {"model": tomllib.loads(_FUNCTIONS)},
    }


def write_tables() -> None:
    Path("light.csv").write_text("time,light\n0,1\n5,2\n")


def ready(name: str, points: int, **run: Any) -> Content:
    """A ready sweep over its own ranges, with about so many points."""
    content = tomllib.loads((ROOT / "configs" / f"{name}.toml").read_text("utf-8"))
    side = round(points ** (1 / len(content["grid"])))
    grid = {key: {kind: [*x[:2], side] for kind, x in axis.items()} for key, axis in content["grid"].items()}
    return content | {"grid": grid, "run": content.get("run", {}) | run}
