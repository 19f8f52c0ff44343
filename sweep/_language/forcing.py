"""How a model depends on time, as far as its form tells. The kernel finishes the job for each set of parameters."""

import math

from sweep._language.calculus import derivative
from sweep._language.expression import TIME, ZERO, Depends, Expr, apply, number, substitute, walk, where
from sweep._language.model import Model

_JUMPING = ("ge", "gt", "eq", "floor")


def _is_opaque(node: Expr) -> bool:
    """Whether `derivative` takes it for constant, though it may depend on time."""
    return Depends.TIME in node.depends and (node.is_condition or node.op in ("table", "floor"))


class Forcing:
    """Every appearance of time is inside a wave, or a lone switch like `t > 200`, or else it drifts."""

    def __init__(self, model: Model) -> None:
        self._tables = model.tables
        self._drifting: dict[Expr, bool] = {}
        sums = [model.sum_body(name) for population in model.populations for name in population.sums]
        roots = [*model.dynamics(), *sums, *(output.value for output in model.outputs)]

        self.periods: list[Expr] = []  # of the waves: sines, cosines and periodic tables; 0 for one that stands still
        self.lone_times: list[Expr] = []
        self.drifts = any([self._drifts(root) for root in roots])  # noqa: C419 (each root adds its waves)
        self.switches = [node for node in walk(roots) if node.op in _JUMPING and node.is_of_time_alone]
        self.largest = largest = [
            node for node in walk(roots, lambda node: node.is_of_time_alone) if node.is_of_time_alone
        ]
        # If all of these repeat, so does the forcing.
        self.terms = [*largest, *(node.args[0] - node.args[1] for node in self.switches if node.is_condition)]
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

    def _examine(self, node: Expr) -> bool:
        if node.op == "table" and (period := self._tables[node.value].period):
            self.periods.append(number(period))
            return False
        if node.op in ("sin", "cos") and (frequency := derivative(node.args[0], TIME)).is_constant:
            if frequency is not ZERO:
                self.periods.append(
                    where(apply("eq", frequency, ZERO), ZERO, number(2 * math.pi) / apply("abs", frequency))
                )
            return any([self._drifts(inner) for inner in walk(node.args, _is_opaque) if _is_opaque(inner)])  # noqa: C419
        if node.op in ("ge", "gt", "eq") and node.is_of_time_alone:
            distance = node.args[0] - node.args[1]
            if (slope := derivative(distance, TIME)).is_constant and not any(map(_is_opaque, walk([distance]))):
                self.lone_times.append(-substitute(distance, {TIME: ZERO}) / slope)
                return False
        return node is TIME or any([self._drifts(arg) for arg in node.args])  # noqa: C419
