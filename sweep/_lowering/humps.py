"""The terms of a life's rates that may rise and fall within a step, unseen by its samples.

A rate is searched term by term, so that a hump stands out from whatever is added to it or multiplies it, even from a
season in which that factor is 0. The form of most terms shows that they have none. `kernels/support/humps.hpp` bounds
the others.
"""

import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from sweep._language.algebra import regroup
from sweep._language.expression import FALSE, TRUE, ZERO, Expr, apply, leaf, leaves, walk, where
from sweep._lowering.life import Life, switches_in

_LINEAR = ("add", "sub", "neg", "where")
_WAVES = ("sin", "cos", "table")
_SATURATING = ("exp", "expm1", "tanh", "erf", "atan", "min", "max")
_LOW_POWER = 4


@dataclass(frozen=True)
class _Form:
    """Of a term along a straight line through the states, while the switches stay as they are."""

    is_linear: bool = True
    is_monotone: bool = True
    is_monomial: bool = True
    is_sharp: bool = False  # whether it may change much faster than the states do


def as_printed(rate: Expr) -> Expr:
    """Terms are taken from this form, so that they need no inputs that the rates do not have."""
    return regroup(rate, lambda node: node.is_individual)


def _varying(node: Expr) -> list[Expr]:
    return [arg for arg in node.args if arg.is_individual and not arg.is_condition]


def _is_affine(node: Expr) -> bool:
    """Whether it is linear in its arguments that vary."""
    is_scaled = node.op == "mul" or (node.op == "div" and not node.args[1].is_individual)
    return node.op in _LINEAR or (is_scaled and len(_varying(node)) == 1)


def _is_fold(node: Expr) -> bool:
    """Whether it is a function of one argument that may turn at 0, like a square."""
    if node.op == "pow":
        base, exponent = node.args
        return (
            not exponent.is_individual and (exponent.op != "number" or exponent.value % 2 == 0) and base.is_individual
        )
    return node.op == "abs" or (node.op == "mul" and node.args[0] is node.args[1])


def _form(node: Expr, forms: dict[Expr, _Form]) -> _Form:
    parts = [forms[arg] for arg in _varying(node)]
    if not parts:
        return _Form()
    is_linear = _is_affine(node) and all(x.is_linear for x in parts)
    is_chain = (len(parts) == 1 or node.op == "where") and node.op not in _WAVES and not _is_fold(node)
    is_sharp = node.op in (*_SATURATING, *_WAVES)
    if node.op == "pow":
        exponent = node.args[1]
        is_sharp = exponent.op != "number" or not (0 < exponent.value <= _LOW_POWER or parts[0].is_monomial)
    if node.op == "div" and node.args[1].is_individual:
        is_sharp = not (parts[-1].is_linear or parts[-1].is_monomial)
    return _Form(
        is_linear=is_linear,
        is_monotone=is_linear or (is_chain and all(x.is_monotone for x in parts)),
        is_monomial=node.op in ("mul", "div", "pow", "sqrt") and all(x.is_monomial for x in parts),
        is_sharp=is_sharp or any(x.is_sharp for x in parts),
    )


def _conditions(roots: list[Expr]) -> dict[Expr, Expr]:
    """For each node, the sides of the switches on which it is used."""
    used = dict.fromkeys(roots, TRUE)
    for node in reversed(list(walk(roots))):
        for place, arg in enumerate(node.args):
            condition = used[node]
            if node.op == "where" and place > 0 and switches_in([node.args[0]]):
                condition = apply("and", condition, node.args[0] if place == 1 else apply("not", node.args[0]))
            used[arg] = condition if used.get(arg) is condition else apply("or", used.get(arg, FALSE), condition)
    return used


def _sizes(roots: list[Expr]) -> dict[Expr, Expr]:
    """For each node, the magnitude that its rounding error goes with. That of a sum is that of its terms."""
    sizes: dict[Expr, Expr] = {}
    for node in (node for node in walk(roots) if node.is_individual and not node.is_condition):
        if node.op in ("mul", "div"):
            first, last = (sizes.get(arg, arg) for arg in node.args)
            sizes[node] = apply("abs", first * last if node.op == "mul" else first / node.args[1])
        elif node.op == "where":
            sizes[node] = where(node.args[0], *(sizes.get(arg, ZERO) for arg in node.args[1:]))
        else:
            terms = [sizes[arg] for arg in _varying(node)] if node.op in (*_LINEAR, "min", "max") else []
            sizes[node] = functools.reduce(functools.partial(apply, "max"), terms, apply("abs", node))
    return sizes


@dataclass(frozen=True)
class Term:
    node: Expr  # as it is printed in a rate, or the switch whose distance it is
    value: Expr  # 0 where it is not used
    size: Expr


def _terms(life: Life, states: Collection[str], rates: list[Expr], read: list[int]) -> list[Term]:
    """`read` has the switches whose levels are searched too."""
    switches = {k: life.switches[k] for k in read}
    distances = {k: as_printed(switch.distance) for k, switch in switches.items()}
    roots = [*map(as_printed, rates), *distances.values()]
    forms: dict[Expr, _Form] = {}
    for node in walk(roots):
        forms[node] = _form(node, forms)
    used, sizes = _conditions(roots), _sizes(roots)

    def may_have_a_hump(node: Expr) -> bool:
        """Of its own: not one that it only scales, nor the wide dip of a square."""
        if node.is_condition or forms[node].is_monotone or not forms[node].is_sharp:
            return False
        parts = _varying(node)
        is_scaled = node.op == "where" or (_is_affine(node) and len(parts) == 1)
        return not (is_scaled or (_is_fold(node) and forms[parts[0]].is_monotone))

    terms = [Term(x, where(used[x], x, ZERO), sizes[x]) for x in walk(roots) if may_have_a_hump(x)]
    # A level that passes its threshold and comes back makes a hump of how far it is on the other side.
    for k, switch in switches.items():
        if not forms[distances[k]].is_monotone and switch.level.op != "zigzag":
            below = ZERO if switch.stage else apply("min", distances[k], ZERO)
            beyond = where(leaf("switch", k), below, apply("max", distances[k], ZERO))
            terms.append(Term(leaf("switch", k), beyond, sizes[distances[k]]))

    def is_known(value: Expr) -> bool:
        """A provision, whose coefficients have a dot in their names, is a smooth fit."""
        is_fitted = any("." in node.value for node in leaves([value], "parameter"))
        return not is_fitted and all(node.value in states for node in leaves([value], "state"))

    return [x for x in terms if is_known(x.value)]


def growth_terms(life: Life, states: Collection[str]) -> list[Term]:
    """Those of the growth that read only these states."""
    return _terms(life, states, list(life.growth.values()), [])


def other_terms(life: Life, states: Collection[str], more: Iterable[Expr] = ()) -> list[Term]:
    """Likewise of all else that acts throughout a life, of its thresholds, and of `more`."""
    rates = [*life.records.values(), life.mortality, life.fecundity, *life.sums.values()]
    rates += [*(jump.rate for jump in life.jumps), *life.exerted, *more]
    rates += [life.grid.drift, life.grid.variance] if life.grid else []
    return _terms(life, states, rates, switches_in([*rates, *life.fate()]))


def hump_terms(life: Life, states: Collection[str]) -> list[Term]:
    return other_terms(life, states) + growth_terms(life, states)
