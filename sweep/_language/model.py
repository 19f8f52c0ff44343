"""A checked model. Definitions and explicit algebraic variables are written out in its expressions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from sweep._language.expression import Expr, leaf, leaves
from sweep._reading.section import Place


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float
    low: float
    high: float
    units: str
    description: str


@dataclass(frozen=True)
class Output:
    name: str
    kind: Literal["variable", "algebraic", "sum", "population", "births"]
    value: Expr
    units: str
    description: str


@dataclass(frozen=True)
class Variable:
    """An environment variable with a differential equation."""

    name: str
    initial: Expr
    rate: Expr


@dataclass(frozen=True)
class Unknown:
    """An environment variable that makes its residual zero."""

    name: str
    guess: Expr
    residual: Expr
    low: Expr
    high: Expr


@dataclass(frozen=True)
class Table:
    times: tuple[float, ...]
    values: tuple[float, ...]
    period: float | None


@dataclass(frozen=True)
class Brood:
    """A kind of newborn. Its share and states may depend on the mother."""

    share: Expr
    states: dict[str, Expr]
    classes: int


@dataclass(frozen=True)
class Jump:
    name: str
    rate: Expr
    states: dict[str, Expr]  # those that change
    daughters: Expr | None  # None if the same individual goes on
    classes: int


@dataclass(frozen=True, eq=False)
class Provision:
    """A state at birth, chosen so that at some moment the offspring matches its mother in `match`."""

    place: Place
    state: str
    match: Expr
    when: Expr  # the comparison that holds from that moment
    guess: Expr
    low: float
    high: float
    coefficients: tuple[str, ...]  # names of the derived parameters that hold the solution


@dataclass(frozen=True)
class Population:
    name: str
    rates: dict[str, Expr]  # of the states that have one
    records: dict[str, Expr]  # states that hold the highest value so far of an expression
    stages: dict[str, Expr]
    mortality: Expr
    fecundity: Expr
    dies_when: Expr
    sums: dict[str, Expr]  # with the population's number and its births
    broods: list[Brood]
    jumps: list[Jump]
    founders: list[dict[str, Expr]]  # "number", "age" and states
    cohorts: dict[str, list[float]] | None  # founders from a file
    provisions: list[Provision]
    labels: dict[str, dict[str, str]]  # units and descriptions of the states

    @property
    def states(self) -> list[str]:
        return [*self.rates, "age", *self.records]

    def life(self) -> Iterator[Expr]:
        """The expressions that decide an individual's fate."""
        yield from (*self.rates.values(), *self.records.values(), *self.stages.values())
        yield from (self.mortality, self.fecundity, self.dies_when)
        for brood in self.broods:
            yield from (brood.share, *brood.states.values())
        for jump in self.jumps:
            yield from (jump.rate, *jump.states.values(), *([jump.daughters] if jump.daughters else []))


@dataclass(frozen=True)
class Effect:
    """What an event does to one population."""

    survival: Expr
    offspring: Expr
    states: dict[str, Expr]


@dataclass(frozen=True)
class Event:
    name: str
    every: Expr
    first: Expr
    variables: dict[str, Expr]
    effects: dict[str, Effect]


@dataclass(frozen=True)
class Model:
    name: str
    file: str
    text: str
    files: dict[str, str]  # the texts of its CSV files
    description: str
    time_unit: str
    cohort_interval: float | None
    duration: float | None
    parameters: dict[str, Parameter]
    variables: list[Variable]
    unknowns: list[Unknown]
    tables: list[Table]
    populations: list[Population]
    events: list[Event]
    outputs: list[Output]
    forcing_period: Expr | None

    @property
    def inputs(self) -> list[str]:
        """The names in a kernel's row of parameters: the user's, then the derived ones."""
        provisions = (provision for population in self.populations for provision in population.provisions)
        return [*self.parameters, *(name for provision in provisions for name in provision.coefficients)]

    @property
    def species(self) -> list[str]:
        """The outputs that may or may not persist."""
        return [output.name for output in self.outputs if output.kind in ("variable", "population")]

    def life(self, population: Population) -> list[Expr]:
        """The expressions that decide the fate of the population's individuals, events included."""
        effects = [event.effects[population.name] for event in self.events if population.name in event.effects]
        return [*population.life(), *(x for e in effects for x in (e.survival, e.offspring, *e.states.values()))]

    def dynamics(self) -> list[Expr]:
        """Every expression that acts on the system's future, with the sums that those use."""
        roots = [variable.rate for variable in self.variables] + [unknown.residual for unknown in self.unknowns]
        roots += [expr for event in self.events for expr in event.variables.values()]
        roots += [expr for population in self.populations for expr in self.life(population)]
        return roots + [self.sum_body(name) for name in self.sums_in(roots)]

    def sum_body(self, name: str) -> Expr:
        return next(population.sums[name] for population in self.populations if name in population.sums)

    def sums_in(self, roots: list[Expr]) -> list[str]:
        """The sums that the expressions use, directly or through other sums."""
        names = [node.value for node in leaves(roots, "sum")]
        for name in names:
            names += [node.value for node in leaves([self.sum_body(name)], "sum") if node.value not in names]
        return names


def state(name: str) -> Expr:
    return leaf("state", name)
