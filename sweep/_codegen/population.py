"""The part of a simulation header that describes one population."""

import functools
from dataclasses import dataclass

from sweep._codegen import printer
from sweep._codegen.hoisting import Hoister
from sweep._codegen.printer import Shape, bits, constants, struct
from sweep._codegen.program import Layout
from sweep._codegen.ties import without_underflow
from sweep._language.algebra import by_cases, common_factor, shared_parts
from sweep._language.calculus import derivative, finite_or_zero, hazards
from sweep._language.expression import AGE, ONE, ZERO, Depends, Expr, apply, as_number, leaf, leaves, total, walk, where
from sweep._language.model import Effect, Model, state
from sweep._lowering.life import NO_HISTORY, Arrival, Life, switches_in

# A pattern among the arrivals shows in the outputs if its wavelength is over about 1.5 of their standard
# deviations. With so many places, none holds two of its crests.
_FEWEST_PLACES = 8
_CURVES = ("exp", "pow", "tanh", "sin", "cos", "abs")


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


def _is_steep(node: Expr) -> bool:
    """Whether it can make a narrow feature out of a state that changes evenly."""
    curved = node.args[-1:] if node.op == "div" else node.args if node.op in _CURVES else ()
    return any(arg.is_individual for arg in curved)


def _is_power_of(key: str, body: Expr) -> bool:
    """A sum of such a body shows every change in the state, so the classifier needs no total of its own."""
    return all(node.op == "mul" or node is state(key) for node in walk([body]))


def _type_of(result: Expr | list[Expr]) -> str:
    return "Pack" if isinstance(result, Expr) else f"Vec<Pack, {len(result)}>"


