"""Symbolic derivatives, and what can be told about an expression from its form."""

import math
from collections.abc import Collection

from sweep._language.expression import ONE, ZERO, Expr, apply, number, rewrite, substitute, walk, where


def _times(a: Expr, b: Expr) -> Expr:
    return ZERO if ZERO in (a, b) else a * b


def _minus(a: Expr, b: Expr) -> Expr:
    return -b if a is ZERO and b is not ZERO else a - b


def _chain(node: Expr, slopes: list[Expr]) -> Expr:
    a, da, b, db = node.args[0], slopes[0], node.args[-1], slopes[-1]
    match node.op:
        case "add":
            return da + db
        case "sub":
            return _minus(da, db)
        case "neg":
            return -da
        case "mul":
            return _times(da, b) + _times(a, db)
        case "div":
            return _minus(da, _times(node, db)) / b
        case "pow":
            return _times(da, b * apply("pow", a, b - 1)) + _times(db, node * apply("log", a))
        case "min":
            return where(apply("gt", a, b), db, da)
        case "max":
            return where(apply("gt", b, a), db, da)
        case "abs":
            return where(apply("gt", ZERO, a), -da, da)
        case "exp":
            return node * da
        case "log":
            return da / a
        case "sqrt":
            return da / (node * 2)
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -(apply("sin", a) * da)
        case "tanh":
            return (ONE - node * node) * da
        case "log10":
            return da / (a * math.log(10))
        case "log1p":
            return da / (a + 1)
        case "expm1":
            return apply("exp", a) * da
        case "erf":
            return apply("exp", -(a * a)) * (2 / math.sqrt(math.pi)) * da
        case "atan":
            return da / (a * a + 1)
        case "mod":
            return _minus(da, _times(apply("floor", a / b), db))
        case "confine":
            return da
        case "zigzag":
            return where(apply("gt", ONE, apply("mod", a + 0.5, number(2))), da, -da)
        case "where":
            return where(a, slopes[1], db)
    return ZERO


def derivative(root: Expr, by: Expr) -> Expr:
    """The derivative by any node, which counts as independent. Jumps at thresholds are left out."""
    slopes: dict[Expr, Expr] = {}
    for node in walk([root], lambda node: node is by):
        if node is by:
            slopes[node] = ONE
        elif node.is_condition or all(slopes[arg] is ZERO for arg in node.args):
            slopes[node] = ZERO
        else:
            slopes[node] = _chain(node, [slopes[arg] for arg in node.args])
    return slopes[root]


def drop_zeros(root: Expr) -> Expr:
    """Simplify as on paper, where nothing times zero is NaN."""

    def rule(node: Expr) -> Expr:
        if node.op == "number" and node.value == 0:
            return ZERO
        product = node.op == "mul" and ZERO in node.args
        return ZERO if product or (node.op in ("div", "pow") and node.args[0] is ZERO) else node

    return rewrite(root, rule)


def vanishes_with(root: Expr, zeros: Collection[Expr]) -> bool:
    return drop_zeros(substitute(root, dict.fromkeys(zeros, ZERO))) is ZERO


def finite_or_zero(expr: Expr) -> Expr:
    return where(apply("gt", number(1e300), apply("abs", expr)), expr, ZERO) if hazards(expr) else expr


def hazards(root: Expr) -> set[Expr]:
    """The nodes that can make a NaN out of finite numbers."""
    return {
        node
        for node in walk([root])
        if node.op in ("log", "log10", "log1p", "sqrt", "pow")
        or (node.op in ("div", "mod") and node.args[1].op != "number")
        or (node.op == "number" and node.value - node.value != 0)
    }
