"""Populations that mature at a fixed age, against their delay equations. All start with adults only."""

from functools import partial

import numpy as np

from tests.families.solvers import Structure, flow, log_uniform


def delays(rng, count):
    """Round ones, which round intervals divide, and others."""
    return np.where(rng.random(count) < 0.5, rng.choice([1, 1.5], count), rng.uniform(1, 1.5, count))


def draw_single(rng, count, deaths, r0):
    tau, mu, hazard = delays(rng, count), log_uniform(rng, *deaths, count), log_uniform(rng, 0.3, 5, count)
    return {
        "tau": tau,
        "mu": mu,
        "mu_young": hazard / tau,
        "beta": log_uniform(rng, *r0, count) * mu * np.exp(hazard),
        "K": np.ones(count),
        "n0": log_uniform(rng, 0.05, 2, count),
    }


def solve_single(crowding, p, span, fineness):
    survival, clock, lag = np.exp(-p.mu_young * p.tau), np.ones_like(p.tau), round(28 * fineness)

    def births(adults):
        return p.beta * adults * crowding(p, adults)

    def rates(y, born_then):
        _, young, adults = y
        born, maturing = births(adults), survival * born_then
        return np.array([clock, born - maturing - p.mu_young * young, maturing - p.mu * adults]), born

    return flow(rates, [0, p.n0], p.tau / lag, span, lambda y: [births(y[1]), y[0] + y[1], y[1]], lag, 0)


SINGLE = """
    [population.N]
    mortality = "where(age >= tau, mu, mu_young)"
    fecundity = "where(age >= tau, FECUNDITY, 0)"
    sums.adults = "age >= tau"
    initial = [{ number = "n0", age = "tau" }]
    """
COMMON = {"outputs": "N_births N adults", "times": "tau", "rates": "mu mu_young beta", "densities": "K n0"}

BLOWFLIES = Structure(
    "blowflies",
    SINGLE.replace("FECUNDITY", "beta * exp(-adults / K)"),
    partial(draw_single, deaths=(0.7, 5), r0=(0.5, 60)),
    partial(solve_single, lambda p, adults: np.exp(-adults / p.K)),
    duration=200,
    **COMMON,
)

MACKEY_GLASS = Structure(
    "mackey_glass",
    SINGLE.replace("FECUNDITY", "beta / (1 + (adults / K)**n)"),
    lambda rng, count: draw_single(rng, count, (0.6, 2.2), (0.8, 3)) | {"n": rng.uniform(4, 12, count)},
    partial(solve_single, lambda p, adults: 1 / (1 + (adults / p.K) ** p.n)),
    duration=400,
    **COMMON,
)


def draw_predator(rng, count):
    tau, mu, mu_young = delays(rng, count), rng.uniform(0.4, 1.2, count), rng.uniform(0.2, 1, count)
    half = log_uniform(rng, 0.4, 4, count)
    return {
        "tau": tau,
        "mu": mu,
        "mu_young": mu_young,
        "r": rng.uniform(1, 3, count),
        "K": np.ones(count),
        "half": half,
        "attack": log_uniform(rng, 0.6, 5, count) * mu * np.exp(mu_young * tau) * (half + 1),
        "n0": log_uniform(rng, 0.01, 0.2, count),
    }


def solve_predator(p, span, fineness):
    survival, clock, lag = np.exp(-p.mu_young * p.tau), np.ones_like(p.tau), round(20 * fineness)

    def rates(y, born_then):
        _, prey, young, adults = y
        prey = np.exp(prey)
        risk = p.attack * adults / (p.half + prey)
        born, maturing = risk * prey, survival * born_then
        growth = p.r * (1 - prey / p.K) - risk
        return np.array([clock, growth, born - maturing - p.mu_young * young, maturing - p.mu * adults]), born

    return flow(rates, [np.log(p.K), 0, p.n0], p.tau / lag, span, lambda y: [np.exp(y[0]), y[1] + y[2], y[2]], lag, 0)


PREDATOR = Structure(
    "delayed_predator",
    """
    [environment.prey]
    initial = "K"
    rate = "r * prey * (1 - prey / K) - attack * prey / (half + prey) * adults"
    [population.predators]
    mortality = "where(age >= tau, mu, mu_young)"
    fecundity = "where(age >= tau, attack * prey / (half + prey), 0)"
    sums.adults = "age >= tau"
    initial = [{ number = "n0", age = "tau" }]
    """,
    draw_predator,
    solve_predator,
    "prey predators adults",
    duration=500,
    times="tau",
    rates="mu mu_young r attack",
    densities="K half n0",
)

STRUCTURES = [BLOWFLIES, MACKEY_GLASS, PREDATOR]
