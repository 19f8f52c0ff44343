"""Reading the ways in which individuals arrive in a population: births, recruitment and jumps."""

from collections.abc import Collection
from dataclasses import dataclass

from sweep import _limits
from sweep._language.expression import ONE, ZERO, Expr, apply, total, where
from sweep._language.model import Brood, Draw, Jump, Outcome, state
from sweep._language.names import Names, normal_keys, part
from sweep._reading.section import Place, Section

_DEFAULT_CLASSES, _DEFAULT_DRAWS = 4, 8
_JUMP_KEYS = ("rate", "when", "probability", "to", "set", "daughters", "offspring", "classes")


def assignments(
    section: Section, allowed: Collection[str], names: Names, population: str | None, *, random: bool = False
) -> dict[str, Expr]:
    section = normal_keys(section).allow(allowed)
    return {key: names.value(section, key, population, may_use="draw" if random else "") for key in section}


def threshold(section: Section, key: str, names: Names, population: str) -> Expr:
    condition = names.condition(section, key, population)
    if condition.op not in ("ge", "gt", "stage") or not condition.is_individual:
        (section.place / key).fail(
            'a threshold is a stage, or one comparison on an individual, like "size >= 1"; '
            'for two that must both hold, write "min(size - 1, age - 2) >= 0"'
        )
    return condition


def require_births(section: Section, states: Collection[str], broods: list[Brood]) -> None:
    for key in states:
        if any(key not in brood.states for brood in broods):
            (section.place / "states" / key / "birth").fail("this key is required")


def _classes(section: Section, states: dict[str, Expr]) -> int:
    classes = section.integer("classes", 1, _limits.CLASSES, _DEFAULT_CLASSES)
    return classes if any(expr.is_individual for expr in states.values()) else 1


