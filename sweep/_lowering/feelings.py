"""Sums that depend on who feels them, split into what is on one individual, on the other, and on both."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

from sweep._language.algebra import level_and_threshold, unfolded
from sweep._language.expression import (
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    leaf,
    leaves,
    rewrite,
    substitute,
    total,
    walk,
    where,
)
from sweep._language.model import Felt, Model, state
from sweep._lowering.fineness import Level, at_level
from sweep._lowering.life import Feeling


def _is_other(node: Expr) -> bool:
    return node.op == "other"


def _own_leaves(expr: Expr) -> list[Expr]:
    return [node for node in walk([expr], _is_other) if node.op in ("state", "stage", "felt")]


def _on_other(expr: Expr) -> bool:
    return bool(leaves([expr], "other"))


def _on_both(expr: Expr) -> bool:
    return _on_other(expr) and bool(_own_leaves(expr))


def _unwrapped(expr: Expr) -> Expr:
    return rewrite(expr, lambda node: node.args[0] if _is_other(node) else node)


def _terms(expr: Expr) -> Iterator[Expr]:
    if expr.op in ("add", "sub") and (_on_both(expr) or len({x.value for x in leaves([expr], "other")}) > 1):
        yield from _terms(expr.args[0])
        yield from (-term if expr.op == "sub" else term for term in _terms(expr.args[1]))
    elif expr.op in ("mul", "div", "neg") and len({x.value for x in leaves([expr], "other")}) > 1:
        shared = [k for k, arg in enumerate(expr.args) if _on_other(arg)]
        if len(shared) > 1 or (expr.op, shared) == ("div", [1]):
            yield expr
            return
        for term in _terms(expr.args[shared[0]]):
            yield apply(expr.op, *(term if k in shared else arg for k, arg in enumerate(expr.args)))
    else:
        yield expr


def _factors(expr: Expr) -> Iterator[Expr]:
    """Conditions among them must all hold."""
    if not _on_both(expr):
        yield expr
    elif expr.op in ("mul", "and"):
        yield from (factor for arg in expr.args for factor in _factors(arg))
    elif expr.op == "neg":
        yield from (-ONE, *_factors(expr.args[0]))
    elif expr.op == "div":
        yield from _factors(expr.args[0])
        below = list(_factors(expr.args[1]))
        yield from (ONE / x for x in ([expr.args[1]] if any(x.is_condition for x in below) else below))
    elif expr.op == "where" and ZERO in expr.args[1:]:
        condition, value = expr.args[:2] if expr.args[2] is ZERO else (apply("not", expr.args[0]), expr.args[2])
        yield from (*_factors(condition), *_factors(value))
    elif expr.op == "not" and expr.args[0].op in ("ge", "gt"):
        yield from _factors(apply("gt", *reversed(expr.args[0].args)))
    elif expr.op in ("ge", "gt") and unfolded(expr).op == "and":
        yield from _factors(unfolded(expr))
    else:
        yield expr


def _product(factors: list[Expr]) -> Expr:
    condition = reduce(lambda a, b: apply("and", a, b), (x for x in factors if x.is_condition), TRUE)
    return where(condition, math.prod((x for x in factors if not x.is_condition), start=ONE), ZERO)


def _by_rank(feeling: Feeling, comparisons: list[Expr]) -> Feeling | None:
    """If each factor holds one and the same key of the other individual against a bound of one's own."""
    keys: set[Expr] = set()
    bounds: list[Expr | None] = [None, None]
    for comparison in comparisons:
        if comparison.op not in ("ge", "gt"):
            return None
        key, bound, is_upper = level_and_threshold(comparison.args[0] - comparison.args[1], _on_other)
        keys.add(key)
        bounds[is_upper] = (
            apply("min" if is_upper else "max", earlier, bound) if (earlier := bounds[is_upper]) else bound
        )
    if len(keys) > 1 or any(map(_own_leaves, keys)):
        return None
    return replace(feeling, key=_unwrapped(keys.pop()) if keys else ZERO, bounds=(bounds[0], bounds[1]))


def _by_kernel(feeling: Feeling, kernel: Expr, felt: Felt, level: Level) -> Feeling:
    """Each individual must enter it through one state, or through one expression."""
    parts = [node for node in walk([kernel], lambda node: not _on_both(node)) if not _on_both(node)]
    candidates = [
        (_own_leaves(kernel), [part for part in parts if _own_leaves(part)]),
        ([x for x in walk([kernel], _is_other) if _is_other(x)], [part for part in parts if _on_other(part)]),
    ]
    keys = [next((some[0] for some in pair if len(some) == 1), TRUE) for pair in candidates]
    if any(key.is_condition for key in keys):
        felt.place.fail("apart from factors on one individual alone, this may depend on only one state of each")
    own, other = keys
    kernel = substitute(kernel, {own: state("own"), other: state("other")})

    # Where the two meet in a difference, as traits do, an even mesh suits. Where they meet in a ratio, a geometric one.
    def reads(node: Expr) -> int:
        return len(leaves([node], "state"))

    meetings = [node for node in walk([kernel]) if reads(node) == 2 and all(reads(arg) < 2 for arg in node.args)]
    is_logarithmic = all(x.op in ("mul", "div") or leaves([x], "log") or leaves([x], "log10") for x in meetings)
    nodes = at_level(felt.classes, level, fewest=4)  # for a cubic
    return replace(
        feeling, key=_unwrapped(other), own_key=own, kernel=kernel, is_logarithmic=is_logarithmic, nodes=nodes
    )


@dataclass
class Feelings:
    """Those of a whole model, in an order in which they can be computed. They are still in the model's own terms."""

    model: Model
    level: Level
    all: list[tuple[str, Feeling]] = field(default_factory=list)  # each with the population that feels it
    meanings: dict[Expr, Expr] = field(default_factory=dict)  # of each felt sum, in terms of their fields

    def __post_init__(self) -> None:
        for population in self.model.populations:
            for name in population.feels:
                self._add(leaf("felt", (population.name, name)))

    def _add(self, node: Expr) -> None:
        if node in self.meanings:
            return
        owner, name = node.value
        felt = self.model.population(owner).feels[name]
        for inner in leaves([felt.term], "felt"):
            self._add(inner)
        sources = list(dict.fromkeys(x.value for x in leaves([felt.term], "other")))
        parts = []
        for index, term in enumerate(_terms(felt.term)):
            named = {x.value for x in leaves([term], "other")} or set(sources)
            if len(named) > 1:
                felt.place.fail("each term of this sum must be over the individuals of one population")
            factors = list(_factors(term))
            mixed = [x for x in factors if _on_both(x)]
            weight = _unwrapped(_product([x for x in factors if _on_other(x) and x not in mixed]))
            feeling = Feeling(f"{name} {index}", name, named.pop(), weight, ZERO)
            self.all.append((owner, _by_rank(feeling, mixed) or _by_kernel(feeling, _product(mixed), felt, self.level)))
            parts.append(_product([*(x for x in factors if not _on_other(x)), state(feeling.field)]))
        self.meanings[node] = total(parts)
