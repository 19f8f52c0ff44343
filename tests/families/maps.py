"""One-dimensional maps as yearly events, against their iterates and Lyapunov exponents."""

from functools import partial

import numpy as np

from tests.families.solvers import Structure, average_survival, log_uniform, yearly_tracks


def iterate(advance, p, span, fineness):
    n, years, stretches = p.n0, [], []
    deaths = getattr(p, "mu", None)
    average, last = (1, 1) if deaths is None else (average_survival(deaths), np.exp(-deaths))
    for _ in range(span):
        years.append([[n * average], [n * last], [n]])
        image = advance(p, n * last * (1 + 1e-20j))  # the complex step gives the derivative to rounding
        stretches.append(np.log(abs(image.imag / (1e-20 * n))))
        n = image.real
    return yearly_tracks(years, np.mean(stretches[span // 2 :], axis=0))


def shared(rng, count):
    return {"year": np.ones(count), "K": np.ones(count), "n0": log_uniform(rng, 0.02, 0.9, count)}


COMMON = {"outputs": "N", "duration": 1000, "patience": 8, "times": "year", "exact": "year"}

RICKER = Structure(
    "ricker",
    """
    [environment.N]
    initial = "n0"
    rate = 0
    [event.generation]
    every = "year"
    set.N = "N * exp(r * (1 - N / K))"
    """,
    lambda rng, count: shared(rng, count) | {"r": rng.uniform(1, 4.2, count)},
    partial(iterate, lambda p, n: n * np.exp(p.r * (1 - n / p.K))),
    densities="K n0",
    **COMMON,
)

LOGISTIC = Structure(
    "logistic",
    """
    [environment.N]
    initial = "n0"
    rate = 0
    [event.generation]
    every = "year"
    set.N = "r * N * (1 - N / K)"
    """,
    lambda rng, count: shared(rng, count) | {"r": 3.95 - 3.4 * rng.random(count) ** 2},
    partial(iterate, lambda p, n: p.r * n * (1 - n / p.K)),
    densities="K n0",
    **COMMON,
)

MAYNARD_SMITH = Structure(
    "maynard_smith",
    """
    [population.N]
    mortality = "mu"
    initial = [{ number = "n0" }]
    [event.generation]
    every = "year"
    population.N = { offspring = "eggs / (1 + (N / K)**b)", survival = 0 }
    """,
    lambda rng, count: (
        shared(rng, count)
        | {"mu": rng.uniform(0.1, 2, count), "eggs": log_uniform(rng, 2, 60, count), "b": rng.uniform(1, 6, count)}
    ),
    partial(iterate, lambda p, n: p.eggs * n / (1 + (n / p.K) ** p.b)),
    rates="mu",
    densities="K n0",
    **COMMON,
)

ALLEE = Structure(
    "allee",
    """
    [population.N]
    initial = [{ number = "n0" }]
    [event.generation]
    every = "year"
    population.N = { offspring = "exp(r * (1 - N / K)) * N / (mates + N)", survival = 0 }
    """,
    lambda rng, count: (
        shared(rng, count) | {"r": rng.uniform(1.2, 4.2, count), "mates": log_uniform(rng, 0.005, 0.5, count)}
    ),
    partial(iterate, lambda p, n: n * np.exp(p.r * (1 - n / p.K)) * n / (p.mates + n)),
    densities="K n0 mates",
    **COMMON,
)

STRUCTURES = [RICKER, LOGISTIC, MAYNARD_SMITH, ALLEE]
