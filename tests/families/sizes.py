"""Size-structured consumers whose moments obey delay equations exactly. All start with adults only.

Where food sets the pace of growth, the equations are solved in the time that the growth itself keeps. Maturation
takes a fixed amount of it.
"""

import numpy as np

from tests.families.solvers import Structure, flow, log_uniform

POWERS = np.arange(3)[:, None]


def draw_chemostat(rng, count):
    """In units that make the steady food level 1, and the pace of growth there 1."""
    half, capacity = rng.uniform(2, 5, count), log_uniform(rng, 0.55, 60, count)
    supply, mu_young = rng.uniform(1, 4, count), rng.uniform(0.8, 3, count)
    return {
        "dilution": supply / (1 + capacity),
        "K": capacity,
        "food0": np.ones(count),
        "half": half,
        "growth": half + 1,
        "intake": half + 1,
        "mu": rng.uniform(3, 18, count) / (half + 1),
        "mu_young": mu_young,
        "n0": supply * np.exp(-mu_young) * rng.uniform(0.2, 0.5, count),
    }


def draw_stages(rng, count):
    p = draw_chemostat(rng, count)
    return p | {"q": log_uniform(rng, 0.05, 3, count), "beta": p["growth"] ** 2 * p["mu"] * np.exp(p["mu_young"])}


def solve_stages(p, span, fineness):
    clock, lag = np.ones_like(p.K), round(36 * fineness)

    def rates(y, past):
        (t, food, young, adults), (t_then, density_then) = y, past
        f = food / (p.half + food)
        pace, born = p.growth * f, p.beta * f * adults
        maturing = pace * density_then * np.exp(-p.mu_young * (t - t_then))
        grazing = p.dilution * (p.K - food) - p.intake * f * (young + p.q * adults)
        change = [clock, grazing, born - maturing - p.mu_young * young, maturing - p.mu / f * adults]
        return np.array(change) / pace, (t, born / pace)

    return flow(rates, [p.food0, 0, p.n0], 1 / lag, span, lambda y: [y[0], y[1] + y[2], y[2]], lag, (0, 0))


STAGES = Structure(
    "juveniles_and_adults",
    """
    [define]
    f = "food / (half + food)"
    [environment.food]
    initial = "food0"
    rate = "dilution * (K - food) - intake * f * (consumers - adults + q * adults)"
    [population.consumers]
    states.size = { birth = 1, rate = "where(size >= 2, 0, growth * f)" }
    mortality = "where(size >= 2, mu / f, mu_young)"
    fecundity = "where(size >= 2, beta * f, 0)"
    sums.adults = "size >= 2"
    initial = [{ number = "n0", size = 2 }]
    """,
    draw_stages,
    solve_stages,
    "food consumers adults",
    duration=150,
    scale=0.5,
    rates="dilution growth intake beta mu mu_young",
    densities="K half food0 n0",
)


def moments(sums, entering, gain, loss, mu):
    """The change in the sums of 1, L and L**2, where L' = gain - loss L."""
    change = entering - (POWERS * loss + mu) * sums
    change[1:] += POWERS[1:] * gain * sums[:-1]
    return change


def draw_roach(rng, count):
    p, maturity = draw_chemostat(rng, count), rng.uniform(0.55, 0.75, count)
    survival = ((1 - maturity) / 0.8) ** p["mu_young"]
    return p | {"Lj": maturity, "beta": p["growth"] ** 2 * p["mu"] / survival / maturity**2}


def solve_roach(p, span, fineness):
    clock, lag = np.ones_like(p.K), round(28 * fineness)
    newborn, mature = 0.2**POWERS, p.Lj**POWERS

    def rates(y, past):
        (t, food), young, adults, (t_then, density_then) = y[:2], y[2:5], y[5:], past
        f = food / (p.half + food)
        pace, born = p.growth * f, p.beta * f * adults[2]
        maturing = pace * density_then * np.exp(-p.mu_young * (t - t_then))
        change = [
            clock,
            p.dilution * (p.K - food) - p.intake * f * (young[2] + adults[2]),
            *moments(young, born * newborn - maturing * mature, pace, pace, p.mu_young),
            *moments(adults, maturing * mature, pace, pace, p.mu / f),
        ]
        return np.array(change) / pace, (t, born / pace)

    start = [p.food0, 0, 0, 0, *p.n0 * 0.8**POWERS]
    return flow(
        rates, start, np.log(0.8 / (1 - p.Lj)) / lag, span, lambda y: [y[0], y[1] + y[4], y[3] + y[6]], lag, (0, 0)
    )


