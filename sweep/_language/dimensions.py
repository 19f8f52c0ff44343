"""Finding terms that cannot be added, by the units that a model gives.

A bare number may have any units, as may a name without them. So only what is certain is reported.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from sweep._language.expression import Expr, leaf, walk
from sweep._language.model import Model, state
from sweep._reading import units
from sweep._reading.section import Place

if TYPE_CHECKING:
    from pint.facets.plain import PlainUnit as Unit

# The operations whose arguments must be alike.
_VERBS = {"add": "added", "sub": "subtracted", "where": "branches of one `where`", "mod": "divided with a remainder"}
_VERBS |= dict.fromkeys(("min", "max", "ge", "gt", "eq"), "compared")
_PURE_NUMBERS = ("exp", "expm1", "sin", "cos", "tanh", "atan", "erf")


def _declared(model: Model, population: str | None) -> dict[Expr, str]:
    given = {leaf("parameter", name): parameter.units for name, parameter in model.parameters.items()}
    given |= {expr: parameter.units for parameter, expr in model.formulas}
    counted = {output.name: output.units for output in model.outputs if output.kind == "population"}
    for output in model.outputs:
        if output.kind != "births" or counted[output.name.removesuffix("_births")]:
            given.setdefault(output.value, output.units)
    labels = model.population(population).labels if population else {}
    given |= {state(name): label["units"] for name, label in labels.items()}
    return given | model.table_units | dict.fromkeys([leaf("time"), state("age")], model.time_unit)


def _spelt(unit: Unit) -> str:
    return f"{unit:~C}".replace("**", "") or "no units"


class _Reckoner:
    """Of the expressions on the individuals of one population, or on none."""

    def __init__(self, model: Model, population: str | None) -> None:
        self._declared = _declared(model, population)
        self._found: dict[Expr, Unit | None] = {}

    def _of_operation(self, node: Expr, args: list[Unit | None]) -> Unit | None:
        first, last = args[0], args[-1]
        if node.op in _PURE_NUMBERS:
            return units.dimensionless()
        if first is None or node.op in ("neg", "abs"):
            return first
        if node.op in ("mul", "div") and last is not None:
            product: Unit = first * last if node.op == "mul" else first / last
            return product
        if node.op == "sqrt" or (node.op == "pow" and node.args[1].op == "number"):
            return first ** (0.5 if node.op == "sqrt" else node.args[1].value)
        return None

    def clashes(self, root: Expr) -> Iterator[str]:
        """Those that no earlier expression has shown."""
        for node in walk([root], lambda node: node in self._found or node.op in ("other", "table")):
            if node in self._found:
                continue
            args, found = [self._found.get(arg) for arg in node.args], None
            if node.op in _VERBS:
                known = [unit for unit in args[-2:] if unit is not None]
                if len(known) == 2 and not units.are_same(*known):
                    one, other = map(_spelt, known)
                    yield f"terms in {one} and in {other} cannot be {_VERBS[node.op]}"
                elif known and not node.is_condition:
                    found = known[0]
            elif args and node.op not in ("other", "table"):
                found = self._of_operation(node, args)
            if found is None and node.op != "number" and (declared := self._declared.get(node)):
                found = units.unit(declared)
            self._found[node] = found

    def misfit(self, rate: Expr, of: str, time_unit: str) -> str | None:
        """Of the rate of something in the units `of`. A pure number has them understood."""
        found, amount, time = (
            self._found.get(rate),
            units.unit(of) if of else units.dimensionless(),
            units.unit(time_unit),
        )
        if (
            found is None
            or amount is None
            or time is None
            or found.dimensionless
            or units.are_same(found, amount / time)
        ):
            return None
        return f"this is in {_spelt(found)}, but should be in {_spelt(amount / time)}"


def unit_clashes(model: Model) -> Iterator[tuple[Place, str]]:
    reckoners = {name: _Reckoner(model, name) for name in (None, *(x.name for x in model.populations))}
    messages = [
        (written.place, clash)
        for written in model.written
        for clash in reckoners[written.population].clashes(written.value)
    ]
    yield from dict.fromkeys(messages)
    for population in model.populations:
        rates = {"mortality": (population.mortality, "")}
        for name, rate in population.rates.items():
            if own := population.labels.get(name, {}).get("units"):
                rates[f"states.{name}.rate"] = rate, own
        for key, (rate, own) in rates.items():
            if cause := reckoners[population.name].misfit(rate, own, model.time_unit):
                yield Place(model.file) / "population" / population.name / key, cause
