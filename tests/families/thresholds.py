"""Larvae that become adults of another population at a threshold, against delay equations. All start as adults."""

import numpy as np

from tests.families.solvers import Structure, flow, log_uniform


def draw_frogs(rng, count):
    """In units that make the steady larval period about 1."""
    r0, hazard, mu = log_uniform(rng, 0.2, 60, count), rng.uniform(0.7, 2, count), log_uniform(rng, 2, 15, count)
    mu_young, success = hazard + np.log(np.maximum(r0, 1)), rng.uniform(0.4, 0.9, count)
    return {
        "growth": mu_young / hazard,
        "K": np.ones(count),
        "mu_young": mu_young,
        "success": success,
        "mu": mu,
        "beta": r0 * mu * np.exp(hazard) / success,
        "n0": log_uniform(rng, 0.2, 1, count) / (1 + r0) * np.exp(-hazard),
    }


def solve_frogs(p, span, fineness):
    """In the time that growth keeps, of which the larval period takes a fixed amount."""
    clock, lag = np.ones_like(p.K), round(100 * fineness)

    def rates(y, past):
        (t, young, adults), (t_then, density_then) = y, past
        pace, born = p.growth / (1 + young / p.K), p.beta * adults
        crossing = pace * density_then * np.exp(-p.mu_young * (t - t_then))
        change = [clock, born - crossing - p.mu_young * young, p.success * crossing - p.mu * adults]
        return np.array(change) / pace, (t, born / pace)

    return flow(rates, [0, p.n0], 1 / lag, span, lambda y: y, lag, (0, 0))


FROGS = Structure(
    "metamorphosis",
    """
    [population.tadpoles]
    recruitment = "beta * frogs"
    states.size = { birth = 1, rate = "growth / (1 + tadpoles / K)" }
    mortality = "mu_young"
    jumps.leave = { when = "size >= 2", probability = "success", to = "frogs" }
    jumps.drown = { when = "size >= 2", daughters = 0 }
    [population.frogs]
    mortality = "mu"
    initial = [{ number = "n0" }]
    """,
    draw_frogs,
    solve_frogs,
    "tadpoles frogs",
    duration=150,
    scale=0.5,
    rates="growth mu_young mu beta",
    densities="K n0",
)


def draw_moths(rng, count):
    tau, mu, hazard = rng.uniform(1, 1.5, count), log_uniform(rng, 2, 10, count), rng.uniform(0.3, 2, count)
    return {
        "tau": tau,
        "growth": 1 / tau,
        "K": np.ones(count),
        "mu_young": hazard / tau,
        "mu": mu,
        "beta": log_uniform(rng, 0.25, 200, count) * mu * np.exp(hazard),
        "n0": log_uniform(rng, 0.001, 0.01, count),
    }


def solve_moths(p, span, fineness):
    """All larvae gain the same mass as a yardstick individual, which gives the mass at pupation."""
    survival, clock, lag = np.exp(-p.mu_young * p.tau), np.ones_like(p.K), round(60 * fineness)

    def rates(y, past):
        (_, yardstick, young, adults, biomass), (born_then, yardstick_then) = y, past
        born, pupating = p.beta * biomass, survival * born_then
        change = [
            clock,
            p.growth * np.exp(-young / p.K),
            born - pupating - p.mu_young * young,
            pupating - p.mu * adults,
            pupating * (0.001 + yardstick - yardstick_then) - p.mu * biomass,
        ]
        return np.array(change), (born, yardstick)

    return flow(rates, [0, 0, p.n0, p.n0 / 2], p.tau / lag, span, lambda y: y[1:], lag, (0, 0))


MOTHS = Structure(
    "pupal_mass",
    """
    [population.larvae]
    recruitment = "beta * biomass"
    states.mass = { birth = 0.001, rate = "growth * exp(-larvae / K)" }
    mortality = "mu_young"
    jumps.pupate = { when = "age >= tau", to = "moths" }
    [population.moths]
    states.mass = { birth = 0.5, rate = 0 }
    mortality = "mu"
    sums.biomass = "mass"
    initial = [{ number = "n0" }]
    """,
    draw_moths,
    solve_moths,
    "larvae moths biomass",
    duration=200,
    times="tau",
    rates="growth mu_young mu beta",
    densities="K n0",
)

STRUCTURES = [FROGS, MOTHS]
