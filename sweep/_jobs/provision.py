"""Solving a model's provisions, for the derived parameters that the kernels take.

For each set of parameters and each of a few mothers, the state at birth is found by shooting. All
are solved side by side, but each with its own steps, so a result does not depend on its neighbours.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from sweep._language.expression import AGE, ONE, ZERO, Expr, apply, evaluator, leaf, leaves, number
from sweep._language.model import state
from sweep._lowering import LoweredModel
from sweep._lowering.development import Development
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
_TOLERANCE, _MOST_STEPS = 1e-8, 600
_MATCHED = 1e-7  # of the range
_MOST_WIDENINGS = 12  # of the bracket around the guess, each by twice as many e-folds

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


def _develop(rates: Field, observe: Field, latch: Field, y: Floats) -> Floats:
    """The matched quantity at the moment that the distance reaches zero; NaN where it never does.

    The first row of y is the age. `latch` brings the rows of the stages up to date.
    """
    result, active = np.full(y.shape[1], np.nan), np.ones(y.shape[1], bool)
    h = 0.01 / np.maximum(np.where(y != 0, np.abs(rates(y) / y), 0).max(axis=0), 1e-6)
    distance, match = observe(y)
    closest = distance
    for _ in range(_MOST_STEPS):
        moved, error = _step(rates, y, h)
        new_distance, new_match = observe(moved)
        way = distance / (distance - new_distance)
        good, crossed = active & (error <= 1), new_distance >= 0
        landed = good & crossed & ((1 - way) * h < 1e-6 * moved[0])
        result[landed] = (match + way * (new_match - match))[landed]
        taken = good & ~crossed
        y, distance, match = (
            np.where(taken, latch(moved), y),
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


def _miss(development: Development, names: tuple[str, ...]) -> Callable[..., Floats]:
    """By how much an offspring overshoots its target, given the logarithm of its provision and the named parameters."""
    provision, stages = development.provision, development.stages
    rows = [AGE, *map(state, development.rates), *map(state, stages)]
    births = (development.births.get(key, state(provision.state)) for key in development.rates)
    newborn = evaluator([ZERO, *births, *[number(-np.inf)] * len(stages)])
    rates = evaluator([ONE, *development.rates.values(), *[ZERO] * len(stages)])
    observe = evaluator([development.distance, provision.match])
    latch = evaluator([apply("max", row, stages[row.value]) if row.value in stages else row for row in rows])

    def miss(logarithm: Floats, target: Floats, *parameters: Floats) -> Floats:
        given = {leaf("parameter", name): values.ravel() for name, values in zip(names, parameters, strict=True)}

        def stacked(values: list[Floats]) -> Floats:
            return np.array(np.broadcast_arrays(*values, logarithm.ravel())[:-1])

        def field(evaluate: Callable[[dict[Expr, Floats]], list[Floats]]) -> Field:
            return lambda y: stacked(evaluate(given | dict(zip(rows, y, strict=True))))

        y = stacked(newborn(given | {state(provision.state): np.exp(logarithm.ravel())}))
        match = _develop(field(rates), field(observe), field(latch), field(latch)(y)).reshape(logarithm.shape)
        # The match rises with the provision, and too little never gets there.
        return np.asarray(np.nan_to_num((match - target) / (provision.high - provision.low), nan=-1))

    return miss


@functools.lru_cache(maxsize=32)
def _solve(development: Development, names: tuple[str, ...], rows: bytes, count: int) -> Floats:
    """The polynomial's coefficients for each row of the named parameters."""
    from scipy.optimize.elementwise import bracket_root, find_root

    provision, columns = development.provision, np.frombuffer(rows).reshape(count, len(names)).T[:, :, None]
    nodes = chebyshev.chebpts1(len(provision.coefficients))
    targets = np.tile(provision.low + (provision.high - provision.low) * (nodes + 1) / 2, (count, 1))
    (guess,) = evaluator([provision.guess])({leaf("parameter", x): y for x, y in zip(names, columns, strict=True)})
    miss, arguments = _miss(development, names), (targets, *columns)
    with np.errstate(all="ignore"):
        bracket = bracket_root(miss, np.log(guess) - 0.5, np.log(guess) + 0.5, args=arguments, maxiter=_MOST_WIDENINGS)
        root = find_root(miss, bracket.bracket, args=arguments, tolerances={"fatol": _MATCHED, "xatol": 1e-12})
        values = np.where(np.abs(root.f_x) <= _MATCHED, np.exp(root.x), np.nan)
    return np.asarray((values[:, None] * np.linalg.inv(np.vander(nodes, increasing=True))).sum(axis=2))


def parameter_rows(lowered: LoweredModel, values: dict[str, Floats | float], count: int) -> Floats:
    """A kernel's parameters, a row for each run: the given ones, then those derived from them."""
    inputs = lowered.model.inputs
    rows = np.zeros((count, len(inputs)))
    for index, name in enumerate(lowered.model.parameters):
        rows[:, index] = values[name]
    for each in lowered.developments:
        exprs = [*each.rates.values(), *each.births.values(), each.distance, each.provision.match, each.provision.guess]
        names = tuple(node.value for node in leaves(exprs, "parameter"))
        distinct, inverse = np.unique(rows[:, [inputs.index(name) for name in names]], axis=0, return_inverse=True)
        first = inputs.index(each.provision.coefficients[0])
        solved = _solve(each, names, distinct.tobytes(), len(distinct))
        rows[:, first : first + solved.shape[1]] = solved[inverse.ravel()]
    return rows
