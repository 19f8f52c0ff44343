"""The part of a simulation header that describes one population."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

from sweep._codegen import printer
from sweep._codegen.algebra import cohort_mean, common_factor, shared_parts
from sweep._codegen.hoisting import Hoister
from sweep._codegen.printer import Shape, bits, constants, struct
from sweep._codegen.switches import Switches
from sweep._language.calculus import derivative, finite_or_zero, hazards
from sweep._language.expression import (
    AGE,
    ONE,
    ZERO,
    Depends,
    Expr,
    apply,
    leaf,
    leaves,
    number,
    rewrite,
    total,
    where,
)
from sweep._language.model import Brood, Effect, Jump, Model, Population, state

_NO_HISTORY = number(math.nan)


@dataclass(frozen=True)
class Layout:
    """How a population's cohorts lie in memory and in a snapshot."""

    fields: tuple[str, ...]  # the states, then progress and origin of each tracked switch
    trains: int  # the first holds the founders
    founders: int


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
    if exponent.is_individual and not leaves([exponent], "state"):
        lifted = cohort_mean(apply("exp", scale * exponent))
        if len(leaves([lifted], "blend")) <= 8:
            return lifted
    return apply("exp", scale * exponent)


def _type_of(result: Expr | list[Expr]) -> str:
    return "Pack" if isinstance(result, Expr) else f"Vec<Pack, {len(result)}>"