ROACH = Structure(
    "roach",
    """
    [define]
    f = "food / (half + food)"
    [environment.food]
    initial = "food0"
    rate = "dilution * (K - food) - intake * f * surface"
    [population.roach]
    states.length = { birth = 0.2, rate = "growth * f * (1 - length)" }
    mortality = "where(length >= Lj, mu / f, mu_young)"
    fecundity = "where(length >= Lj, beta * f * length**2, 0)"
    sums.surface = "length**2"
    initial = [{ number = "n0", length = 0.8 }]
    """,
    draw_roach,
    solve_roach,
    "food roach surface",
    duration=150,
    scale=0.5,
    rates="dilution growth intake beta mu mu_young",
    densities="K half food0 n0",
)


def draw_daphnia(rng, count):
    mu, growth, tau = rng.uniform(0.3, 0.9, count), log_uniform(rng, 0.2, 1, count), rng.choice([1, 1.2, 1.37], count)
    steady_f = rng.uniform(0.5, 0.8, count)
    length = steady_f - (steady_f - 0.2) * np.exp(-growth * (tau + 1 / mu))
    return {
        "r": rng.uniform(0.7, 1.5, count),
        "K": rng.uniform(0.5, 12, count),
        "half": np.ones(count),
        "growth": growth,
        "intake": np.ones(count),
        "tau": tau,
        "beta": mu * np.exp(mu * tau) / steady_f / length**2,
        "mu": mu,
        "n0": log_uniform(rng, 0.02, 0.3, count),
    }


def solve_daphnia(p, span, fineness):
    """All lengths approach that of a yardstick individual at one rate, which gives the length at maturity."""
    clock, lag = np.ones_like(p.K), round(14 * fineness)
    newborn, survival, memory = 0.2**POWERS, np.exp(-p.mu * p.tau), np.exp(-p.growth * p.tau)

    def rates(y, past):
        food, yardstick, everyone, adults, (born_then, yardstick_then) = np.exp(y[1]), y[2], y[3:6], y[6:], past
        f = food / (p.half + food)
        gain, born = p.growth * f, p.beta * f * adults[2]
        length = yardstick + memory * (0.2 - yardstick_then)
        change = [
            clock,
            p.r * (1 - food / p.K) - p.intake * everyone[2] / (p.half + food),
            gain - p.growth * yardstick,
            *moments(everyone, born * newborn, gain, p.growth, p.mu),
            *moments(adults, survival * born_then * length**POWERS, gain, p.growth, p.mu),
        ]
        return np.array(change), (born, yardstick)

    start = [np.log(p.K), 0, *[*p.n0 * 0.5**POWERS] * 2]
    return flow(rates, start, p.tau / lag, span, lambda y: [np.exp(y[0]), y[2], y[4]], lag, (0, 0))


DAPHNIA = Structure(
    "daphnia",
    """
    [define]
    f = "food / (half + food)"
    [environment.food]
    initial = "K"
    rate = "r * food * (1 - food / K) - intake * f * surface"
    [population.daphnia]
    states.length = { birth = 0.2, rate = "growth * (f - length)" }
    mortality = "mu"
    fecundity = "where(age >= tau, beta * f * length**2, 0)"
    sums.surface = "length**2"
    initial = [{ number = "n0", length = 0.5, age = "tau" }]
    """,
    draw_daphnia,
    solve_daphnia,
    "food daphnia surface",
    duration=400,
    times="tau",
    rates="r growth intake beta mu",
    densities="K half n0",
)

STRUCTURES = [STAGES, ROACH, DAPHNIA]
