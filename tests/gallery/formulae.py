"""The papers' formulae, in code that shares nothing with the engine."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

DEB_STEADY = {  # mu: food, eggs a day, reserve of an egg
    0.05: (0.6499842, 0.0399282, 0.3668607),
    0.15: (0.9373698, 0.1024704, 0.3693583),
    0.30: (1.910615, 0.1370119, 0.3744326),
}


def daphnia_r0(food, mu, lj=2.5):
    f = 7e-6 * food / (1 + 7e-6 * food)
    final = 6.6 * f
    if final <= lj:
        return 0.0
    maturation = min(np.log((final - 0.8) / (final - lj)) / 0.17, 70)
    return quad(
        lambda a: 10 * f * ((final - (final - 0.8) * np.exp(-0.17 * a)) / 6.6) ** 2 * np.exp(-mu * a), maturation, 70
    )[0]


def critical_food(mu, lj=2.5):
    return brentq(lambda food: daphnia_r0(food, mu, lj) - 1, 1e4, 1e8)


def cannibalism_beta(adults, value):
    """Equation 1.7.9 of the book, for mu = tau = H = 1."""
    return np.exp(1 + adults) * (1 - adults * quad(lambda a: value * a * np.exp(-a - adults * a), 0, 1)[0])


def stage_structured_state(share, beta):
    """Food and birth rate, from equations 2.7.1 to 2.7.3."""
    food = brentq(lambda s: np.log(beta * s ** (1 - share)) - 0.5 / s**share, 1e-6, 100)
    survival = np.exp(-0.5 / food**share)
    return food, (20 - 10 * food) / (food * (share * (1 - survival) / 0.5 + (1 - share) * survival))


def nursery_state(beta, theta):
    """Larvae and eggs a unit of time, from R0 = 1 and equations 6.2.9 and 6.2A.1."""
    hazard = np.log(beta) - 1
    larvae = brentq(lambda m: theta * (m - 1.05 + np.sqrt((m - 1.05) ** 2 + 0.2 * m)) / 2 / m - hazard, 1e-6, 1e6)
    return larvae, larvae * hazard / (1 - np.exp(-hazard))


def random_growth_r0(speed, sigma, dilution, smallest=0.3):
    k = np.sqrt(speed**2 + 2 * dilution * sigma**2) / sigma**2
    return 2 * np.exp(speed / (2 * sigma**2)) * np.sinh(k * (0.5 - smallest)) / np.sinh(k * (1 - smallest))


# Model, parameters and values, each found by two methods or at two resolutions.
STEADY = [
    ("quiescent_cells", {}, {"oxygen": 0.1882895, "cycling": 6.466864, "quiescent": 37.16635, "divisions": 4.363322}),
    (
        "prey_predator_patches",
        {},
        {"empty": 0.4917932, "flying_prey": 7.666875, "flying_predators": 0.3386325, "predator_patches": 0.4819018},
    ),
    ("prey_predator_patches", {"nu": 15}, {"empty": 0.2040816, "flying_prey": 22, "prey_patches": 3.512837}),
    (
        "asterionella",
        {},
        {"nutrient": 0.4155584, "singles": 0.03173407, "pairs": 0.2281368, "fours": 0.2400924, "eights": 0.01700805},
    ),
    ("random_growth", {}, {"nutrient": 0.5239687, "cells": 2.146526, "cells_births": 2.25726, "biomass": 1.442811}),
    ("satiation_handling", {}, {"catch_rate": 1.725046, "pursuing": 0.149745, "satiation": 0.5175139}),
    ("egg_predation", {}, {"predator": 1.349302, "adults": 2.554665, "load": 0.25, "prey": 6.944299}),
    ("shaded_forest", {}, {"trees": 9.739394, "crown_area": 1.477621, "biomass": 0.9546936, "trees_births": 2.31546}),
    ("cannibal_window", {}, {"fish": 7.468842, "biomass": 1.009575, "kills": 17.9484, "fish_births": 20.1915}),
    ("red_forest", {}, {"cover": 0.2366178, "trees": 1089.41, "trees_births": 38.12934, "biomass": 13933.16}),
    ("unequal_fission", {}, {"nutrient": 1, "biomass": 1, "cells": 1.929286, "cells_births": 1.929286}),
    ("two_habitats", {}, {"adults": 2.281202, "plants": 3.977194, "in_poor": 0.34191, "plants_births": 2.330507}),
]
CYCLES = [
    (
        "quiescent_cells",
        {"hill": 20},
        {"period": 1.06074, "oxygen_min": 0.179657, "oxygen_max": 0.203357, "quiescent_mean": 36.2398},
    ),
    (
        "prey_predator_patches",
        {"nu": 1.5},
        {"period": 18.4977, "flying_predators_min": 0.02519, "flying_predators_max": 2.86218, "empty_mean": 0.978325},
    ),
    (
        "egg_predation",
        {"handling": 0.045},
        {"period": 6.1121, "predator_min": 0.8287, "predator_max": 3.7928, "adults_mean": 3.8869},
    ),
    ("unequal_fission", {"share": 0.5}, {"period": np.log(2) / 0.5}),
]
