"""Reading `provision`: a state at birth that is defined by where it leads.

The standard DEB egg is the example. Its reserve is whatever leaves the hatchling with its mother's
reserve density. The answer depends on the parameters alone, so it is solved for once, before the
run, and stands in the model as a polynomial whose coefficients are derived parameters.
"""

from sweep._language.calculus import drop_zeros
from sweep._language.expression import FALSE, ZERO, Depends, Expr, apply, leaf, leaves, number, substitute
from sweep._language.model import Brood, Provision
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
    population: str,
    section: Section,
    names: Names,
    rates: dict[str, Expr],
    broods: list[Brood],
    stages: dict[str, Expr],
) -> list[Provision]:
    provisions = []
    for name, entry in normal_keys(section.section("provision")).sections():
        state = entry.choice("state", rates)
        when = names.condition(entry, "when", population)
        condition = stages[when.value] if when.op == "stage" else when
        if condition.op not in ("ge", "gt"):
            (entry.place / "when").fail("expected a stage or one comparison")
        # Until that moment the condition is false, and its opposite true.
        opposite = apply("gt" if condition.op == "ge" else "ge", *reversed(condition.args))
        before = {leaf("stage", key): FALSE if begins is condition else begins for key, begins in stages.items()}
        before |= {condition: FALSE, opposite: apply("not", FALSE)}
        early = {key: drop_zeros(substitute(rate, before)) for key, rate in rates.items()}
        births = {key: expr for key, expr in broods[0].states.items() if key != state}
        match, distance = names.value(entry, "match", population), condition.args[0] - condition.args[1]

        course = [*early.values(), match, distance]
        if any(expr.depends & (Depends.TIME | Depends.SYSTEM) for expr in course):
            entry.place.fail("until `when`, development must not depend on the environment or on time")
        if leaves(course, "stage") or any(node.value not in (*rates, "age") for node in leaves(course, "state")):
            entry.place.fail("`match`, `when` and the rates until then may use only states that have a rate")
        derived = any("." in node.value for node in leaves([*course, *births.values()], "parameter"))
        if len(broods) > 1 or derived or not all(expr.is_constant for expr in births.values()):
            entry.place.fail("the other states at birth must depend on parameters only")
        guess, (low, high) = names.constant(entry, "guess"), entry.range("range")
        provisions.append(
            Provision(name, state, match, distance, early, births, guess, low, high, _coefficients(population, name))
        )
    return provisions
