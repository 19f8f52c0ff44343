"""The header that turns the generic theory kernel into one for a model."""

import functools

from sweep._codegen import printer
from sweep._codegen.hoisting import Slots, mapped
from sweep._codegen.humps import hump_members
from sweep._codegen.printer import Shape, bits, constants, function, struct
from sweep._codegen.theory_program import TheoryProgram
from sweep._language.algebra import regroup
from sweep._language.calculus import vanishes_with
from sweep._language.expression import AGE, ONE, TRUE, ZERO, Expr, leaf, leaves, substitute, total, walk
from sweep._language.model import state
from sweep._language.provision import excess
from sweep._lowering import LoweredModel
from sweep._lowering.humps import hump_terms
from sweep._lowering.life import NO_HISTORY, Life, switches_in

_INTERACTIONS = ("variable", "unknown", "sum")


class _Offspring:
    """A population's newborns, with what the mother passes on replaced by its mean."""

    def __init__(self, life: Life) -> None:
        self.life = life
        self.means: dict[Expr, tuple[Expr, Expr, bool]] = {}  # the interaction: integrand, guess, whether a state
        self.newborns = []
        for brood in life.broods:
            share = self._mean(brood.rate, ONE, is_state=False) if brood.rate.is_individual else brood.rate
            means = {key: self._mean(brood.states[key], brood.rate, is_state=True) / share for key in brood.varying}
            self.newborns.append([(brood.states | means).get(key, NO_HISTORY) for key in life.states] + [share])

    def _mean(self, expr: Expr, share: Expr, *, is_state: bool) -> Expr:
        """The first guess is that of a mother like the first founder, who has reached every stage."""
        life, interaction = self.life, leaf("sum", f"{self.life.name} mean {len(self.means)}")
        founder = life.founders[0] if life.founders else {}
        sides = {leaf("switch", k): TRUE if x.stage else x.comparison for k, x in enumerate(life.switches)}
        guess = substitute(substitute(expr * share, sides), {state(key): founder.get(key, ONE) for key in life.states})
        self.means[interaction] = (expr * share, guess, is_state and not share.is_individual)
        return interaction

    def felt(self) -> list[Expr]:
        roots = self.life.with_distances([*self.life.fate(), *self.life.sums.values(), *self.means])
        return [node for node in walk(roots) if node.op in _INTERACTIONS]


