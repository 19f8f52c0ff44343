"""Shading, against a spectral method of lines, and cannibalism, against characteristics. All start as seeds or eggs.

Those of one age have one size, and the older are the larger. So each felt sum is an integral over ages.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import trapezoid
from scipy.interpolate import CubicSpline

from tests.families.solvers import Structure, Track, log_uniform


def march(step, y, h, span, observe):
    """Keeps only the outputs, since the state is large."""
    path = [observe(y)]
    for _ in range(int(span / h.min())):
        y = step(y)
        path.append(observe(y))
    series = [each[:, : int(span / dt) + 1] for each, dt in zip(np.abs(path).T, h, strict=True)]
    return [Track(dt * np.arange(each.shape[1]), each, each, each, False) for each, dt in zip(series, h, strict=True)]


def runge_kutta(rates, y, h):
    """`rates(y, halves)` is told how many half steps have passed."""
    a = rates(y, 0)
    b = rates(y + h / 2 * a, 1)
    c = rates(y + h / 2 * b, 1)
    return y + h / 6 * (a + 2 * (b + c) + rates(y + h * c, 2))


def potential(p, power, first=0):
    """The integral of size**power over a life without competition, from the age `first`."""
    age = np.linspace(first, p["lifespan"], 200)
    return trapezoid((1 - 0.9 * np.exp(-p["growth"] * age)) ** power * np.exp(-p["mu"] * age), age, axis=0)


def draw_life(rng, count):
    return {
        "lifespan": rng.uniform(2.5, 3.5, count),
        "growth": rng.uniform(0.5, 1, count),
        "mu": rng.uniform(0.2, 0.8, count),
        "emergence": rng.uniform(2, 5, count),
        "n0": log_uniform(rng, 0.1, 1, count),
    }


def draw_trees(rng, count):
    p = draw_life(rng, count)
    beta = log_uniform(rng, 0.15, 200, count) / potential(p, 3)
    return p | {"beta": beta, "K": np.ones(count), "suppression": log_uniform(rng, 0.5, 10, count)}


def solve_trees(p, span, fineness):
    """Density and size are polynomials in age, kept at Gauss nodes. The density is per lifespan."""
    count = round(20 * fineness)
    nodes, weights = legendre.leggauss(count)
    series, weights = np.linalg.inv(legendre.legvander(nodes, count - 1)), weights / 2
    slope, first = 2 * legendre.legval(nodes, legendre.legder(series)).T, legendre.legval(-1, series)
    older, h = -legendre.legval(nodes, legendre.legint(series, lbnd=1)).T / 2, 4 * p.lifespan / count**2

    def ageing(values, newborn):
        """By Galerkin's method, with the newborns' value as the inflow."""
        return (np.outer(first / weights, newborn - first @ values) - slope @ values) / p.lifespan

    def rates(y, _):
        seeds, density, size = y[0], y[1 : count + 1], y[count + 1 :]
        crowns = density * size * size
        light, sprouting = np.exp(-(older @ crowns) / p.K), p.emergence * seeds
        change = [
            p.beta * (weights @ (crowns * size * light)) - sprouting,
            ageing(density, sprouting * p.lifespan) - (p.mu + p.suppression * (1 - light)) * density,
            ageing(size, 0.1) + p.growth * light * (1 - size),
        ]
        return np.vstack(change)

    def observe(y):
        density, size = y[1 : count + 1], y[count + 1 :]
        return np.array([y[0], weights @ density, weights @ (density * size * size)])

    size = 1 - 0.9 * np.exp(-p.growth * p.lifespan * (nodes[:, None] + 1) / 2)
    return march(lambda y: runge_kutta(rates, y, h), np.vstack([p.n0, 0 * size, size]), h, span, observe)


TREES = Structure(
    "shading",
    """
    [environment.seeds]
    initial = "n0"
    rate = "beta * crop - emergence * seeds"
    [define]
    light = "exp(-shade / K)"
    [population.trees]
    recruitment = "emergence * seeds"
    states.size = { birth = 0.1, rate = "growth * light * (1 - size)" }
    feels.shade = "where(trees.size > size, trees.size**2, 0)"
    mortality = "mu + suppression * (1 - light)"
    dies_when = "age >= lifespan"
    sums.crop = "light * size**3"
    sums.cover = "size**2"
    """,
    draw_trees,
    solve_trees,
    "seeds trees cover",
    duration=200,
    times="lifespan",
    rates="growth mu emergence beta suppression",
    densities="K n0",
)


def draw_perch(rng, count):
    p = draw_life(rng, count) | {"maturity": rng.uniform(0.5, 0.65, count)}
    beta = log_uniform(rng, 0.2, 60, count) / potential(p, 3, np.log(0.9 / (1 - p["maturity"])) / p["growth"])
    kernel = {"ratio": rng.uniform(0.1, 0.3, count), "width": rng.uniform(0.08, 0.14, count)}
    return p | kernel | {"beta": beta, "attack": rng.uniform(8, 16, count), "K": np.ones(count)}


def perch_grid(p, ages):
    """Weights for the number, the spawners and each age's danger, from densities at these shares of the lifespan."""
    area = CubicSpline(ages, np.eye(len(ages))).antiderivative()
    length = 1 - 0.9 * np.exp(-np.outer(p.growth * p.lifespan, ages))
    weights, mature = area(1) - area(0), area(1) - area(np.log(0.9 / (1 - p.maturity)) / p.growth / p.lifespan)
    victim, cannibal = length[:, :, None], length[:, None]
    miss = (victim - p.ratio[:, None, None] * cannibal) / p.width[:, None, None]
    return weights, (mature * length**3).T, weights * cannibal**2 * np.exp(-miss * miss / 2)


