"""A checked model. Definitions and explicit algebraic variables are written out in its expressions."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sweep._language.expression import ZERO, Expr, leaf, total, walk, where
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
class Draw:
    """A random variable, which is drawn afresh for each arrival."""

    low: Expr
    high: Expr
    density: Expr  # up to a factor
    classes: int


@dataclass(frozen=True)
class Outcome:
    """Individuals that arrive after a jump. The expressions are on the one that jumps."""

    target: str
    copies: Expr
    states: dict[str, Expr]  # all that have a rate in the target, and the age if it is set
    is_born: bool
    classes: int


@dataclass(frozen=True, eq=False)
class Jump:
    place: Place
    name: str
    rate: Expr  # 0 for a jump at a threshold
    when: Expr | None  # that threshold
    probability: Expr | None  # None for all who take no other jump there
    leaves: bool  # whether the individual is replaced by the outcomes, rather than joined by them
    outcomes: list[Outcome]


@dataclass(frozen=True, eq=False)
class Flux:
    """A part of a sum: what those who cross a threshold carry through it in a unit of time."""

    place: Place
    through: list[Expr]  # it is the total of the fluxes through these
    weight: Expr


@dataclass(frozen=True, eq=False)
class Felt:
    """A sum over other individuals, whose terms depend on the one that feels it."""

    place: Place
    term: Expr
    classes: int


@dataclass(frozen=True, eq=False)
class Diffusion:
    place: Place
    state: str
    variance: Expr  # that is added in a unit of time
    low: Expr | None  # the ends that reflect
    high: Expr | None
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
    fluxes: dict[str, Flux]  # of those sums that are one
    feels: dict[str, Felt]
    draws: dict[str, Draw]
    diffusion: Diffusion | None
    broods: list[Brood]  # without some states, if nobody is born
    recruits: list[Brood]  # the share of each is its rate
    jumps: list[Jump]
    founders: list[dict[str, Expr]]  # "number", "age" and states
    cohorts: dict[str, list[float]] | None  # founders from a file
    provisions: list[Provision]
    labels: dict[str, dict[str, str]]  # units and descriptions of the states
    units: str  # of its number

    @property
    def states(self) -> list[str]:
        return [*self.rates, "age", *self.records]

    def life(self) -> Iterator[Expr]:
        """The expressions that decide an individual's fate."""
        yield from (*self.rates.values(), *self.records.values(), *self.stages.values())
        yield from (self.mortality, self.fecundity, self.dies_when)
        for brood in (*self.broods, *self.recruits):
            yield from (brood.share, *brood.states.values())
        for jump in self.jumps:
            yield from filter(None, (jump.rate, jump.when, jump.probability))
            for outcome in jump.outcomes:
                yield from (*outcome.states.values(), outcome.copies)
        for draw in self.draws.values():
            yield from (draw.low, draw.high, draw.density)
        yield from (felt.term for felt in self.feels.values())
        yield from [self.diffusion.variance] if self.diffusion else []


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
class Written:
    """An expression where the file has it."""

    place: Place
    population: str | None  # on whose individuals it is
    value: Expr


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
    formulas: list[tuple[Parameter, Expr]]  # parameters that a sweep has tied to others, and that are written out
    table_units: dict[Expr, tuple[str, str, str]]  # each table's name, its `units`, and those in its header
    first_date: datetime | None  # that of time 0, if a table has dates
    written: list[Written]  # all that is used, each definition before its first use
    used: frozenset[str]  # the names that stand in those expressions
    lookalikes: dict[str, str]  # keys that it adds to a model that it extends, and the names there that they resemble

    @property
    def inputs(self) -> list[str]:
        """The names in a kernel's row of parameters: the user's, then the derived ones."""
        provisions = (provision for population in self.populations for provision in population.provisions)
        return [*self.parameters, *(name for provision in provisions for name in provision.coefficients)]

    @property
    def species(self) -> list[str]:
        """The outputs that may or may not persist."""
        return [output.name for output in self.outputs if output.kind in ("variable", "population")]

    @property
    def fluxes(self) -> list[str]:
        """The outputs that are, or include, a flux through a threshold."""
        births = [p for p in self.populations if any(x.is_born for jump in p.jumps if jump.when for x in jump.outcomes)]
        return [*(name for p in self.populations for name in p.fluxes), *(f"{p.name}_births" for p in births)]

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

    def population(self, name: str) -> Population:
        return next(population for population in self.populations if population.name == name)

    def sum_body(self, name: str) -> Expr:
        """All that a sum depends on."""
        population = next(population for population in self.populations if name in population.sums)
        if flux := population.fluxes.get(name):
            return total(where(threshold, flux.weight, ZERO) for threshold in flux.through)
        recruits = population.recruits if name == f"{population.name}_births" else []
        return population.sums[name] + total(recruit.share for recruit in recruits)

    def reached_from(self, roots: list[Expr]) -> list[Expr]:
        """The sums and the felt sums that the expressions use, directly or through others."""
        found = [node for node in walk(roots) if node.op in ("sum", "felt")]
        for node in found:
            if node.op == "sum":
                body = self.sum_body(node.value)
            else:
                body = self.population(node.value[0]).feels[node.value[1]].term
            found += [inner for inner in walk([body]) if inner.op in ("sum", "felt") and inner not in found]
        return found

    def sums_in(self, roots: list[Expr]) -> list[str]:
        return [node.value for node in self.reached_from(roots) if node.op == "sum"]


def state(name: str) -> Expr:
    return leaf("state", name)
