"""Solving a model's provisions, for the derived parameters that the kernels take.

For each set of parameters and each of a few mothers, the state at birth is found by shooting. All
are solved side by side, but each with its own steps, so a result does not depend on its neighbours.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from sweep._language.expression import AGE, ONE, Expr, evaluator, leaf, leaves
from sweep._language.model import Model, Provision, state
from sweep._plan.points import Floats

# The Runge-Kutta pair of Cash and Karp.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (3 / 10, -9 / 10, 6 / 5),
    (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
    (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
)
_FIFTH = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
_FOURTH = (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)
_TOLERANCE, _MOST_STEPS, _MOST_SHOTS = 1e-8, 600, 60

Field = Callable[[Floats], Floats]


def _step(rates: Field, y: Floats, h: Floats) -> tuple[Floats, Floats]:
    slopes = [rates(y)]

    def rise(weights: tuple[float, ...]) -> Floats:
        return h * sum(weight * slope for weight, slope in zip(weights, slopes, strict=True))

    for weights in _STAGES:
        slopes.append(rates(y + rise(weights)))
    change = rise(_FIFTH)
    error = np.abs(change - rise(_FOURTH)) / (np.abs(y) + np.abs(change) + 1e-300)
    return y + change, error.max(axis=0) / _TOLERANCE


def _develop(rates: Field, observe: Field, y: Floats, active: np.ndarray) -> Floats:
    """The matched quantity at the moment that the distance reaches zero; NaN where it never does."""
    result, active = np.full(y.shape[1], np.nan), active.copy()
    h = 0.01 / np.maximum(np.where(y != 0, np.abs(rates(y) / y), 0).max(axis=0), 1e-6)
    distance, match = observe(y)
    closest = distance
    for _ in range(_MOST_STEPS):
        moved, error = _step(rates, y, h)
        new_distance, new_match = observe(moved)
        way = distance / (distance - new_distance)
        good, crossed = active & (error <= 1), new_distance >= 0
        landed = good & crossed & ((1 - way) * h < 1e-6 * moved[-1])
        result[landed] = (match + way * (new_match - match))[landed]
        taken = good & ~crossed
        y, distance, match = (
            np.where(taken, moved, y),
            np.where(taken, new_distance, distance),
            np.where(taken, new_match, match),
        )
        closest = np.maximum(closest, distance)
        active &= ~landed & (distance >= 1.5 * closest) & np.isfinite(match)  # it has not turned back for good
        if not active.any():
            break
        h = h * np.where(
            good & crossed, way * (1 + 1e-7), np.clip(0.85 * np.nan_to_num(error, nan=1e9) ** -0.2, 0.1, 4)
        )
    return result


def _solve(provision: Provision, given: dict[Expr, Floats], rows: int) -> Floats:
    """The polynomial's coefficients for each row of parameters."""
    terms = len(provision.coefficients)
    nodes = chebyshev.chebpts1(terms)
    target = np.tile(provision.low + (provision.high - provision.low) * (nodes + 1) / 2, rows)
    given = {node: np.repeat(values, terms) for node, values in given.items()}
    names = [*map(state, provision.rates), AGE]

    def field(exprs: list[Expr]) -> Field:
        evaluate = evaluator(exprs)
        return lambda y: np.array(
            np.broadcast_arrays(*evaluate(given | dict(zip(names, y, strict=False))), target)[:-1]
        )

    rates, observe = field([*provision.rates.values(), ONE]), field([provision.distance, provision.match])
    newborn = field([*(provision.births.get(key, provision.guess) for key in provision.rates), ONE - ONE])(np.empty(0))
    place = list(provision.rates).index(provision.state)

    # The match rises with the state, and too little never gets there. Secant steps inside a bracket.
    value, low, high = newborn[place].copy(), np.zeros_like(target), np.full_like(target, np.inf)
    last_value, last_miss, active = (
        np.full_like(target, np.nan),
        np.full_like(target, np.nan),
        np.ones(len(target), bool),
    )
    for _ in range(_MOST_SHOTS):
        newborn[place] = value
        miss = _develop(rates, observe, newborn, active) - target
        active &= ~(np.abs(miss) < 1e-7 * (provision.high - provision.low))
        if not active.any():
            break
        low, high = np.where(miss > 0, low, value), np.where(miss > 0, value, high)
        secant = np.where(
            np.isnan(last_miss),
            value * (1 - 0.01 * np.sign(miss)),
            value - miss * (value - last_value) / (miss - last_miss),
        )
        last_value, last_miss = np.where(np.isnan(miss), last_value, value), np.where(np.isnan(miss), last_miss, miss)
        halved = np.where(np.isfinite(high), (low + high) / 2, 2 * low)
        value = np.where(active, np.where((secant > low) & (secant < high), secant, halved), value)
    values = np.where(active, np.nan, value).reshape(rows, 1, terms)
    return np.asarray((values * np.linalg.inv(np.vander(nodes, increasing=True))).sum(axis=2))


@functools.lru_cache(maxsize=32)
def _remembered(provision: Provision, names: tuple[str, ...], rows: bytes, count: int) -> Floats:
    columns = np.frombuffer(rows).reshape(count, len(names)).T
    with np.errstate(all="ignore"):
        return _solve(
            provision, {leaf("parameter", name): column for name, column in zip(names, columns, strict=True)}, count
        )


def parameter_rows(model: Model, values: dict[str, Floats | float], count: int) -> Floats:
    """A kernel's parameters, a row for each run: the given ones, then those derived from them."""
    rows = np.zeros((count, len(model.inputs)))
    for index, name in enumerate(model.parameters):
        rows[:, index] = values[name]
    for provision in (provision for population in model.populations for provision in population.provisions):
        exprs = [
            *provision.rates.values(),
            *provision.births.values(),
            provision.match,
            provision.distance,
            provision.guess,
        ]
        names = tuple(node.value for node in leaves(exprs, "parameter"))
        distinct, inverse = np.unique(
            rows[:, [model.inputs.index(name) for name in names]], axis=0, return_inverse=True
        )
        first = model.inputs.index(provision.coefficients[0])
        solved = _remembered(provision, names, distinct.tobytes(), len(distinct))
        rows[:, first : first + solved.shape[1]] = solved[inverse.ravel()]
    return rows