class _Writer:
    def __init__(self, lowered: LoweredModel) -> None:
        self.model = model = lowered.model
        self.offspring = [_Offspring(life) for life in lowered.lives]
        self.constants = Slots("c", "T")
        self.environment = [v.rate for v in model.variables] + [u.residual for u in model.unknowns]
        own = [leaf("variable", v.name) for v in model.variables] + [leaf("unknown", u.name) for u in model.unknowns]
        solved = dict.fromkeys([*own, *(node for each in self.offspring for node in each.felt())])
        coupled = solved | dict.fromkeys(leaves(self.environment, "sum"))
        sums = [leaf("sum", name) for population in model.populations for name in population.sums]
        self.interactions = list(coupled | dict.fromkeys(sums))
        self.solved, self.coupled = len(solved), len(coupled)

    def _given(self, node: Expr) -> str | None:
        if node.op in _INTERACTIONS:
            return f"interactions[{self.interactions.index(node)}]"
        return self.constants.code(node) if node.is_constant and node.op != "number" else None

    def _of_interactions(self, name: str, result: Shape, size: str = "") -> str:
        kind = size or f"Vec<T, {len(result) if isinstance(result, list) else 1}>"
        parameters = f"const C& c, const Vec<T, {len(self.interactions)}>& interactions"
        signature = f"template <class T, class C>\n{kind} {name}({parameters})"
        return function(
            signature, mapped(result, lambda x: regroup(x, lambda node: not node.is_constant)), "T", self._given
        )

    def _population(self, index: int, offspring: _Offspring) -> str:
        life, inputs, fields = offspring.life, Slots("inputs", "T"), offspring.life.states

        def in_kind(kind: str, signature: str, result: Shape) -> str:
            def given(node: Expr) -> str | None:
                if node.op == "state":
                    return f"x[{fields.index(node.value)}]"
                return inputs.code(node, kind) if not node.is_individual and node.op != "number" else None

            return function(
                signature, mapped(result, lambda x: regroup(x, lambda node: node.is_individual)), kind, given
            )

        def of_individual(declaration: str, arguments: str, result: Shape) -> str:
            types = "class T, class U, class X" if "X&" in arguments else "class T, class U"
            return in_kind("T", f"template <{types}>\n{declaration}({arguments})", result)

        # The integrands: fecundity, means and coupled sums first, as only those enter the linearisation.
        fecundity = life.fecundity
        sums = sorted(life.sums, key=lambda name: self.interactions.index(leaf("sum", name)))
        integrands = [fecundity, *(fecundity * body for body, _, _ in offspring.means.values())]
        targets = [-1] * len(integrands) + [self.interactions.index(leaf("sum", name)) for name in sums]
        coupled = sum(target < self.coupled for target in targets)
        integrands += [*(life.sums[name] for name in sums), fecundity * AGE]
        age_of_mothers, squares = len(integrands) - 1, []
        for body, _, is_state in offspring.means.values():
            squares.append(len(integrands) if is_state else 0)
            integrands += [fecundity * body * body] if is_state else []
        provisions = self.model.population(life.name).provisions
        unprovided = len(integrands) if provisions else 0
        integrands += [fecundity * total(map(excess, provisions))] if provisions else []

        rates = [*life.growth.values(), ONE, *[ZERO] * len(life.records), life.mortality, *integrands]
        raised = [life.records.get(key, state(key)) for key in fields]
        pulses = [
            [*(effect.states.get(key, state(key)) for key in fields), effect.survival, effect.offspring]
            for effect in life.effects.values()
        ]
        read = switches_in([*rates, life.spared, *raised, *(expr for pulse in pulses for expr in pulse)])
        felt = [self.interactions.index(node) for node in offspring.felt()]
        of_state, count = "const U& inputs, const X& x", len(life.switches)
        with_sides = f"{of_state}, const Vec<bool, {count}>& switches"
        members = [
            of_individual(f"Vec<T, {len(rates)}> rates", with_sides, rates),
            of_individual("T spared", with_sides, life.spared),
            of_individual(
                f"Vec<T, {count}> distances",
                of_state,
                [x.distance if k in read else -ONE for k, x in enumerate(life.switches)],
            ),
            of_individual(f"Vec<T, {len(fields)}> raise_records", with_sides, raised),
            of_individual(
                f"Vec<Vec<T, {len(fields) + 1}>, {len(offspring.newborns)}> newborns",
                "const U& inputs",
                offspring.newborns,
            ),
            of_individual(f"Vec<Vec<T, {len(fields) + 2}>, {len(pulses)}> pulses", with_sides, pulses),
            *hump_members(hump_terms(life, fields), functools.partial(in_kind, "Range")),
            self._of_interactions("mean_guesses", [guess for _, guess, _ in offspring.means.values()]),
            printer.lookup("int", "felt", felt),
            printer.lookup("int", "sum_of", targets + [-1] * (len(integrands) - len(targets))),
            printer.lookup("int", "mean_interaction", [self.interactions.index(node) for node in offspring.means]),
            printer.lookup("int", "square_of", squares),
        ]
        members.append(self._of_interactions("inputs", inputs.values()))
        members += constants(
            INDEX=index,
            AGE=len(life.growth),
            FIELDS=len(fields),
            RECORDS=len(life.records),
            EVENTS=len(pulses),
            KINDS=len(offspring.newborns),
            INPUTS=len(inputs.index),
            FELT=len(felt),
            INTEGRALS=len(integrands),
            COUPLED=coupled,
            FIRST_MEAN=1,
            MEANS=len(offspring.means),
            AGE_OF_MOTHERS=age_of_mothers,
            UNPROVIDED=unprovided,
            SWITCHES=count,
            STRICT=bits(k for k, switch in enumerate(life.switches) if switch.strict),
            RECURRING=bits(k for k, switch in enumerate(life.switches) if switch.level.op == "zigzag"),
            STAGES=bits(k for k, switch in enumerate(life.switches) if switch.stage),
        )
        return struct(f"Species{index}", members)

    def _is_species(self, index: int) -> bool:
        """Whether a variable at zero stays there, like a predator or self-renewing food."""
        variable = self.model.variables[index]
        zeros = [leaf("variable", variable.name)]
        zeros += [
            leaf("sum", name)
            for name in self.model.sums_in([variable.rate])
            if vanishes_with(self.model.sum_body(name), zeros)
        ]
        return variable.rate is not ZERO and vanishes_with(variable.rate, zeros)

    def write(self) -> str:
        model = self.model
        body = "".join(self._population(index, each) for index, each in enumerate(self.offspring))
        initial = [v.initial for v in model.variables] + [u.guess for u in model.unknowns]
        members = [
            *constants(
                PARAMETERS=len(model.inputs),
                VARIABLES=len(model.variables),
                UNKNOWNS=len(model.unknowns),
                OUTPUTS=len(model.outputs),
                INTERACTIONS=len(self.interactions),
                SOLVED_INTERACTIONS=self.solved,
                COUPLED_INTERACTIONS=self.coupled,
            ),
            f"using Populations = List<{', '.join(f'Species{index}' for index in range(len(self.offspring)))}>;",
            printer.predicate("is_species", filter(self._is_species, range(len(model.variables)))),
            function(
                f"template <class T>\nVec<T, {len(initial)}> initial(const Constants& c)", initial, "T", self._given
            ),
            self._of_interactions("environment", self.environment),
            self._of_interactions("bounds", [[u.low, u.high] for u in model.unknowns], "Vec<Vec<T, 2>, UNKNOWNS>"),
            self._of_interactions("outputs", [output.value for output in model.outputs]),
        ]

        def parameter(node: Expr) -> str | None:
            return f"parameters[{model.inputs.index(node.value)}]" if node.op == "parameter" else None

        signature = f"template <class T>\nVec<T, {len(self.constants.index)}> constants(const T* parameters)"
        members.append(function(signature, self.constants.values(), "T", parameter))
        return f"using Constants = Vec<double, {len(self.constants.index)}>;\n{body}{struct('Model', members)}"


def theory_header(lowered: LoweredModel) -> str:
    return _Writer(lowered).write()


def theory_program(lowered: LoweredModel) -> TheoryProgram:
    model = lowered.model
    writer = _Writer(lowered)
    names = tuple(node.value for node in writer.interactions)
    return TheoryProgram(writer.write(), len(model.outputs), names, len(model.populations))
