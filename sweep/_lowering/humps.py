"""The terms of a model's rates that may rise and fall within a step, unseen by its samples.

A rate is searched term by term, so that a hump stands out from whatever is added to it or multiplies it, even from a
season in which that factor is 0. The form of most terms shows that they have none. `kernels/support/humps.hpp` bounds
the others along a line, either through the states of an individual or through the conditions that it lives in.
"""

import functools
import itertools
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from sweep._language.algebra import regroup
from sweep._language.expression import FALSE, TRUE, ZERO, Depends, Expr, apply, leaf, leaves, walk, where
from sweep._language.model import Model
from sweep._lowering.life import Life, switches_in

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


def as_printed(rate: Expr) -> Expr:
    """Terms are taken from this form, so that they need no inputs that the rates do not have."""
    return regroup(rate, _is_individual)


def _is_individual(node: Expr) -> bool:
    return node.is_individual


def _is_changing(node: Expr) -> bool:
    return bool(node.depends & (Depends.SYSTEM | Depends.TIME))


def is_input(node: Expr) -> bool:
    """Whether it changes in a run, alike for all individuals."""
    return _is_changing(node) and not node.is_individual


def is_primary(node: Expr) -> bool:
    """Whether it is an input that is no smooth function of others, or one of time alone."""
    is_given = node.op in ("variable", "unknown", "sum", "floor", "mod") or node.is_condition or node.is_of_time_alone
    return is_given and is_input(node)


class _Line:
    """The forms of some expressions along a line. Its `coordinates` change evenly; `varies` says what changes."""

    def __init__(
        self, roots: list[Expr], varies: Callable[[Expr], bool], coordinates: Callable[[Expr], bool] = is_primary
    ) -> None:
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

    def terms(self, is_held: Callable[[Expr], object] = lambda condition: switches_in([condition])) -> list[Term]:
        used = dict.fromkeys(self._roots, TRUE)  # on which sides of the conditions for which `is_held` is true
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


def _known(terms: list[Term], states: Collection[str]) -> list[Term]:
    """Those that read only these states, and no provision. That is a smooth fit, with dots in its coefficients."""
    return [
        term
        for term in terms
        if not any("." in node.value for node in leaves([term.value], "parameter"))
        and all(node.value in states for node in leaves([term.value], "state"))
    ]


def _terms(life: Life, states: Collection[str], rates: list[Expr], read: list[int]) -> list[Term]:
    """`read` has the switches whose levels are searched too."""
    switches = {k: life.switches[k] for k in read}
    distances = {k: as_printed(switch.distance) for k, switch in switches.items()}
    line = _Line([*map(as_printed, rates), *distances.values()], _is_individual)
    terms = line.terms()
    for k, switch in switches.items():
        if switch.level.op != "zigzag":
            terms += line.returns(leaf("switch", k), distances[k], stays_on=bool(switch.stage))
    return _known(terms, states)


def _other_rates(life: Life) -> list[Expr]:
    """All that acts throughout a life, but for its growth."""
    rates = [*life.records.values(), life.mortality, life.fecundity, *life.sums.values()]
    rates += [*(jump.rate for jump in life.jumps), *life.exerted]
    return rates + ([life.grid.drift, life.grid.variance] if life.grid else [])


def _on_leaving(life: Life) -> list[Expr]:
    """What an individual gives to those who arrive from it, or to a flux."""
    exprs = [x for arrival in (*life.broods, *life.departures) for x in arrival.exprs()]
    return exprs + [x for crossing in life.crossings for x in (crossing.staying, *crossing.fluxes.values())]


def growth_terms(life: Life, states: Collection[str]) -> list[Term]:
    """Those of the growth that read only these states."""
    return _terms(life, states, list(life.growth.values()), [])


def other_terms(life: Life, states: Collection[str], more: Iterable[Expr] = ()) -> list[Term]:
    """Likewise of the other rates, of the thresholds, and of `more`."""
    rates = [*_other_rates(life), *_on_leaving(life), *more]
    return _terms(life, states, rates, switches_in([*rates, *life.fate()]))


def hump_terms(life: Life, states: Collection[str]) -> list[Term]:
    return other_terms(life, states) + growth_terms(life, states)


def kernel_terms(kernel: Expr) -> list[Term]:
    """Along its two keys."""
    return _Line([as_printed(kernel)], _is_individual).terms()


def _rates_of(life: Life) -> list[Expr]:
    rates = [*life.growth.values(), *_other_rates(life), *(recruit.rate for recruit in life.recruits)]
    return list(map(as_printed, life.with_distances(rates)))


def individual_terms(life: Life) -> list[Term]:
    """Along the inputs: the curved terms that differ between individuals, like the match of a trait with the season."""
    line = _Line(_rates_of(life), _is_changing, is_input)
    return _known([term for term in line.terms() if not line.forms[term.node].is_polygonal], life.states)


def shared_terms(model: Model, lives: list[Life]) -> list[Term]:
    """Along the primary inputs: the terms that are the same for all, with those of the environment and the outputs."""
    rates = [*(variable.rate for variable in model.variables), *(x for life in lives for x in _rates_of(life))]
    rates += [output.value for output in model.outputs]
    rates += [x for x in walk(unknown.residual for unknown in model.unknowns) if not leaves([x], "unknown")]
    comparisons = [x for x in walk(rates) if x.op in ("ge", "gt") and is_input(x) and not x.is_of_time_alone]
    distances = {x: x.args[0] - x.args[1] for x in comparisons}
    line = _Line([*rates, *distances.values()], _is_changing)
    terms = [x for x in line.terms(is_input) if not x.node.is_individual]
    terms += [term for side, distance in distances.items() for term in line.returns(side, distance)]
    # Two thresholds of one level make a window, and the depth in that is a hump.
    for first, second in itertools.combinations(comparisons, 2):
        for level in (x for x in first.args if x in second.args and _is_changing(x)):
            ends = [side.args[side.args[0] is level] for side in (first, second)]
            depth = apply("min", level - apply("min", *ends), apply("max", *ends) - level)
            terms += [Term(first, apply("max", depth, ZERO), apply("abs", level))] if ends[0] is not ends[1] else []
    return _known(terms, ())
