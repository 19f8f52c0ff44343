"""Age classes that breed once a year, against their Leslie matrices. Whole-number ages tie with the events."""

import numpy as np

from tests.families.solvers import Structure, average_survival, log_uniform, yearly_tracks

AGES = np.arange(17)[:, None]  # just after breeding


def draw_stock(rng, count):
    maturity, mu = rng.integers(1, 8, count).astype(float), rng.uniform(0.2, 1.2, count)
    start = rng.choice([0, 3, 50, 200], count)
    return {
        "year": np.ones(count),
        "maturity": maturity,
        "mu": mu,
        "eggs": log_uniform(rng, 0.5, 40, count) * np.exp(mu * maturity) * -np.expm1(-mu),
        "catch": rng.uniform(0, 0.8, count),
        "start": start + 0.5,
        "K": np.ones(count),
        "n0": log_uniform(rng, 0.01, 3, count),
    }


def solve_stock(p, span, fineness):
    """The eighth age class gathers all that are older."""
    n, years = (AGES[:8] == 0) * p.n0, []
    half, adult = np.exp(-p.mu / 2), AGES[:8] >= p.maturity
    for year in range(span):
        spring = np.array([n.sum(0), (n * adult).sum(0)])
        n = n * half * (1 - p.catch * adult * (year + 1 > p.start))
        autumn = np.array([n.sum(0), (n * adult).sum(0)])
        years.append([(spring + autumn) / 2 * average_survival(p.mu / 2), autumn * half, spring])
        n = np.vstack([0 * n[:1], n[:-2], n[-2] + n[-1]]) * half
        spawners = (n * adult).sum(0)
        n[0] = p.eggs * spawners / (1 + spawners / p.K)
    return yearly_tracks(years)


STOCK = Structure(
    "harvested_stock",
    """
    [population.fish]
    mortality = "mu"
    sums.adults = "age >= maturity"
    initial = [{ number = "n0" }]
    [event.spawning]
    every = "year"
    population.fish = { offspring = "where(age >= maturity, eggs / (1 + adults / K), 0)" }
    [event.harvest]
    every = "year"
    first = "start"
    population.fish = { survival = "where(age >= maturity, 1 - catch, 1)" }
    """,
    draw_stock,
    solve_stock,
    "fish adults",
    duration=1000,
    patience=16,
    times="year maturity start",
    rates="mu",
    densities="K n0",
    exact="year maturity start",
)


def draw_broods(rng, count):
    life, mu = rng.choice([2.0, 2, 3, 3, 4, 5, 7, 13, 17], count), rng.uniform(0.05, 0.5, count)
    return {
        "year": np.ones(count),
        "life": life,
        "mu": mu,
        "eggs": log_uniform(rng, 0.4, 25, count) * np.exp(mu * life),
        "K": np.ones(count),
        "n0": log_uniform(rng, 0.01, 1, count),
        "n1": log_uniform(rng, 0.01, 1, count) * (rng.random(count) < 0.5),
    }


def solve_broods(p, span, fineness):
    n, years = (AGES == 0) * p.n0 + (AGES == 1) * p.n1, []
    survival, ripe = np.exp(-p.mu), p.life == AGES + 1
    for _ in range(span):
        total = n.sum(0)
        years.append([[total * average_survival(p.mu)], [total * survival], [total]])
        young = p.eggs * (n * ripe).sum(0) * np.exp(-total * survival / p.K)
        n = np.vstack([young, (n * ~ripe)[:-1]]) * survival
    return yearly_tracks(years)


BROODS = Structure(
    "semelparous",
    """
    [population.cicadas]
    mortality = "mu"
    initial = [{ number = "n0" }, { number = "n1", age = "year" }]
    [event.emergence]
    every = "year"
    population.cicadas = { offspring = "where(age >= life, eggs * exp(-cicadas / K), 0)", survival = "age < life" }
    """,
    draw_broods,
    solve_broods,
    "cicadas",
    duration=3000,
    times="year life",
    rates="mu",
    densities="K n0 n1",
    exact="year life",
)


def draw_matrix(rng, count, greatest_r0):
    s1, s2, shares = rng.uniform(0.2, 0.9, count), rng.uniform(0.2, 0.9, count), rng.dirichlet([1, 1, 1], count).T
    f1, f2, f3 = log_uniform(rng, 0.4, greatest_r0, count) * shares / [np.ones(count), s1, s1 * s2]
    start = {"year": np.ones(count), "n0": log_uniform(rng, 0.01, 1, count)}
    return start | {"s1": s1, "s2": s2, "f1": f1, "f2": f2, "f3": f3}


def solve_matrix(p, span, fineness):
    n, years = (AGES[:3] == 0) * p.n0, []
    for _ in range(span):
        total = n.sum(0)
        years.append([[total]] * 3)
        young = (p.f1 * n[0] + p.f2 * n[1] + p.f3 * n[2]) * np.exp(-total / getattr(p, "K", np.inf))
        n = np.array([young, p.s1 * n[0], p.s2 * n[1]]).clip(max=1e200)
    return yearly_tracks(years)


MATRIX = """
    [population.birds]
    initial = [{ number = "n0" }]
    [event.breeding]
    every = "year"
    [event.breeding.population.birds]
    survival = "where(age >= 3 * year, 0, where(age >= 2 * year, s2, s1))"
    offspring = "CROWDING * where(age >= 3 * year, f3, where(age >= 2 * year, f2, f1))"
    """

LINEAR = Structure(
    "linear_matrix",
    MATRIX.replace("CROWDING * ", ""),
    lambda rng, count: draw_matrix(rng, count, 2.5),
    solve_matrix,
    "birds",
    duration=1000,
    patience=16,
    times="year",
    densities="n0",
    exact="year",
)

CROWDED = Structure(
    "ricker_matrix",
    MATRIX.replace("CROWDING", "exp(-birds / K)"),
    lambda rng, count: draw_matrix(rng, count, 60) | {"K": np.ones(count)},
    solve_matrix,
    "birds",
    duration=1500,
    patience=8,
    times="year",
    densities="K n0",
    exact="year",
)

STRUCTURES = [STOCK, BROODS, LINEAR, CROWDED]
