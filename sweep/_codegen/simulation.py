"""The header that turns the generic simulation kernel into one for a model."""

from dataclasses import dataclass

from sweep import _limits
from sweep._codegen import printer
from sweep._codegen.algebra import TooComplex
from sweep._codegen.hoisting import Hoister
from sweep._codegen.population import Layout, PopulationWriter
from sweep._codegen.printer import constants, struct
from sweep._codegen.source import assemble, enumeration, record
from sweep._errors import InputError
from sweep._flags import Reason, Regime
from sweep._language.calculus import derivative
from sweep._language.expression import Depends, Expr, as_number, leaf, leaves, walk
from sweep._language.forcing import forcing
from sweep._language.model import Model

SETTINGS = (
    *("duration", "cohort_interval", "tolerance", "stop_early", "steps_per_interval"),
    *("series_length", "series_every", "series_from_start"),
    *("history_length", "founder_room", "cohort_room", "snapshots", "snapshot_length"),
)
RESULT = ("regime", "reason", "doubtful", "period", "forcing_multiple", "end_time", "cohort_interval", "steps")
OUTPUT_RESULT = ("mean", "min", "max", "phase", "persists")

# How much a miss in these counts toward a step's error. They act on the solution through a rate.
_INPUT_WEIGHT, _NUMBER_WEIGHT = 0.1, 0.02


