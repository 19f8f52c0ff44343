"""Expressions at many points at once, with their derivatives, and what flows from those points."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sweep._arrays import Floats, Indices
from sweep._errors import UnsolvedError
from sweep._language.calculus import derivative
from sweep._language.expression import NUMPY, ZERO, Expr, leaf, walk
from sweep._language.model import state
from sweep._lowering.network import KNOT, WIDTH, Course, Flow
from sweep._theory.mesh.state import State

_VARYING = ("state", "variable", "unknown", "sum")


@functools.lru_cache(maxsize=2**14)
def _partials(expr: Expr) -> list[tuple[Expr, Expr]]:
    partials = ((node, derivative(expr, node)) for node in walk([expr]) if node.op in _VARYING)
    return [(node, partial) for node, partial in partials if partial is not ZERO]


class Values:
    """Each node is computed once."""

    def __init__(self, given: Mapping[Expr, Any]) -> None:
        self.known = dict(given)

    def __call__(self, expr: Expr) -> Any:
        known = self.known
        for node in () if expr in known else walk([expr], known.__contains__):
            if node not in known:
                known[node] = NUMPY[node.op](*(known[arg] for arg in node.args)) if node.args else node.value
        return known[expr]


def felt_table(at: State, pool: int) -> tuple[Floats, Floats, Floats]:
    """The knots, the half-widths of their tents, and their weights."""
    if pool not in at.lattices:
        return np.empty(0), np.empty(0), np.empty(0)
    lattice = at.lattices[pool]
    return lattice.places[0], np.gradient(lattice.knots[0])[lattice.nodes], at[pool]


@dataclass(frozen=True)
class Scene:
    """A state as some individuals meet it. `columns` are the unknowns that they read."""

    state: State
    given: dict[Expr, Any]  # the parameters and the numbers
    read: list[Expr]
    columns: Indices

    @classmethod
    def of(cls, at: State, given: dict[Expr, Any], rows: dict[Expr, int], felt: Iterable[int] = ()) -> "Scene":
        """`rows` has the numbers that they read."""
        tables = [at.rows[pool] for pool in felt if pool in at.rows]
        return cls(at, given, list(rows), np.concatenate([np.array(list(rows.values()), np.intp), *tables]))


class Sample:
    """A gradient has a row for each point, and a column for each of its states and then of the scene's columns."""

    def __init__(self, scene: Scene, course: Course | None, x: Floats, more: Mapping[Expr, Any] | None = None) -> None:
        self.scene, self.count, self.states = scene, len(x), x.shape[1]
        self.width = self.states + len(scene.columns)
        keys = [state(key) for key in course.states] if course else []
        self._values = Values(scene.given | dict(zip(keys, x.T, strict=True)) | dict(more or {}))
        self._columns = {node: k for k, node in enumerate([*keys, *scene.read])}
        self._felt: dict[Expr, Floats] = {}
        first = len(self._columns)
        for felt in course.felt if course else []:
            knots, widths, weights = felt_table(scene.state, felt.pool)
            pairs = Values(self._values.known | {KNOT: knots[:, None], WIDTH: widths[:, None]})
            shape = (len(knots), self.count)
            terms = np.broadcast_to(pairs(felt.term), shape)
            own = [(node, x) for node, x in _partials(felt.term) if node not in (KNOT, WIDTH)]
            gradient = self._combined((node, weights @ np.broadcast_to(pairs(x), shape)) for node, x in own)
            gradient[:, first : (first := first + len(knots))] += terms.T
            self._values.known[felt.field], self._felt[felt.field] = weights @ terms, gradient

    def set_sides(self, sides: Iterable[Any]) -> "Sample":
        self._values.known |= {leaf("switch", k): side for k, side in enumerate(sides)}
        return self

    def _combined(self, partials: Iterable[tuple[Expr, Any]]) -> Floats:
        gradient = np.zeros((self.count, self.width))
        for node, partial in partials:
            slope = np.where(np.isfinite(partial), partial, 0)  # as at the square root of a zero that stays zero
            if node in self._felt:
                gradient += slope[..., None] * self._felt[node]
            elif node in self._columns:
                gradient[:, self._columns[node]] += slope
        return gradient

    def value(self, expr: Expr) -> Floats:
        return np.broadcast_to(np.asarray(self._values(expr), float), self.count)

    def backflow(self, course: Course, number: Floats) -> float:
        """How many jump at a negative rate in a unit of time, if the points stand for so many individuals."""
        return float(sum(np.maximum(-self.value(jump.rate), 0) @ np.maximum(number, 0) for jump in course.life.jumps))

    def gradient(self, expr: Expr) -> Floats:
        return self._combined((node, self._values(partial)) for node, partial in _partials(expr))


