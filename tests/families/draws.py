"""Individuals that draw their age at maturity at birth, against an equation with a distributed delay."""

import numpy as np

from tests.families.solvers import Structure, flow, log_uniform
from tests.families.spread import delayed


def draw_beetles(rng, count):
    tau, mu, hazard = rng.uniform(1, 1.5, count), log_uniform(rng, 0.8, 5, count), log_uniform(rng, 0.3, 3, count)
    return {
        "tau": tau,
        "width": rng.uniform(0.1, 0.7, count),
        "mu_young": hazard / tau,
        "cannibalism": log_uniform(rng, 0.01, 0.3, count),
        "mu": mu,
        "beta": log_uniform(rng, 0.2, 80, count) * mu * np.exp(hazard),
        "K": np.ones(count),
        "n0": log_uniform(rng, 0.05, 2, count),
    }


def lag_weights(width, lag):
    """The parabolic density, integrated against cubic interpolation between the steps."""
    nodes, shares = np.polynomial.legendre.leggauss(200)
    weights, points = np.zeros((2 * lag, len(width))), np.arange(len(width))
    for node, share in zip(nodes, 0.75 * (1 - nodes**2) * shares, strict=True):
        whole, part = np.divmod(lag * (1 + width * node), 1)
        for k in range(-1, 3):
            basis = np.prod([(part - j) / (k - j) for j in range(-1, 3) if j != k], axis=0)
            weights[whole.astype(int) + k - 1, points] += share * basis
    return weights


def solve_beetles(p, span, fineness):
    clock, lag = np.ones_like(p.K), round(32 * fineness)
    leaving = delayed(lag_weights(p.width, lag))

    def rates(y, _):
        _, hazard, young, adults = y
        born, mu_young = p.beta * adults * np.exp(-adults / p.K), p.mu_young + p.cannibalism * adults
        maturing = leaving(born, hazard)
        return np.array([clock, mu_young, born - maturing - mu_young * young, maturing - p.mu * adults]), None

    return flow(rates, [0, 0, p.n0], p.tau / lag, span, lambda y: [y[1] + y[2], y[2]])


BEETLES = Structure(
    "random_delay",
    """
    [population.beetles]
    random.luck = { range = [-1, 1], density = "1 - luck**2" }
    states.delay = { birth = "tau * (1 + width * luck)", rate = 0 }
    mortality = "where(age >= delay, mu, mu_young + cannibalism * adults)"
    fecundity = "where(age >= delay, beta * exp(-adults / K), 0)"
    sums.adults = "age >= delay"
    initial = [{ number = "n0", age = "2 * tau", delay = "tau" }]
    """,
    draw_beetles,
    solve_beetles,
    "beetles adults",
    duration=200,
    times="tau",
    rates="mu_young cannibalism mu beta",
    densities="K n0",
    per_density="cannibalism",
)

STRUCTURES = [BEETLES]