class PopulationWriter:
    def __init__(self, model: Model, index: int, hoister: Hoister, first_moment: int) -> None:
        self.model, self.hoister, self.first_moment = model, hoister, first_moment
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
        self.birth_classes = sum(brood.classes for brood in self.population.broods) * self.breeds
        self.trains = 1 + self.birth_classes + sum(jump.classes for jump in self.population.jumps) + self.pulses

        self.moments: list[Expr] = [ONE]
        feeding = model.sums_in([v.rate for v in model.variables] + [u.residual for u in model.unknowns])
        for name, body in self.population.sums.items():
            hoister.sums[name] = self._sum(body, linearised=name in feeding)
        self.births = self._sum(self.population.fecundity, linearised=False)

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

    def _averaged(self, declaration: str, sharp: Shape, mean: Shape, tag: str = "") -> list[str]:
        """A function of whole cohorts, for when none of them is crossing a switch and for when some are."""
        parameters = f"{tag}const U& inputs, const X& x, const Vec<Crossing, {len(self.switches.all)}>& switches"
        signature = f"template <class U, class X>\n{declaration}({parameters})"
        return [self._sharp(declaration, sharp, tag), self.hoister.cohort(signature, mean, self.fields, ".side")]

    def _rate(self, name: str, expr: Expr, tag: str = "") -> list[str]:
        """The same for a quantity that must not turn negative merely by averaging."""
        sharp = self.switches.extract(expr)
        return self._averaged(f"Pack {name}", sharp, self._kept_positive(sharp), tag)

    @staticmethod
    def _kept_positive(sharp: Expr) -> Expr:
        mean = cohort_mean(sharp)
        return mean if mean is sharp else apply("max", mean, apply("min", sharp, ZERO))

    def _of_states(self, name: str, result: Expr | list[Expr]) -> str:
        signature = f"template <class U, class X>\n{_type_of(result)} {name}(const U& inputs, const X& x)"
        return self.hoister.cohort(signature, result, self.fields)

    def _of_inputs(self, name: str, result: Expr | list[Expr]) -> str:
        return self.hoister.cohort(f"template <class U>\n{_type_of(result)} {name}(const U& inputs)", result, [])

    def _state(self, given: dict[str, Expr], otherwise: Callable[[str], Expr]) -> str:
        values = [self.switches.extract(given[field]) if field in given else otherwise(field) for field in self.fields]
        return self._sharp(f"Vec<Pack, {len(values)}> state", values)

    def _sorted_by(self, states: dict[str, Expr]) -> int:
        return next((self.fields.index(key) for key, expr in states.items() if expr.is_individual), 0)

    def _brood(self, kind: int, brood: Brood) -> str:
        first = sum(earlier.classes for earlier in self.population.broods[:kind])
        members = constants(
            KIND=kind, CLASSES=brood.classes, FIRST_CLASS=first, SORTED_BY=self._sorted_by(brood.states)
        )
        members.append(self._state({"age": ZERO} | brood.states, lambda _: _NO_HISTORY))
        if self._depends_on_mother:
            members += self._rate("fecundity", self.population.fecundity * brood.share)
        else:
            members.append(self._of_inputs("share", brood.share))
        return struct(f"{self.name}Brood{kind}", members)

    @property
    def _depends_on_mother(self) -> bool:
        return any(x.is_individual for brood in self.population.broods for x in (brood.share, *brood.states.values()))

    def _jump(self, kind: int, jump: Jump) -> str:
        first = 1 + self.birth_classes + sum(earlier.classes for earlier in self.population.jumps[:kind])
        states = jump.states | {key: state(key) for key in self.population.rates if key not in jump.states}
        members = constants(CLASSES=jump.classes, FIRST_TRAIN=first, SORTED_BY=self._sorted_by(states))
        # Where no rate depends on age, it counts from the last jump: that is how long the past matters.
        if jump.daughters or not self.model.uses_age(self.population):
            states["age"] = ZERO
        members.append(self._state(states, (lambda _: _NO_HISTORY) if jump.daughters else state))
        members += [*self._rate("rate", jump.rate), self._of_inputs("copies", jump.daughters or ONE)]
        return struct(f"{self.name}Jump{kind}", members)

    def _effect(self, event: int, effect: Effect) -> str:
        members = [f"using Species = {self.name};", *constants(BREEDS=effect.offspring is not ZERO)]
        members += [*self._rate("survival", effect.survival), self._state(effect.states, state)]
        for kind, brood in enumerate(self.population.broods):
            members += self._rate("offspring", effect.offspring * brood.share, f"Index<{kind}>, ")
        return struct(f"{self.name}Effect{event}", members)

    def _switch_members(self) -> list[str]:
        switches = self.switches.all
        steering = [k for k, switch in enumerate(switches) if self.switches.steers(switch)]
        progress = {k: len(self.population.states) + 2 * position for position, k in enumerate(self.tracked)}
        levels = [state(self.fields[progress[k]]) if k in progress else s.level for k, s in enumerate(switches)]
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
            ),
            printer.lookup("int", "progress_field", [progress.get(k, 0) for k in range(len(switches))]),
            printer.lookup("unsigned long long", "twins", twins),
            self._of_states("levels", levels),
            self._of_inputs("thresholds", [ZERO if k in progress else s.threshold for k, s in enumerate(switches)]),
            self._of_states("distances", [switch.distance for switch in switches]),
            self._of_inputs("thresholds_of_distances", [switch.threshold for switch in switches]),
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
        means = [self._kept_positive(body) if k in own else cohort_mean(body) for k, body in enumerate(self.moments)]
        barren = " && ".join(f"totals[{k}] == 0" for k in own) or "true"
        return [
            *constants(UNIFORM_MORTALITY=not mortality.is_individual, DIES=spared is not ONE),
            *constants(DIES_BY_SIDES=not leaves([spared], "state")),  # `==` on a state is no switch
            *self._averaged(
                "Pack survival", _exp_of_cases(mortality, span), apply("exp", span * cohort_mean(mortality))
            ),
            *self._averaged("Pack spared", spared, cohort_mean(spared)),
            *self._averaged(f"Vec<Pack, {len(means)}> moments", self.moments, means),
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

    def write(self) -> str:
        population = self.population
        outputs = [output.name for output in self.model.outputs]
        members = [
            *constants(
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
                BROOD_CLASSES=sum(brood.classes for brood in population.broods),
                BIRTH_CLASSES=self.birth_classes,
                BREEDS=self.breeds,
                BIRTHS_DEPEND_ON_MOTHER=self._depends_on_mother,
                HAS_DELAYS=bool(leaves(self.model.life(population), "state") or population.stages),
            ),
            f"using Broods = List<{', '.join(f'{self.name}Brood{k}' for k in range(len(population.broods)))}>;",
            f"using Jumps = List<{', '.join(f'{self.name}Jump{k}' for k in range(len(population.jumps)))}>;",
            *self._switch_members(),
            *self._growth_members(),
            *self._census_members(),
            *self._founders(),
        ]
        return "".join(
            [
                *(self._brood(kind, brood) for kind, brood in enumerate(population.broods)),
                *(self._jump(kind, jump) for kind, jump in enumerate(population.jumps)),
                struct(self.name, members),
                *(self._effect(event, effect) for event, effect in self.effects.items()),
            ]
        )
