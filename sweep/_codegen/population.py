"""The part of a simulation header that describes one population."""

import functools
from collections.abc import Iterable

from sweep._codegen import printer
from sweep._codegen.culprits import Culprits
from sweep._codegen.hoisting import Hoister
from sweep._codegen.humps import hump_members
from sweep._codegen.printer import Shape, bits, constants, struct
from sweep._codegen.program import FAR_PAST, Layout
from sweep._codegen.ties import without_underflow
from sweep._language.algebra import by_cases, by_reciprocals, common_factor, shared_parts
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
    total,
    walk,
    where,
)
from sweep._language.model import Effect, state
from sweep._lowering import LoweredModel
from sweep._lowering.forms import Term
from sweep._lowering.humps import as_printed, growth_terms, other_terms
from sweep._lowering.life import NO_HISTORY, Arrival, Life, switches_in

_CURVES = ("exp", "expm1", "pow", "tanh", "erf", "atan", "sin", "cos", "abs")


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


def _places_in_factors(matrix: list[list[Expr]]) -> list[int]:
    """Where its LU factors may be other than zero, counted row by row."""
    filled = [{j for j, entry in enumerate(row) if entry is not ZERO} for row in matrix]
    for k, pivot in enumerate(filled):
        for row in filled[k + 1 :]:
            row |= {j for j in pivot if j > k and k in row}
    return [i * len(matrix) + j for i, row in enumerate(filled) for j in sorted(row)]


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


def listed(name: str, items: Iterable[str]) -> str:
    return f"using {name} = List<{', '.join(items)}>;"


