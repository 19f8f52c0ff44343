"""The header that turns the generic theory kernel into one for a model."""

from dataclasses import dataclass

from sweep._codegen import printer
from sweep._codegen.algebra import TooComplex, regroup
from sweep._codegen.hoisting import Slots, mapped
from sweep._codegen.printer import Shape, bits, constants, function, struct
from sweep._codegen.source import assemble, enumeration
from sweep._codegen.switches import Switches
from sweep._errors import InputError
from sweep._flags import TheoryStatus
from sweep._language.calculus import vanishes_with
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
    substitute,
    walk,
    where,
)
from sweep._language.model import Model, Population, state

MOST_STATES = 8
_CONDITIONS = ("variable", "unknown", "sum")


@dataclass(frozen=True)
class TheoryProgram:
    header: str
    outputs: int
    conditions: int
    populations: int

    def source(self) -> str:
        interface = f"using real = double;\nconstexpr int MOST_STATES = {MOST_STATES};\n{enumeration(TheoryStatus)}"
        return assemble("theory_cpu.cpp", {"interface.hpp": interface, "model.hpp": self.header})


def obstacle(model: Model) -> str | None:
    """Why the model has no steady states that this theory could find, if so."""
    if model.events:
        return f"the event '{model.events[0].name}' forces the system periodically, so it has no steady state"
    if any(Depends.TIME in expr.depends for expr in [*model.dynamics(), *(output.value for output in model.outputs)]):
        return "its rates depend on time (forcing), so it has no steady state"
    for population in model.populations:
        if population.jumps:
            return (
                f"the jumps of '{population.name}' give a continuum of states at birth, and no characteristic equation"
            )
        acting = [x for x in (*population.life(), *population.sums.values()) if x is not population.dies_when]
        if any(node.value in population.records for node in leaves(acting, "state")):
            return f"the rates of '{population.name}' depend on a `highest` state, which has no derivative"
    return None


