"""Reading `provision`: a state at birth that is defined by where it leads.

The standard DEB egg is the example. Its reserve is whatever leaves the hatchling with its mother's
reserve density. The answer depends on the parameters alone, so it is solved for once, before the
run, and stands in the model as a polynomial whose coefficients are derived parameters.
"""

from collections.abc import Collection

from sweep._language.calculus import drop_zeros
from sweep._language.expression import ZERO, Expr, apply, leaf, number
from sweep._language.model import Provision
from sweep._language.names import Names, normal_keys
from sweep._reading.section import Section

TERMS = 12


def _coefficients(population: str, name: str) -> tuple[str, ...]:
    return tuple(f"{population}.{name}[{power}]" for power in range(TERMS))


def declare(population: str, section: Section, names: Names) -> None:
    for name, entry in normal_keys(section.section("provision")).sections():
        entry.allow(("state", "match", "when", "range", "guess"))
        low, high = entry.range("range")
        match = apply("min", apply("max", names.value(entry, "match", population), number(low)), number(high))
        position = (match - (high + low) / 2) * (2 / (high - low))
        polynomial = ZERO
        for coefficient in reversed(_coefficients(population, name)):
            polynomial = drop_zeros(polynomial * position) + leaf("parameter", coefficient)
        names.declare(name, entry.place, polynomial, population)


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
        provisions.append(
            Provision(entry.place, state, match, when, guess, *entry.range("range"), _coefficients(population, name))
        )
    return provisions
