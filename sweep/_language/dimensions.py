"""Refusing a model whose units certainly clash.

A bare number may convert any units, as may a parameter or a table that has none. So a product with one is never wrong.
Variables and states without units have unknown ones, but convert no days to years.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple, NoReturn

from sweep._language.expression import AGE, ONE, TIME, Expr, leaf, walk
from sweep._language.model import Model, Population, state
from sweep._reading import units
from sweep._reading.section import Place
from sweep._reading.units import PURE, Unit

# The operations whose last two arguments must be alike.
_COMPARISONS = ("min", "max", "ge", "gt", "eq")
_VERBS = {"add": "added", "sub": "subtracted", "where": "branches of one `where`", "mod": "divided with a remainder"}
_VERBS |= dict.fromkeys(_COMPARISONS, "compared")
_OF_PURE_NUMBERS = ("exp", "expm1", "sin", "cos", "tanh", "atan", "erf", "log", "log10", "log1p", "floor")
_NO_CONVERSIONS = (1, math.pi, 2 * math.pi, math.log(2))


class _Label(NamedTuple):
    """The units that a model gives to a name, and the key of that name."""

    key: str
    unit: Unit


class _Demand(NamedTuple):
    """An expression whose place decides its units. Where only their size must fit, it may be of another kind."""

    place: Place
    population: str | None
    value: Expr
    unit: Unit | None
    is_rate: bool = False  # of something in those units
    only_size: bool = False


def _is_name(node: Expr) -> bool:
    return not node.args or node.op in ("other", "table")


def _unknown(node: Expr, *, may_be_scaled: bool = False) -> Unit:
    return units.unknown(node.key.hex(), may_be_scaled=may_be_scaled)


def _labels(model: Model) -> dict[tuple[str | None, Expr], _Label]:
    """By the population, if the name is a state, and by what the name stands for."""
    given: list[tuple[str | None, Expr, str, str]] = []
    # Where nothing names an algebraic variable, the same expression may stand elsewhere with another meaning.
    for output in model.outputs:
        if output.kind == "variable" or (output.kind == "algebraic" and output.name in model.used):
            given.append((None, output.value, f"environment.{output.name}", output.units))
    outputs = {output.name: output.units for output in model.outputs}
    for population in model.populations:
        name, key = population.name, f"population.{population.name}"
        given += [(None, leaf("sum", x), f"{key}.sums.{x}", outputs[x]) for x in population.sums if x != name]
        given += [(name, state(x), f"{key}.states.{x}", label["units"]) for x, label in population.labels.items()]
        given.append((None, leaf("sum", name), key, outputs[name]))
    given += [(None, leaf("parameter", name), f"parameters.{name}", x.units) for name, x in model.parameters.items()]
    given += [(None, node, f"table.{name}", text) for node, (name, text, _) in model.table_units.items()]
    births = {output.value for output in model.outputs if output.kind == "births"}
    return {
        (population, node): _Label(key, unit)
        for population, node, key, text in given
        if node.op != "number" and node not in births and (unit := units.unit(text))
    }


class _Checker:
    """Finds the units of expressions, on the individuals of a population or on none, and refuses a clash."""

    def __init__(self, model: Model, labels: Mapping[tuple[str | None, Expr], _Label]) -> None:
        self._model, self._labels = model, labels
        self._found: dict[tuple[str | None, Expr], Unit | None] = {}
        self._places = {(x.population, x.value): x.place for x in reversed(model.written)}
        self.time = units.unit(model.time_unit) if units.seconds_in(model.time_unit) else None

    def _label(self, population: str | None, node: Expr) -> _Label | None:
        return self._labels.get((population, node)) or self._labels.get((None, node))

    def of(self, root: Expr, population: str | None, place: Place) -> Unit | None:
        """None if they may be any."""
        place = self._places.get((population, root), place)
        for node in walk([root], lambda node: (population, node) in self._found or _is_name(node)):
            if (population, node) not in self._found:
                found = None if _is_name(node) else self._of_operation(node, population, place)
                label = self._label(population, node)
                found = label.unit if label else self._of_name(node, population, place) if _is_name(node) else found
                self._found[population, node] = found
        return self._found[population, root]

    def of_sum(self, name: str, place: Place) -> Unit | None:
        """By its terms, whatever its label says."""
        population = next(x for x in self._model.populations if name in x.sums)
        flux, is_births = population.fluxes.get(name), name == f"{population.name}_births"
        number = self.of(leaf("sum", population.name), None, place)
        term = PURE if is_births else self.of(flux.weight if flux else population.sums[name], population.name, place)
        per = self.time if flux or is_births else PURE
        return number * term / per if number and term and per else None

    def _of_name(self, node: Expr, population: str | None, place: Place) -> Unit | None:
        if node is TIME or node is AGE:
            return self.time
        if node.op == "number":
            return _unknown(node) if node.value in _NO_CONVERSIONS else None
        if node.op == "other":
            return self.of(node.args[0], node.value, place)
        if node.op == "table":  # a header may be careless of the kind: daily rain is headed `mm`
            stated = units.unit(self._model.table_units[node][2])
            return stated * _unknown(node) if stated else None
        if node.op == "sum" and node.value not in (x.name for x in self._model.populations):
            found = self.of_sum(node.value, place)
            return found * _unknown(node, may_be_scaled=True) if found else None
        return _unknown(node, may_be_scaled=True) if node.op in ("sum", "variable", "state") else None

    def _of_operation(self, node: Expr, population: str | None, place: Place) -> Unit | None:
        if node.op in _VERBS:
            return self._of_like_terms(node, population, place)
        first, last = (self._found[population, arg] for arg in (node.args[0], node.args[-1]))
        if node.op in _OF_PURE_NUMBERS or (node.op == "pow" and node.args[1].op != "number"):
            if last and self._is_unconverted(node.args[-1], population):
                what = "an exponent" if node.op == "pow" else f"the argument of {node.op}"
                self._refuse(place, f"{what} is in {last}, but should be a pure number", population, node.args[-1])
            is_pure = node.op != "pow" or not node.args[1].is_constant or first == PURE
            return _unknown(node) if is_pure and node.op != "floor" else None
        if first is None or node.op in ("neg", "abs"):
            return first
        if node.op in ("mul", "div") and last:
            return first * last if node.op == "mul" else first / last
        if node.op in ("sqrt", "pow"):
            power = first ** (0.5 if node.op == "sqrt" else node.args[1].value)
            if all(float(x).is_integer() for x in power.powers.values()):
                return power
            # The coefficient of an allometry seldom states its fractional units.
            return None if power.time.powers else _unknown(node, may_be_scaled=True)
        return None

    def _is_unconverted(self, node: Expr, population: str | None) -> bool:
        """Whether it fails to be a pure number, as days over years do. A name in `%` or `mg/kg` may stand for one."""
        found = self._found[population, node]
        if not (found and units.differ_in_size(found, PURE)):
            return False
        names = (self._found.get((population, x)) for x in walk([node], _is_name) if _is_name(x))
        return not any(unit and unit.is_scaled_number for unit in names)

    def _of_like_terms(self, node: Expr, population: str | None, place: Place) -> Unit | None:
        terms = node.args[-2:]
        known = {term: unit for term in terms if term.op != "number" and (unit := self._found[population, term])}
        if len(known) == 2:
            one, other = known.values()
            # What an event adds each time is often labelled as so much a day, or a year.
            clash = units.differ_in_kind(one, other) and not place.key.startswith("event.")
            clash |= node.op in _COMPARISONS and all(map(_is_name, terms)) and units.differ_in_zero(one, other)
            if clash or units.differ_in_size(one, other):
                cause = f"terms in {one} and in {other} cannot be {_VERBS[node.op]}"
                self._refuse(place, cause, population, terms[0], other, (terms[1], one))
        elif known and ONE in terms and self._is_unconverted(term := next(iter(known)), population):
            self._refuse(place, f"a term in {known[term]} and 1 cannot be {_VERBS[node.op]}", population, term)
        if node.is_condition:
            return None
        if not known:
            return _unknown(node) if ONE in terms else None
        found = min(known.values(), key=lambda unit: len(unit.words))
        if found != PURE and any(term.op == "number" and term.value for term in terms):
            # The number may stand for a scale that is not written: `1 + fish` is also 1 + fish / 1.
            return found * _unknown(node, may_be_scaled=found.is_scaled_number)
        return found

    def require(self, demand: _Demand) -> None:
        found, wanted = self.of(demand.value, demand.population, demand.place), demand.unit
        if demand.value.op == "number" or not (found and wanted):
            return
        if demand.is_rate:
            # Without a `time_unit`, the first rate that shows one gives it.
            if not self.time and units.seconds_in(shown := str((wanted / found).time)):
                self.time = units.unit(shown)
            if not self.time:
                return
            wanted /= self.time
        # A coefficient of 1 is not written, so `temperature - water` may be a rate.
        is_whole = not demand.only_size and found.has_dimension and (demand.value.is_constant or found.time.powers)
        if units.differ_in_size(found, wanted) or (is_whole and units.differ_in_kind(found, wanted)):
            cause = f"this is in {found}, but should be {'a pure number' if wanted == PURE else f'in {wanted}'}"
            self._refuse(demand.place, cause, demand.population, demand.value, wanted)

    def _factors(self, root: Expr, population: str | None) -> Iterator[tuple[_Label, int]]:
        """The names with units to which the expression is proportional, with 1, or inversely so, with -1."""
        pending, seen = [(root, 1)], set()
        while pending:
            node, sign = pending.pop()
            if label := self._label(population, node):
                yield label, sign
            elif node not in seen and node.op in ("mul", "div", "neg", "abs", *_VERBS):
                seen.add(node)
                pending += [
                    (node.args[-1], -sign if node.op == "div" else sign),
                    *((x, sign) for x in node.args[-2:-1]),
                ]

    def _refuse(
        self,
        place: Place,
        cause: str,
        population: str | None,
        term: Expr,
        wanted: Unit = PURE,
        *others: tuple[Expr, Unit],
    ) -> NoReturn:
        """With the change to one name, in the term or in the `others`, that would give the `wanted` units."""
        changes = [
            (label, label.unit * (unit / found) ** sign)
            for node, unit in ((term, wanted), *others)
            if (found := self._found[population, node])
            for label, sign in self._factors(node, population)
        ]
        if not changes:
            place.fail(f"{cause}; units are not converted, so multiply by the factor that converts them")

        def likelihood(change: tuple[_Label, Unit]) -> tuple[bool, bool, int]:
            (key, old), new = change
            is_foreign = bool(self.time and old.time.powers.keys() - self.time.powers.keys())
            return key.startswith(("parameters.", "table.")), is_foreign, len(old.powers) - len(new.powers)

        (key, old), new = max(changes, key=likelihood)
        name, size, remedy = key.rpartition(".")[2], (old / new).size, "correct the expression"
        if (old / new).is_scaled_number and "°F" not in (old / new).powers:
            remedy = f"write ({name} {f'* {size:g}' if size > 1 else f'/ {1 / size:g}'}) for {name}"
        place.fail(
            f"{cause}; units are not converted, so {remedy}, or, if the numbers are meant as they stand, "
            f'units = "{new}" in {key}'
        )


def _demands(model: Model, checker: _Checker) -> Iterator[_Demand]:
    root = Place(model.file)

    def of(node: Expr, population: str | None = None) -> Unit | None:
        return checker.of(node, population, root)

    def settings(place: Place, origin: str | None, target: str, states: Mapping[str, Expr]) -> Iterator[_Demand]:
        for key, value in states.items():
            own = of(leaf("sum", target)) if key == "number" else of(state(key), target)
            yield _Demand(place / key, origin, value, own)

    def of_population(population: Population) -> Iterator[_Demand]:
        name, place = population.name, root / "population" / population.name
        yield _Demand(place / "mortality", name, population.mortality, PURE, is_rate=True)
        yield _Demand(place / "fecundity", name, population.fecundity, PURE, is_rate=True)
        for key, rate in population.rates.items():
            yield _Demand(place / "states" / key / "rate", name, rate, of(state(key), name), is_rate=True)
        for key, highest in population.records.items():
            yield _Demand(place / "states" / key / "highest", name, highest, of(state(key), name), only_size=True)
        for brood in population.broods:
            yield from settings(place / "states", name, name, brood.states)
        for index, founder in enumerate(population.founders):
            yield from settings(place / "initial" / index, name, name, founder)
        for recruit in population.recruits:
            yield _Demand(place / "recruitment", None, recruit.share, of(leaf("sum", name)), True, only_size=True)
            yield from settings(place / "recruitment" / "set", name, name, recruit.states)
        for jump in population.jumps:
            yield _Demand(jump.place / "rate", name, jump.rate, PURE, is_rate=True)
            yield _Demand(jump.place / "probability", name, jump.probability or ONE, PURE, only_size=True)
            for outcome in jump.outcomes:
                yield from settings(jump.place / "set", name, outcome.target, outcome.states)
        if (diffusion := population.diffusion) and (own := of(state(diffusion.state), name)):
            yield _Demand(diffusion.place / "variance", name, diffusion.variance, own**2, True, only_size=True)
            yield _Demand(diffusion.place / "min", name, diffusion.low or ONE, own)
            yield _Demand(diffusion.place / "max", name, diffusion.high or ONE, own)

    for population in model.populations:
        yield from of_population(population)
    for variable in model.variables:
        place, own = root / "environment" / variable.name, of(leaf("variable", variable.name))
        yield _Demand(place / "rate", None, variable.rate, own, is_rate=True)
        yield _Demand(place / "initial", None, variable.initial, own)
    yield _Demand(root / "forcing_period", None, model.forcing_period or ONE, checker.time)
    for event in model.events:
        place = root / "event" / event.name
        yield _Demand(place / "every", None, event.every, checker.time)
        yield _Demand(place / "first", None, event.first, checker.time)
        for key, value in event.variables.items():
            yield _Demand(place / "set" / key, None, value, of(leaf("variable", key)), only_size=True)
        for name, effect in event.effects.items():
            yield _Demand(place / "population" / name / "survival", name, effect.survival, PURE, only_size=True)
            for demand in settings(place / "population" / name / "set", name, name, effect.states):
                yield demand._replace(only_size=True)


def _check_outputs(model: Model, checker: _Checker, labels: Mapping[tuple[str | None, Expr], _Label]) -> None:
    """A label of the wrong size would put wrong numbers on a figure's axis."""
    for output in model.outputs:
        if output.kind not in ("sum", "algebraic") or not (own := units.unit(output.units)):
            continue
        if output.kind == "sum":
            place = Place(model.file, labels[None, output.value].key)
            found = checker.of_sum(output.name, place)
        else:
            place = Place(model.file) / "environment" / output.name
            others = {key: label for key, label in labels.items() if label.key != place.key}
            found = _Checker(model, others).of(output.value, None, place)
        if found and units.differ_in_size(found, own):
            place.fail(
                f"this is in {found}, but is labelled {output.units}; units are not converted, so multiply it by "
                f'{(found / own).size:g}, or, if the numbers are meant as they stand, write units = "{found}"'
            )


def check_units(model: Model) -> None:
    """Refuse terms that cannot be added or compared, and rates and values in other units than their place needs."""
    checker = _Checker(model, labels := _labels(model))
    for written in model.written:
        checker.of(written.value, written.population, written.place)
    for demand in _demands(model, checker):
        checker.require(demand)
    _check_outputs(model, checker, labels)


def check_formulas(model: Model, tied: Model, place: Place) -> None:
    """The same for the expressions, at `place`, that `tied` has for parameters of a model that has been checked."""
    checker = _Checker(model, {key: x for key, x in _labels(model).items() if key[1].op == "parameter"})
    for parameter, formula in tied.formulas:
        checker.require(_Demand(place / parameter.name, None, formula, units.unit(parameter.units), only_size=True))
