"""The three rates at which generated code runs: for a step length, for a step, and for a cohort.

Each function computes only what varies at its own rate, and takes the rest from a slot.
"""

from collections.abc import Callable, Sequence

from sweep._codegen.algebra import regroup
from sweep._codegen.printer import Shape, function
from sweep._language.expression import Expr, as_number, rewrite
from sweep._language.model import Model


def mapped(shape: Shape, change: Callable[[Expr], Expr]) -> Shape:
    return change(shape) if isinstance(shape, Expr) else [mapped(part, change) for part in shape]


class Slots:
    """Expressions that are computed ahead, and the array that holds them."""

    def __init__(self, array: str, kind: str) -> None:
        self.index: dict[Expr, int] = {}
        self.array, self.kind = array, kind

    def code(self, node: Expr) -> str:
        slot = f"{self.kind}({self.array}[{self.index.setdefault(node, len(self.index))}])"
        return f"{slot} > {self.kind}(0.5)" if node.is_condition else slot

    def values(self) -> list[Expr]:
        return [as_number(node) for node in self.index]


class Hoister:
    def __init__(self, model: Model) -> None:
        self.model = model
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
        """A function of the constants `c` and the `scene`."""

        def given(node: Expr) -> str | None:
            if node.op in ("variable", "unknown"):
                return f"scene.{node.op}s[{self._places[node.op].index(node.value)}]"
            if node.op in ("moment", "time"):
                return "scene.time" if node.op == "time" else f"scene.moments[{node.value}]"
            return self.constants.code(node) if node.is_constant and node.op != "number" else None

        prepared = mapped(result, lambda expr: regroup(self.in_moments(expr), lambda node: not node.is_constant))
        return function(signature, prepared, "double", given)

    def cohort(self, signature: str, result: Shape, fields: Sequence[str], side: str = "") -> str:
        """A function of the `inputs`, the cohorts' fields `x` and their `switches`."""

        def given(node: Expr) -> str | None:
            if node.op == "state":
                return f"x[{fields.index(node.value)}]"
            return self.inputs.code(node) if not node.is_individual and node.op != "number" else None

        prepared = mapped(result, lambda expr: regroup(expr, lambda node: node.is_individual))
        return function(signature, prepared, "Pack", given, side)
