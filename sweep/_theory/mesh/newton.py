"""Newton's method on a network's balance, with some abundances held."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sweep._arrays import Floats, Indices
from sweep._errors import UnsolvedError
from sweep._theory.mesh.balance import Balance, System
from sweep._theory.mesh.sample import Values
from sweep._theory.mesh.state import State

IMMIGRANTS = 1e-12  # founders for each newborn, so that R0 has a value where nobody breeds
_MOST_ITERATIONS, _MOST_RETREATS, _MOST_STEPS_IN_TIME = 25, 4, 150
_LAST_STEP = 2e-3  # at fineness 1. What it leaves is about its square, and a share of it from the trapezoid rule
_STRAY = 2e-3  # from here on, a lattice is laid anew
_MOST_FALL = 0.9  # in one step, of what must stay positive
_NEGATIVE = 0.1  # share of the arrivals at nodes with negative contents, beyond what extrapolation makes
_SMALL_FACTOR = 1e-4  # its changes count on this scale
_LEAST = np.finfo(float).tiny
_SPARE, _MOST_FOLDS, _HALVINGS = 1.01, 8, 10  # in the search for a dominant eigenvalue
_HASTE = 4  # by which a step in time grows or shrinks


@dataclass(frozen=True)
class Hold:
    """A condition on abundances, which is met by a factor: R0 for arrivals, and the growth rate for variables.

    The factor multiplies the contents of `pools` in their balances. The condition is that the weighted logarithms
    of the totals of some sets of numbers add up to `target`.
    """

    pools: tuple[int, ...]
    factor: float
    terms: tuple[tuple[float, tuple[int, ...]], ...]
    target: float


def own_terms(system: System, at: State, holds: Sequence[Hold], discounts: dict[str, float]) -> Floats:
    """In a steady state, what flows into each unknown is its value times this."""
    own = np.ones(len(at.values))
    for k, pool in enumerate(system.network.pools):
        if pool.kind in ("variable", "unknown") and k in at.fed:
            own[k] = discounts.get(pool.name, 0)
    for hold in holds:
        for pool_index in at.rows.keys() & hold.pools:
            own[at.rows[pool_index]] = hold.factor
    return own


def variables(system: System, at: State) -> list[int]:
    return [k for k in range(len(system.network.model.variables)) if k in at.fed]


def magnitudes(system: System, at: State) -> Floats:
    """A scale for each unknown."""
    scales = np.abs(at.values)
    for pool, rows in at.rows.items():
        scales[rows] = scales[rows].max() if pool >= len(system.network.scalars) else scales[rows]
    return np.where(scales > 0, scales, scales[scales > 0].min(initial=1))


@dataclass(frozen=True)
class Solution:
    """`balance` is of the state before the last step. `solve` takes and gives the unknowns, then one for each hold."""

    state: State
    holds: list[Hold]
    balance: Balance
    solve: Callable[[Floats], Floats]

    def tangent(self) -> Floats:
        """How the unknowns and the factors change with the last hold's target."""
        return self.solve(np.eye(1, size := len(self.state.values) + len(self.holds), size - 1)[0])


def _linearised(
    balance: Balance, holds: Sequence[Hold], discounts: dict[str, float], inertia: Floats | float = 0
) -> tuple[Floats, Callable[[Floats], Floats]]:
    from scipy.linalg import get_lapack_funcs

    system, at = balance.system, balance.state
    size, own = len(at.values), own_terms(system, at, holds, discounts)
    residual = np.append(balance.total - own * at.values, np.zeros(len(holds)))
    matrix = np.pad(balance.jacobian - np.diag(own + inertia), (0, len(holds)))
    for row, hold in enumerate(holds, size):
        held = [pool for pool in hold.pools if pool in at.rows]
        for pool in held:
            matrix[at.rows[pool], row] = -at[pool]
            if system.network.pools[pool].kind == "founder":
                residual[at.rows[pool]] += IMMIGRANTS * sum(map(at.total, held))
        for weight, numbers in hold.terms:
            whole = at.values[list(numbers)].sum()
            residual[row] += weight * np.log(whole)
            matrix[row, list(numbers)] += weight / whole
        residual[row] -= hold.target
    columns = np.append(magnitudes(system, at), np.ones(len(holds)))
    matrix *= columns
    rows = 1 / np.abs(matrix).max(axis=1)
    factorise, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors = factorise(matrix * rows[:, None])[:2]
    return residual, lambda side: columns * substitute(*factors, rows * side)[0]


