"""Which terms of an expression can rise and fall along a line, as far as their form tells."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from sweep._language.expression import FALSE, TRUE, ZERO, Expr, apply, walk, where

Test = Callable[[Expr], bool]

_LINEAR = ("add", "sub", "neg", "where")
_WAVES = ("sin", "cos", "table")
_SATURATING = ("exp", "expm1", "tanh", "erf", "atan", "min", "max")
_LOW_POWER = 4


@dataclass(frozen=True)
class Term:
    node: Expr  # as it is printed in a rate, or the switch whose distance it is
    value: Expr  # 0 where it is not used
    size: Expr


@dataclass(frozen=True)
class _Form:
    """Of a term along the line, while the comparisons stay as they are."""

    is_linear: bool = True
    is_polygonal: bool = True  # made of lines by `min` and `max`
    is_monotone: bool = True
    is_monomial: bool = True
    is_sharp: bool = False  # whether it may change much faster than what it is made of


class Line:
    """The forms of some expressions along a line. Its `coordinates` change evenly; `varies` says what changes."""

    def __init__(self, roots: list[Expr], varies: Test, coordinates: Test) -> None:
        self._roots, self._varies, self._is_coordinate = roots, varies, coordinates
        self.forms: dict[Expr, _Form] = {}
        self.sizes: dict[Expr, Expr] = {}  # the magnitude that a node's rounding error goes with
        for node in walk(roots):
            self.forms[node] = self._form(node)
            if varies(node) and not node.is_condition:
                self.sizes[node] = self._size(node)

    def _varying(self, node: Expr) -> list[Expr]:
        return [] if self._is_coordinate(node) else [x for x in node.args if self._varies(x) and not x.is_condition]

    def _is_affine(self, node: Expr) -> bool:
        """Whether it is linear in its arguments that vary."""
        is_scaled = node.op == "mul" or (node.op == "div" and not self._varies(node.args[1]))
        return node.op in _LINEAR or (is_scaled and len(self._varying(node)) == 1)

    def _is_fold(self, node: Expr) -> bool:
        """Whether it is a function of one argument that may turn at 0, like a square."""
        if node.op == "pow":
            base, exponent = node.args
            is_even = exponent.op != "number" or exponent.value % 2 == 0
            return is_even and self._varies(base) and not self._varies(exponent)
        return node.op == "abs" or (node.op == "mul" and node.args[0] is node.args[1])

    def _form(self, node: Expr) -> _Form:
        parts = [self.forms[arg] for arg in self._varying(node)]
        if not parts:
            return _Form()
        is_linear = self._is_affine(node) and all(x.is_linear for x in parts)
        is_chain = (len(parts) == 1 or node.op == "where") and node.op not in _WAVES and not self._is_fold(node)
        is_sharp = node.op in (*_SATURATING, *_WAVES)
        if node.op == "pow":
            exponent = node.args[1]
            is_sharp = exponent.op != "number" or not (0 < exponent.value <= _LOW_POWER or parts[0].is_monomial)
        if node.op == "div" and self._varies(node.args[1]):
            is_sharp = not (parts[-1].is_linear or parts[-1].is_monomial)
        return _Form(
            is_linear=is_linear,
            is_polygonal=(self._is_affine(node) or node.op in ("min", "max")) and all(x.is_polygonal for x in parts),
            is_monotone=is_linear or (is_chain and all(x.is_monotone for x in parts)),
            is_monomial=node.op in ("mul", "div", "pow", "sqrt") and all(x.is_monomial for x in parts),
            is_sharp=is_sharp or any(x.is_sharp for x in parts),
        )

    def _size(self, node: Expr) -> Expr:
        """That of a sum is that of its terms."""
        parts = self._varying(node)
        if parts and node.op in ("mul", "div"):
            first, last = (self.sizes.get(arg, arg) for arg in node.args)
            return apply("abs", first * last if node.op == "mul" else first / node.args[1])
        if parts and node.op == "where":
            return where(node.args[0], *(self.sizes.get(arg, ZERO) for arg in node.args[1:]))
        terms = [self.sizes[arg] for arg in parts] if node.op in (*_LINEAR, "min", "max") else []
        return functools.reduce(functools.partial(apply, "max"), terms, apply("abs", node))

    def _may_have_a_hump(self, node: Expr) -> bool:
        """Of its own: not one that it only scales, nor the wide dip of a square."""
        if node.is_condition or self.forms[node].is_monotone or not self.forms[node].is_sharp:
            return False
        parts = self._varying(node)
        is_scaled = node.op == "where" or (self._is_affine(node) and len(parts) == 1)
        return not (is_scaled or (self._is_fold(node) and self.forms[parts[0]].is_monotone))

    def terms(self, is_held: Test) -> list[Term]:
        """Those that may have a hump, each only on the sides of the held conditions on which it is used."""
        used = dict.fromkeys(self._roots, TRUE)
        for node in reversed(self.forms):
            for place, arg in enumerate(node.args):
                condition = used[node]
                if node.op == "where" and place > 0 and is_held(node.args[0]):
                    condition = apply("and", condition, node.args[0] if place == 1 else apply("not", node.args[0]))
                used[arg] = condition if used.get(arg) is condition else apply("or", used.get(arg, FALSE), condition)
        return [Term(x, where(used[x], x, ZERO), self.sizes[x]) for x in self.forms if self._may_have_a_hump(x)]

    def returns(self, side: Expr, distance: Expr, *, stays_on: bool = False) -> list[Term]:
        """A level that passes its threshold and comes back makes a hump of how far it is on the other side."""
        if self.forms[distance].is_monotone:
            return []
        beyond = where(side, ZERO if stays_on else apply("min", distance, ZERO), apply("max", distance, ZERO))
        return [Term(side, beyond, self.sizes[distance])]
