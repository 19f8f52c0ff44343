"""What the families are made of: a model with its own solver, and Runge-Kutta for many points at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Structure:
    """Points are drawn and solved in the model's natural units; only the engine sees them in others."""

    name: str
    model: str  # TOML, without the parameters
    draw: Callable  # (rng, count) -> a column for each parameter
    solve: Callable  # (parameters, span of time, fineness) -> a Track for each point
    outputs: str  # in the solver's order. All are densities, or births
    duration: float
    scale: float = 1  # the time that a user would fit the cohort interval to
    patience: int = 3  # so many durations are given to a point that does not settle in one
    times: str = ""  # the parameters that have each dimension
    rates: str = ""
    densities: str = ""
    per_density: str = ""
    exact: str = ""  # the parameters that make no sense when moved by a per cent


@dataclass(frozen=True)
class Track:
    """A row for each output. A column is a whole year if the model is forced, and otherwise an instant."""

    time: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    forced: bool
    exponent: float | None = None  # Lyapunov's, for each year


def log_uniform(rng, low, high, count):
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def yearly_tracks(years, exponents=None):
    """From the mean, least and greatest value of each output in each year, with the points on the last axis."""
    points = np.transpose(years, (3, 1, 2, 0))
    time = np.arange(1.0, len(years) + 1)
    return [Track(time, *point, True, None if exponents is None else exponents[i]) for i, point in enumerate(points)]


def average_survival(hazard):
    """Over a stretch of time in which the death rate is constant and adds up to `hazard`."""
    return -np.expm1(-hazard) / hazard


def season(rates, y, start, length, steps, observe=np.exp):
    """Integrates y' = rates(t, y). Returns the last state, and the integral and the extremes of observe(y)."""
    h, path = length / steps, [y]
    for step in range(steps):
        t = start + step * h
        a = rates(t, y)
        b = rates(t + h / 2, y + h / 2 * a)
        c = rates(t + h / 2, y + h / 2 * b)
        y = y + h / 6 * (a + 2 * (b + c) + rates(t + h, y + h * c))
        path.append(y)
    x = observe(np.array(path))
    simpson = h / 3 * (x[:-2:2] + 4 * x[1::2] + x[2::2]).sum(0)
    # An extreme between the samples is the vertex of the parabola through the nearest three.
    slope, bend = (x[2:] - x[:-2]) / 2, x[2:] - 2 * x[1:-1] + x[:-2]
    x = np.concatenate([x, np.where(abs(slope) < abs(bend), x[1:-1] - slope / bend * slope / 2, x[1:-1])])
    return y, np.array([simpson, x.min(0).clip(0), x.max(0)])


def flow(rates, start, h, span, observe, lag=1, echoes=()):
    """Integrates in a variable of which time, the first row of the state, is an increasing function.

    `rates(y, past)` returns the derivative, and what it wants back as `past` after `lag` steps; until then it gets
    `echoes`. Each stage gets what the same stage left, which is the method of steps and keeps the fourth order.
    """
    y = np.array(np.broadcast_arrays(0.0, *start))
    memory, path = [[echoes] * 4 for _ in range(lag)], [y]
    while len(path) % 64 or (y[0] < span).any():
        past = memory[len(path) % lag]
        a, past[0] = rates(y, past[0])
        b, past[1] = rates(y + h / 2 * a, past[1])
        c, past[2] = rates(y + h / 2 * b, past[2])
        d, past[3] = rates(y + h * c, past[3])
        y = y + h / 6 * (a + 2 * (b + c) + d)
        y[:, y[0] < path[-1][0]] = np.nan  # an unstable point must not hold up the others
        path.append(y)
    path = np.stack(path, axis=1)
    values, tracks = np.abs(observe(path[1:])), []
    for point, time in enumerate(path[0].T):
        within = ~(time > span)
        series = values[:, within, point]
        tracks.append(Track(time[within], series, series, series, False))
    return tracks
