"""From a population as the model file has it, to its life."""

from dataclasses import replace

from sweep._language.expression import (
    AGE,
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    leaf,
    leaves,
    number,
    substitute,
    total,
    where,
)
from sweep._language.model import Brood, Effect, Flux, Model, Outcome, Population, state
from sweep._language.model import Jump as GivenJump
from sweep._language.names import Names
from sweep._language.provision import excess
from sweep._lowering.draws import Quadrature, thresholds
from sweep._lowering.feelings import Feelings
from sweep._lowering.fineness import Level, at_level
from sweep._lowering.life import NO_HISTORY, Arrival, Crossing, Feeling, Grid, Jump, Life, switches_in
from sweep._lowering.switches import Switches
from sweep._reading.section import Place

_LOWEST = number(-1e30)  # within the range of single precision
_ROUNDING = 1e-6  # by which a value may leave its range, as a share of that

_Side = tuple[int, bool]  # of a switch


def _checked(expr: Expr, margin: Expr) -> Expr:
    """Undefined where the margin is negative, which fails the run and names the expression."""
    return where(apply("ge", margin, ZERO), expr, NO_HISTORY)


def _alternatives(condition: Expr) -> list[Expr]:
    return [x for arg in condition.args for x in _alternatives(arg)] if condition.op == "or" else [condition]


