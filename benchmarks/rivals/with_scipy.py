"""Whole cohorts, with a call of `solve_ivp` for each cohort interval."""

import numpy as np
from scipy.integrate import solve_ivp


def _rates(_: float, y: np.ndarray, mu: float, supply: float) -> np.ndarray:
    """Food, then numbers and lengths. The first cohort is open, and its length is the sum of its lengths."""
    number, length = y[1:].reshape(2, -1)
    f = 7e-6 * y[0] / (1 + 7e-6 * y[0])
    area = number[1:] * length[1:] ** 2
    eggs = 10 / 6.6**2 * (area * (length[1:] >= 2.5) * np.clip(1.5 * (f - length[1:] / 19.8), 0, f)).sum()
    deaths, growth = -mu * number, 0.17 * np.maximum(6.6 * f - length, 0)
    deaths[0] += eggs
    growth[0] = 0.8 * eggs + 0.17 * max(6.6 * f * number[0] - length[0], 0) - mu * length[0]
    surface = area.sum() + 0.8 * (2 * length[0] - 0.8 * number[0])
    return np.concatenate([[supply - 0.5 * y[0] - 1.8e6 * f * surface], deaths, growth])


def _one(mu: float, supply: float, interval: float, duration: float) -> list[float]:
    level, number, length, daily = supply / 0.5, np.array([1e-3]), np.array([0.8]), []
    for step in range(1, round(duration / interval) + 1):
        start = np.concatenate([[level, 0], number, [0], length])
        y = solve_ivp(_rates, (0, interval), start, args=(mu, supply), rtol=1e-4, atol=1e-7, first_step=interval).y[
            :, -1
        ]
        level, (number, length) = y[0], y[1:].reshape(2, -1)[:, : round(70 / interval)]
        length[0] = length[0] / number[0] if number[0] > 0 else 0.8
        number[length > 19.8 * 7e-6 * level / (1 + 7e-6 * level)] = 0
        if step % round(1 / interval) == 0:
            daily.append(level)
    return daily


def food(points: np.ndarray, interval: float, duration: float) -> np.ndarray:
    return np.array([_one(mu, supply, interval, duration) for mu, supply in points])
