"""Unstructured food chains, against Runge-Kutta in log densities, where no trough is too deep."""

from functools import partial

import numpy as np

from tests.families.solvers import Structure, flow, log_uniform


def solve(growth, step, p, span, fineness):
    """The steps shorten where the densities change fast."""

    def rates(y, _):
        per_head = growth(p, *np.exp(y[1:]))
        change = np.array([clock, *per_head])
        return change / np.sqrt((change * change).sum(0)), None

    clock, start = np.ones_like(p.x0), [getattr(p, name) for name in ("x0", "y0", "z0") if hasattr(p, name)]
    return flow(rates, np.log(start), step / fineness, span, np.exp)


def starts(rng, count, *names):
    return {"r": np.ones(count)} | {name: log_uniform(rng, 0.1, 0.8, count) for name in names}


def pair(p, prey, predator):
    encounters = p.attack / (p.half + prey)
    return p.r * (1 - prey / p.K) - encounters * predator, encounters * prey - p.mu


PAIR = Structure(
    "rosenzweig_macarthur",
    """
    [environment.prey]
    initial = "x0"
    rate = "r * prey * (1 - prey / K) - attack * prey * predator / (half + prey)"
    [environment.predator]
    initial = "y0"
    rate = "predator * (attack * prey / (half + prey) - mu)"
    """,
    lambda rng, count: (
        starts(rng, count, "x0", "y0")
        | {
            "K": log_uniform(rng, 0.3, 15, count),
            "half": np.ones(count),
            "attack": rng.uniform(0.7, 1.5, count),
            "mu": rng.uniform(0.15, 0.6, count),
        }
    ),
    partial(solve, pair, 0.3),
    "prey predator",
    duration=1000,
    scale=4,
    rates="r attack mu",
    densities="K half x0 y0",
)


def chain(p, plant, grazer, carnivore):
    grazing, hunting = p.a1 / (p.h1 + plant), p.a2 / (p.h2 + grazer)
    return (
        p.r * (1 - plant / p.K) - grazing * grazer,
        grazing * plant - hunting * carnivore - p.mu1,
        hunting * grazer - p.mu2,
    )


CHAIN = Structure(
    "three_levels",
    """
    [define]
    grazing = "a1 * plant * grazer / (h1 + plant)"
    hunting = "a2 * grazer * carnivore / (h2 + grazer)"
    [environment.plant]
    initial = "x0"
    rate = "r * plant * (1 - plant / K) - grazing"
    [environment.grazer]
    initial = "y0"
    rate = "grazing - hunting - mu1 * grazer"
    [environment.carnivore]
    initial = "z0"
    rate = "hunting - mu2 * carnivore"
    """,
    # Around the values of McCann and Yodzis (1994), at which K leads through period doublings to chaos.
    lambda rng, count: (
        starts(rng, count, "x0", "y0", "z0")
        | {
            "K": 1.1 - rng.random(count) ** 3,
            "a1": np.full(count, 0.8036),
            "h1": rng.uniform(0.15, 0.2, count),
            "mu1": np.full(count, 0.4),
            "a2": rng.uniform(0.2, 0.26, count),
            "h2": np.full(count, 0.5),
            "mu2": np.full(count, 0.08),
        }
    ),
    partial(solve, chain, 0.5),
    "plant grazer carnivore",
    duration=4000,
    scale=4,
    rates="r a1 a2 mu1 mu2",
    densities="K h1 h2 x0 y0 z0",
)


def rivals(p, prey, gleaner, opportunist):
    saturating = p.attack / (p.half + prey)
    return (
        p.r * (1 - prey / p.K) - saturating * gleaner - p.search * opportunist,
        saturating * prey - p.mu1,
        p.search * prey - p.mu2,
    )


RIVALS = Structure(
    "two_predators",
    """
    [environment.prey]
    initial = "x0"
    rate = "prey * (r * (1 - prey / K) - attack * gleaner / (half + prey) - search * opportunist)"
    [environment.gleaner]
    initial = "y0"
    rate = "gleaner * (attack * prey / (half + prey) - mu1)"
    [environment.opportunist]
    initial = "z0"
    rate = "opportunist * (search * prey - mu2)"
    """,
    lambda rng, count: (
        starts(rng, count, "x0", "y0", "z0")
        | {
            "K": log_uniform(rng, 1, 8, count),
            "half": np.ones(count),
            "attack": np.ones(count),
            "mu1": rng.uniform(0.25, 0.5, count),
            "search": log_uniform(rng, 0.15, 0.7, count),
            "mu2": rng.uniform(0.2, 0.4, count),
        }
    ),
    partial(solve, rivals, 0.35),
    "prey gleaner opportunist",
    duration=2500,
    scale=4,
    rates="r attack mu1 search mu2",
    densities="K half x0 y0 z0",
    per_density="search",
)

STRUCTURES = [PAIR, CHAIN, RIVALS]
