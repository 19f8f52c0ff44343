"""The part of a simulation header that describes one population."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

from sweep._codegen import printer
from sweep._codegen.algebra import by_cases, common_factor, shared_parts
from sweep._codegen.hoisting import Hoister
from sweep._codegen.printer import Shape, bits, constants, struct
from sweep._codegen.switches import Switch, Switches
from sweep._codegen.ties import without_underflow
from sweep._codegen.vital_rates import acting_states, fertility, vital_rates
from sweep._language.calculus import derivative, finite_or_zero, hazards
from sweep._language.expression import (
    AGE,
    ONE,
    ZERO,
    Depends,
    Expr,
    apply,
    as_number,
    leaf,
    leaves,
    number,
    rewrite,
    total,
    where,
)
from sweep._language.model import Brood, Effect, Jump, Model, Population, state

_NO_HISTORY = number(math.nan)
# A pattern among the arrivals shows in the outputs if its wavelength is over about 1.5 of their standard
# deviations. With so many places, none holds two of its crests.
_FEWEST_PLACES = 8


@dataclass(frozen=True)
class Layout:
    """How a population's cohorts lie in memory and in a snapshot."""

    fields: tuple[str, ...]  # the states, then progress and origin of each tracked switch
    trains: int  # the first holds the founders
    founders: int


@dataclass(frozen=True)
class Lumping:
    """How finely arrivals are lumped, where their state depends on their origin. By default, as the model says."""

    places: float | None = None  # in multiples of the model's classes; each then keeps its spread, in two classes
    split: bool = False  # whether a place has two halves, where further states vary


@dataclass(frozen=True)
class _Classes:
    """How the arrivals of one kind are lumped; see `Classes` in the kernel."""

    count: int
    varies: bool
    nodes: int
    sorted_by: int
    split_by: tuple[int, ...]

    def members(self) -> list[str]:
        return constants(CLASSES=self.count, NODES=self.nodes, SORTED_BY=self.sorted_by, SPLIT_BY=bits(self.split_by))


@functools.lru_cache(maxsize=4096)
def _bound(slope: Expr) -> Expr | None:
    """A bound on the magnitude that is the same for all individuals, if the form shows one."""
    if not slope.is_individual:
        return apply("abs", slope)
    if slope.op not in ("where", "neg", "mul", "add", "sub"):
        return None
    bounds = [_bound(arg) for arg in slope.args if not arg.is_condition]
    known = [bound for bound in bounds if bound]
    if len(known) < len(bounds):
        return None
    return known[0] if slope.op == "neg" else apply({"where": "max", "mul": "mul"}.get(slope.op, "add"), *known)


def _exp_of_cases(exponent: Expr, scale: Expr) -> Expr:
    """exp(scale * exponent). If individuals differ only by their side of switches, no cohort needs an exp."""
    power = apply("exp", scale * exponent)
    return by_cases(power) if not leaves([exponent], "state") and len(leaves([exponent], "switch")) <= 4 else power


def _type_of(result: Expr | list[Expr]) -> str:
    return "Pack" if isinstance(result, Expr) else f"Vec<Pack, {len(result)}>"