class PopulationWriter:
    def __init__(self, lowered: LoweredModel, life: Life, hoister: Hoister, earlier: list["PopulationWriter"]) -> None:
        self.model, self.life, self.hoister = lowered.model, life, hoister
        self.index, self.name = len(earlier), f"Species{len(earlier)}"
        self.first_moment = sum(len(writer.moments) for writer in earlier)
        self.first_train = sum(writer.trains for writer in earlier)

        self.tracked = [k for k, switch in enumerate(life.switches) if switch.stage or k in life.self_acting]
        self.fields = [*life.states]
        for k in self.tracked:
            self.fields += [f"{life.switches[k].stage or k} progress", f"{k} origin"]
        self.fields += [f"{k} passed" for k in range(len(life.crossings))]
        self.first_felt = len(self.fields)
        self.fields += [name for feeling in life.feelings for name in (feeling.field, f"{feeling.field} slope")]

        # The founders have the first train. The newborns follow, then those who jump here, and then point masses.
        self.is_fertile = life.fecundity is not ZERO
        self.born = [*(life.broods if self.is_fertile else []), *life.recruits]
        joining = [(other, x) for other in lowered.lives for x in other.departures if x.target == life.name]
        self.joining = [arrival for _, arrival in joining]
        self.is_fed = any(other is not life for other, _ in joining)
        self.birth_classes = sum(arrival.classes for arrival in self.born)
        self.has_last_train = (
            bool(life.grid)
            or any(effect.offspring is not ZERO for effect in life.effects.values())
            or any(x.target == life.name for other in lowered.lives for at in other.crossings for x in at.arrivals)
        )
        self.trains: int = 1 + self.birth_classes + sum(x.classes for x in self.joining) + self.has_last_train

        self.moments: list[Expr] = [ONE]
        feeding = self.model.sums_in([v.rate for v in self.model.variables] + [u.residual for u in self.model.unknowns])
        for name, body in life.sums.items():
            hoister.sums[name] = self._sum(body, linearised=name in feeding)
        self.recruitment = total(recruit.rate for recruit in life.recruits)
        self.births = self._sum(life.fecundity, linearised=False)
        unseen = [key for key in life.acting if not any(_is_power_of(key, body) for body in life.sums.values())]
        self.state_totals = [self._moment(apply("abs", state(key))) for key in unseen if key != "age"]

        # The fluxes are the last moments. No individual adds to them by being counted.
        self.fluxes = list(dict.fromkeys(name for crossing in life.crossings for name in crossing.fluxes))
        for name in self.fluxes:
            hoister.sums[name] += leaf("moment", self.first_moment + len(self.moments))
            self.moments.append(ZERO)
        hoister.sums[f"{life.name}_births"] += self.recruitment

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

    def sharp(self, declaration: str, result: Shape) -> str:
        """A function of single individuals."""
        parameters = f"const U& inputs, const X& x, const Vec<Mask, {len(self.life.switches)}>& switches"
        return self.hoister.cohort(f"template <class U, class X>\n{declaration}({parameters})", result, self.fields)

    def rate(self, name: str, expr: Expr) -> str:
        return self.sharp(f"Pack {name}", expr)

    def _of_states(self, name: str, result: Expr | list[Expr]) -> str:
        signature = f"template <class U, class X>\n{_type_of(result)} {name}(const U& inputs, const X& x)"
        return self.hoister.cohort(signature, result, self.fields)

    def _of_inputs(self, name: str, result: Expr | list[Expr]) -> str:
        return self.hoister.cohort(f"template <class U>\n{_type_of(result)} {name}(const U& inputs)", result, [])

    def place_of(self, arrival: Arrival) -> tuple[int, int]:
        """Of an arrival here: its place among all, and its first train. Broods of events count from 1 too."""
        every = [*self.life.broods, *self.life.recruits, *self.joining]
        index = next(k for k, other in enumerate(every) if other is arrival)
        unborn = 0 if self.is_fertile or index < len(self.life.broods) else len(self.life.broods)
        return index, 1 + sum(other.classes for other in every[unborn:index])

    def values(self, arrival: Arrival, states: dict[str, Expr]) -> list[Expr]:
        """The fields of an individual that arrives here. No threshold is half crossed, and nothing is felt yet."""
        switches, given = self.life.switches, dict(states)
        for k, is_reached in arrival.stages.items():
            given[f"{switches[k].stage} progress"] = where(is_reached, number(FAR_PAST), NO_HISTORY)
        for k in (k for k in self.tracked if not (arrival.is_new or switches[k].stage)):
            given |= {field: state(field) for field in (f"{k} progress", f"{k} origin")}
        return [given.get(field, NO_HISTORY) for field in self.fields]

    def _effect(self, event: str, effect: Effect) -> str:
        members = [f"using Species = {self.name};", *constants(BREEDS=effect.offspring is not ZERO)]
        members.append(self.rate("survival", without_underflow(effect.survival)))
        members.append(self.rate("offspring", without_underflow(effect.offspring)))
        values = [effect.states.get(field, state(field)) for field in self.fields]
        members.append(self.sharp(f"Vec<Pack, {len(values)}> state", values))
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
        crossed = [crossing.switch for crossing in life.crossings]
        twins = [bits(j for j, other in enumerate(switches) if other.distance is s.distance) for s in switches]
        return [
            *constants(
                SWITCHES=len(switches),
                STRICT=bits(k for k, switch in enumerate(switches) if switch.strict),
                STAGES=bits(k for k, switch in enumerate(switches) if switch.stage),
                SELF_ACTING=bits(life.self_acting),
                TRACKED=bits(self.tracked),
                FIXED=bits(k for k, switch in enumerate(switches) if k in progress or switch.threshold.is_constant),
                CURVED=bits(k for k, level in enumerate(levels) if any(map(_is_steep, walk([level])))),
                IN_AGE=bits(k for k, level in enumerate(levels) if level is AGE),
                IN_GROWTH=bits([*switches_in(life.growth.values()), *life.self_acting]),
                IN_RECORDS=bits(switches_in(life.records.values())),
                IN_MORTALITY=bits(switches_in([life.mortality])),
                IN_CENSUS=bits(switches_in([life.spared, *self.moments])),
                IN_FERTILITY=bits([*switches_in([life.fertility, *life.growth.values()]), *crossed]),
                CROSSED=bits(crossed),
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
        jacobian = [[finite_or_zero(by_reciprocals(slope)) for slope in row] for row in slopes]
        raised = [self.life.records.get(key, state(key)) for key in self.fields]
        return [
            *constants(STIFFNESS_KNOWN=known),
            self.sharp(f"Vec<Pack, {count}> growth", rates),
            self.sharp(f"Vec<Pack, {count}> growth_in_half_step", [leaf("step") * 0.5 * rate for rate in rates]),
            self.sharp(f"Vec<Pack, {count}> growth_in_step", [leaf("step") * rate for rate in rates]),
            self.sharp(f"Matrix<Pack, {count}> growth_jacobian", jacobian),
            printer.predicate("is_coupled", _places_in_factors(slopes)),
            self._of_inputs("stiffness", stiffness),
            self.sharp(f"Vec<Pack, {len(raised)}> raise_records", raised),
        ]

    def _age_matters(self) -> Expr:
        """1 for cohorts whose age still makes a difference, 0 for those past every threshold in it."""
        life = self.life
        elsewhere = [arrival.states["age"] for arrival in life.departures if arrival.target != life.name]
        carried = [weight for crossing in life.crossings for weight in crossing.fluxes.values()]
        if AGE in leaves([*life.fate(), *life.sums.values(), *elsewhere, *carried], "state"):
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
        arguments = "(const Constants& c, const System& system)"
        return [
            *constants(
                MAY_BE_SINGULAR=self.life.may_be_singular,
                UNIFORM_MORTALITY=not (mortality.is_individual or self.life.crossings or self.life.grid),
                DIES=spared is not ONE,
            ),
            *constants(DIES_BY_SIDES=not leaves([spared], "state")),  # `==` on a state is no switch
            self.sharp("Pack survival", _exp_of_cases(mortality, span)),
            self.sharp("Pack log_survival", span * mortality),
            self.sharp("Pack spared", spared),
            self.rate("fecundity", self.life.fecundity),
            self.sharp(f"Vec<Pack, {len(self.moments)}> moments", self.moments),
            printer.predicate("is_fecundity", own),
            self._of_states("age_matters", self._age_matters()),
            self.hoister.scalar(f"double births{arguments}", self.births + self.recruitment),
            self.hoister.scalar(f"double recruitment{arguments}", self.recruitment),
        ]

    def _grid_members(self) -> list[str]:
        grid = self.life.grid
        return [
            *constants(NODES=grid.nodes if grid else 0),
            self._of_inputs("ends", list(grid.ends) if grid else [ZERO, ZERO]),
            self._of_inputs("admissible", list(grid.admissible) if grid else [ZERO, ZERO]),
            self.rate("drift", grid.drift if grid else ZERO),
            self.rate("variance", grid.variance if grid else ZERO),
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

    def _survey_members(self, blamed: Culprits) -> list[str]:
        """What the classifier asks of individuals."""
        life, rates = self.life, self.life.named()
        values = [as_number(expr) for expr in rates.values()]
        place = {key.removeprefix(f"population.{life.name}."): k for k, key in enumerate(rates)}
        names, population = [x.name for x in self.model.populations], self.model.populations[self.index]
        fed = {
            f"population.{life.name}.jumps.{jump.name}.{'probability' if jump.when else 'rate'}": [
                names.index(outcome.target) for outcome in jump.outcomes
            ]
            for jump in population.jumps
        }
        # An event acts on cohorts, so it too may miss a hump between two of them.
        effects = [x for effect in life.effects.values() for x in (effect.survival, effect.offspring)]
        terms = other_terms(life, life.states, effects if self.born or self.joining else [])
        return [
            *constants(
                HAS_DELAYS=bool(leaves(life.with_distances(life.fate()), "state")),
                IS_STRUCTURED=bool(life.acting),
                VITAL_RATES=len(rates),
                FECUNDITY=place["fecundity"],
                MORTALITY=place["mortality"],
                DIES_WHEN=place["dies_when"],
                FIRST_JUMP=place[f"jumps.{life.jumps[0].name}.rate"] if life.jumps else -1,
                RECRUITMENT=place.get("recruitment", -1),
                CULPRIT=blamed.populations[self.index],
                GRID_CULPRIT=blamed.grids.get(life.name, -1),
                PROVISION_CULPRIT=blamed.provisions.get(life.name, -1),
            ),
            self.sharp(f"Vec<Pack, {len(values)}> vital_rates", values),
            self.rate("fertility", life.fertility),
            printer.lookup("unsigned long long", "feeds", [bits(fed.get(key, [])) for key in rates]),
            printer.lookup("int", "source_of_felt", [names.index(feeling.source) for feeling in life.feelings]),
            *self._shape_members(values, terms),
            *self._hump_members(values, terms),
        ]

    def _shape_members(self, rates: list[Expr], terms: list[Term]) -> list[str]:
        life = self.life
        leaving = [life.mortality, *(jump.rate for jump in life.jumps)]
        continual = {*leaving, life.fecundity, *life.sums.values()}  # growth has an error control of its own
        nodes = {k: set(walk([as_printed(rate)])) for k, rate in enumerate(rates) if rate in continual}
        curved = [k for k in nodes if any(map(_is_steep, nodes[k]))]
        places = curved + [k for k in nodes if k not in curved and any(term.node in nodes[k] for term in terms)]
        signature = f"template <class U, class X, class S>\nVec<Range, {len(places)}> shapes"
        signature += "(const U& inputs, const X& x, const S& switches)"
        return [
            *constants(SHAPES=len(places), CURVED_SHAPES=len(curved)),
            self.hoister.cohort(signature, [rates[k] for k in places], self.fields, "Range"),
            printer.lookup("int", "vital_rate_of_shape", places),
            printer.predicate("is_hazard", (shape for shape, k in enumerate(places) if rates[k] in leaving)),
        ]

    def _hump_members(self, rates: list[Expr], others: list[Term]) -> list[str]:
        terms = others + growth_terms(self.life, self.life.states)
        parts = [set(walk(map(as_printed, self.life.with_distances([rate])))) for rate in rates]
        places = [next((k for k, nodes in enumerate(parts) if term.node in nodes), -1) for term in terms]
        members = hump_members(terms, lambda head, result: self.hoister.cohort(head, result, self.fields, "Range"))
        return [
            *members,
            *constants(FIRST_GROWTH_TERM=len(others)),
            printer.lookup("int", "vital_rate_of_hump", places),
        ]

    def write(self, blamed: Culprits) -> str:
        life = self.life
        kinds = {"Brood": len(life.broods), "Recruit": len(life.recruits)}
        kinds |= {"Jump": len(life.jumps), "Crossing": len(life.crossings)}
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
                PULSE_TRAIN=self.trains - 1 if self.has_last_train and not life.grid else -1,
                FIRST_FELT=self.first_felt,
                FLUXES=len(self.fluxes),
                ARRIVALS=len(life.broods) + len(life.recruits) + len(self.joining),
                IS_JOINED=bool(self.joining),
                IS_FED=self.is_fed or bool(life.recruits),
                BROOD_CLASSES=sum(brood.classes for brood in life.broods),
                BIRTH_CLASSES=self.birth_classes,
                IS_FERTILE=self.is_fertile,
                BREEDS=bool(self.born),
                BIRTHS_DEPEND_ON_MOTHER=life.births_depend_on_mother or bool(life.recruits),
            ),
            *(listed(f"{kind}s", (f"{self.name}{kind}{k}" for k in range(count))) for kind, count in kinds.items()),
            f"using Exposure = {self.name}Exposure;",
            *self._switch_members(),
            *self._growth_members(),
            *self._census_members(),
            *self._grid_members(),
            *self._founders(),
            *self._survey_members(blamed),
        ]
        return struct(self.name, members) + "".join(self._effect(event, x) for event, x in life.effects.items())
