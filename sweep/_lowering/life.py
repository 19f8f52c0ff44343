"""The life of the individuals of one population, with nothing left implicit."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from sweep._language.expression import AGE, ONE, ZERO, Expr, apply, leaves, number, total, where
from sweep._language.model import Effect, Model, Population, state
from sweep._lowering.switches import Switch, Switches

NO_HISTORY = number(math.nan)  # a record, or the progress toward a stage, that has yet to begin
_LOWEST = number(-1e30)  # within the range of single precision


@dataclass(frozen=True)
class Arrival:
    """A way in which individuals come to be: a kind of newborn, or a jump. Its expressions are on their origin."""

    name: str
    rate: Expr  # of a jump; of a kind of newborn, its share of the births
    copies: Expr  # that arrive each time
    states: dict[str, Expr]  # all that grow, and the age
    is_new: bool  # whether stages and records begin afresh; if not, they are those of the origin
    classes: int

    @property
    def varying(self) -> list[str]:
        """The states that depend on the origin. The first is the one that they are sorted by."""
        return [key for key, expr in self.states.items() if expr.is_individual]


@dataclass(frozen=True)
class Life:
    """Its expressions hold switches, and neither stages nor comparisons of order on an individual."""

    name: str
    switches: list[Switch]
    self_acting: list[int]  # the switches that alter the growth of their own level
    growth: dict[str, Expr]  # the rate of each state that has one
    records: dict[str, Expr]  # the value that each takes at every moment, given the one that it had
    mortality: Expr
    spared: Expr  # 0 for those who die at once, otherwise 1
    fecundity: Expr
    sums: dict[str, Expr]
    broods: list[Arrival]
    jumps: list[Arrival]
    effects: dict[str, Effect]  # by the name of the event
    founders: list[dict[str, Expr]]  # "number", and whichever states are given

    @property
    def states(self) -> list[str]:
        return [*self.growth, "age", *self.records]

    @property
    def births_depend_on_mother(self) -> bool:
        return any(brood.rate.is_individual or brood.varying for brood in self.broods)

    @property
    def fertility(self) -> Expr:
        """Positive for individuals that start new cohorts, by any means. Only its sign and ratios have a meaning."""
        pulses = [effect.offspring for effect in self.effects.values()]
        return total([self.fecundity, *(jump.rate for jump in self.jumps), *pulses])

    def named(self) -> dict[str, Expr]:
        """Every expression by its key in the model file. Those that matter only at some moments come last."""
        own = {f"states.{key}.rate": rate for key, rate in self.growth.items()}
        own |= {"mortality": self.mortality, "fecundity": self.fecundity, "dies_when": self.spared}
        own |= {f"jumps.{jump.name}.rate": jump.rate for jump in self.jumps}
        own |= {f"sums.{key}": x for key, x in self.sums.items() if key not in (self.name, f"{self.name}_births")}
        for brood in self.broods:
            for key in self.growth:
                own[f"{brood.name}.{key}" if len(self.broods) > 1 else f"states.{key}.birth"] = brood.states[key]
            if len(self.broods) > 1:
                own[f"{brood.name}.share"] = brood.rate
        own |= {f"jumps.{jump.name}.set.{key}": jump.states[key] for jump in self.jumps for key in self.growth}
        named = {f"population.{self.name}.{key}": expr for key, expr in own.items()}
        for event, effect in self.effects.items():
            parts = {"survival": effect.survival, "offspring": effect.offspring}
            parts |= {f"set.{key}": expr for key, expr in effect.states.items()}
            named |= {f"event.{event}.population.{self.name}.{key}": expr for key, expr in parts.items()}
        return named

    def fate(self) -> Iterator[Expr]:
        """The expressions that decide what becomes of an individual and its offspring."""
        yield from (*self.growth.values(), *self.records.values(), self.mortality, self.fecundity, self.spared)
        for arrival in (*self.broods, *self.jumps):
            yield from (arrival.rate, arrival.copies, *(arrival.states[key] for key in self.growth))
        for effect in self.effects.values():
            yield from (effect.survival, effect.offspring, *effect.states.values())

    def with_distances(self, exprs: Iterable[Expr]) -> list[Expr]:
        """The expressions, and the distances of the switches that they read: all that they depend on."""
        exprs = list(exprs)
        return exprs + [self.switches[k].distance for k in switches_in(exprs)]

    def acting_states(self) -> list[str]:
        """The states, age included, that bear on the population's fate or on an output."""
        changes = {key: [expr] for key, expr in (self.growth | self.records).items()}
        for source in (
            *(arrival.states for arrival in (*self.broods, *self.jumps)),
            *(x.states for x in self.effects.values()),
        ):
            for key in source.keys() & changes.keys():
                changes[key].append(source[key])
        roots = [self.mortality, self.spared, self.fertility, *self.sums.values()]
        roots += [*(brood.rate for brood in self.broods), *(effect.survival for effect in self.effects.values())]
        acting: list[str] = []
        while fresh := [x.value for x in leaves(self.with_distances(roots), "state") if x.value not in acting]:
            acting += fresh
            roots = [expr for key in fresh for expr in changes.get(key, [])]
        return [key for key in self.states if key in acting]


def switches_in(exprs: Iterable[Expr]) -> list[int]:
    return [node.value for node in leaves(exprs, "switch")]


def lower_life(model: Model, population: Population) -> Life:
    switches = Switches(population)
    lowered = switches.extract
    for expr in (*model.life(population), *population.sums.values()):
        lowered(expr)  # numbers the switches, in the order that the final states of earlier runs rely on

    def each(exprs: dict[str, Expr]) -> dict[str, Expr]:
        return {key: lowered(expr) for key, expr in exprs.items()}

    def raised(key: str) -> Expr:
        return apply(
            "max", lowered(population.records[key]), where(apply("eq", state(key), state(key)), state(key), _LOWEST)
        )

    broods = [
        Arrival(
            f"offspring[{kind}]", lowered(brood.share), ONE, each(brood.states) | {"age": ZERO}, True, brood.classes
        )
        for kind, brood in enumerate(population.broods)
    ]
    jumps = []
    for jump in population.jumps:
        states = each(jump.states) | {key: state(key) for key in population.rates if key not in jump.states}
        is_new = jump.daughters is not None
        jumps.append(
            Arrival(jump.name, lowered(jump.rate), jump.daughters or ONE, states | {"age": ZERO}, is_new, jump.classes)
        )
    effects = {event.name: event.effects[population.name] for event in model.events if population.name in event.effects}
    life = Life(
        name=population.name,
        switches=switches.all,
        self_acting=switches.self_acting(),
        growth=each(population.rates),
        records={key: raised(key) for key in population.records},
        mortality=lowered(population.mortality),
        spared=lowered(where(population.dies_when, ZERO, ONE)),
        fecundity=lowered(population.fecundity),
        sums=each(population.sums),
        broods=broods,
        jumps=jumps,
        effects={key: Effect(lowered(x.survival), lowered(x.offspring), each(x.states)) for key, x in effects.items()},
        founders=population.founders,
    )
    if "age" not in life.acting_states():
        return life  # age then counts from the last jump, which is how long the past matters
    return replace(life, jumps=[x if x.is_new else replace(x, states=x.states | {"age": AGE}) for x in jumps])
