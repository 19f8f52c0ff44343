"""How a model depends on time, as far as its form tells. The kernel finishes the job for each set of parameters."""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

from sweep._language.calculus import derivative
from sweep._language.expression import ONE, TIME, ZERO, Depends, Expr, apply, number, substitute, walk, where
from sweep._language.model import Model

_JUMPING = ("ge", "gt", "eq", "floor")


def _is_opaque(node: Expr) -> bool:
    """Whether `derivative` takes it for constant, though it may depend on time."""
    return Depends.TIME in node.depends and (node.is_condition or node.op in ("table", "floor", "mod"))


def _scaled(op: str, slope: Expr, factor: Expr) -> Expr:
    if op == "mul" and slope.op == "div" and slope.args[1] is factor:
        return slope.args[0]
    return ZERO if slope is ZERO else apply(op, slope, factor)


class _Trend(NamedTuple):
    """A term in time as a line, and what is added to that."""

    slope: Expr
    ripples: tuple[Expr, ...] = ()  # terms that are not linear
    stairs: tuple[Expr, ...] = ()  # floors, each of which is its argument less a tooth


@functools.lru_cache(maxsize=4096)  # terms are shared, and would be visited exponentially often
def _trend(node: Expr) -> _Trend:
    if node is TIME or Depends.TIME not in node.depends:
        return _Trend(ONE if node is TIME else ZERO)
    if node.op in ("add", "sub", "neg"):
        slopes, ripples, stairs = zip(*map(_trend, node.args), strict=True)
        cancels = all(slope is ZERO for slope in slopes) or (node.op == "sub" and slopes[0] is slopes[1])
        return _Trend(ZERO if cancels else apply(node.op, *slopes), _each_once(ripples), _each_once(stairs))
    for term, factor in {"mul": [node.args, node.args[::-1]], "div": [node.args]}.get(node.op, []):
        if factor.is_constant:
            return _trend(term)._replace(slope=_scaled(node.op, _trend(term).slope, factor))
    if node.op == "floor":
        return _trend(node.args[0])._replace(stairs=(*_trend(node.args[0]).stairs, node))
    return _Trend(ZERO, (node,))


def _each_once(groups: Iterable[tuple[Expr, ...]]) -> tuple[Expr, ...]:
    return tuple(dict.fromkeys(node for group in groups for node in group))


class Forcing:
    """Every appearance of time is inside a wave, or a lone switch like `t > 200`, or else it drifts."""

    def __init__(self, model: Model) -> None:
        self._tables = model.tables
        self._drifting: dict[Expr, bool] = {}
        sums = [model.sum_body(name) for population in model.populations for name in population.sums]
        roots = [*model.dynamics(), *sums, *(output.value for output in model.outputs)]

        self.periods: list[
            Expr
        ] = []  # of the waves: sines, remainders and periodic tables; 0 for one that stands still
        self.waves: list[Expr] = []
        self.lone_times: list[Expr] = []
        self._teeth: list[Expr] = []  # what rises evenly, and falls back once in each of its periods
        self.drifts = any([self._drifts(root) for root in roots])  # noqa: C419 (each root adds its waves)
        self.jumping = [node for node in walk(roots) if node.op in (*_JUMPING, "mod") and node.is_of_time_alone]
        self.switches = list(
            dict.fromkeys(apply("floor", x.args[0] / x.args[1]) if x.op == "mod" else x for x in self.jumping)
        )
        self.largest = largest = [
            node for node in walk(roots, lambda node: node.is_of_time_alone) if node.is_of_time_alone
        ]
        # If all of these repeat, so does the forcing.
        self.terms = [*largest, *(node.args[0] - node.args[1] for node in self.switches if node.is_condition)]
        self.terms += [tooth for tooth in self._teeth if tooth.is_of_time_alone]
        # The smooth summands and factors, any of which may be a pulse.
        self.drivers = [
            node
            for node in walk(largest, self._is_driver)
            if self._is_driver(node) and TIME in walk([node], lambda inner: inner.op in _JUMPING)
        ]
        self.is_periodic = bool(self.periods or model.events or model.forcing_period)

    @staticmethod
    def _is_driver(node: Expr) -> bool:
        if node.op == "mul":
            return node.args[0] is node.args[1]
        return node.op not in ("add", "sub", "neg", "where", "time") and not (
            node.op == "div" and node.args[1].is_constant
        )

    def _drifts(self, node: Expr) -> bool:
        if Depends.TIME not in node.depends:
            return False
        if node not in self._drifting:
            self._drifting[node] = self._examine(node)
        return self._drifting[node]

    def _add_wave(self, cycle: Expr, slope: Expr) -> None:
        """That of a function with the period `cycle`, whose argument rises with time."""
        if slope is not ZERO:
            self.periods.append(where(apply("eq", slope, ZERO), ZERO, cycle / apply("abs", slope)))

    def _drifts_about(self, trend: _Trend) -> bool:
        for stair in trend.stairs:
            self._add_wave(ONE, _trend(stair).slope)
            self._teeth.append(stair.args[0] - stair)
        return any([self._drifts(ripple) for ripple in trend.ripples])  # noqa: C419

    def _examine(self, node: Expr) -> bool:
        if node.op == "table" and (period := self._tables[node.value].period):
            self.periods.append(number(period))
            self.waves.append(node)
            return False
        if node.op in ("sin", "cos") or (node.op == "mod" and node.args[1].is_constant):
            cycle = apply("abs", node.args[1]) if node.op == "mod" else number(2 * math.pi)
            self._add_wave(cycle, _trend(node.args[0]).slope)
            self.waves.append(node)
            self._teeth += [node] if node.op == "mod" else []
            return self._drifts_about(_trend(node.args[0]))
        if node.op in ("add", "sub") and _trend(node).slope is ZERO and _trend(node).stairs:  # like t - floor(t)
            self.waves.append(node)
            return self._drifts_about(_trend(node))
        if node.op in ("ge", "gt", "eq") and node.is_of_time_alone:
            distance = node.args[0] - node.args[1]
            if (slope := derivative(distance, TIME)).is_constant and not any(map(_is_opaque, walk([distance]))):
                self.lone_times.append(-substitute(distance, {TIME: ZERO}) / slope)
                return False
        return node is TIME or any([self._drifts(arg) for arg in node.args])  # noqa: C419
