"""Infected cells that burst at a threshold and so feed the environment, against delay equations."""

import numpy as np

from tests.families.solvers import Structure, flow, log_uniform


def draw_phage(rng, count):
    """Densities are in units of the nutrient that flows in, and the latent period is about 1."""
    dilution, burst, decay = rng.uniform(0.3, 0.7, count), rng.uniform(10, 50, count), rng.uniform(0.3, 2, count)
    return {
        "dilution": dilution,
        "supply": np.ones(count),
        "half": rng.uniform(0.5, 1.5, count),
        "uptake": dilution * rng.uniform(4, 7, count),
        "adsorption": log_uniform(rng, 0.5, 25, count) * (dilution + decay) * np.exp(dilution) / burst,
        "decay": decay,
        "lysis": rng.uniform(1, 2, count),
        "burst": burst,
        "recycled": rng.uniform(0.1, 0.6, count),
        "n0": log_uniform(rng, 0.1, 0.5, count),
        "phage0": log_uniform(rng, 0.1, 1, count),
    }


def solve_phage(p, span, fineness):
    """In the time that the infection's progress keeps, of which the latent period takes a fixed amount."""
    clock, lag = np.ones_like(p.half), round(14 * fineness)

    def rates(y, past):
        (t, nutrient, bacteria, infected, phage), (t_then, density_then) = y, past
        bacteria, f = np.exp(bacteria), nutrient / (p.half + nutrient)
        pace, infections = p.lysis * (0.5 + f), p.adsorption * phage * bacteria
        bursting = pace * density_then * np.exp(-p.dilution * (t - t_then))
        change = [
            clock,
            p.dilution * (p.supply - nutrient) - p.uptake * f * bacteria + p.recycled * bursting,
            p.uptake * f - p.dilution - p.adsorption * phage,
            infections - bursting - p.dilution * infected,
            p.burst * bursting - infections - (p.dilution + p.decay) * phage,
        ]
        return np.array(change) / pace, (t, infections / pace)

    start = [p.supply, np.log(p.n0), 0, p.phage0]
    return flow(rates, start, 1 / lag, span, lambda y: [y[0], y[2], y[3], np.exp(y[1])], lag, (0, 0))


PHAGE = Structure(
    "phage",
    """
    [define]
    f = "nutrient / (half + nutrient)"
    infections = "adsorption * phage * bacteria"
    [environment.nutrient]
    initial = "supply"
    rate = "dilution * (supply - nutrient) - uptake * f * bacteria + lysate"
    [environment.bacteria]
    initial = "n0"
    rate = "(uptake * f - dilution) * bacteria - infections"
    [environment.phage]
    initial = "phage0"
    rate = "released - infections - (dilution + decay) * phage"
    [population.infected]
    recruitment = "infections"
    states.progress = { birth = 0, rate = "lysis * (0.5 + f)" }
    mortality = "dilution"
    dies_when = "progress >= 1"
    sums.released = { value = "burst", through = "progress >= 1" }
    sums.lysate = { value = "recycled", through = "progress >= 1" }
    """,
    draw_phage,
    solve_phage,
    "nutrient infected phage bacteria",
    duration=300,
    rates="dilution uptake adsorption decay lysis",
    densities="supply half n0 phage0",
    per_density="adsorption",
)

STRUCTURES = [PHAGE]