class _Life:
    """A population's life history, with what the mother passes on replaced by its mean."""

    def __init__(self, population: Population) -> None:
        self.population = population
        self.means: dict[Expr, tuple[Expr, Expr, bool]] = {}  # the condition: integrand, guess, whether a state
        self.newborns = []
        for brood in population.broods:
            share = self._mean(brood.share, ONE, is_state=False) if brood.share.is_individual else brood.share
            states = {
                key: self._mean(x, brood.share, is_state=True) / share if x.is_individual else x
                for key, x in brood.states.items()
            }
            self.newborns.append(
                [states.get(key, ZERO if key == "age" else number(-1e30)) for key in population.states] + [share]
            )

    def _mean(self, expr: Expr, share: Expr, *, is_state: bool) -> Expr:
        condition = leaf("sum", f"{self.population.name} mean {len(self.means)}")
        founder = self.population.founders[0] if self.population.founders else {}
        like_founder = {state(key): founder.get(key, ONE) for key in self.population.states}
        like_founder |= {leaf("stage", key): apply("gt", ONE, ZERO) for key in self.population.stages}
        self.means[condition] = (
            expr * share,
            substitute(expr * share, like_founder),
            is_state and not share.is_individual,
        )
        return condition

    def felt(self) -> list[Expr]:
        population = self.population
        roots = [*population.life(), *population.sums.values(), *self.means]
        return [node for node in walk(roots) if node.op in _CONDITIONS]


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.lives = [_Life(population) for population in model.populations]
        self.constants = Slots("c", "T")
        self.environment = [v.rate for v in model.variables] + [u.residual for u in model.unknowns]
        own = [leaf("variable", v.name) for v in model.variables] + [leaf("unknown", u.name) for u in model.unknowns]
        solved = dict.fromkeys([*own, *(node for life in self.lives for node in life.felt())])
        coupled = solved | dict.fromkeys(leaves(self.environment, "sum"))
        sums = [leaf("sum", name) for population in model.populations for name in population.sums]
        self.conditions = list(coupled | dict.fromkeys(sums))
        self.solved, self.coupled = len(solved), len(coupled)

    def _given(self, node: Expr) -> str | None:
        if node.op in _CONDITIONS:
            return f"conditions[{self.conditions.index(node)}]"
        return self.constants.code(node) if node.is_constant and node.op != "number" else None

    def _of_conditions(self, name: str, result: Shape, size: str = "") -> str:
        kind = size or f"Vec<T, {len(result) if isinstance(result, list) else 1}>"
        signature = (
            f"template <class T>\n{kind} {name}(const Constants& c, const Vec<T, {len(self.conditions)}>& conditions)"
        )
        return function(
            signature, mapped(result, lambda x: regroup(x, lambda node: not node.is_constant)), "T", self._given
        )

    def _population(self, index: int, life: _Life) -> str:
        population, inputs = life.population, Slots("inputs", "T")
        switches, fields = Switches(population), population.states

        def given(node: Expr) -> str | None:
            if node.op == "state":
                return f"x[{fields.index(node.value)}]"
            return inputs.code(node) if not node.is_individual and node.op != "number" else None

        def of_individual(declaration: str, arguments: str, result: Shape) -> str:
            prepared = mapped(result, lambda x: regroup(x, lambda node: node.is_individual))
            return function(
                f"template <class T, class U{', class X' * ('X&' in arguments)}>\n{declaration}({arguments})",
                prepared,
                "T",
                given,
            )

        # The integrands: fecundity, means and coupled sums first, as only those enter the linearisation.
        fecundity = population.fecundity
        sums = sorted(population.sums, key=lambda name: self.conditions.index(leaf("sum", name)))
        integrands = [fecundity, *(fecundity * body for body, _, _ in life.means.values())]
        targets = [-1] * len(integrands) + [self.conditions.index(leaf("sum", name)) for name in sums]
        coupled = sum(target < self.coupled for target in targets)
        integrands += [*(population.sums[name] for name in sums), fecundity * AGE]
        age_of_mothers, squares = len(integrands) - 1, []
        for body, _, is_state in life.means.values():
            squares.append(len(integrands) * is_state)
            integrands += [fecundity * body * body] * is_state

        rates = [*population.rates.values(), ONE, *[ZERO] * len(population.records), population.mortality, *integrands]
        rates = [switches.extract(rate) for rate in rates]
        dies = switches.extract(where(population.dies_when, ONE, ZERO))
        stages = {leaf("stage", key): condition for key, condition in population.stages.items()}
        records = {key: apply("max", state(key), substitute(expr, stages)) for key, expr in population.records.items()}
        felt = [self.conditions.index(node) for node in life.felt()]
        of_state, count = "const U& inputs, const X& x", len(switches.all)
        with_sides = f"{of_state}, const Vec<bool, {count}>& switches"
        members = [
            of_individual(f"Vec<T, {len(rates)}> rates", with_sides, rates),
            of_individual("T dies", with_sides, dies),
            of_individual(f"Vec<T, {count}> distances", of_state, [switch.distance for switch in switches.all]),
            of_individual(
                f"Vec<T, {len(fields)}> raise_records", of_state, [records.get(key, state(key)) for key in fields]
            ),
            of_individual(
                f"Vec<Vec<T, {len(fields) + 1}>, {len(life.newborns)}> newborns", "const U& inputs", life.newborns
            ),
            self._of_conditions("mean_guesses", [guess for _, guess, _ in life.means.values()]),
            printer.lookup("int", "felt", felt),
            printer.lookup("int", "sum_of", targets + [-1] * (len(integrands) - len(targets))),
            printer.lookup("int", "mean_condition", [self.conditions.index(node) for node in life.means]),
            printer.lookup("int", "square_of", squares),
        ]
        members.append(self._of_conditions("inputs", inputs.values()))
        members += constants(
            INDEX=index,
            AGE=len(population.rates),
            FIELDS=len(fields),
            KINDS=len(life.newborns),
            INPUTS=len(inputs.index),
            FELT=len(felt),
            INTEGRALS=len(integrands),
            COUPLED=coupled,
            FIRST_MEAN=1,
            MEANS=len(life.means),
            AGE_OF_MOTHERS=age_of_mothers,
            SWITCHES=count,
            STRICT=bits(k for k, switch in enumerate(switches.all) if switch.strict),
            STAGES=bits(k for k, switch in enumerate(switches.all) if switch.stage),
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
        body = "".join(self._population(index, life) for index, life in enumerate(self.lives))
        initial = [v.initial for v in model.variables] + [u.guess for u in model.unknowns]
        members = [
            *constants(
                PARAMETERS=len(model.inputs),
                VARIABLES=len(model.variables),
                UNKNOWNS=len(model.unknowns),
                OUTPUTS=len(model.outputs),
                CONDITIONS=len(self.conditions),
                SOLVED_CONDITIONS=self.solved,
                COUPLED_CONDITIONS=self.coupled,
            ),
            f"using Populations = List<{', '.join(f'Species{index}' for index in range(len(self.lives)))}>;",
            printer.predicate("is_species", filter(self._is_species, range(len(model.variables)))),
            function(
                f"template <class T>\nVec<T, {len(initial)}> initial(const Constants& c)", initial, "T", self._given
            ),
            self._of_conditions("environment", self.environment),
            self._of_conditions("bounds", [[u.low, u.high] for u in model.unknowns], "Vec<Vec<T, 2>, UNKNOWNS>"),
            self._of_conditions("outputs", [output.value for output in model.outputs]),
        ]

        def parameter(node: Expr) -> str | None:
            return f"parameters[{model.inputs.index(node.value)}]" if node.op == "parameter" else None

        members.append(
            function("Constants constants(const double* parameters)", self.constants.values(), "double", parameter)
        )
        return f"using Constants = Vec<double, {len(self.constants.index)}>;\n{body}{struct('Model', members)}"


def theory_program(model: Model) -> TheoryProgram:
    if cause := obstacle(model):
        raise InputError(f"{model.file}: the theory does not cover this model: {cause}; `sweep run` can simulate it")
    writer = _Writer(model)
    try:
        return TheoryProgram(writer.write(), len(model.outputs), len(writer.conditions), len(model.populations))
    except TooComplex as error:
        raise InputError(f"{model.file}: {error}") from None
