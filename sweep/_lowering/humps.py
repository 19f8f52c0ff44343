"""The terms of a model's rates that may rise and fall within a step, unseen by its samples.

A rate is searched term by term, so that a hump stands out from whatever is added to it or multiplies it, even from a
season in which that factor is 0. The form of most terms shows that they have none. `kernels/support/humps.hpp` bounds
the others along a line, either through the states of an individual or through the conditions that it lives in.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from sweep._language.algebra import regroup
from sweep._language.expression import (
    FALSE,
    TRUE,
    ZERO,
    Depends,
    Expr,
    apply,
    inequalities,
    leaf,
    leaves,
    substitute,
    walk,
)
from sweep._language.model import Model, state
from sweep._lowering.forms import Line, Term, Test
from sweep._lowering.life import Life, switches_in


def as_printed(rate: Expr) -> Expr:
    """Terms are taken from this form, so that they need no inputs that the rates do not have."""
    return regroup(rate, _is_individual)


def _is_individual(node: Expr) -> bool:
    return node.is_individual


def _is_changing(node: Expr) -> bool:
    return bool(node.depends & (Depends.SYSTEM | Depends.TIME))


def _is_state(node: Expr) -> bool:
    return node.op == "state"


def _has_a_switch(condition: Expr) -> bool:
    return bool(switches_in([condition]))


def is_input(node: Expr) -> bool:
    """Whether it changes in a run, alike for all individuals."""
    return _is_changing(node) and not node.is_individual


def is_primary(node: Expr) -> bool:
    """Whether it is an input that is no smooth function of others, or one of time alone."""
    is_given = node.op in ("variable", "unknown", "sum", "floor", "mod") or node.is_condition or node.is_of_time_alone
    return is_given and is_input(node)


def _known(terms: list[Term], states: Collection[str]) -> list[Term]:
    """Those that read only these states, and no provision. That is a smooth fit, with dots in its coefficients."""
    return [
        term
        for term in terms
        if not any("." in node.value for node in leaves([term.value], "parameter"))
        and all(node.value in states for node in leaves([term.value], "state"))
        and not any(node.op in ("stage", "felt") for node in walk([term.value]))
    ]


def _with_thresholds(roots: list[Expr], comparisons: list[Expr], varies: Test, axes: Test, is_held: Test) -> list[Term]:
    """The terms of the roots, and those of comparisons that may flip and flip back."""
    distances = {x: x.args[0] - x.args[1] for x in comparisons}
    line = Line([*roots, *distances.values()], varies, axes)
    terms = line.terms(is_held)
    for comparison, distance in distances.items():
        sides = [comparison] if is_held(comparison) else [TRUE, FALSE]
        terms += [term for side in sides for term in line.returns(side, distance)]
    # Two thresholds of one level make a window, and the depth in that is a hump.
    for first, second in itertools.combinations(comparisons, 2):
        for level in (x for x in first.args if x in second.args and varies(x)):
            ends = [side.args[side.args[0] is level] for side in (first, second)]
            depth = apply("min", level - apply("min", *ends), apply("max", *ends) - level)
            terms += [Term(first, apply("max", depth, ZERO), apply("abs", level))] if ends[0] is not ends[1] else []
    return terms


def _terms(life: Life, states: Collection[str], rates: list[Expr], read: list[int]) -> list[Term]:
    """`read` has the switches whose levels are searched too."""
    switches = {k: life.switches[k] for k in read}
    distances = {k: as_printed(switch.distance) for k, switch in switches.items()}
    line = Line([*map(as_printed, rates), *distances.values()], _is_individual, _is_state)
    terms = line.terms(_has_a_switch)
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
    return Line([as_printed(kernel)], _is_individual, _is_state).terms(_has_a_switch)


@dataclass(frozen=True)
class DrawTerms:
    """Those that read the same random variables. A state stands for each: the share of its range that is below it."""

    shares: list[str]
    classes: list[int]  # of each
    terms: list[Term]

    @property
    def reads_the_origin(self) -> bool:
        return any(x.value not in self.shares for x in leaves((term.value for term in self.terms), "state"))


def draw_terms(life: Life, states: Collection[str]) -> list[DrawTerms]:
    """Of the densities of its random variables, and of the states that arrivals get from them."""
    draws = {f"the share of {name}": (leaf("draw", name), draw) for name, draw in life.draws.items()}
    in_shares = {node: draw.low + (draw.high - draw.low) * state(key) for key, (node, draw) in draws.items()}

    def shares_in(node: Expr) -> tuple[str, ...]:
        return tuple(sorted(x.value for x in leaves([node], "state") if x.value in draws))

    def varies(node: Expr) -> bool:
        return bool(shares_in(node))

    roots, comparisons = ([substitute(x, in_shares) for x in some] for some in (life.drawn, life.uncut_steps))
    terms = _with_thresholds(roots, comparisons, varies, _is_state, lambda condition: not varies(condition))
    groups = defaultdict(list)
    for term in _known(terms, [*states, *draws]):
        groups[shares_in(term.value)].append(term)
    return [DrawTerms([*keys], [draws[key][1].classes for key in keys], some) for keys, some in groups.items()]


def _rates_of(life: Life) -> list[Expr]:
    rates = [*life.growth.values(), *_other_rates(life), *(recruit.rate for recruit in life.recruits)]
    return list(map(as_printed, life.with_distances(rates)))


def individual_terms(life: Life) -> list[Term]:
    """Along the inputs: the curved terms that differ between individuals, like the match of a trait with the season."""
    line = Line(_rates_of(life), _is_changing, is_input)
    return _known([term for term in line.terms(_has_a_switch) if not line.forms[term.node].is_polygonal], life.states)


def shared_terms(model: Model, lives: list[Life]) -> list[Term]:
    """Along the primary inputs: the terms that are the same for all, with those of the environment and the outputs."""
    rates = [*(variable.rate for variable in model.variables), *(x for life in lives for x in _rates_of(life))]
    rates += [output.value for output in model.outputs]
    rates += [x for x in walk(unknown.residual for unknown in model.unknowns) if not leaves([x], "unknown")]
    comparisons = [x for x in inequalities(rates) if is_input(x) and not x.is_of_time_alone]
    terms = _with_thresholds(rates, comparisons, _is_changing, is_primary, is_input)
    return _known([term for term in terms if not term.node.is_individual], ())