def solve_perch(p, span, fineness):
    """The state is the eggs, and the log of the density per lifespan at ages that move on by one node in a step."""
    count = round(56 * fineness)
    h, ages = p.lifespan / count, np.arange(count + 1) / count
    whole, half = perch_grid(p, ages), perch_grid(p, ages[1:] - 0.5 / count)

    def shifted(y):
        return np.vstack([y[0], np.log(p.emergence * p.lifespan * y[0]), y[1:-1]])

    def rates(y, halves):
        _, mature, kernel = half if halves == 1 else whole
        density = np.exp(shifted(y)[1:] if halves == 2 else y[1 : len(mature) + 1])
        danger = (kernel @ density.T.copy()[..., None])[..., 0].T
        mu = p.mu + p.attack * danger / (p.K + danger)
        change = np.zeros_like(y)
        change[0] = p.beta * (mature * density).sum(0) - p.emergence * y[0]
        change[1:-1] = -(mu[1:] if halves == 2 else mu[:count])
        return change

    def observe(y):
        density = np.exp(y[1:])
        return np.array([y[0], whole[0] @ density, (whole[1] * density).sum(0)])

    # The first to hatch are the edge of the population, where a node has half the density.
    start = np.vstack([p.n0, np.log(p.emergence * p.lifespan * p.n0 / 2), np.full((count, len(h)), -np.inf)])
    return march(lambda y: shifted(runge_kutta(rates, y, h)), start, h, span, observe)


PERCH = Structure(
    "cannibalism",
    """
    [environment.eggs]
    initial = "n0"
    rate = "beta * spawners - emergence * eggs"
    [population.perch]
    recruitment = "emergence * eggs"
    states.length = { birth = 0.1, rate = "growth * (1 - length)" }
    feels.danger = "perch.length**2 * exp(-((length - ratio * perch.length) / width)**2 / 2)"
    mortality = "mu + attack * danger / (K + danger)"
    dies_when = "age >= lifespan"
    sums.spawners = "where(length >= maturity, length**3, 0)"
    """,
    draw_perch,
    solve_perch,
    "eggs perch spawners",
    duration=200,
    times="lifespan",
    rates="growth mu emergence beta attack",
    densities="K n0",
)

STRUCTURES = [TREES, PERCH]