@dataclass(frozen=True)
class Program:
    """A model's kernel as text, with the sizes that a launch needs."""

    header: str
    single: bool
    outputs: int
    scalars: int  # environment values at the head of a snapshot
    history_channels: int
    layouts: tuple[Layout, ...]

    def source(self, entry: str) -> str:
        interface = f"using real = {'float' if self.single else 'double'};\n"
        interface += enumeration(Regime) + enumeration(Reason) + record("Settings", SETTINGS)
        interface += record("Result", RESULT) + record("OutputResult", OUTPUT_RESULT)
        return assemble(entry, {"interface.hpp": interface, "model.hpp": self.header})

    @property
    def result_length(self) -> int:
        return len(RESULT) + self.outputs * len(OUTPUT_RESULT)

    def cohort_cells(self, lanes: int, founder_room: int, room: int) -> int:
        """The work space of one run; this mirrors `Train::attach`."""

        def column(capacity: int) -> int:
            return (max(lanes, 2) if lanes < 32 else 2) + -(-capacity // lanes) * lanes + lanes

        return sum(
            2 * (len(layout.fields) + 2) * (column(founder_room) + (layout.trains - 1) * column(room))
            for layout in self.layouts
        )

    def history_cells(self, lanes: int, length: int) -> int:
        return self.history_channels * self.outputs * (length + 2 * lanes)

    def snapshot_length(self, founder_room: int, room: int) -> int:
        return (
            1
            + self.scalars
            + sum(
                layout.trains + (len(layout.fields) + 2) * (founder_room + (layout.trains - 1) * (room + 1))
                for layout in self.layouts
            )
        )


def _watched(model: Model) -> dict[Expr, float]:
    """What individuals feel that the environment's own error estimate does not cover."""
    roots = [expr for population in model.populations for expr in population.life()]

    def of_time_alone(node: Expr) -> bool:
        return node.depends | Depends.PARAMETERS == Depends.TIME | Depends.PARAMETERS

    felt = [node for node in walk(roots, of_time_alone) if of_time_alone(node) or node.op in ("sum", "unknown")]
    numbers = {leaf("sum", population.name): _NUMBER_WEIGHT for population in model.populations}
    return numbers | {as_number(node): _INPUT_WEIGHT for node in felt}


def _census_rounds(model: Model, writers: list[PopulationWriter]) -> int:
    bodies = [x for w in writers for x in (*w.moments, *(switch.distance for switch in w.switches.all))]
    return 8 if leaves(bodies, "unknown") else 1 + len(model.sums_in(bodies))


def _environment(model: Model, hoister: Hoister) -> list[str]:
    def scalar(kind: str, name: str, result: printer.Shape) -> str:
        return hoister.scalar(f"{kind} {name}(const Constants& c, const Scene& scene)", result)

    def jacobian(name: str, of: list[Expr], by: list[Expr]) -> str:
        rows = [[derivative(hoister.in_moments(expr), variable) for variable in by] for expr in of]
        return scalar(f"Vec<Vec<double, {len(by)}>, {len(of)}>", name, rows)

    rates, residuals = [v.rate for v in model.variables], [u.residual for u in model.unknowns]
    variables = [leaf("variable", variable.name) for variable in model.variables]
    unknowns = [leaf("unknown", unknown.name) for unknown in model.unknowns]
    return [
        hoister.scalar(
            "Vec<double, VARIABLES> initial_variables(const Constants& c)", [v.initial for v in model.variables]
        ),
        hoister.scalar("Vec<double, UNKNOWNS> initial_unknowns(const Constants& c)", [u.guess for u in model.unknowns]),
        scalar("Vec<double, VARIABLES>", "rates", rates),
        scalar("Vec<double, UNKNOWNS>", "residuals", residuals),
        scalar("Vec<double, UNKNOWNS>", "lower_bounds", [unknown.low for unknown in model.unknowns]),
        scalar("Vec<double, UNKNOWNS>", "upper_bounds", [unknown.high for unknown in model.unknowns]),
        jacobian("rate_jacobian", rates, variables),
        jacobian("rates_by_unknowns", rates, unknowns),
        jacobian("residual_jacobian", residuals, unknowns),
        jacobian("residuals_by_variables", residuals, variables),
        scalar("Vec<double, OUTPUTS>", "outputs", [output.value for output in model.outputs]),
        scalar("Vec<double, WATCHED>", "watched", list(_watched(model))),
    ]


def _events(model: Model, hoister: Hoister, writers: list[PopulationWriter]) -> str:
    text = ""
    for index, event in enumerate(model.events):
        effects = ", ".join(f"{writer.name}Effect{index}" for writer in writers if index in writer.effects)
        values = [event.variables.get(v.name, leaf("variable", v.name)) for v in model.variables]
        update = hoister.scalar(f"Vec<double, {len(values)}> variables(const Constants& c, const Scene& scene)", values)
        text += struct(f"Event{index}", [*constants(INDEX=index), f"using Effects = List<{effects}>;", update])
    return text


def _header(model: Model) -> tuple[str, list[PopulationWriter]]:
    hoister = Hoister(model)
    writers: list[PopulationWriter] = []
    for index in range(len(model.populations)):
        writers.append(PopulationWriter(model, index, hoister, sum(len(writer.moments) for writer in writers)))
    moments = sum(len(writer.moments) for writer in writers)
    body = "".join(writer.write() for writer in writers) + _events(model, hoister, writers)

    period, aperiodic = forcing(model)
    watched, inputs = _watched(model), hoister.inputs.values()
    life = [expr for population in model.populations for expr in model.life(population)]
    members = [
        *constants(
            PARAMETERS=len(model.inputs),
            VARIABLES=len(model.variables),
            UNKNOWNS=len(model.unknowns),
            MOMENTS=moments,
            INPUTS=len(inputs),
            OUTPUTS=len(model.outputs),
            WATCHED=len(watched),
            EVENTS=len(model.events),
            CENSUS_ROUNDS=_census_rounds(model, writers),
            JUMPS=any(population.jumps for population in model.populations),
            LINEAR=bool(life) and not any(Depends.SYSTEM in expr.depends for expr in life) and not aperiodic,
            APERIODIC=aperiodic,
        ),
        f"using Populations = List<{', '.join(writer.name for writer in writers)}>;",
        f"using Events = List<{', '.join(f'Event{index}' for index in range(len(model.events)))}>;",
        printer.predicate("is_flag", (k for node, k in hoister.inputs.index.items() if node.is_condition)),
        printer.predicate(
            "is_population", (k for k, output in enumerate(model.outputs) if output.kind == "population")
        ),
        printer.predicate("is_birth_rate", (k for k, output in enumerate(model.outputs) if output.kind == "births")),
        printer.lookup("double", "watch_weight", list(watched.values())),
        *_environment(model, hoister),
        hoister.scalar("Vec<double, INPUTS> input_values(const Constants& c, const Scene& scene)", inputs),
        hoister.scalar("double forcing_period(const Constants& c)", period),
        hoister.scalar("Vec<double, EVENTS> event_periods(const Constants& c)", [e.every for e in model.events]),
        hoister.scalar("Vec<double, EVENTS> event_firsts(const Constants& c)", [e.first for e in model.events]),
        hoister.constant_function(),
    ]
    types = (
        f"using Constants = Vec<double, {len(hoister.constants.index)}>;\n"
        f"using Inputs = Vec<real, {len(inputs)}>;\n"
        f"using Moments = Vec<double, {moments}>;\n"
        f"using Scene = SceneOf<{len(model.variables)}, {len(model.unknowns)}, {moments}>;\n"
    )
    return types + printer.table_data(model.tables) + body + struct("Model", members), writers


def simulation_program(model: Model, precision: str = "double") -> Program:
    try:
        header, writers = _header(model)
    except TooComplex as error:
        raise InputError(f"{model.file}: {error}") from None
    except RecursionError:
        raise InputError(f"{model.file}: the expressions are nested too deeply to compile") from None
    if header.count("\n") > 5 * _limits.MODEL_OPERATIONS:
        raise InputError(f"{model.file}: the model and its derivatives are too large to compile")
    return Program(
        header=header,
        single=precision == "single",
        outputs=len(model.outputs),
        scalars=len(model.variables) + len(model.unknowns),
        history_channels=4 if model.events else 1,
        layouts=tuple(writer.layout for writer in writers),
    )
