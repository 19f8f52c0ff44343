"""An unforced model as a network of flows, for the theory of models whose individuals arrive in many states.

A leg is the part of a life from an arrival to the next jump or to death. Along it, an individual adds to pools: the
sums, the weights that others feel, and the arrivals. The environment's equations are pools that the world adds to.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from sweep._language.calculus import drop_zeros
from sweep._language.expression import ONE, ZERO, Expr, apply, as_number, leaf, number, substitute, total, where
from sweep._language.model import Model, state
from sweep._lowering import LoweredModel
from sweep._lowering.life import NO_HISTORY, Arrival, Feeling, Life, switches_in

KNOT, WIDTH = state("the knot"), state("its width")


@dataclass(frozen=True)
class Pool:
    """A number, or a distribution over its axes. Founders only give a search its start."""

    kind: Literal["variable", "unknown", "sum", "felt", "arrival", "founder"]
    name: str  # of the number, or of the population that its individuals are in
    axes: tuple[str, ...] = ()
    fixed: dict[str, Expr] = field(default_factory=dict)  # the states that are alike in all who arrive
    is_born: bool = False
    origin: str | None = None
    neighbours: tuple[int, ...] = ()  # see `Arrival`


@dataclass(frozen=True)
class Flow:
    pool: int
    rate: Expr
    place: tuple[Expr, ...] = ()  # along the pool's axes


@dataclass(frozen=True)
class Felt:
    """A field that is the total, over the knots of a pool, of the weight there times a term."""

    field: Expr
    pool: int
    term: Expr


@dataclass(frozen=True)
class Course:
    """What happens along the legs of one population."""

    life: Life
    states: list[str]  # those that act, and the age
    felt: list[Felt]
    flows: list[Flow]
    crossing_flows: list[Flow]  # for each who comes to a threshold. They read `crossed`
    staying: Expr  # likewise

    @property
    def growth(self) -> list[Expr]:
        return [self.life.growth.get(key, ONE) for key in self.states]

    @property
    def loss(self) -> Expr:
        return total([self.life.mortality, *(jump.rate for jump in self.life.jumps)])

    @property
    def spared(self) -> Expr:
        spared = self.life.spared
        for crossing in (x for x in self.life.crossings if x.is_certain):
            spared = where(leaf("switch", crossing.switch), *((ZERO, spared) if crossing.is_on else (spared, ZERO)))
        return spared

    @cached_property
    def exprs(self) -> list[Expr]:
        """All that it reads."""
        grid = [self.life.grid.drift, self.life.grid.variance] if self.life.grid else []
        roots = [*self.growth, self.loss, self.spared, self.staying, *grid, *(x.term for x in self.felt)]
        roots += [leaf("switch", crossing.switch) for crossing in self.life.crossings]
        roots += [x for flow in (*self.flows, *self.crossing_flows) for x in (flow.rate, *flow.place)]
        return self.life.with_distances(roots)

    @cached_property
    def distances(self) -> list[Expr]:
        """-1 for a switch that nothing reads."""
        read = switches_in(self.exprs)
        return [x.distance if k in read else -ONE for k, x in enumerate(self.life.switches)]


def crossed(index: int) -> Expr:
    """1 if the threshold that an individual has come to is that of the crossing with this index, and otherwise 0."""
    return state(f"crossing {index}")


def stage_key(switch: int) -> str:
    return f"stage {switch}"


def _above(bound: Expr) -> Expr:
    """The share of a tent around the knot that lies above a bound."""
    u = apply("max", apply("min", (bound - KNOT) / WIDTH, ONE), -ONE)
    return number(0.5) - u + u * apply("abs", u) / 2


def _term(feeling: Feeling) -> Expr:
    if feeling.kernel:
        return substitute(feeling.kernel, {state("own"): feeling.own_key, state("other"): KNOT})
    low, high = feeling.bounds
    share = (_above(low) if low else ONE) - (_above(high) if high else ZERO)
    return apply("max", share, ZERO) if low and high else share


def _states(life: Life) -> list[str]:
    return [*(key for key in life.growth if key in life.acting or life.grid), "age"]


class Network:
    def __init__(self, lowered: LoweredModel) -> None:
        self.model: Model = lowered.model
        model, self._lives = self.model, {life.name: life for life in lowered.lives}
        self.pools = [Pool("variable", x.name) for x in model.variables]
        self.pools += [Pool("unknown", x.name) for x in model.unknowns]
        self.pools += [Pool("sum", name, origin=x.name) for x in model.populations for name in x.sums]
        self.scalars = [leaf(pool.kind, pool.name) for pool in self.pools]
        self.index = {pool.name: k for k, pool in enumerate(self.pools)}
        equations = [x.rate for x in model.variables] + [x.residual for x in model.unknowns]
        self.world = [Flow(k, equation) for k, equation in enumerate(equations)]
        for life in lowered.lives:
            for recruit in life.recruits:
                self.world += [*self._arrive(recruit, None, ONE), Flow(self.index[f"{life.name}_births"], recruit.rate)]
        self._feelings = [(owner, x, self._add(Pool("felt", x.source, ("key",)))) for owner, x in lowered.feelings]
        self.kernel_sources = {x.source for _, x in lowered.feelings if x.kernel}
        self.courses = {life.name: self._course(life) for life in lowered.lives}
        self.founders = {life.name: self._add(self._founder(life)) for life in lowered.lives}

    def _add(self, pool: Pool) -> int:
        self.pools.append(pool)
        return len(self.pools) - 1

    def _arrive(self, arrival: Arrival, origin: Life | None, rate: Expr) -> list[Flow]:
        target = self._lives[arrival.target]
        stages = {stage_key(k): as_number(is_reached) for k, is_reached in arrival.stages.items()}
        variants = [
            (share, {key: states[key] if key != "age" or key in target.acting else ZERO for key in _states(target)})
            for share, states in arrival.variants
        ]
        first = variants[0][1]
        fixed = {key: x for key, x in first.items() if x.is_constant and all(some[key] is x for _, some in variants)}
        axes = [key for key in first if key not in fixed]
        source = origin.name if origin else None
        pool = self._add(
            Pool("arrival", target.name, tuple(axes), fixed | stages, arrival.is_born, source, arrival.neighbours)
        )
        return [Flow(pool, rate * arrival.rate * share, tuple(some[key] for key in axes)) for share, some in variants]

    def _course(self, life: Life) -> Course:
        flows = [Flow(self.index[name], value) for name, value in life.sums.items() if value is not ZERO]
        flows += [Flow(pool, x.weight, (x.key,)) for _, x, pool in self._feelings if x.source == life.name]
        causes = [(life.fecundity, life.broods), *((jump.rate, jump.arrivals) for jump in life.jumps)]
        flows += [x for rate, some in causes if rate is not ZERO for one in some for x in self._arrive(one, life, rate)]
        crossing_flows, staying = [], ONE
        for index, crossing in enumerate(life.crossings):
            is_crossed = apply("gt", crossed(index), ZERO)
            own = [Flow(self.index[name], staying * value) for name, value in crossing.fluxes.items()]
            own += [x for arrival in crossing.arrivals for x in self._arrive(arrival, life, staying)]
            crossing_flows += [Flow(x.pool, where(is_crossed, x.rate, ZERO), x.place) for x in own]
            staying = staying * where(is_crossed, crossing.staying, ONE)
        felt = [Felt(state(x.field), pool, _term(x)) for owner, x, pool in self._feelings if owner == life.name]
        return Course(life, _states(life), felt, flows, crossing_flows, staying)

    def _founder(self, life: Life) -> Pool:
        """An individual that may exist: the first of the model's, or else one like those that arrive."""
        cohorts = self.model.population(life.name).cohorts or {}
        given = [*life.founders, {key: number(column[0]) for key, column in cohorts.items()}]
        given += [brood.states for brood in life.broods]
        given += [pool.fixed for pool in self.pools if pool.kind == "arrival" and pool.name == life.name]

        def first(key: str) -> Expr:
            found = (x[key] for x in given if key in x and not x[key].is_individual and x[key] is not NO_HISTORY)
            return next(found, ZERO if key == "age" else ONE)

        return Pool("founder", life.name, (), {key: first(key) for key in _states(life)}, is_born=True)

    def founded(self, name: str) -> Expr:
        """The number of a population's founders."""
        cohorts = self.model.population(name).cohorts or {}
        return total(x["number"] for x in self._lives[name].founders) + float(np.sum(cohorts.get("number", 0)))

    def _flows_from(self, present: set[str]) -> Iterator[Flow]:
        yield from self.world
        for course in (x for name, x in self.courses.items() if name in present):
            yield from (*course.flows, *course.crossing_flows)

    def sustained(self, given: frozenset[str], numbers: dict[Expr, Expr]) -> tuple[frozenset[str], frozenset[int]]:
        """The variables and populations that cannot be absent where these are present, and the pools that are fed.

        `numbers` has the values of the parameters, as any may switch a flow off.
        """
        present = set(given) | {x.name for x in self.model.variables if x.rate is ZERO}
        fed = {k for k, x in enumerate(self.pools) if x.kind == "unknown"}
        fed |= {k for k, x in enumerate(self.model.variables) if x.name in present}
        while True:
            known = numbers | {x: ZERO for k, x in enumerate(self.scalars) if k not in fed}
            flows = (x for x in self._flows_from(present) if x.pool not in fed)
            if not (fresh := {x.pool for x in flows if drop_zeros(substitute(x.rate, known)) is not ZERO}):
                return frozenset(present), frozenset(fed)
            fed |= fresh
            present |= {self.pools[k].name for k in fresh if self.pools[k].kind in ("variable", "arrival")}
