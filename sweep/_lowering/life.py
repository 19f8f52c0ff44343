"""The life of the individuals of one population, with nothing left implicit."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep._language.expression import NUMPY, ONE, ZERO, Expr, evaluator, leaf, leaves, number, substitute, total, walk
from sweep._language.model import Draw, Effect
from sweep._lowering.switches import Switch

NO_HISTORY = number(math.nan)  # a record, or the progress toward a stage, that has yet to begin


@dataclass(frozen=True)
class Arrival:
    """Individuals that come into a population in one way. Its expressions are on their origin."""

    name: str
    target: str
    rate: Expr  # how many come: for each birth, for each who jumps or crosses, or, of recruits, in a unit of time
    # Their shares and their states: all that grow, the age, and the records that they keep.
    # There are several where a state is random.
    variants: list[tuple[Expr, dict[str, Expr]]]
    is_born: bool
    is_new: bool  # whether stages and records begin afresh; if not, they are those of the origin, as far as they act
    places: int  # along each axis of its lumping
    excess: Expr  # positive where the origin lies beyond the range of a provision that they read
    axes: tuple[str, ...] = ()
    is_count: bool = False  # whether it has one axis, and that holds only whole numbers
    stages: dict[int, Expr] = field(default_factory=dict)  # by its switch: whether they have reached a stage before
    neighbours: tuple[int, ...] = ()  # of a node of random variables: how many arrivals back is the last node of each

    @property
    def states(self) -> dict[str, Expr]:
        return self.variants[0][1]

    @property
    def varying(self) -> list[str]:
        """The states that depend on the origin."""
        return [key for key, expr in self.states.items() if expr.is_individual]

    @property
    def classes(self) -> int:
        return int(self.places ** len(self.axes))

    def exprs(self) -> Iterator[Expr]:
        yield self.rate
        for share, states in self.variants:
            yield from (share, *(expr for key, expr in states.items() if key != "age" or expr.op != "state"))


@dataclass(frozen=True)
class Jump:
    """At its rate, an individual is replaced by the arrivals."""

    name: str
    rate: Expr
    arrivals: list[Arrival]


@dataclass(frozen=True)
class Crossing:
    """All that happens as an individual comes to one side of a switch."""

    switch: int
    is_on: bool  # that side
    is_certain: bool  # whether nobody stays there, not even one who is born there
    staying: Expr  # the share who go on as they were
    arrivals: list[Arrival]
    fluxes: dict[str, Expr]  # what each who crosses adds to these sums
    probabilities: dict[str, Expr]  # of its jumps, by name


@dataclass(frozen=True)
class Feeling:
    """A field of each individual: the sum over the individuals of `source` of their weight, times a kernel.

    Without a kernel, the sum is over those whose key lies between the bounds.
    """

    field: str
    name: str
    source: str
    weight: Expr  # these two are on the other individual
    key: Expr
    bounds: tuple[Expr | None, Expr | None] = (None, None)
    own_key: Expr = ONE
    kernel: Expr | None = None  # of the states "own" and "other", which stand for the two keys
    is_logarithmic: bool = False  # whether it is even in the logarithms of the keys
    nodes: int = 0

    def own_exprs(self) -> list[Expr]:
        return [*filter(None, self.bounds), self.own_key]


@dataclass(frozen=True)
class Grid:
    """The nodes between which individuals move, where their state diffuses."""

    drift: Expr
    variance: Expr
    ends: tuple[Expr, Expr]  # one absorbs if the life has a crossing toward it
    admissible: tuple[Expr, Expr]  # the range in which individuals may arrive
    nodes: int


@dataclass(frozen=True)
class Life:
    """Its expressions hold switches, and neither stages nor comparisons of order on an individual."""

    name: str
    switches: list[Switch]
    self_acting: list[int]  # the switches that alter the growth of their own level
    growth: dict[str, Expr]  # the rate of each state that has one; 0 for one that diffuses
    records: dict[str, Expr]  # the value that each takes at every moment, given the one that it had
    mortality: Expr
    spared: Expr  # 0 for those who die at once, otherwise 1
    fecundity: Expr
    sums: dict[str, Expr]  # without their fluxes and their recruits
    broods: list[Arrival]
    recruits: list[Arrival]
    jumps: list[Jump]
    crossings: list[Crossing]
    feelings: list[Feeling]
    exerted: list[Expr]  # what the feelings of any population read of these individuals
    grid: Grid | None
    effects: dict[str, Effect]  # by the name of the event
    founders: list[dict[str, Expr]]  # "number", and whichever states are given
    draws: dict[str, Draw]  # its random variables, with the classes of this level
    drawn: list[Expr]  # their densities and the states that read them, as the model has them
    uncut_steps: list[Expr]  # the comparisons among those, unless the ranges are cut at them
    acting: tuple[str, ...] = ()  # the states, age included, that bear on anyone's fate or on an output
    lost: tuple[str, ...] = ()  # the states and stages that do not act, and that some arrivals here do not keep

    @property
    def may_be_singular(self) -> bool:
        """Whether the mortality may divide by something that is 0 at birth, or has the logarithm of that."""
        nodes = list(walk([self.mortality]))
        arguments = [x.args[-1] for x in nodes if x.op in ("div", "log")]
        arguments += [
            x.args[0] for x in nodes if x.op == "pow" and not (x.args[1].op == "number" and x.args[1].value > 0)
        ]
        births = [{leaf("state", key): x for key, x in own.states.items()} for own in (*self.broods, *self.recruits)]
        at_birth = [substitute(x, birth) for x in arguments if x.is_individual for birth in births]
        # What is 0 for arbitrary values of all that it reads is always so.
        arbitrary = {x: np.sqrt(k) for k, x in enumerate(walk(at_birth), 2)}
        at_birth = [x for x in at_birth if all(node.op in NUMPY for node in walk([x]) if node.args)]
        return any(value == 0 for value in evaluator(at_birth)(arbitrary))

    @property
    def states(self) -> list[str]:
        return [*self.growth, "age", *self.records]

    @property
    def births_depend_on_mother(self) -> bool:
        return any(brood.rate.is_individual or brood.varying for brood in self.broods)

    @property
    def departures(self) -> list[Arrival]:
        """The arrivals, here or elsewhere, that come from its jumps and crossings."""
        return [*(x for jump in self.jumps for x in jump.arrivals), *(x for at in self.crossings for x in at.arrivals)]

    @property
    def fertility(self) -> Expr:
        """Positive for individuals that start new cohorts, but for crossings. Only its sign and ratios matter."""
        pulses = [effect.offspring for effect in self.effects.values()]
        return total([self.fecundity, *(jump.rate for jump in self.jumps), *pulses])

    def named(self) -> dict[str, Expr]:
        """Every expression by its key in the model file. Those that matter only at some moments come last."""
        own = {f"feels.{feeling.name}": total(_fields(self.feelings, feeling.name)) for feeling in self.feelings}
        own |= {f"states.{key}.rate": self.grid.drift if self.grid else rate for key, rate in self.growth.items()}
        own |= {f"states.{key}.variance": self.grid.variance for key in self.growth if self.grid}
        own |= {"mortality": self.mortality, "fecundity": self.fecundity, "dies_when": self.spared}
        own |= {f"jumps.{jump.name}.rate": jump.rate for jump in self.jumps}
        own |= {f"sums.{key}": x for key, x in self.sums.items() if key not in (self.name, f"{self.name}_births")}
        own |= {"recruitment": total(recruit.rate for recruit in self.recruits)} if self.recruits else {}
        for brood in self.broods:
            for key in self.growth:
                if brood.states[key] is not NO_HISTORY:
                    own[f"{brood.name}.{key}" if brood.name else f"states.{key}.birth"] = brood.states[key]
            if brood.name:
                own[f"{brood.name}.share"] = brood.rate
        for crossing in self.crossings:
            own |= {f"jumps.{name}.probability": expr for name, expr in crossing.probabilities.items()}
            own |= {f"sums.{key}": x for key, x in crossing.fluxes.items() if key != f"{self.name}_births"}
        for arrival in self.departures:
            own[f"{arrival.name}.daughters"] = own.get(f"{arrival.name}.daughters", ZERO) + arrival.rate
            own |= {
                f"{arrival.name}.set.{key}": expr
                for key, expr in arrival.states.items()
                if key not in ("age", *self.records)
            }
        named = {f"population.{self.name}.{key}": expr for key, expr in own.items()}
        for event, effect in self.effects.items():
            parts = {"survival": effect.survival, "offspring": effect.offspring}
            parts |= {f"set.{key}": expr for key, expr in effect.states.items()}
            named |= {f"event.{event}.population.{self.name}.{key}": expr for key, expr in parts.items()}
        return named

    def fate(self) -> Iterator[Expr]:
        """The expressions that decide what becomes of an individual and its offspring, or of those who feel it."""
        yield from (*self.growth.values(), *self.records.values(), self.mortality, self.fecundity, self.spared)
        yield from (jump.rate for jump in self.jumps)
        for crossing in self.crossings:
            yield from (leaf("switch", crossing.switch), crossing.staying)
        for arrival in (*self.broods, *self.recruits, *self.departures):
            yield from arrival.exprs()
        for feeling in self.feelings:
            yield from (*feeling.own_exprs(), *filter(None, [feeling.kernel]))
        yield from self.exerted
        yield from (self.grid.drift, self.grid.variance) if self.grid else ()
        for effect in self.effects.values():
            yield from (effect.survival, effect.offspring, *effect.states.values())

    def with_distances(self, exprs: Iterable[Expr]) -> list[Expr]:
        """The expressions, and the distances of the switches that they read: all that they depend on."""
        exprs = list(exprs)
        return exprs + [self.switches[k].distance for k in switches_in(exprs)]

    def states_in(self, exprs: Iterable[Expr]) -> set[str]:
        """The states that the expressions read, also through switches and through what the individual feels."""
        read = {node.value for node in leaves(self.with_distances(exprs), "state")}
        for feeling in self.feelings:
            if feeling.field in read:
                read = read - {feeling.field} | self.states_in(feeling.own_exprs())
        return read


def _fields(feelings: list[Feeling], name: str) -> Iterator[Expr]:
    return (leaf("state", feeling.field) for feeling in feelings if feeling.name == name)


def switches_in(exprs: Iterable[Expr]) -> list[int]:
    return [node.value for node in leaves(exprs, "switch")]
