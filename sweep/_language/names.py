"""The names of a model, and what each means where it is used."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sweep import _limits
from sweep._errors import suggestion
from sweep._language.expression import AGE, TIME, Expr, as_condition, as_number, leaf, number, substitute, walk
from sweep._language.model import Written
from sweep._language.parser import FUNCTIONS, RESERVED, is_name, normal_name, parse
from sweep._reading.section import Place, Section

_BUILT_IN = {"t": TIME, "age": AGE, "pi": number(math.pi)}
_MISPLACED = {
    "draw": "'{}' is random, and may be used only in the states that individuals are born or arrive with",
    "other": "another individual of {} may be named only in one of a population's `feels`",
}


@dataclass(frozen=True)
class Formula:
    """A name that stands for an expression, which is parsed where it is first used."""

    source: Any
    place: Place
    replacements: Mapping[Expr, Expr] = field(default_factory=dict)  # to be made in it


@dataclass
class Names:
    """Names of the whole model, and those that belong to the individuals of one population."""

    shared: dict[str, Expr | Formula] = field(default_factory=dict)
    own: dict[str, dict[str, Expr]] = field(default_factory=dict)
    written: list[Written] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    _places: dict[tuple[str | None, str], Place] = field(default_factory=dict)
    _resolved: dict[tuple[str | None, str], Expr] = field(default_factory=dict)
    _pending: list[str] = field(default_factory=list)

    def declare(self, name: str, place: Place, meaning: Expr | Formula, population: str | None = None) -> None:
        if not is_name(normal_name(name)):
            place.fail(f"a name is a letter and then up to {_limits.NAME_CHARACTERS - 1} letters, digits or _")
        name = normal_name(name)
        if name in RESERVED:
            place.fail(f"'{name}' is a word of the model language; choose another name")
        if len(self._places) >= _limits.NAMES:
            place.fail(f"the model has more than {_limits.NAMES:,} names")
        for scope in [None, population] if population else [None, *self.own]:
            if (scope, name) in self._places:
                place.fail(f"the name '{name}' is already taken by {self._places[scope, name].key}")
        self._places[population, name] = place
        if population is None:
            self.shared[name] = meaning
        else:
            assert isinstance(meaning, Expr)
            self.own.setdefault(population, {})[name] = meaning

    def expression(self, source: Any, place: Place, population: str | None, may_use: str = "") -> Expr:
        """Parse for an individual of `population`, or with None for the system as a whole.

        `may_use` admits one of the kinds of leaf that have a meaning only in some places.
        """
        try:
            expr = parse(source, place, lambda name: self._resolve(name, place, population))
        except RecursionError:
            if self._pending:
                raise
            place.fail(f"the definitions are nested more than {_limits.EXPRESSION_DEPTH} deep")
        if population != "":
            self.written.append(Written(place, population, expr))
        if self._pending or population == "" or not expr.is_individual:
            return expr
        for node in walk([expr]):
            if node.op in _MISPLACED and node.op != may_use:
                place.fail(_MISPLACED[node.op].format(node.value))
            if population is None and node.op in ("state", "stage", "felt"):
                place.fail(self._individual_cause(node.value[1] if node.op == "felt" else node.value))
        return expr

    def value(
        self, section: Section, key: str, population: str | None = None, default: float | None = None, may_use: str = ""
    ) -> Expr:
        source = section.get(key) if default is None else section.get(key, default)
        return as_number(self.expression(source, section.place / key, population, may_use))

    def population(self, name: str, place: Place) -> str:
        if normal_name(name) not in self.own:
            place.fail(f"'{name[:80]}' is not a population{suggestion(name, self.own)}")
        return normal_name(name)

    @staticmethod
    def is_of_origin(expr: Expr) -> bool:
        """Whether a state on arrival depends on the individual that it comes from."""
        return any(node.op in ("state", "stage", "felt") for node in walk([expr]))

    def condition(self, section: Section, key: str, population: str) -> Expr:
        return as_condition(self.expression(section.get(key, False), section.place / key, population))

    def constant(self, section: Section, key: str, default: float | None = None) -> Expr:
        expr = self.value(section, key, None, default)
        if not expr.is_constant:
            (section.place / key).fail("this may depend on parameters only")
        return expr

    def formula(self, name: str) -> Expr:
        """That of a parameter. It counts as used only where the model uses it."""
        meaning, apart = self.shared[name], replace(self, written=[], _resolved={})
        assert isinstance(meaning, Formula)
        expr = as_number(apart.expression(name, meaning.place, None))
        if not expr.is_constant:
            meaning.place.fail("this may depend on parameters only")
        return expr

    def check_unused(self) -> None:
        """Parse the definitions that nothing uses, so that their mistakes are reported too."""
        used = {name for _, name in self._resolved}
        self.own[""] = {name: expr for names in list(self.own.values()) for name, expr in names.items()}
        for name, meaning in self.shared.items():
            if isinstance(meaning, Formula) and name not in used:
                self.expression(name, meaning.place, "")

    @staticmethod
    def _individual_cause(name: str) -> str:
        return f"'{name}' belongs to an individual and cannot be used here; add it up in one of a population's `sums`"

    def _resolve(self, name: str, place: Place, population: str | None) -> Expr:
        if "." in name:
            other, _, name = name.partition(".")
            return leaf("other", other, as_number(self._resolve(name, place, self.population(other, place))))
        own = self.own.get(population, {}) if population is not None else {}
        meaning = _BUILT_IN.get(name) or own.get(name) or self.shared.get(name)
        self.used.add(name)
        if isinstance(meaning, Expr):
            return meaning
        if meaning is None:
            owner = next((owner for owner, names in self.own.items() if name in names), None)
            if owner is not None and population is None and not self._pending:
                place.fail(self._individual_cause(name))
            if owner is not None and population is None:
                return self.own[owner][name]
            if owner is not None:
                place.fail(f"'{name}' belongs to the individuals of {owner}, not to those of {population}")
            if name in FUNCTIONS:
                place.fail(f"'{name}' is a function; write {name}(...)")
            place.fail(f"unknown name '{name}'{suggestion(name, [*self.shared, *own, *_BUILT_IN])}")
        if (population, name) not in self._resolved:
            if name in self._pending:
                meaning.place.fail(
                    "circular definition: " + " -> ".join([*self._pending[self._pending.index(name) :], name])
                )
            self._pending.append(name)
            try:
                expr = self.expression(meaning.source, meaning.place, population)
                self._resolved[population, name] = substitute(expr, meaning.replacements)
            finally:
                self._pending.pop()
        return self._resolved[population, name]


def normal_keys(section: Section) -> Section:
    """The section with its keys spelt as names are."""
    data = {normal_name(key): value for key, value in section.data.items()}
    if len(data) < len(section):
        section.place.fail("two keys are spellings of the same name")
    return Section(section.place, data)


def part(section: Section, key: str) -> Section:
    return normal_keys(section.section(key))


def labels(section: Section) -> dict[str, str]:
    return {"units": section.text("units", ""), "description": section.text("description", "")}
