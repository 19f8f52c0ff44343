"""The three rates at which generated code runs: for a step length, for a step, and for a cohort.

Each function computes only what varies at its own rate, and takes the rest from a slot.
"""

from collections.abc import Callable, Sequence

from sweep._codegen.printer import Shape, function
from sweep._codegen.ties import clock_readings, tolerant_equality
from sweep._language.algebra import regroup
from sweep._language.expression import Expr, as_number, rewrite, substitute
from sweep._language.forcing import Forcing
from sweep._language.model import Model


def mapped(shape: Shape, change: Callable[[Expr], Expr]) -> Shape:
    return change(shape) if isinstance(shape, Expr) else [mapped(part, change) for part in shape]


class Slots:
    """Expressions that are computed ahead, and the array that holds them."""

    def __init__(self, array: str, kind: str) -> None:
        self.index: dict[Expr, int] = {}
        self.array, self.kind = array, kind

    def code(self, node: Expr, kind: str = "") -> str:
        kind = kind or self.kind
        slot = f"{kind}({self.array}[{self.index.setdefault(node, len(self.index))}])"
        return f"{slot} > {kind}(0.5)" if node.is_condition else slot

    def values(self) -> list[Expr]:
        return [as_number(node) for node in self.index]


class Hoister:
    def __init__(self, model: Model, forcing: Forcing, tie: float) -> None:
        """Values on an individual that differ by less than the share `tie` count as equal."""
        self.model, self.tie = model, tie
        self._on_the_clock = clock_readings(forcing.jumping)
        self.constants, self.inputs = Slots("c", "double"), Slots("inputs", "Pack")
        self.sums: dict[str, Expr] = {}  # each in terms of moments
        self._expanded: dict[Expr, Expr] = {}
        self._places = {
            "variable": [variable.name for variable in model.variables],
            "unknown": [unknown.name for unknown in model.unknowns],
            "parameter": model.inputs,
        }

    def in_moments(self, expr: Expr) -> Expr:
        def expanded(node: Expr) -> Expr:
            if node.op == "sum" and node not in self._expanded:
                self._expanded[node] = self.in_moments(self.sums[node.value])
            return self._expanded.get(node, node)

        return rewrite(expr, expanded)

    def constant_function(self) -> str:
        def given(node: Expr) -> str | None:
            if node.op == "parameter":
                return f"parameters[{self._places['parameter'].index(node.value)}]"
            return "step" if node.op == "step" else None

        signature = "Constants constants(const double* parameters, double step)"
        return function(signature, self.constants.values(), "double", given)

    def scalar(self, signature: str, result: Shape) -> str:
        """A function of the constants `c` and the `system`."""

        def given(node: Expr) -> str | None:
            if node.op in ("variable", "unknown"):
                return f"system.{node.op}s[{self._places[node.op].index(node.value)}]"
            if node.op in ("moment", "time", "clock"):
                return f"system.moments[{node.value}]" if node.op == "moment" else f"system.{node.op}"
            return self.constants.code(node) if node.is_constant and node.op != "number" else None

        return function(signature, mapped(result, self._prepared), "double", given)

    def _prepared(self, expr: Expr) -> Expr:
        return regroup(substitute(self.in_moments(expr), self._on_the_clock), lambda node: not node.is_constant)

    def bounds(self, name: str, terms: list[Expr]) -> str:
        """A function that bounds terms in time alone, over ranges of the time and of the clock."""
        signature = f"Vec<Range, {len(terms)}> {name}(const Constants& c, Range time, Range clock)"
        result = [self._prepared(as_number(term)) for term in terms]
        return self._of_ranges(signature, result, lambda node: node.op if node.op in ("time", "clock") else None)

    def over_box(self, signature: str, result: Shape, coordinates: Sequence[Expr]) -> str:
        """A function of the constants `c`, of ranges `x` of some expressions, and of those of the `switches`."""
        return self._of_ranges(signature, result, {node: f"x[{k}]" for k, node in enumerate(coordinates)}.get)

    def _of_ranges(self, signature: str, result: Shape, argument: Callable[[Expr], str | None]) -> str:
        def given(node: Expr) -> str | None:
            return f"Range({self.constants.code(node)})" if node.is_constant and node.op != "number" else argument(node)

        return function(signature, result, "Range", given)

    def cohort(self, signature: str, result: Shape, fields: Sequence[str], kind: str = "Pack") -> str:
        """A function of the `inputs`, the cohorts' fields `x` and their `switches`."""

        def given(node: Expr) -> str | None:
            if node.op == "state":
                return f"x[{fields.index(node.value)}]"
            return self.inputs.code(node, kind) if not node.is_individual and node.op != "number" else None

        prepared = mapped(
            result, lambda expr: regroup(tolerant_equality(expr, self.tie), lambda node: node.is_individual)
        )
        return function(signature, prepared, kind, given)
