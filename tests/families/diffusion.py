"""Juveniles whose growth is noisy, against a delay equation with the density of the time of first passage."""

import numpy as np

from tests.families.solvers import Structure, flow, log_uniform
from tests.families.spread import delayed

LONGEST = 6  # times the period without noise; fewer than 1e-6 take longer


def passage(noise, q):
    """The Laplace transform of the time from 1 to 2, with a drift of 1 and reflection at 0.75."""
    root = np.sqrt(1 + 2 * noise * q)
    up, down = (root - 1) / noise, (-root - 1) / noise
    start, end = (down - up * np.exp((down - up) * distance) for distance in (0.25, 1.25))
    return np.exp(-up) * start / end


def draw_copepods(rng, count):
    noise, hazard, mu = log_uniform(rng, 0.03, 0.2, count), rng.uniform(0.5, 2, count), log_uniform(rng, 1, 6, count)
    return {
        "growth": rng.uniform(0.9, 1.3, count),
        "noise": noise,
        "slowing": rng.uniform(0, 0.5, count),
        "mu_young": hazard,
        "mu": mu,
        "beta": log_uniform(rng, 0.2, 150, count) * mu / passage(noise, hazard),
        "K": np.ones(count),
        "n0": log_uniform(rng, 0.05, 2, count),
    }


def solve_copepods(p, span, fineness):
    """In the time that growth keeps, in which drift and variance are constant."""
    clock, lag = np.ones_like(p.K), round(28 * fineness)
    frequencies = 2 * np.pi * np.fft.rfftfreq(LONGEST * lag, 1 / lag)[:, None]
    leaving = delayed(np.fft.irfft(passage(p.noise, 1j * frequencies), axis=0)[1:])

    def rates(y, _):
        t, young, adults = y
        pace = p.growth * (1 - p.slowing * adults / (p.K + adults))
        born = p.beta * adults * np.exp(-adults / p.K)
        maturing = pace * leaving(born / pace, p.mu_young * t)
        return np.array([clock, born - maturing - p.mu_young * young, maturing - p.mu * adults]) / pace, None

    return flow(rates, [0, p.n0], 1 / lag, span, lambda y: y)


COPEPODS = Structure(
    "noisy_growth",
    """
    [define]
    pace = "growth * (1 - slowing * adults / (K + adults))"
    [population.juveniles]
    recruitment = "beta * adults * exp(-adults / K)"
    states.size = { birth = 1, rate = "pace", variance = "noise * pace", min = 0.75 }
    mortality = "mu_young"
    jumps.mature = { when = "size >= 2", to = "adults" }
    [population.adults]
    mortality = "mu"
    initial = [{ number = "n0" }]
    """,
    draw_copepods,
    solve_copepods,
    "juveniles adults",
    duration=150,
    scale=0.5,
    rates="growth mu_young mu beta",
    densities="K n0",
)

STRUCTURES = [COPEPODS]