class PopulationWriter:
    def __init__(self, model: Model, index: int, hoister: Hoister, first_moment: int, lumping: Lumping) -> None:
        self.model, self.index, self.hoister, self.first_moment = model, index, hoister, first_moment
        self.population: Population = model.populations[index]
        self.name = f"Species{index}"
        self.switches = Switches(self.population)
        self.effects = {
            position: event.effects[self.population.name]
            for position, event in enumerate(model.events)
            if self.population.name in event.effects
        }
        for expr in (*model.life(self.population), *self.population.sums.values()):
            self.switches.extract(expr)

        self.tracked = [k for k, switch in enumerate(self.switches.all) if switch.stage or self.switches.steers(switch)]
        self.fields = [*self.population.states]
        for k in self.tracked:
            self.fields += [f"{self.switches.all[k].stage or k} progress", f"{k} origin"]
        self.breeds = self.population.fecundity is not ZERO
        self.pulses = any(effect.offspring is not ZERO for effect in self.effects.values())
        self.acting = acting_states(model, self.population)
        self.brood_classes = [self._classes(b.classes, b.states, lumping) for b in self.population.broods]
        self.jump_classes = [self._classes(j.classes, self._arrival(j), lumping) for j in self.population.jumps]
        self.birth_classes = sum(classes.count for classes in self.brood_classes) * self.breeds
        self.trains = 1 + self.birth_classes + sum(classes.count for classes in self.jump_classes) + self.pulses

        self.moments: list[Expr] = [ONE]
        feeding = model.sums_in([v.rate for v in model.variables] + [u.residual for u in model.unknowns])
        for name, body in self.population.sums.items():
            hoister.sums[name] = self._sum(body, linearised=name in feeding)
        self.births = self._sum(self.population.fecundity, linearised=False)
        self.state_totals = [self._moment(apply("abs", state(key))) for key in self.acting if key != "age"]

    @property
    def layout(self) -> Layout:
        return Layout(tuple(self.fields), self.trains, len(self.population.founders))

    def _moment(self, body: Expr) -> Expr:
        if body not in self.moments:
            self.moments.append(body)
        return leaf("moment", self.first_moment + self.moments.index(body))

    def _sum(self, body: Expr, *, linearised: bool) -> Expr:
        """A sum in terms of moments, with the environment outside of them.

        A stiff environment needs to see how a sum responds to it within the step. Where the sum does
        not factor, it is linearised, at the price of a moment for each dependence.
        """
        if body is ZERO:
            return ZERO
        factor, rest = common_factor(self.switches.extract(body))
        drivers = [part for part in shared_parts([rest]) if Depends.SYSTEM in part.depends and not part.is_condition]
        slopes = {driver: finite_or_zero(derivative(rest, driver)) for driver in drivers if linearised}
        moment = self._moment(rest - total(driver * slope for driver, slope in slopes.items()))
        moment += total(driver * self._moment(slope) for driver, slope in slopes.items())
        if hazards(factor) and leaves([rest], "switch"):
            # The factor came out of a branch, and may be undefined while nobody is in that branch.
            return where(apply("eq", moment, ZERO), ZERO, factor * moment)
        return factor * moment

    def _used(self, *exprs: Expr) -> list[int]:
        return [node.value for node in leaves(map(self.switches.extract, exprs), "switch")]

    def _sharp(self, declaration: str, result: Shape, tag: str = "") -> str:
        """A function of single individuals."""
        parameters = f"{tag}const U& inputs, const X& x, const Vec<Mask, {len(self.switches.all)}>& switches"
        return self.hoister.cohort(f"template <class U, class X>\n{declaration}({parameters})", result, self.fields)

    def _rate(self, name: str, expr: Expr, tag: str = "") -> str:
        return self._sharp(f"Pack {name}", self.switches.extract(expr), tag)

    def _of_states(self, name: str, result: Expr | list[Expr]) -> str:
        signature = f"template <class U, class X>\n{_type_of(result)} {name}(const U& inputs, const X& x)"
        return self.hoister.cohort(signature, result, self.fields)

    def _of_inputs(self, name: str, result: Expr | list[Expr]) -> str:
        return self.hoister.cohort(f"template <class U>\n{_type_of(result)} {name}(const U& inputs)", result, [])

    def _state(self, given: dict[str, Expr], otherwise: Callable[[str], Expr]) -> str:
        values = [self.switches.extract(given[field]) if field in given else otherwise(field) for field in self.fields]
        return self._sharp(f"Vec<Pack, {len(values)}> state", values)

    def _classes(self, count: int, states: dict[str, Expr], lumping: Lumping) -> _Classes:
        varying = [key for key, expr in states.items() if expr.is_individual]
        first, *others = map(self.fields.index, varying or self.fields[:1])
        if not varying or lumping.places is None:
            return _Classes(count, bool(varying), 1, first, ())
        split_by = tuple(field for field in others if lumping.split and self.fields[field] in self.acting)
        places = round(max(count, _FEWEST_PLACES) * lumping.places)
        return _Classes(places * 2 * (2 if split_by else 1), True, 2, first, split_by)

    def _brood(self, kind: int, brood: Brood) -> str:
        first = sum(earlier.count for earlier in self.brood_classes[:kind])
        members = [*constants(KIND=kind, FIRST_CLASS=first), *self.brood_classes[kind].members()]
        members.append(self._state({"age": ZERO} | brood.states, lambda _: _NO_HISTORY))
        if self._depends_on_mother:
            members.append(self._rate("fecundity", self.population.fecundity * brood.share))
        else:
            members.append(self._of_inputs("share", brood.share))
        return struct(f"{self.name}Brood{kind}", members)

    @property
    def _depends_on_mother(self) -> bool:
        return any(x.is_individual for brood in self.population.broods for x in (brood.share, *brood.states.values()))

    def _arrival(self, jump: Jump) -> dict[str, Expr]:
        states = jump.states | {key: state(key) for key in self.population.rates if key not in jump.states}
        # Where no rate depends on age, it counts from the last jump: that is how long the past matters.
        return states | {"age": ZERO if jump.daughters or "age" not in self.acting else AGE}

    def _jump(self, kind: int, jump: Jump) -> str:
        first = 1 + self.birth_classes + sum(earlier.count for earlier in self.jump_classes[:kind])
        members = [*constants(FIRST_TRAIN=first), *self.jump_classes[kind].members()]
        members.append(self._state(self._arrival(jump), (lambda _: _NO_HISTORY) if jump.daughters else state))
        members += [self._rate("rate", jump.rate), self._of_inputs("copies", jump.daughters or ONE)]
        return struct(f"{self.name}Jump{kind}", members)

    def _effect(self, event: int, effect: Effect) -> str:
        survival, offspring = (without_underflow(self.switches.extract(x)) for x in (effect.survival, effect.offspring))
        members = [f"using Species = {self.name};", *constants(BREEDS=effect.offspring is not ZERO)]
        members += [self._rate("survival", survival), self._state(effect.states, state)]
        for kind, brood in enumerate(self.population.broods):
            members.append(self._rate("offspring", offspring * brood.share, f"Index<{kind}>, "))
        return struct(f"{self.name}Effect{event}", members)

    def _threshold(self, switch: Switch) -> Expr:
        """Moved by a hair, so that a level that ties with it but for rounding falls as in exact arithmetic."""
        if not self.hoister.tie or self.switches.steers(switch):
            return switch.threshold
        strict = self.population.stages[switch.stage].op == "gt" if switch.stage else switch.strict
        return switch.threshold + apply("abs", switch.threshold) * (self.hoister.tie if strict else -self.hoister.tie)

    def _switch_members(self) -> list[str]:
        switches = self.switches.all
        steering = [k for k, switch in enumerate(switches) if self.switches.steers(switch)]
        progress = {k: len(self.population.states) + 2 * position for position, k in enumerate(self.tracked)}
        levels = [state(self.fields[progress[k]]) if k in progress else s.level for k, s in enumerate(switches)]
        thresholds = [self._threshold(switch) for switch in switches]
        twins = [bits(j for j, other in enumerate(switches) if other.distance is s.distance) for s in switches]
        return [
            *constants(
                SWITCHES=len(switches),
                STRICT=bits(k for k, switch in enumerate(switches) if switch.strict),
                STAGES=bits(k for k, switch in enumerate(switches) if switch.stage),
                STEERING=bits(steering),
                TRACKED=bits(self.tracked),
                FIXED=bits(k for k, switch in enumerate(switches) if k in progress or switch.threshold.is_constant),
                IN_AGE=bits(k for k, level in enumerate(levels) if level is AGE),
                IN_GROWTH=bits([*self._used(*self.population.rates.values()), *steering]),
                IN_MORTALITY=bits(self._used(self.population.mortality)),
                IN_CENSUS=bits(self._used(self.population.dies_when, *self.moments)),
                IN_FERTILITY=bits(self._used(fertility(self.model, self.population), *self.population.rates.values())),
            ),
            printer.lookup("int", "progress_field", [progress.get(k, 0) for k in range(len(switches))]),
            printer.lookup("unsigned long long", "twins", twins),
            self._of_states("levels", levels),
            self._of_inputs("thresholds", [ZERO if k in progress else at for k, at in enumerate(thresholds)]),
            self._of_states("distances", [s.level - at for s, at in zip(switches, thresholds, strict=True)]),
            self._of_inputs("thresholds_of_distances", thresholds),
        ]

    def _without_switches(self, expr: Expr) -> Expr:
        """For functions that get no switches: a stage is read from its progress."""

        def rule(node: Expr) -> Expr:
            return apply("ge", state(f"{node.value} progress"), ZERO) if node.op == "stage" else node

        return rewrite(expr, rule)

    def _growth_members(self) -> list[str]:
        rates, count = self.switches.rates, len(self.population.rates)
        slopes = [[derivative(rate, state(key)) for key in self.population.rates] for rate in rates]
        bounds = [_bound(slopes[i][i]) for i in range(count)]
        uncoupled = all(slopes[i][j] is ZERO for i in range(count) for j in range(count) if i != j)
        known = uncoupled and all(bounds) and AGE not in leaves(rates, "state")
        stiffness = ZERO
        for bound in bounds if known else []:
            stiffness = apply("max", bound or ZERO, stiffness)
        records = {
            key: apply(
                "max",
                self._without_switches(expr),
                where(apply("eq", state(key), state(key)), state(key), number(-1e30)),
            )
            for key, expr in self.population.records.items()
        }
        return [
            *constants(STIFFNESS_KNOWN=known),
            self._sharp(f"Vec<Pack, {count}> growth", rates),
            self._sharp(f"Vec<Pack, {count}> growth_in_half_step", [leaf("step") * 0.5 * rate for rate in rates]),
            self._sharp(f"Vec<Pack, {count}> growth_in_step", [leaf("step") * rate for rate in rates]),
            self._sharp(f"Matrix<Pack, {count}> growth_jacobian", [list(map(finite_or_zero, row)) for row in slopes]),
            self._of_inputs("stiffness", stiffness),
            self._of_states("raise_records", [records.get(key, state(key)) for key in self.fields]),
        ]

    def _age_matters(self) -> Expr:
        """1 for cohorts whose age still makes a difference, 0 for those past every threshold in it."""
        exprs = [*self.model.life(self.population), *self.population.sums.values()]
        if AGE in leaves(map(self.switches.extract, exprs), "state"):
            return ONE
        matters = ZERO
        for switch in self.switches.all:
            slope = derivative(switch.level, AGE)
            if AGE in leaves([switch.level], "state"):
                passed = apply("gt", slope * switch.distance, ZERO)
                simple = slope.op == "number" and switch.threshold.is_constant
                matters = where(passed, matters, ONE) if simple else ONE
        return matters

    def _census_members(self) -> list[str]:
        extract = self.switches.extract
        mortality, span = extract(self.population.mortality), -leaf("step")
        spared = extract(where(self.population.dies_when, ZERO, ONE))
        breeding = [node.value - self.first_moment for node in leaves([self.births], "moment")]
        own = [k for k in breeding if 0 <= k < len(self.moments)]
        barren = " && ".join(f"totals[{k}] == 0" for k in own) or "true"
        return [
            *constants(UNIFORM_MORTALITY=not mortality.is_individual, DIES=spared is not ONE),
            *constants(DIES_BY_SIDES=not leaves([spared], "state")),  # `==` on a state is no switch
            self._sharp("Pack survival", _exp_of_cases(mortality, span)),
            self._sharp("Pack log_survival", span * mortality),
            self._sharp("Pack spared", spared),
            self._sharp(f"Vec<Pack, {len(self.moments)}> moments", self.moments),
            printer.predicate("is_fecundity", own),
            self._of_states("age_matters", self._age_matters()),
            f"static KERNEL_INLINE bool barren(const Vec<double, MOMENTS>& totals) {{ return {barren}; }}",
            self.hoister.scalar("double births(const Constants& c, const Scene& scene)", self.births),
        ]

    def _founders(self) -> list[str]:
        """The model's own founders, and the state at birth for founders that come from a file."""
        rows = [
            [row.get(key, _NO_HISTORY) for key in (*self.fields, "number")] + [ONE] for row in self.population.founders
        ]
        born = {"age": ZERO} | {key: x for key, x in self.population.broods[0].states.items() if not x.is_individual}
        arguments = "(const Constants& c, const Scene& scene)"
        return [
            self.hoister.scalar(f"Vec<Vec<double, FIELDS + 2>, FOUNDERS> founders{arguments}", rows),
            self.hoister.scalar(
                f"Vec<double, FIELDS> at_birth{arguments}", [born.get(k, _NO_HISTORY) for k in self.fields]
            ),
        ]

    def _survey_members(self, culprit: int) -> list[str]:
        """What the classifier asks of individuals."""
        population, rates = self.population, vital_rates(self.model, self.population)
        values = [as_number(self.switches.extract(expr)) for expr in rates.values()]
        return [
            *constants(
                HAS_DELAYS=bool(leaves(self.model.life(population), "state") or population.stages),
                IS_STRUCTURED=bool(self.acting),
                VITAL_RATES=len(rates),
                FECUNDITY=list(rates).index(f"population.{population.name}.fecundity"),
                CULPRIT=culprit,
            ),
            self._sharp(f"Vec<Pack, {len(values)}> vital_rates", values),
            self._rate("fertility", fertility(self.model, population)),
        ]

    def write(self, culprit: int) -> str:
        """`culprit` is the population's place in the list of culprits. Its vital rates follow it there."""
        population = self.population
        outputs = [output.name for output in self.model.outputs]
        members = [
            *constants(
                INDEX=self.index,
                STATES=len(population.rates),
                AGE=len(population.rates),
                RECORDS_END=len(population.states),
                FIELDS=len(self.fields),
                MOMENTS=len(self.moments),
                FIRST_MOMENT=self.first_moment,
                OUTPUT=outputs.index(population.name),
                FOUNDERS=len(population.founders),
                TRAINS=self.trains,
                PULSE_TRAIN=self.trains - 1 if self.pulses else -1,
                BROOD_CLASSES=sum(classes.count for classes in self.brood_classes),
                BIRTH_CLASSES=self.birth_classes,
                BREEDS=self.breeds,
                BIRTHS_DEPEND_ON_MOTHER=self._depends_on_mother,
            ),
            f"using Broods = List<{', '.join(f'{self.name}Brood{k}' for k in range(len(population.broods)))}>;",
            f"using Jumps = List<{', '.join(f'{self.name}Jump{k}' for k in range(len(population.jumps)))}>;",
            *self._switch_members(),
            *self._growth_members(),
            *self._census_members(),
            *self._founders(),
            *self._survey_members(culprit),
        ]
        return "".join(
            [
                *(self._brood(kind, brood) for kind, brood in enumerate(population.broods)),
                *(self._jump(kind, jump) for kind, jump in enumerate(population.jumps)),
                struct(self.name, members),
                *(self._effect(event, effect) for event, effect in self.effects.items()),
            ]
        )
