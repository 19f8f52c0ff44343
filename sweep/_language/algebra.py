"""Rewriting expressions so that little is left to do for each cohort."""

import functools
from collections.abc import Callable, Iterable

from sweep._errors import InputError
from sweep._language.expression import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    leaves,
    rewrite,
    substitute,
    total,
    walk,
    where,
    with_args,
)

# The arguments of these keep their exact form: a rounding error could take them out of the domain, or over a jump.
_EXACT = ("sqrt", "log", "log10", "log1p", "pow", "eq", "floor", "mod", "whole", "confine", "zigzag")


class TooComplex(InputError):
    pass


def _factored(root: Expr, varies: Callable[[Expr], bool]) -> dict[Expr, tuple[Expr, Expr]]:
    """For each node, a factor that does not vary and the rest, with every product regrouped so."""
    parts: dict[Expr, tuple[Expr, Expr]] = {}
    for node in walk([root], lambda node: not varies(node) or node.op in _EXACT):
        if not varies(node):
            parts[node] = node, ONE
        elif node.op in _EXACT:
            parts[node] = ONE, node
        elif node.op in ("mul", "div"):
            (a, x), (b, y) = (parts[arg] for arg in node.args)
            parts[node] = apply(node.op, a, b), apply(node.op, x, y)
        else:
            parts[node] = ONE, with_args(node, (parts[arg][0] * parts[arg][1] for arg in node.args))
    return parts


def regroup(root: Expr, varies: Callable[[Expr], bool]) -> Expr:
    """Collect the factors of each product that do not vary, so that they are multiplied only once."""
    factor, rest = _factored(root, varies)[root]
    return factor * rest


@functools.lru_cache(maxsize=4096)  # factors are shared, and would be visited exponentially often
def common_factor(expr: Expr) -> tuple[Expr, Expr]:
    """Split into a factor that is the same for all individuals and the rest."""
    if expr.op == "where" and expr.args[0].is_individual and ZERO in expr.args[1:]:
        branch = 1 if expr.args[2] is ZERO else 2
        factor, rest = common_factor(expr.args[branch])
        return factor, apply("where", expr.args[0], *((rest, ZERO) if branch == 1 else (ZERO, rest)))
    if expr.op == "mul" and expr.is_individual:
        (a, x), (b, y) = map(common_factor, expr.args)
        return a * b, x * y
    return _factored(expr, lambda node: node.is_individual)[expr]


def by_reciprocals(root: Expr) -> Expr:
    """The same but for rounding, with one division for each divisor. A derivative divides by few, and often."""
    return rewrite(root, lambda node: node.args[0] * (ONE / node.args[1]) if node.op == "div" else node)


def level_and_threshold(
    distance: Expr, varies: Callable[[Expr], bool] = lambda node: node.is_individual
) -> tuple[Expr, Expr, bool]:
    """Write a distance as level - threshold, or, if the flag is set, as its negative. Only the level varies."""
    terms: list[tuple[Expr, bool]] = []
    stack = [(distance, False)]
    while stack:
        node, negative = stack.pop()
        if varies(node) and node.op in ("add", "sub", "neg") and len(terms) + len(stack) < 64:
            stack += [
                (arg, negative != (node.op != "add" and i == len(node.args) - 1)) for i, arg in enumerate(node.args)
            ]
        else:
            terms.append((node, negative))
    terms.sort(key=lambda term: term[0].key)
    flipped = next(negative for node, negative in terms if varies(node))
    level = total(-node if negative != flipped else node for node, negative in terms if varies(node))
    threshold = total(node if negative != flipped else -node for node, negative in terms if not varies(node))
    return level, threshold, flipped


def solved_for(distance: Expr, unknown: Expr) -> Expr | None:
    """The value at which it is zero, if the unknown stands in it once, within operations that can be undone."""
    node, value = distance, ZERO
    while node is not unknown:
        places = [k for k, arg in enumerate(node.args) if unknown in walk([arg])]
        if len(places) != 1 or node.op not in ("add", "sub", "mul", "div", "pow", "neg", "exp", "log", "sqrt"):
            return None
        is_first, other = places == [0], node.args[-1 if places == [0] else 0]
        undone = {
            "add": value - other,
            "sub": value + other if is_first else other - value,
            "mul": value / other,
            "div": value * other if is_first else other / value,
            "pow": apply("pow", value, ONE / other) if is_first else apply("log", value) / apply("log", other),
            "neg": -value,
            "exp": apply("log", value),
            "log": apply("exp", value),
            "sqrt": value * value,
        }
        node, value = node.args[places[0]], undone[node.op]
    return value


def unfolded(comparison: Expr) -> Expr:
    """A comparison of a magnitude or a square, as the two comparisons at the ends of its window.

    A level must change evenly from one cohort to the next, and such a one turns in the middle of the window.
    """
    for place, folded in enumerate(comparison.args):
        bound, is_square = comparison.args[1 - place], folded.op == "mul" and folded.args[0] is folded.args[1]
        if bound.is_individual or not (folded.op == "abs" or (is_square and folded.args[0].op != "state")):
            continue
        if is_square:  # a negative bound stays negative
            bound = where(apply("ge", bound, ZERO), apply("sqrt", apply("abs", bound)), bound)
        ends = [apply(comparison.op, *((bound, x) if place else (x, bound))) for x in (folded.args[0], -folded.args[0])]
        return apply("and" if place else "or", *ends)
    return comparison


def shared_parts(roots: Iterable[Expr]) -> list[Expr]:
    """The largest subexpressions that are the same for all individuals."""
    return [node for node in walk(roots, lambda node: not node.is_individual) if not node.is_individual]


def cases(expr: Expr, switch: Expr) -> tuple[Expr, Expr]:
    return substitute(expr, {switch: TRUE}), substitute(expr, {switch: FALSE})


def by_cases(expr: Expr) -> Expr:
    """The same value with its switches at the top, so that each case can be computed ahead."""
    switches = leaves([expr], "switch")
    return apply("where", switches[0], *map(by_cases, cases(expr, switches[0]))) if switches else expr
