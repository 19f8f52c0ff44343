"""Reading `provision`: a state at birth that is defined by where it leads.

The standard DEB egg is the example. Its reserve is whatever leaves the hatchling with its mother's
reserve density. The answer depends on the parameters alone, so it is solved for once, before the
run, and stands in the model as a formula whose coefficients are derived parameters:

    y P(offset + scale / y),  where y = match - pole, and P is a polynomial.

That is exact for a straight line, and resolves the low end, where the offspring barely develops, most finely.
"""

import math
from collections.abc import Collection

from sweep._language.calculus import drop_zeros
from sweep._language.expression import ZERO, Expr, apply, leaf
from sweep._language.model import Provision
from sweep._language.names import Names, normal_keys
from sweep._reading.section import Section

TERMS = 14
SHAPE = ("low", "high", "pole", "offset", "scale")  # the formula holds from low to high


def _coefficients(population: str, name: str) -> tuple[str, ...]:
    return tuple(f"{population}.{name}[{key}]" for key in (*SHAPE, *range(TERMS)))


def excess(provision: Provision) -> Expr:
    """By how much a mother lies beyond all that was solved for, as a share of that."""
    low, high = (leaf("parameter", name) for name in provision.coefficients[:2])
    return apply("max", apply("max", low - provision.match, provision.match - high), ZERO) / (high - low)


def declare(population: str, section: Section, names: Names) -> None:
    for name, entry in normal_keys(section.section("provision")).sections():
        entry.allow(("state", "match", "when", "range", "guess"))
        low, high, pole, offset, scale, *terms = (leaf("parameter", x) for x in _coefficients(population, name))
        y = apply("min", apply("max", names.value(entry, "match", population), low), high) - pole
        polynomial = ZERO
        for term in reversed(terms):
            polynomial = drop_zeros(polynomial * (offset + scale / y)) + term
        names.declare(name, entry.place, y * polynomial, population)


def read(
    population: str, section: Section, names: Names, states: Collection[str], stages: dict[str, Expr]
) -> list[Provision]:
    provisions = []
    for name, entry in normal_keys(section.section("provision")).sections():
        state, when = entry.choice("state", states), names.condition(entry, "when", population)
        when = stages[when.value] if when.op == "stage" else when
        if when.op not in ("ge", "gt") or not when.is_individual:
            (entry.place / "when").fail("expected a stage or one comparison")
        match, guess = names.value(entry, "match", population), names.constant(entry, "guess")
        low, high = entry.range("range") if "range" in entry else (math.nan, math.nan)
        provisions.append(Provision(entry.place, state, match, when, guess, low, high, _coefficients(population, name)))
    return provisions