def _kept_positive(system: System, at: State) -> list[int]:
    """The variables whose rate at zero is not negative."""
    given, model = system.given(at), system.network.model
    at_zero = {k: Values(given | {system.network.scalars[k]: 0.0})(x.rate) for k, x in enumerate(model.variables)}
    return [k for k in variables(system, at) if at.values[k] > 0 and not at_zero[k] < 0]


def _judge(system: System, at: State, holds: Sequence[Hold], step: Floats, floor: Floats) -> tuple[float, float]:
    """The size of a step, and the greatest share by which it lowers what must stay positive."""
    values, is_of_arrivals = at.values, [hold.pools[0] >= len(system.network.scalars) for hold in holds]
    sizes = list(np.abs(step[: len(floor)]) / (np.abs(values[: len(floor)]) + floor))
    falls = [-step[k] / values[k] for k in _kept_positive(system, at)]
    for name in system.network.courses:
        # The content of a single node changes with where the points of the legs fall, and does not settle.
        pools, number = system.entries(at, [name]), system.network.index[name]
        changes, arrivals = np.array([step[at.rows[pool]].sum() for pool in pools]), sum(map(at.total, pools))
        if arrivals > 0:
            sizes += [np.abs(changes).sum() / arrivals, abs(step[number]) / (abs(values[number]) + _LEAST)]
            falls.append(-changes.sum() / arrivals)
    for hold, change, counts in zip(holds, step[len(values) :], is_of_arrivals, strict=True):
        sizes += [abs(change) / (hold.factor + _SMALL_FACTOR)] if counts else []
        falls += [-change / hold.factor] if counts else []
    return float(np.max(sizes, initial=0)), max([0, *falls])


def _moved(system: System, at: State, holds: Sequence[Hold], step: Floats) -> tuple[State, list[Hold]]:
    values, model, given = at.values + step[: len(at.values)], system.network.model, Values(system.given(at))
    for k, unknown in enumerate(model.unknowns, len(model.variables)):
        values[k] = np.clip(values[k], given(unknown.low), given(unknown.high))
    changes = step[len(values) :]
    return replace(at, values=values), [replace(x, factor=x.factor + dx) for x, dx in zip(holds, changes, strict=True)]


def _on_its_lattices(system: System, at: State, discounts: dict[str, float]) -> Balance:
    balance = Balance(system, at, discounts)
    return balance if balance.stray() < _STRAY else Balance(system, balance.relaid(at.fineness), discounts)


def _floor(system: System, at: State) -> Floats:
    """For each of the environment's numbers, a magnitude below which it counts as zero."""
    model = system.network.model
    return np.asarray(1e-9 * np.abs(at.values[: len(model.variables) + len(model.unknowns)]) + _LEAST)


def _renewal(balance: Balance, holds: Sequence[Hold]) -> tuple[Indices, Floats]:
    """The rows of all arrivals, and what one of each falls short of bringing about, with a little to spare."""
    system, at = balance.system, balance.state
    rows = np.concatenate([np.empty(0, np.intp), *(at.rows[k] for k in system.entries(at, system.network.courses))])
    return rows, np.diag(_SPARE * own_terms(system, at, holds, {})[rows]) - balance.jacobian[np.ix_(rows, rows)]


def _is_dominant(balance: Balance, holds: Sequence[Hold]) -> bool:
    """Whether no other distribution of arrivals would grow faster. Then every arrival has a positive value."""
    rows, shortfall = _renewal(balance, holds)
    return bool((np.linalg.solve(shortfall.T, np.ones(len(rows))) > 0).all())