class PopulationWriter:
    def __init__(
        self, model: Model, life: Life, hoister: Hoister, lumping: Lumping, earlier: list["PopulationWriter"]
    ) -> None:
        self.model, self.life, self.hoister = model, life, hoister
        self.index, self.name = len(earlier), f"Species{len(earlier)}"
        self.first_moment = sum(len(writer.moments) for writer in earlier)
        self.first_train = sum(writer.trains for writer in earlier)

        self.tracked = [k for k, switch in enumerate(life.switches) if switch.stage or k in life.self_acting]
        self.fields = [*life.states]
        for k in self.tracked:
            self.fields += [f"{life.switches[k].stage or k} progress", f"{k} origin"]
        self.breeds = life.fecundity is not ZERO
        self.pulses = any(effect.offspring is not ZERO for effect in life.effects.values())
        self.acting = life.acting_states()
        self.brood_classes = [self._classes(brood, lumping) for brood in life.broods]
        self.jump_classes = [self._classes(jump, lumping) for jump in life.jumps]
        self.birth_classes = sum(classes.count for classes in self.brood_classes) if self.breeds else 0
        self.trains: int = 1 + self.birth_classes + sum(classes.count for classes in self.jump_classes) + self.pulses

        self.moments: list[Expr] = [ONE]
        feeding = model.sums_in([v.rate for v in model.variables] + [u.residual for u in model.unknowns])
        for name, body in life.sums.items():
            hoister.sums[name] = self._sum(body, linearised=name in feeding)
        self.births = self._sum(life.fecundity, linearised=False)
        unseen = [key for key in self.acting if not any(_is_power_of(key, body) for body in life.sums.values())]
        self.state_totals = [self._moment(apply("abs", state(key))) for key in unseen if key != "age"]

    @property
    def layout(self) -> Layout:
        return Layout(tuple(self.fields), self.trains, len(self.life.founders))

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
        factor, rest = common_factor(body)
        drivers = [part for part in shared_parts([rest]) if Depends.SYSTEM in part.depends and not part.is_condition]
        slopes = {driver: finite_or_zero(derivative(rest, driver)) for driver in drivers if linearised}
        moment = self._moment(rest - total(driver * slope for driver, slope in slopes.items()))
        moment += total(driver * self._moment(slope) for driver, slope in slopes.items())
        if hazards(factor) and leaves([rest], "switch"):
            # The factor came out of a branch, and may be undefined while nobody is in that branch.
            return where(apply("eq", moment, ZERO), ZERO, factor * moment)
        return factor * moment

    def _sharp(self, declaration: str, result: Shape) -> str:
        """A function of single individuals."""
        parameters = f"const U& inputs, const X& x, const Vec<Mask, {len(self.life.switches)}>& switches"
        return self.hoister.cohort(f"template <class U, class X>\n{declaration}({parameters})", result, self.fields)

    def _rate(self, name: str, expr: Expr) -> str:
        return self._sharp(f"Pack {name}", expr)

    def _of_states(self, name: str, result: Expr | list[Expr]) -> str:
        signature = f"template <class U, class X>\n{_type_of(result)} {name}(const U& inputs, const X& x)"
        return self.hoister.cohort(signature, result, self.fields)

    def _of_inputs(self, name: str, result: Expr | list[Expr]) -> str:
        return self.hoister.cohort(f"template <class U>\n{_type_of(result)} {name}(const U& inputs)", result, [])

    def _state(self, given: dict[str, Expr], *, is_new: bool) -> str:
        values = [given.get(field, NO_HISTORY if is_new else state(field)) for field in self.fields]
        return self._sharp(f"Vec<Pack, {len(values)}> state", values)

    def _classes(self, arrival: Arrival, lumping: Lumping) -> _Classes:
        first, *others = map(self.fields.index, arrival.varying or self.fields[:1])
        if not arrival.varying or lumping.places is None:
            return _Classes(arrival.classes, bool(arrival.varying), 1, first, ())
        split_by = tuple(field for field in others if lumping.split and self.fields[field] in self.acting)
        places = round(max(arrival.classes, _FEWEST_PLACES) * lumping.places)
        return _Classes(places * 2 * (2 if split_by else 1), True, 2, first, split_by)

    def _brood(self, kind: int, brood: Arrival) -> str:
        first = sum(earlier.count for earlier in self.brood_classes[:kind])
        members = [*constants(FIRST_CLASS=first), *self.brood_classes[kind].members()]
        members += [self._state(brood.states, is_new=True), self._rate("share", brood.rate)]
        return struct(f"{self.name}Brood{kind}", members)

    def _jump(self, kind: int, jump: Arrival) -> str:
        first = 1 + self.birth_classes + sum(earlier.count for earlier in self.jump_classes[:kind])
        members = [*constants(FIRST_TRAIN=first), *self.jump_classes[kind].members()]
        members.append(self._state(jump.states, is_new=jump.is_new))
        members += [self._rate("rate", jump.rate), self._of_inputs("copies", jump.copies)]
        return struct(f"{self.name}Jump{kind}", members)

    def _effect(self, event: str, effect: Effect) -> str:
        members = [f"using Species = {self.name};", *constants(BREEDS=effect.offspring is not ZERO)]
        members.append(self._rate("survival", without_underflow(effect.survival)))
        members.append(self._rate("offspring", without_underflow(effect.offspring)))
        members.append(self._state(effect.states, is_new=False))
        return struct(self.effect_name(event), members)

    def effect_name(self, event: str) -> str:
        return f"{self.name}Effect{list(self.life.effects).index(event)}"

    def _threshold(self, k: int) -> Expr:
        """Moved by a hair, so that a level that ties with it but for rounding falls as in exact arithmetic."""
        switch, tie = self.life.switches[k], self.hoister.tie
        if not tie or k in self.life.self_acting:
            return switch.threshold
        stages = self.model.populations[self.index].stages
        strict = stages[switch.stage].op == "gt" if switch.stage else switch.strict
        return switch.threshold + apply("abs", switch.threshold) * (tie if strict else -tie)

    def _switch_members(self) -> list[str]:
        life, switches = self.life, self.life.switches
        progress = {k: len(self.life.states) + 2 * position for position, k in enumerate(self.tracked)}
        levels = [state(self.fields[progress[k]]) if k in progress else s.level for k, s in enumerate(switches)]
        thresholds = [self._threshold(k) for k in range(len(switches))]
        twins = [bits(j for j, other in enumerate(switches) if other.distance is s.distance) for s in switches]
        return [
            *constants(
                SWITCHES=len(switches),
                STRICT=bits(k for k, switch in enumerate(switches) if switch.strict),
                STAGES=bits(k for k, switch in enumerate(switches) if switch.stage),
                SELF_ACTING=bits(life.self_acting),
                TRACKED=bits(self.tracked),
                FIXED=bits(k for k, switch in enumerate(switches) if k in progress or switch.threshold.is_constant),
                IN_AGE=bits(k for k, level in enumerate(levels) if level is AGE),
                IN_GROWTH=bits([*switches_in(life.growth.values()), *life.self_acting]),
                IN_RECORDS=bits(switches_in(life.records.values())),
                IN_MORTALITY=bits(switches_in([life.mortality])),
                IN_CENSUS=bits(switches_in([life.spared, *self.moments])),
                IN_FERTILITY=bits(switches_in([life.fertility, *life.growth.values()])),
            ),
            printer.lookup("int", "progress_field", [progress.get(k, 0) for k in range(len(switches))]),
            printer.lookup("unsigned long long", "twins", twins),
            self._of_states("levels", levels),
            self._of_inputs("thresholds", [ZERO if k in progress else at for k, at in enumerate(thresholds)]),
            self._of_states("distances", [s.level - at for s, at in zip(switches, thresholds, strict=True)]),
            self._of_inputs("thresholds_of_distances", thresholds),
        ]

    def _growth_members(self) -> list[str]:
        rates, count = list(self.life.growth.values()), len(self.life.growth)
        slopes = [[derivative(rate, state(key)) for key in self.life.growth] for rate in rates]
        bounds = [_bound(slopes[i][i]) for i in range(count)]
        uncoupled = all(slopes[i][j] is ZERO for i in range(count) for j in range(count) if i != j)
        known = uncoupled and all(bounds) and AGE not in leaves(rates, "state")
        stiffness = ZERO
        for bound in bounds if known else []:
            stiffness = apply("max", bound or ZERO, stiffness)
        raised = [self.life.records.get(key, state(key)) for key in self.fields]
        return [
            *constants(STIFFNESS_KNOWN=known),
            self._sharp(f"Vec<Pack, {count}> growth", rates),
            self._sharp(f"Vec<Pack, {count}> growth_in_half_step", [leaf("step") * 0.5 * rate for rate in rates]),
            self._sharp(f"Vec<Pack, {count}> growth_in_step", [leaf("step") * rate for rate in rates]),
            self._sharp(f"Matrix<Pack, {count}> growth_jacobian", [list(map(finite_or_zero, row)) for row in slopes]),
            self._of_inputs("stiffness", stiffness),
            self._sharp(f"Vec<Pack, {len(raised)}> raise_records", raised),
        ]

    def _age_matters(self) -> Expr:
        """1 for cohorts whose age still makes a difference, 0 for those past every threshold in it."""
        if AGE in leaves([*self.life.fate(), *self.life.sums.values()], "state"):
            return ONE
        matters = ZERO
        for switch in self.life.switches:
            slope = derivative(switch.level, AGE)
            if AGE in leaves([switch.level], "state"):
                passed = apply("gt", slope * switch.distance, ZERO)
                simple = slope.op == "number" and switch.threshold.is_constant
                matters = where(passed, matters, ONE) if simple else ONE
        return matters

    def _census_members(self) -> list[str]:
        mortality, spared, span = self.life.mortality, self.life.spared, -leaf("step")
        breeding = [node.value - self.first_moment for node in leaves([self.births], "moment")]
        own = [k for k in breeding if 0 <= k < len(self.moments)]
        return [
            *constants(UNIFORM_MORTALITY=not mortality.is_individual, DIES=spared is not ONE),
            *constants(DIES_BY_SIDES=not leaves([spared], "state")),  # `==` on a state is no switch
            self._sharp("Pack survival", _exp_of_cases(mortality, span)),
            self._sharp("Pack log_survival", span * mortality),
            self._sharp("Pack spared", spared),
            self._rate("fecundity", self.life.fecundity),
            self._sharp(f"Vec<Pack, {len(self.moments)}> moments", self.moments),
            printer.predicate("is_fecundity", own),
            self._of_states("age_matters", self._age_matters()),
            self.hoister.scalar("double births(const Constants& c, const System& system)", self.births),
        ]

    def _founders(self) -> list[str]:
        """The model's own founders, and the state at birth for founders that come from a file."""
        rows = [[row.get(key, NO_HISTORY) for key in (*self.fields, "number")] + [ONE] for row in self.life.founders]
        born = {key: x for key, x in self.life.broods[0].states.items() if not x.is_individual}
        arguments = "(const Constants& c, const System& system)"
        return [
            self.hoister.scalar(f"Vec<Vec<double, COLUMNS>, FOUNDERS> founders{arguments}", rows),
            self.hoister.scalar(
                f"Vec<double, FIELDS> at_birth{arguments}", [born.get(k, NO_HISTORY) for k in self.fields]
            ),
        ]

    def _survey_members(self, culprit: int) -> list[str]:
        """What the classifier asks of individuals."""
        life, rates = self.life, self.life.named()
        values = [as_number(expr) for expr in rates.values()]
        return [
            *constants(
                HAS_DELAYS=bool(leaves(life.with_distances(life.fate()), "state")),
                IS_STRUCTURED=bool(self.acting),
                VITAL_RATES=len(rates),
                FECUNDITY=list(rates).index(f"population.{life.name}.fecundity"),
                CULPRIT=culprit,
            ),
            self._sharp(f"Vec<Pack, {len(values)}> vital_rates", values),
            self._rate("fertility", life.fertility),
            *self._shape_members(values),
        ]

    def _shape_members(self, rates: list[Expr]) -> list[str]:
        life = self.life
        leaving = [life.mortality, *(jump.rate for jump in life.jumps)]
        continual = {*leaving, life.fecundity, *life.sums.values()}  # growth has an error control of its own
        places = [k for k, rate in enumerate(rates) if rate in continual and any(map(_is_steep, walk([rate])))]
        signature = f"template <class U, class X, class S>\nVec<Range, {len(places)}> shapes"
        signature += "(const U& inputs, const X& x, const S& switches)"
        return [
            *constants(SHAPES=len(places)),
            self.hoister.cohort(signature, [rates[k] for k in places], self.fields, "Range"),
            printer.lookup("int", "vital_rate_of_shape", places),
            printer.predicate("is_hazard", (shape for shape, k in enumerate(places) if rates[k] in leaving)),
        ]

    def write(self, culprit: int) -> str:
        """`culprit` is the population's place in the list of culprits. Its vital rates follow it there."""
        life = self.life
        outputs = [output.name for output in self.model.outputs]
        members = [
            *constants(
                INDEX=self.index,
                STATES=len(life.growth),
                AGE=len(life.growth),
                RECORDS_END=len(life.states),
                FIELDS=len(self.fields),
                COLUMNS=self.layout.columns,
                MOMENTS=len(self.moments),
                FIRST_MOMENT=self.first_moment,
                OUTPUT=outputs.index(life.name),
                FOUNDERS=len(life.founders),
                TRAINS=self.trains,
                FIRST_TRAIN=self.first_train,
                PULSE_TRAIN=self.trains - 1 if self.pulses else -1,
                BROOD_CLASSES=sum(classes.count for classes in self.brood_classes),
                BIRTH_CLASSES=self.birth_classes,
                BREEDS=self.breeds,
                BIRTHS_DEPEND_ON_MOTHER=life.births_depend_on_mother,
            ),
            f"using Broods = List<{', '.join(f'{self.name}Brood{k}' for k in range(len(life.broods)))}>;",
            f"using Jumps = List<{', '.join(f'{self.name}Jump{k}' for k in range(len(life.jumps)))}>;",
            *self._switch_members(),
            *self._growth_members(),
            *self._census_members(),
            *self._founders(),
            *self._survey_members(culprit),
        ]
        return "".join(
            [
                *(self._brood(kind, brood) for kind, brood in enumerate(life.broods)),
                *(self._jump(kind, jump) for kind, jump in enumerate(life.jumps)),
                struct(self.name, members),
                *(self._effect(event, effect) for event, effect in life.effects.items()),
            ]
        )
