"""Seasonally forced and pulsed models, against Runge-Kutta in log densities from one break to the next."""

import numpy as np

from tests.families.solvers import Structure, log_uniform, season, yearly_tracks


def draw_breeders(rng, count):
    width, mu = log_uniform(rng, 0.002, 0.3, count), rng.uniform(0.3, 1.2, count)
    return {
        "year": np.ones(count),
        "peak": rng.uniform(0.2, 0.8, count),
        "width": width,
        "beta": mu * rng.uniform(0.7, 3, count) / width,
        "mu": mu,
        "crowding": np.ones(count),
        "catch": rng.uniform(0, 0.6, count),
        "start": rng.choice([1.0, 10, 50, 100], count),
        "n0": log_uniform(rng, 0.01, 1, count),
    }


def solve_breeders(p, span, fineness):
    """Between breaks the equation is logistic, so its solution is known and monotonic."""
    n, years = p.n0, []
    parts = [(p.peak - p.width / 2, -p.mu), (p.width, p.beta - p.mu), (1 - p.peak - p.width / 2, -p.mu)]
    for year in range(span):
        path, area = [n * (1 - p.catch * (year >= p.start))], 0
        for length, r in parts:
            crowded = p.crowding * path[-1] * np.expm1(r * length) / r
            area = area + np.log1p(crowded) / p.crowding
            path.append(path[-1] * np.exp(r * length) / (1 + crowded))
        years.append([[area], [np.min(path, 0)], [np.max(path, 0)]])
        n = path[-1]
    return yearly_tracks(years)


BREEDERS = Structure(
    "breeding_season",
    """
    [population.fish]
    mortality = "mu + crowding * fish"
    fecundity = "where(cos(2 * pi * (t - peak) / year) > cos(pi * width / year), beta, 0)"
    initial = [{ number = "n0" }]
    [event.harvest]
    every = "year"
    first = "start"
    population.fish = { survival = "1 - catch" }
    """,
    draw_breeders,
    solve_breeders,
    "fish",
    duration=500,
    patience=16,
    times="year peak width start",
    rates="beta mu crowding",
    densities="n0",
    per_density="crowding",
    exact="year start",
)


def draw_pair(rng, count):
    return {
        "year": np.ones(count),
        "r": rng.uniform(4, 8, count),
        "K": np.ones(count),
        "attack": rng.uniform(9, 14, count),
        "half": log_uniform(rng, 0.2, 1.2, count),
        "mu": rng.uniform(5, 7, count),
        "x0": rng.uniform(0.2, 1, count),
        "y0": log_uniform(rng, 0.02, 0.4, count),
    }


def solve_pair(p, span, fineness):
    def rates(t, y):
        prey, predator = np.exp(y)
        encounters = p.attack / (p.half + prey)
        growth = p.r * (1 + p.amplitude * np.sin(2 * np.pi * t) - prey / p.K)
        return np.array([growth - encounters * predator, encounters * prey - p.mu])

    y, years = np.log([p.x0, p.y0]), []
    for _ in range(span):
        y, figures = season(rates, y, 0, 1, round(40 * fineness))
        years.append(figures)
    return yearly_tracks(years)


PAIR = Structure(
    "seasonal_prey",
    """
    [environment.prey]
    initial = "x0"
    rate = "r * prey * (1 + amplitude * sin(2 * pi * t / year) - prey / K) - attack * prey * predator / (half + prey)"
    [environment.predator]
    initial = "y0"
    rate = "predator * (attack * prey / (half + prey) - mu)"
    """,
    lambda rng, count: draw_pair(rng, count) | {"amplitude": rng.uniform(0.1, 1, count)},
    solve_pair,
    "prey predator",
    duration=250,
    times="year",
    rates="r attack mu",
    densities="K half x0 y0",
    exact="year",
)


def draw_control(rng, count):
    return {
        "year": np.ones(count),
        "r": rng.uniform(2, 6, count),
        "K": np.ones(count),
        "attack": rng.uniform(3, 8, count),
        "half": log_uniform(rng, 0.2, 0.8, count),
        "mu": rng.uniform(1, 3, count),
        "kill": rng.uniform(0, 0.8, count),
        "release": log_uniform(rng, 0.003, 0.8, count),
        "x0": rng.uniform(0.2, 1, count),
        "y0": log_uniform(rng, 0.02, 0.4, count),
    }


def solve_control(p, span, fineness):
    def rates(t, y):
        pest, enemy = np.exp(y)
        encounters = p.attack / (p.half + pest)
        return np.array([p.r * (1 - pest / p.K) - encounters * enemy, encounters * pest - p.mu])

    y, years = np.log([p.x0, p.y0]), []
    for _ in range(span):
        y, figures = season(rates, y, 0, 1, round(32 * fineness))
        years.append(figures)
        y = np.array([y[0] + np.log1p(-p.kill), np.logaddexp(y[1], np.log(p.release))])
    return yearly_tracks(years)


CONTROL = Structure(
    "pest_control",
    """
    [environment.pest]
    initial = "x0"
    rate = "r * pest * (1 - pest / K) - attack * pest * enemy / (half + pest)"
    [environment.enemy]
    initial = "y0"
    rate = "enemy * (attack * pest / (half + pest) - mu)"
    [event.treatment]
    every = "year"
    set = { pest = "(1 - kill) * pest", enemy = "enemy + release" }
    """,
    draw_control,
    solve_control,
    "pest enemy",
    duration=250,
    times="year",
    rates="r attack mu",
    densities="K half release x0 y0",
    exact="year",
)


def draw_measles(rng, count):
    recovery, r0 = rng.uniform(20, 40, count), rng.uniform(8, 18, count)
    return {
        "year": np.ones(count),
        "beta": r0 * recovery,
        "amplitude": rng.uniform(0.02, 0.3, count),
        "recovery": recovery,
        "mu": rng.uniform(0.02, 0.04, count),
        "people": np.ones(count),
        "s0": rng.uniform(0.9, 1.1, count) / r0,
        "i0": log_uniform(rng, 1e-4, 1e-3, count),
    }


def solve_measles(p, span, fineness):
    def rates(t, y):
        susceptible, infected = np.exp(y)
        contact = p.beta * (1 + p.amplitude * np.cos(2 * np.pi * t)) / p.people
        refill = p.mu * (p.people / susceptible - 1)
        return np.array([refill - contact * infected, contact * susceptible - p.recovery - p.mu])

    y, years = np.log([p.s0, p.i0]), []
    for _ in range(span):
        y, figures = season(rates, y, 0, 1, round(40 * fineness))
        years.append(figures)
    return yearly_tracks(years)


MEASLES = Structure(
    "measles",
    """
    [define]
    infections = "beta * (1 + amplitude * cos(2 * pi * t / year)) * S * I / people"
    [environment.S]
    initial = "s0"
    rate = "mu * (people - S) - infections"
    [environment.I]
    initial = "i0"
    rate = "infections - (recovery + mu) * I"
    """,
    draw_measles,
    solve_measles,
    "S I",
    duration=300,
    times="year",
    rates="beta recovery mu",
    densities="people s0 i0",
    exact="year",
)

STRUCTURES = [BREEDERS, PAIR, CONTROL, MEASLES]