class PopulationLowering:
    def __init__(self, model: Model, population: Population, feelings: Feelings, level: Level) -> None:
        self.model, self.population, self.level = model, population, level
        self.place = Place(model.file) / "population" / population.name
        for kind, exprs in (("stages", population.stages), ("states", population.records)):
            for key, expr in exprs.items():
                self._refuse_felt(expr, self.place / kind / key)
        self._rules: list[Quadrature] = []
        self.switches = Switches(population, feelings.meanings)
        self.lowered = self.switches.extract
        for expr in model.life(population):
            if not (leaves([expr], "other") or leaves([expr], "draw")):
                self.lowered(expr)  # numbers the switches, in the order that the final states of earlier runs rely on
        self.sums = self._each(population.sums)
        self.spared = self.lowered(where(population.dies_when, ZERO, ONE))

    @staticmethod
    def _refuse_felt(expr: Expr, place: Place) -> None:
        if leaves([expr], "felt"):
            place.fail("a stage, a record or a threshold must not depend on a sum in `feels`")

    def _each(self, exprs: dict[str, Expr]) -> dict[str, Expr]:
        return {key: self.lowered(expr) for key, expr in exprs.items()}

    def _rule(self, states: dict[str, Expr], target: Population) -> Quadrature:
        rule = Quadrature(states, self.population.draws, thresholds(self.model, target), self.level)
        self._rules.append(rule)
        return rule

    def _arrivals(self, name: str, outcome: Outcome, settled: dict[Expr, Expr]) -> list[Arrival]:
        """`settled` has the switches whose side is known. Only states that depend on the origin are lumped."""

        def lowered(expr: Expr) -> Expr:
            return substitute(self.lowered(expr), settled)

        target = self.model.population(outcome.target)
        states = {key: outcome.states.get(key, NO_HISTORY) for key in dict.fromkeys([*outcome.states, *target.rates])}
        states.setdefault("age", ZERO if outcome.is_born else AGE)
        rule = self._rule(states, target)
        drawn = rule.variants()
        found = [(lowered(share), {key: lowered(expr) for key, expr in some.items()}) for share, some in drawn]
        is_new = outcome.is_born or target is not self.population
        read = {node.value for node in leaves([outcome.copies, *states.values()], "parameter")}
        beyond = lowered(total(excess(x) for x in self.population.provisions if x.coefficients[0] in read))
        copies = lowered(outcome.copies)
        arrival = Arrival(name, target.name, copies, found, outcome.is_born, is_new, outcome.classes, beyond)
        if any(Names.is_of_origin(expr) for _, some in drawn for expr in some.values()):
            return [arrival]
        return [
            replace(arrival, rate=arrival.rate * share, variants=[(ONE, some)], places=1, neighbours=before)
            for (share, some), before in zip(found, rule.neighbours(), strict=True)
        ]

    def _newborns(self, broods: list[Brood], names: list[str]) -> list[Arrival]:
        outcomes = [Outcome(self.population.name, brood.share, brood.states, True, brood.classes) for brood in broods]
        return [x for name, outcome in zip(names, outcomes, strict=True) for x in self._arrivals(name, outcome, {})]

    def _outcomes(self, jump: GivenJump, settled: dict[Expr, Expr]) -> list[Arrival]:
        outcomes = [
            x if x.copies.op == "number" else replace(x, copies=_checked(x.copies, x.copies)) for x in jump.outcomes
        ]
        return [x for outcome in outcomes for x in self._arrivals(f"jumps.{jump.name}", outcome, settled)]

    def _side(self, condition: Expr, place: Place) -> _Side:
        """Of the first switch at that threshold. Whether a comparison is strict makes no difference to a crossing."""
        self._refuse_felt(condition, place)
        lowered = self.lowered(condition)
        switch = lowered.args[0] if lowered.op == "not" else lowered
        if switch.op != "switch":
            place.fail('a threshold is a stage, or one comparison on an individual, like "size >= 1"')
        return self._twins(switch.value)[0], lowered is switch

    def _twins(self, k: int) -> list[int]:
        own = self.switches.all[k]
        return [j for j, x in enumerate(self.switches.all) if x.distance is own.distance and x.stage == own.stage]

    def _crossing(self, side: _Side, jumps: list[GivenJump], fluxes: dict[str, Flux]) -> Crossing:
        k, is_on = side
        past, before = ({leaf("switch", j): TRUE if on else FALSE for j in self._twins(k)} for on in (is_on, not is_on))

        def there(expr: Expr) -> Expr:
            return substitute(self.lowered(expr), past)

        # The crossing takes over a death at the same threshold, so that those who die there are counted.
        is_fatal = substitute(self.spared, past) is ZERO
        if is_fatal:
            self.spared = substitute(self.spared, before)
        elif set(switches_in([self.spared])) & set(self._twins(k)) and substitute(self.spared, before) is not ZERO:
            (self.place / "dies_when").fail(
                "this kills only some of those who cross the threshold of a jump or a flux; "
                "write that as a jump with a `probability` and daughters = 0"
            )

        given = {jump.name: there(jump.probability) for jump in jumps if jump.probability}
        leaving = [jump for jump in jumps if jump.leaves]
        rest = ONE - total(given[jump.name] for jump in leaving if jump.name in given)
        for_the_rest = [jump for jump in leaving if jump.name not in given]
        if len(for_the_rest) > 1:
            for_the_rest[1].place.fail(f"'{for_the_rest[0].name}' takes all at this threshold; give a `probability`")
        chances = {
            name: _checked(p, apply("min", p, apply("min", ONE - p, rest + _ROUNDING))) for name, p in given.items()
        }
        rest = apply("max", ONE - total(chances[jump.name] for jump in leaving if jump.name in given), ZERO)
        if rest.op == "number" and rest.value != rest.value:
            leaving[-1].place.fail("the probabilities of the jumps at this threshold add up to more than 1")
        chances |= {jump.name: rest if jump.leaves else ONE for jump in jumps if jump.name not in given}

        arrivals = [replace(x, rate=chances[jump.name] * x.rate) for jump in jumps for x in self._outcomes(jump, past)]
        carried = {name: there(flux.weight) for name, flux in fluxes.items()}
        births = total(chances[jump.name] * there(x.copies) for jump in jumps for x in jump.outcomes if x.is_born)
        carried |= {} if births is ZERO else {f"{self.population.name}_births": births}
        is_certain = is_fatal or bool(for_the_rest) or rest is ZERO
        return Crossing(k, is_on, is_certain, ZERO if is_certain else rest, arrivals, carried, chances)

    def _crossings(self) -> list[Crossing]:
        population = self.population
        jumps = {jump: self._side(jump.when, jump.place / "when") for jump in population.jumps if jump.when}
        fluxes = {
            name: [self._side(x, flux.place / "through") for x in flux.through]
            for name, flux in population.fluxes.items()
        }
        # Where a state diffuses, a threshold that kills is an end of its grid.
        ends = [x for x in _alternatives(population.dies_when) if population.diffusion and x.is_individual]
        sides = [*jumps.values(), *(side for some in fluxes.values() for side in some)]
        sides += [self._side(end, self.place / "dies_when") for end in ends]
        return [
            self._crossing(
                side,
                [jump for jump, at in jumps.items() if at == side],
                {name: population.fluxes[name] for name, at in fluxes.items() if side in at},
            )
            for side in dict.fromkeys(sides)
        ]

    def _grid(self, crossings: list[Crossing]) -> Grid | None:
        if not (diffusion := self.population.diffusion):
            return None
        place, key, ends = diffusion.place, diffusion.state, [[diffusion.low], [diffusion.high]]
        for crossing in crossings:
            switch = self.switches.all[crossing.switch]
            if not (switch.level is state(key) and switch.threshold.is_constant and crossing.is_certain):
                place.fail(
                    "where a state diffuses, each threshold of a jump, a flux or a death must be an end of its range, "
                    f'which nobody passes and only parameters set, like "{key} >= 1"'
                )
            ends[crossing.is_on].append(switch.threshold)
        found = [[end for end in some if end] for some in ends]
        for some, side, name in zip(found, ("lower", "upper"), ("min", "max"), strict=True):
            if len(some) != 1:
                place.fail(
                    f"give one {side} end: `{name}` if it reflects, or `dies_when` or a jump's `when` if it absorbs"
                )
        effects = [x.effects[self.population.name] for x in self.model.events if self.population.name in x.effects]
        if self.population.stages or any(effect.states for effect in effects):
            place.fail("a state that diffuses cannot begin a stage, or be set by an event")
        (low,), (high,) = found
        if low.op == high.op == "number" and not low.value < high.value:
            place.fail(f"its lower end {low.value:g} is not below its upper end {high.value:g}")
        variance = self.lowered(diffusion.variance)
        variance = _checked(variance, apply("min", variance, high - low))
        # One who arrives past an absorbing end crosses it at once. Its state matters only if the crossing reads it.
        admissible = [low - (high - low) * _ROUNDING, high + (high - low) * _ROUNDING]
        for crossing in crossings:
            exprs = [*crossing.fluxes.values(), *(x for arrival in crossing.arrivals for x in arrival.exprs())]
            if state(key) not in leaves(exprs, "state"):
                admissible[crossing.is_on] = -_LOWEST if crossing.is_on else _LOWEST
        drift, nodes = self.lowered(self.population.rates[key]), at_level(diffusion.classes, self.level, fewest=2) + 1
        return Grid(drift, variance, (low, high), (admissible[0], admissible[1]), nodes)

    def _founders(self) -> list[dict[str, Expr]]:
        return [
            row | {"number": row["number"] * share}
            for founder in self.population.founders
            for share, row in self._rule(founder, self.population).variants()
        ]

    def life(self, feelings: list[tuple[str, Feeling]]) -> Life:
        """`feelings` are the model's, lowered, each with the population that has it."""
        population, lowered, name = self.population, self.lowered, self.population.name

        def raised(key: str) -> Expr:
            last = where(apply("eq", state(key), state(key)), state(key), _LOWEST)
            return apply("max", lowered(population.records[key]), last)

        def listed(key: str, count: int, alone: str) -> list[str]:
            return [f"{key}[{kind + 1}]" for kind in range(count)] if count > 1 else [alone] * count

        crossings = self._crossings()
        grid = self._grid(crossings)
        effects = {event.name: event.effects[name] for event in self.model.events if name in event.effects}
        return Life(
            name=name,
            growth=dict.fromkeys(population.rates, ZERO) if grid else self._each(population.rates),
            records={key: raised(key) for key in population.records},
            mortality=lowered(population.mortality),
            spared=self.spared,
            fecundity=lowered(population.fecundity),
            sums=self.sums,
            broods=self._newborns(population.broods, listed("offspring", len(population.broods), "")),
            recruits=self._newborns(
                population.recruits, listed("recruitment", len(population.recruits), "recruitment")
            ),
            jumps=[Jump(x.name, lowered(x.rate), self._outcomes(x, {})) for x in population.jumps if not x.when],
            crossings=crossings,
            feelings=[feeling for owner, feeling in feelings if owner == name],
            exerted=[expr for _, x in feelings if x.source == name for expr in (x.weight, x.key)],
            grid=grid,
            effects={
                key: Effect(lowered(x.survival), lowered(x.offspring), self._each(x.states))
                for key, x in effects.items()
            },
            founders=self._founders(),
            draws={key: replace(x, classes=at_level(x.classes, self.level)) for key, x in population.draws.items()},
            drawn=[x for rule in self._rules for x in rule.integrands],
            uncut_steps=[x for rule in self._rules for x in rule.uncut_steps],
            switches=self.switches.all,
            self_acting=self.switches.self_acting(),
        )