def _dominant(balance: Balance, holds: Sequence[Hold]) -> tuple[State, list[Hold]]:
    """Newton's method has found a lesser eigenvalue for the last hold. Bisection finds the greatest, and its vector."""
    if not holds:
        raise UnsolvedError

    def raised(folds: float) -> list[Hold]:
        return [*holds[:-1], replace(holds[-1], factor=holds[-1].factor * np.exp(folds))]

    low, high = 0.0, float(_MOST_FOLDS)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if _is_dominant(balance, raised(middle)) else (middle, high)
    at, (rows, shortfall) = balance.state, _renewal(balance, raised(high))
    held = np.isin(rows, np.concatenate([at.rows[k] for k in holds[-1].pools if k in at.rows]))
    contents = np.abs(at.values[rows]) * held
    for _ in range(_HALVINGS):
        contents = np.linalg.solve(shortfall, contents * held)
        contents *= np.abs(at.values[rows][held]).sum() / contents[held].sum()
    values = at.values.copy()
    values[rows[held]] = contents[held]
    return replace(at, values=values), raised(high)


def solve(system: System, at: State, holds: Sequence[Hold], discounts: dict[str, float] | None = None) -> Solution:
    discounts, floor, retreats = discounts or {}, _floor(system, at), 0
    last: tuple[State, Sequence[Hold], Floats] | None = None
    for _ in range(_MOST_ITERATIONS):
        try:
            balance = _on_its_lattices(system, at, discounts)
            residual, inverse = _linearised(balance, holds, discounts)
            if not np.isfinite(step := inverse(-residual)).all():
                raise UnsolvedError
        except UnsolvedError:
            if last is None or (retreats := retreats + 1) > _MOST_RETREATS:
                raise
            last = (last[0], last[1], last[2] / _HASTE)
            at, holds = _moved(system, *last)
            continue
        size, fall = _judge(system, balance.state, holds, step, floor)
        last = (balance.state, holds, step * min(1, _MOST_FALL / fall) if fall else step)
        at, holds = _moved(system, *last)
        if size < _LAST_STEP / at.fineness**2 and balance.stray() < _STRAY:
            if not _is_dominant(balance, holds):
                (at, holds), last = _dominant(balance, holds), None
                continue
            for name in system.network.courses:
                contents = [at[pool] for pool in system.entries(at, [name])]
                negative = -sum(min(x.sum(), 0) if len(x) <= 2 else x[x < 0].sum() for x in contents)
                if negative > _NEGATIVE * sum(np.abs(x.sum()) for x in contents):
                    raise UnsolvedError
            return Solution(at, list(holds), balance, inverse)
    raise UnsolvedError


def relax(system: System, at: State, holds: Sequence[Hold]) -> Solution:
    """The steady state that implicit steps lead to, as they grow ever longer. Arrivals follow what flows into them."""
    floor, fastest, inertia = _floor(system, at), 0.0, 2.0
    for _ in range(_MOST_STEPS_IN_TIME):
        balance = _on_its_lattices(system, at, {})
        at, rates = balance.state, np.zeros(len(balance.total))
        fastest = fastest or np.abs(np.diag(balance.jacobian)[variables(system, at)]).max(initial=0) or 1
        rates[variables(system, at)] = fastest
        for pool in system.entries(at, system.network.courses):
            rates[at.rows[pool]] = 1
        residual, inverse = _linearised(balance, holds, {}, inertia * rates)
        size, fall = _judge(system, at, holds, step := inverse(-residual), floor)
        if not (fall < _MOST_FALL and np.isfinite(step).all()):
            inertia *= _HASTE
            continue
        at, holds = _moved(system, at, holds, step)
        if size < _LAST_STEP and inertia < _LAST_STEP:
            return solve(system, at, holds)
        inertia /= _HASTE
    raise UnsolvedError
