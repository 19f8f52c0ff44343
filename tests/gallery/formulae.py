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