@dataclass(frozen=True)
class ArrivalReader:
    name: str
    section: Section
    names: Names
    births: dict[str, Expr]  # of the states that have a `birth`
    states: dict[str, list[str]]  # those with a rate, of every population

    def draws(self) -> dict[str, Draw]:
        draws = {}
        for key, entry in part(self.section, "random").at_most(_limits.DRAWS).sections():
            ends = entry.allow(("range", "density", "classes")).get("range")
            if not isinstance(ends, list) or len(ends) != 2:
                (entry.place / "range").fail("expected [low, high]")
            both = Section(entry.place / "range", dict(zip(("low", "high"), ends, strict=True)))
            low, high = (self.names.value(both, end, self.name) for end in both)
            if low.op == high.op == "number" and low.value > high.value:
                both.place.fail(f"the low end {low.value:g} is above the high end {high.value:g}")
            density = self.names.value(entry, "density", self.name, 1, may_use="draw")
            draws[key] = Draw(low, high, density, entry.integer("classes", 2, _limits.CLASSES, _DEFAULT_DRAWS))
        return draws

    def broods(self, fecundity: Expr) -> list[Brood]:
        """Their states are complete only once `require_births` has passed."""
        allowed = ["share", *self.states[self.name]]
        rows = self.section.rows("offspring", _limits.CLASSES)
        given = [assignments(row, allowed, self.names, self.name, random=True) for row in rows] or [{}]
        shares = [row.pop("share", ONE) for row in given]
        # The shares of one who does not breed may all be 0. They count only for the part of her cohort that does.
        is_idle = apply("and", apply("eq", total(shares), ZERO), apply("eq", fecundity, ZERO))
        shares = [where(is_idle, ONE / len(shares), x / total(shares)) for x in shares] if len(shares) > 1 else [ONE]
        return [
            Brood(share, states, _classes(self.section, states))
            for share, states in zip(shares, (self.births | row for row in given), strict=True)
        ]

    def recruits(self) -> list[Brood]:
        """The share of each is its rate."""
        section, own = self.section, self.states[self.name]
        rows: list[tuple[Section, str, dict[str, Expr]]] = []
        if "recruitment" in section and not isinstance(section.get("recruitment"), list):
            rows.append((section, "recruitment", {}))
        else:
            for row in section.rows("recruitment", _limits.CLASSES):
                changes = row.allow(("rate", "set")).section("set")
                rows.append((row, "rate", assignments(changes, [*own, "age"], self.names, self.name, random=True)))
        recruits = []
        for row, key, given in rows:
            states = self.births | given
            self._check_complete(row.place / key, self.name, states)
            for name, expr in states.items():
                if self.names.is_of_origin(expr):
                    (row.place / key).fail(f"recruits have no mother, but their `{name}` depends on one")
            recruits.append(Brood(self.names.value(row, key), states, 1))
        return recruits

    def _check_complete(self, place: Place, target: str, states: Collection[str]) -> None:
        for key in self.states[target]:
            if key not in states:
                place.fail(f"the state '{key}' of {target} is left unset on arrival; give set.{key}")

    def _outcome(self, jump: Section, row: Section, copies: Expr, *, is_born: bool) -> Outcome:
        """The keys of a `row` of daughters are laid over those of its jump."""
        named = row if "to" in row else jump
        target = self.names.population(named.text("to", self.name), named.place / "to")
        allowed = [*self.states[target], "age"]
        states: dict[str, Expr] = {}
        for section in (jump, row):
            states |= assignments(section.section("set"), allowed, self.names, self.name, random=True)
        states |= {
            key: state(key) for key in self.states[target] if key in self.states[self.name] and key not in states
        }
        self._check_complete(row.place, target, states)
        return Outcome(target, copies, states, is_born, _classes(jump, states))

    def _count(self, section: Section, key: str) -> Expr:
        copies = self.names.value(section, key, self.name, 1)
        if copies.op == "number" and copies.value < 0:
            (section.place / key).fail(f"must not be negative, found {copies.value:g}")
        return copies

    def _outcomes(self, jump: Section, broods: list[Brood], *, leaves: bool) -> list[Outcome]:
        if isinstance(jump.get("daughters", 1), list):
            rows = [row.allow(("number", "to", "set")) for row in jump.rows("daughters", _limits.CLASSES)]
            outcomes = [self._outcome(jump, row, self._count(row, "number"), is_born=True) for row in rows]
        else:
            copies = self._count(jump, "daughters")
            ends = copies is ZERO and "when" in jump
            outcomes = [self._outcome(jump, jump, copies, is_born="daughters" in jump)] if leaves and not ends else []
        if "offspring" in jump:
            require_births(self.section, self.states[self.name], broods)
            clutch = self._count(jump, "offspring")
            outcomes += [Outcome(self.name, clutch * x.share, x.states, True, x.classes) for x in broods]
        return outcomes

    def _probability(self, jump: Section) -> Expr | None:
        if "probability" not in jump:
            return None
        place, probability = jump.place / "probability", self.names.value(jump, "probability", self.name)
        if "when" not in jump:
            place.fail("this goes with `when`; multiply the `rate` instead")
        if probability.op == "number" and not 0 <= probability.value <= 1:
            place.fail(f"must lie between 0 and 1, found {probability.value:g}")
        return probability

    def jumps(self, broods: list[Brood]) -> list[Jump]:
        jumps = []
        for key, jump in self.section.section("jumps").at_most(_limits.CLASSES).sections():
            jump.allow(_JUMP_KEYS)
            if "when" in jump and "rate" in jump:
                jump.place.fail("give either a `rate` or the threshold `when`, not both")
            when = threshold(jump, "when", self.names, self.name) if "when" in jump else None
            leaves = when is None or any(change in jump for change in ("to", "set", "daughters"))
            if not leaves and "offspring" not in jump:
                jump.place.fail("this jump does nothing; give `to`, `set`, `daughters` or `offspring`")
            rate = ZERO if when else self.names.value(jump, "rate", self.name)
            outcomes = self._outcomes(jump, broods, leaves=leaves)
            jumps.append(Jump(jump.place, key, rate, when, self._probability(jump), leaves, outcomes))
        return jumps
