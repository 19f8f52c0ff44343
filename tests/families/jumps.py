"""Hosts that are infected at a rate, against equations for their moments and a delay equation."""

import numpy as np

from tests.families.solvers import Structure, flow, log_uniform

POWERS = np.arange(3)[:, None]


def draw_castrator(rng, count):
    """In units that make a host's life 1, and the number of hosts without the parasite about 1."""
    growth, r0 = log_uniform(rng, 0.7, 3, count), log_uniform(rng, 1.8, 6, count)
    r0 = np.where(rng.random(count) < 0.12, rng.uniform(0.2, 0.7, count), r0)
    surface = 1 - 1.6 / (1 + growth) + 0.64 / (1 + 2 * growth)
    virulence, recovery, decay = rng.uniform(2, 6, count), rng.uniform(0.05, 0.5, count), rng.uniform(1, 3, count)
    return {
        "growth": growth,
        "beta": r0 / surface,
        "mu": np.ones(count),
        "K": 1 / np.maximum(r0 - 1, 0.5),
        "contact": log_uniform(rng, 0.4, 200, count),
        "virulence": virulence,
        "recovery": recovery,
        "shedding": decay * (1 + virulence + recovery) / surface,
        "decay": decay,
        "n0": log_uniform(rng, 0.05, 0.3, count),
        "spores0": log_uniform(rng, 0.01, 0.05, count),
    }


def solve_castrator(p, span, fineness):
    """For the sums of 1, L and L**2 over each population. The steps shorten where infection is fast."""
    clock, newborn = np.ones_like(p.K), 0.2**POWERS

    def rates(y, _):
        spores, healthy, infected = y[1], y[2:5], y[5:]
        born = p.beta * healthy[2] / (1 + (healthy[0] + infected[0]) / p.K)
        moving = p.contact * spores * healthy - p.recovery * infected
        change = [born * newborn - moving - p.mu * healthy, moving - (p.mu + p.virulence) * infected]
        for each, sums in zip(change, (healthy, infected), strict=True):
            each[1:] += POWERS[1:] * p.growth * (sums[:-1] - sums[1:])
        shed = p.shedding * infected[2] - p.decay * spores
        return np.vstack([clock, shed, *change]) / (1 + p.contact * spores / 10), None

    start = [p.spores0, *p.n0 * 0.6**POWERS, 0, 0, 0]
    return flow(rates, start, 0.05 / fineness, span, lambda y: [y[0], y[4], y[1]])


CASTRATOR = Structure(
    "castrating_parasite",
    """
    [environment.spores]
    initial = "spores0"
    rate = "shedding * infected_surface - decay * spores"
    [population.healthy]
    states.length = { birth = 0.2, rate = "growth * (1 - length)" }
    mortality = "mu"
    fecundity = "beta * length**2 / (1 + (healthy + infected) / K)"
    jumps.infection = { rate = "contact * spores", to = "infected" }
    initial = [{ number = "n0", length = 0.6 }]
    [population.infected]
    states.length = { birth = 0.2, rate = "growth * (1 - length)" }
    mortality = "mu + virulence"
    jumps.cure = { rate = "recovery", to = "healthy" }
    sums.infected_surface = "length**2"
    """,
    draw_castrator,
    solve_castrator,
    "spores infected healthy",
    duration=250,
    scale=0.5,
    rates="growth beta mu contact virulence recovery shedding decay",
    densities="K n0 spores0",
    per_density="contact",
)


def draw_rabies(rng, count):
    """After Anderson et al. (1981), with a fixed latent period, and the foxes' capacity near 1."""
    latency, mu, virulence = rng.uniform(0.3, 0.8, count), rng.uniform(0.4, 0.8, count), rng.uniform(2, 5, count)
    r = np.where(rng.random(count) < 0.12, -mu * rng.uniform(0.5, 0.8, count), rng.uniform(0.6, 1.6, count))
    return {
        "latency": latency,
        "beta": mu + r,
        "mu": mu,
        "crowding": abs(r),
        "virulence": virulence,
        "contact": log_uniform(rng, 0.5, 25, count) * (mu + virulence) * np.exp(mu * latency),
        "n0": log_uniform(rng, 0.1, 0.4, count),
        "rabid0": log_uniform(rng, 0.002, 0.02, count),
    }


def solve_rabies(p, span, fineness):
    clock, lag = np.ones_like(p.mu), round(12 * fineness)

    def rates(y, past):
        (_, hazard, healthy, latent, rabid), (bitten_then, hazard_then) = y, past
        healthy = np.exp(healthy)
        mu, bitten = p.mu + p.crowding * (healthy + latent + rabid), p.contact * rabid * healthy
        onset = bitten_then * np.exp(hazard_then - hazard)
        growth = p.beta - mu - p.contact * rabid
        change = [clock, mu, growth, bitten - onset - mu * latent, onset - (mu + p.virulence) * rabid]
        return np.array(change), (bitten, hazard)

    start = [0, np.log(p.n0), 0, p.rabid0]
    return flow(rates, start, p.latency / lag, span, lambda y: [y[3], y[2] + y[3], np.exp(y[1])], lag, (0, 0))


RABIES = Structure(
    "rabies",
    """
    [define]
    deaths = "mu + crowding * (healthy + infected)"
    [population.healthy]
    mortality = "deaths"
    fecundity = "beta"
    jumps.bite = { rate = "contact * rabid", to = "infected", set.age = 0 }
    initial = [{ number = "n0" }]
    [population.infected]
    mortality = "deaths + where(age >= latency, virulence, 0)"
    sums.rabid = "age >= latency"
    initial = [{ number = "rabid0", age = "latency" }]
    """,
    draw_rabies,
    solve_rabies,
    "rabid infected healthy",
    duration=200,
    scale=0.5,
    times="latency",
    rates="beta mu crowding virulence contact",
    densities="n0 rabid0",
    per_density="crowding contact",
)

STRUCTURES = [CASTRATOR, RABIES]
