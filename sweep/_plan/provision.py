"""Solving a model's provisions, for the derived parameters that the kernels take.

For each set of parameters, offspring with many provisions are followed to the moment of the match, and the inverse of
what they show is fitted. All develop side by side, but each with its own steps, so a result does not depend on its
neighbours.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial

from sweep._arrays import Floats
from sweep._language.expression import AGE, ONE, ZERO, Expr, apply, evaluator, leaf, leaves, number
from sweep._language.model import Provision, state
from sweep._language.provision import SHAPE, TERMS
from sweep._lowering import LoweredModel
from sweep._lowering.development import Development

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

# The first provisions to try, in e-folds from the guess. The least that develops is then narrowed down.
_SURVEY = np.array([-24, -16, -12, -9, -7, *np.arange(-5, 5.1, 0.5), 7, 9, 12, 16, 24])
_EDGE_ROUNDS, _EDGE_CUTS = 3, 11
_SPREAD = 0.25  # e-folds around the guess, whose matches stand for a range that is not given
_MARGINS = (4, 1, 0.25, 0.02)  # beyond the range, in its own size. The widest that can be fitted is taken
_POLES = (0.01, 0.1, 1, 10)  # below the fitted interval, in its length
_SAMPLES = 12  # for each pole
_FLATTEST = 1e-2  # elasticity of the provision, below which its error is magnified no further
_ACCURATE, _USABLE = 1e-5, 1e-2  # relative errors of a fit: enough for any margin, and for the narrowest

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


def _matches(development: Development, parameters: dict[Expr, Floats], logarithms: Floats) -> Floats:
    """What offspring with these logarithms of the provision come to. There is a row for each set of parameters."""
    provision, stages = development.provision, development.stages
    rows = [AGE, *map(state, development.rates), *map(state, stages)]
    births = (development.births.get(key, state(provision.state)) for key in development.rates)
    newborn = evaluator([ZERO, *births, *[number(-np.inf)] * len(stages)])
    rates = evaluator([ONE, *development.rates.values(), *[ZERO] * len(stages)])
    observe = evaluator([development.distance, provision.match])
    latch = evaluator([apply("max", row, stages[row.value]) if row.value in stages else row for row in rows])
    given = {name: np.repeat(values, logarithms.shape[1]) for name, values in parameters.items()}

    def stacked(values: list[Floats]) -> Floats:
        return np.array(np.broadcast_arrays(*values, logarithms.ravel())[:-1])

    def field(evaluate: Callable[[dict[Expr, Floats]], list[Floats]]) -> Field:
        return lambda y: stacked(evaluate(given | dict(zip(rows, y, strict=True))))

    y = stacked(newborn(given | {state(provision.state): np.exp(logarithms.ravel())}))
    return _develop(field(rates), field(observe), field(latch), field(latch)(y)).reshape(logarithms.shape)


def _survey(matches: Field, guesses: Floats) -> tuple[Floats, Floats]:
    """Logarithms of provisions in order, which crowd around the least that develops, and their matches."""
    logarithms = guesses[:, None] + _SURVEY
    found = matches(logarithms)
    for _ in range(_EDGE_ROUNDS):
        first = np.maximum(np.isfinite(found).argmax(axis=1), 1)[:, None]
        below, above = (np.take_along_axis(logarithms, first - k, 1) for k in (1, 0))
        cuts = below + (above - below) * np.linspace(0, 1, _EDGE_CUTS + 2)[1:-1]
        logarithms, found = np.hstack([logarithms, cuts]), np.hstack([found, matches(cuts)])
        order = np.argsort(logarithms, axis=1)
        logarithms, found = np.take_along_axis(logarithms, order, 1), np.take_along_axis(found, order, 1)
    return logarithms, found


def _samples(provision: Provision, guess: float, margin: float, logarithms: Floats, found: Floats) -> Floats:
    """The logarithms of provisions whose matches lie about where each pole wants its nodes."""
    # The match rises with the provision. Only the longest run in which it is seen to do so is used.
    rises = np.diff(found) > 0
    if not rises.any():
        return np.full(len(_POLES) * _SAMPLES, np.nan)
    runs = np.cumsum(~rises)
    steps = np.flatnonzero(rises & (runs == np.bincount(runs[rises]).argmax()))
    logarithms, found = (x[steps[0] : steps[-1] + 2] for x in (logarithms, found))

    ends = np.array([provision.low, provision.high])
    if np.isnan(ends).any():
        ends = np.interp(max(guess, logarithms[0]) + _SPREAD * np.array([-1, 1]), logarithms, found)
    ends = np.clip(ends, found[0], found[-1])
    low, high = np.clip(ends + margin * max(np.ptp(ends), *np.abs(ends)) * np.array([-1, 1]), found[0], found[-1])
    poles, shares = np.array(_POLES)[:, None], np.sin(np.linspace(0, np.pi / 2, _SAMPLES)) ** 2
    targets = low + (high - low) * poles * shares / (1 + poles - shares)
    return np.asarray(np.log(np.interp(targets.ravel(), found, np.exp(logarithms))))


def _fit(matches: Floats, provisions: Floats) -> tuple[float, Floats]:
    """The least error that any of the poles gives, and those derived parameters."""
    best = np.inf, np.full(len(SHAPE) + TERMS, np.nan)
    provisions = provisions[np.isfinite(matches)]
    matches, distinct = np.unique(matches[np.isfinite(matches)], return_index=True)
    if len(matches) < 2 * TERMS:
        return best
    (low, high), provisions = matches[[0, -1]], provisions[distinct]
    # The error counts in the provision or in the match, whichever is worse. Next to zero it is not relative.
    own, matched = (np.maximum(np.abs(x), 0.1 * np.median(np.abs(x))) for x in (provisions, matches))
    sizes = np.minimum(own, matched * np.maximum(np.gradient(provisions, matches), _FLATTEST * own / matched))
    for pole in low - (high - low) * np.array(_POLES):
        scale = 2 / (1 / (high - pole) - 1 / (low - pole))
        offset, y = 1 - scale / (high - pole), matches - pole
        design = polynomial.polyvander(offset + scale / y, TERMS - 1) * (y / sizes)[:, None]
        terms = np.linalg.lstsq(design, provisions / sizes)[0]
        if (error := np.abs(design @ terms - provisions / sizes).max()) < best[0]:
            best = error, np.array([low, high, pole, offset, scale, *terms])
    return best


@functools.lru_cache(maxsize=32)
@np.errstate(all="ignore")
def _solve(development: Development, names: tuple[str, ...], rows: bytes, count: int) -> Floats:
    """The derived parameters for each row of the named ones; NaN where there is no solution."""
    provision, columns = development.provision, np.frombuffer(rows).reshape(count, len(names)).T
    parameters = {leaf("parameter", name): column for name, column in zip(names, columns, strict=True)}
    guesses = np.log(np.broadcast_to(evaluator([provision.guess])(parameters)[0], count))
    logarithms, found = _survey(functools.partial(_matches, development, parameters), guesses)

    solved, errors = np.full((count, len(provision.coefficients)), np.nan), np.full(count, np.inf)
    for margin in _MARGINS:
        if not (wanted := np.flatnonzero(errors > _ACCURATE)).size:
            break
        samples = np.array([_samples(provision, guesses[k], margin, logarithms[k], found[k]) for k in wanted])
        matches = _matches(development, {name: column[wanted] for name, column in parameters.items()}, samples)
        for k, own, provisions in zip(wanted, matches, np.exp(samples), strict=True):
            error, derived = _fit(own, provisions)
            if error < min(errors[k] / 2, _USABLE):
                errors[k], solved[k] = error, derived
    return solved


def _parameters_of(each: Development) -> tuple[str, ...]:
    exprs = [*each.rates.values(), *each.births.values(), each.distance, each.provision.match, each.provision.guess]
    return tuple(node.value for node in leaves([*exprs, *each.stages.values()], "parameter"))


def shaping_parameters(lowered: LoweredModel) -> list[str]:
    """Those on which any provision depends."""
    return sorted({name for each in lowered.developments for name in _parameters_of(each)})


def parameter_rows(lowered: LoweredModel, values: dict[str, Floats | float], count: int) -> Floats:
    """A kernel's parameters, a row for each run: the given ones, then those derived from them."""
    inputs = lowered.model.inputs
    rows = np.zeros((count, len(inputs)))
    for index, name in enumerate(lowered.model.parameters):
        rows[:, index] = values[name]
    for each in lowered.developments:
        names = _parameters_of(each)
        distinct, inverse = np.unique(rows[:, [inputs.index(name) for name in names]], axis=0, return_inverse=True)
        first = inputs.index(each.provision.coefficients[0])
        solved = _solve(each, names, distinct.tobytes(), len(distinct))
        rows[:, first : first + solved.shape[1]] = solved[inverse.ravel()]
    return rows
