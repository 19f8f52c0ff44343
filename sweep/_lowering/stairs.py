"""`floor` and `%` of an individual's states, in terms of comparisons, so that their jumps are thresholds.

A staircase has a threshold at every whole number, but two comparisons serve for all. One holds from each even number
to the next odd one, and the other from there on. Given which of them holds, the floor is the nearest whole number of
that kind. It stays the same for half a step beyond either end, as a branch must for cohorts to cross gradually.
"""

import functools

from sweep._language.algebra import unfolded
from sweep._language.calculus import derivative, drop_zeros
from sweep._language.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    ceiling,
    leaves,
    remainder,
    rewrite,
    substitute,
    walk,
    where,
    with_args,
)


def _whole(expr: Expr) -> Expr:
    return apply("whole", expr)


def _on_individual(expr: Expr, *ops: str) -> list[Expr]:
    """A periodic table wraps its own time, and is continuous."""
    return [node for node in walk([expr], lambda node: node.op == "table") if node.op in ops and node.is_individual]


def has_stairs(expr: Expr) -> bool:
    return bool(_on_individual(expr, "floor", "mod"))


def is_broken(level: Expr) -> bool:
    """Whether the level of a switch has jumps of its own."""
    return bool(_on_individual(level, "whole"))


def _is_flat(expr: Expr) -> bool:
    """Whether it stays the same between thresholds."""
    nodes = walk([expr], lambda node: node.op == "floor" or node.is_condition)
    return not any(node.op in ("state", "felt", "draw") for node in nodes)


def _sharp(expr: Expr) -> Expr:
    return rewrite(expr, lambda node: _whole(*node.args) if node.op == "floor" and node.is_individual else node)


def _floor(x: Expr) -> Expr:
    from_even, from_odd = (apply("ge", apply("zigzag", shifted), ONE) for shifted in (x, x - 1))
    even, odd, nearest = _whole(x * 0.5 + 0.25) * 2, _whole(x * 0.5 - 0.25) * 2 + 1, _whole(x + 0.5)
    return where(from_even, where(from_odd, nearest, even), where(from_odd, odd, nearest))


def _solved(comparison: Expr) -> Expr | None:
    """One that is linear in a single floor, as a comparison of whole numbers, or else of that floor's argument."""
    distance = rewrite(apply("sub", *comparison.args), lambda node: node.args[0] if node.op == "confine" else node)
    floor, *others = _on_individual(distance, "floor")
    slope, is_strict = derivative(distance, floor), comparison.op == "gt"
    holders = (node for node in walk([distance], lambda node: node is floor) if floor in leaves(node.args, "floor"))
    if others or slope.is_individual or any(node.op not in ("add", "sub", "neg", "mul", "div") for node in holders):
        return None
    rest = drop_zeros(substitute(distance, {floor: ZERO}))
    bound = -rest / slope
    least = apply("floor", bound) + 1 if is_strict else ceiling(bound)
    beyond = ceiling(bound) if is_strict else apply("floor", bound) + 1
    x = floor if bound.is_individual else floor.args[0]
    sides = [
        (apply("gt", slope, ZERO), apply("ge", x, least)),
        (apply("gt", ZERO, slope), apply("gt", beyond, x)),
        (apply("eq", slope, ZERO), apply(comparison.op, rest, ZERO)),
    ]
    return functools.reduce(functools.partial(apply, "or"), (apply("and", *side) for side in sides))


def _comparison(node: Expr) -> Expr:
    if (window := unfolded(node)) is not node:
        return _lowered(window)
    if (solved := _solved(node)) and solved is not node:
        return _lowered(solved)
    if not all(map(_is_flat, node.args)):
        return _sharp(node)
    # It can change only at the thresholds within it, and so is written as an equality, which is no threshold.
    a, b = map(_lowered, node.args)
    shortfall = apply("max", b - a if node.op == "ge" else a - b, ZERO)
    return apply("eq", shortfall, ZERO) if node.op == "ge" else apply("not", apply("eq", shortfall, ZERO))


@functools.lru_cache(maxsize=4096)
def _lowered(node: Expr) -> Expr:
    if not has_stairs(node):
        return node
    if node.op == "floor":
        (x,) = node.args
        return _whole(_lowered(x)) if _is_flat(x) else _floor(_sharp(x))
    return _comparison(node) if node.op in ("ge", "gt") else with_args(node, map(_lowered, node.args))


def without_stairs(expr: Expr) -> Expr:
    def expanded(node: Expr) -> Expr:
        if node.op == "table":
            return with_args(node, map(_sharp, node.args))
        if node.op == "mod" and node.is_individual:
            return remainder(node.args[0], node.args[1], apply("floor", apply("div", *node.args)))
        return node

    return _lowered(rewrite(expr, expanded)) if has_stairs(expr) else expr