@dataclass(frozen=True)
class Cloud:
    """What flows into a distribution from some points."""

    pool: int
    places: Floats
    amounts: Floats
    stray: float  # the amount that its lattice misses, weighted by how far


class Emission:
    """What the points add to each unknown. `number` has how many individuals each stands for.

    `each` is that for one individual at each point. `by_state` and `direct` are the derivatives of the total: by the
    states at each point, with a further column for its cumulative hazard; and by the scene's columns.
    """

    def __init__(self, sample: Sample, flows: list[Flow], number: Floats, drift: Floats | None = None) -> None:
        """The states of arrivals are taken after this `drift`."""
        at, fields = sample.scene.state, sample.states + 1
        self.direct = np.zeros((len(at.values), len(sample.scene.columns)))
        self.clouds: list[Cloud] = []
        each, by_state = _Entries(), _Entries()
        for flow in (flow for flow in flows if flow.pool in at.fed):
            rate, gradient = sample.value(flow.rate), sample.gradient(flow.rate)
            some = np.flatnonzero((rate != 0) | (not flow.place))
            gradients = [gradient[some], *(sample.gradient(x)[some] for x in flow.place)]
            places = np.reshape([sample.value(x)[some] for x in flow.place], (len(flow.place), len(some))).T
            if drift is not None:
                for k, slope in enumerate(gradients[1:]):
                    places[:, k] += np.sum(slope[:, : sample.states] * drift[some], axis=1)
            amounts = rate[some] * np.maximum(number[some], 0)
            if not (np.isfinite(amounts).all() and np.isfinite(places).all()):
                raise UnsolvedError
            if flow.pool not in at.lattices:
                self.clouds.append(Cloud(flow.pool, places, amounts, np.abs(amounts).sum()))
                continue
            sharing = at.lattices[flow.pool].share(places)
            self.clouds.append(Cloud(flow.pool, places, amounts, float(np.abs(amounts) @ sharing.strays)))
            rows, points = at.rows[flow.pool][sharing.nodes], some[:, None]
            each.add(rows, points, rate[points] * sharing.shares)
            weights = number[points] * np.array([sharing.shares, *(rate[points] * x for x in sharing.slopes)])
            slopes = np.einsum("tpn,tps->pns", weights, np.array(gradients)[..., : sample.states])
            slopes = np.dstack([slopes, -rate[points] * weights[0]])
            by_state.add(rows[..., None], fields * points[..., None] + np.arange(fields), slopes)
            starts = np.arange(0, rows.size + 1, rows.shape[1])
            for weight, slope in zip(weights, gradients, strict=True):
                if slope[:, sample.states :].any():
                    spread = sparse.csc_array((weight.ravel(), rows.ravel(), starts), (len(at.values), len(some)))
                    self.direct += spread @ slope[:, sample.states :]
        self.each = each.matrix((len(at.values), sample.count))
        self.by_state = by_state.matrix((len(at.values), sample.count * fields))
        self.total = self.each @ number


class _Entries:
    def __init__(self) -> None:
        self._parts = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]

    def add(self, rows: Indices, columns: Indices, values: Floats) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        self._parts.append((rows[values != 0], columns[values != 0], values[values != 0]))

    def matrix(self, shape: tuple[int, int]) -> Any:
        rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
        return sparse.coo_array((values, (rows, columns)), shape)
