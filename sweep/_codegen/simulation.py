"""The header that turns the generic simulation kernel into one for a model."""

from dataclasses import replace

from sweep import _limits
from sweep._codegen import printer
from sweep._codegen.culprits import culprits
from sweep._codegen.hoisting import Hoister
from sweep._codegen.humps import draw_members, exposure
from sweep._codegen.population import PopulationWriter, listed
from sweep._codegen.printer import constants, struct
from sweep._codegen.program import Program
from sweep._codegen.ties import TIE, without_underflow
from sweep._codegen.transfers import TransferWriter
from sweep._errors import InputError
from sweep._language.calculus import derivative
from sweep._language.expression import ONE, ZERO, Depends, Expr, as_number, leaf, leaves, walk
from sweep._language.forcing import Forcing
from sweep._language.model import Model
from sweep._lowering import LoweredModel
from sweep._lowering.humps import draw_terms, individual_terms, is_input, is_primary, shared_terms

# How much a miss in these counts toward a step's error. They act on the solution through a rate.
_INPUT_WEIGHT, _NUMBER_WEIGHT = 0.1, 0.02


def _watched(lowered: LoweredModel) -> dict[Expr, float]:
    """What individuals feel that the environment's own error estimate does not cover."""
    roots = [expr for life in lowered.lives for expr in life.with_distances(replace(life, effects={}).fate())]
    nodes = walk(roots, lambda node: node.is_of_time_alone)
    felt = [node for node in nodes if node.is_of_time_alone or node.op in ("sum", "unknown")]
    numbers = {leaf("sum", life.name): _NUMBER_WEIGHT for life in lowered.lives}
    return numbers | {as_number(node): _INPUT_WEIGHT for node in felt}


def _census_rounds(model: Model, writers: list[PopulationWriter]) -> int:
    bodies = [x for w in writers for x in (*w.moments, *(switch.distance for switch in w.life.switches))]
    return 8 if leaves(bodies, "unknown") else 1 + len(model.sums_in(bodies))


def _environment(model: Model, hoister: Hoister) -> list[str]:
    def scalar(kind: str, name: str, result: printer.Shape) -> str:
        return hoister.scalar(f"{kind} {name}(const Constants& c, const System& system)", result)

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
    ]


def _events(model: Model, hoister: Hoister, writers: list[PopulationWriter]) -> str:
    text = ""
    for index, event in enumerate(model.events):
        effects = ", ".join(writer.effect_name(event.name) for writer in writers if event.name in writer.life.effects)
        values = [without_underflow(event.variables.get(v.name, leaf("variable", v.name))) for v in model.variables]
        update = hoister.scalar(
            f"Vec<double, {len(values)}> variables(const Constants& c, const System& system)", values
        )
        text += struct(f"Event{index}", [*constants(INDEX=index), f"using Effects = List<{effects}>;", update])
    return text


def _time_members(model: Model, forcing: Forcing, hoister: Hoister) -> list[str]:
    def of_constants(name: str, values: list[Expr]) -> str:
        return hoister.scalar(f"Vec<double, {len(values)}> {name}(const Constants& c)", values)

    return [
        *constants(
            EVENTS=len(model.events),
            WAVES=len(forcing.periods),
            TIME_SWITCHES=len(forcing.switches),
            LONE_SWITCHES=len(forcing.lone_times),
            DRIVERS=len(forcing.drivers),
            TIME_TERMS=len(forcing.terms),
            FELT_TERMS=len(forcing.largest),
            DRIFTS=forcing.drifts,
        ),
        hoister.scalar("double stated_period(const Constants& c)", model.forcing_period or ZERO),
        of_constants("event_periods", [event.every for event in model.events]),
        of_constants("event_firsts", [event.first for event in model.events]),
        of_constants("wave_periods", forcing.periods),
        of_constants("lone_switch_times", forcing.lone_times),
        hoister.bounds("time_switches", forcing.switches),
        hoister.bounds("drivers", forcing.drivers),
        hoister.bounds("time_terms", forcing.terms),
    ]


def _counters(model: Model) -> set[Expr]:
    """The variables that only add something up, like degree-days. Nothing reads them but events that add to them."""
    settings = [(leaf("variable", name), x) for event in model.events for name, x in event.variables.items()]
    sums = {x: variable for variable, x in settings if derivative(x, variable) is ONE}
    read = {variable for x in model.dynamics() for variable in leaves([x], "variable") if sums.get(x) is not variable}
    return {leaf("variable", variable.name) for variable in model.variables} - read


def _signal_members(model: Model, hoister: Hoister, writers: list[PopulationWriter]) -> list[str]:
    signals = [*(output.value for output in model.outputs), *(x for writer in writers for x in writer.state_totals)]
    species = [*(variable.name for variable in model.variables), *(p.name for p in model.populations)]
    places = [species.index(output.name) if output.name in species else -1 for output in model.outputs]
    counters = _counters(model)
    kinds = list(enumerate(output.kind for output in model.outputs))
    return [
        *constants(OUTPUTS=len(model.outputs), SIGNALS=len(signals)),
        printer.predicate("is_population", (k for k, kind in kinds if kind == "population")),
        printer.predicate(
            "is_birth_rate", (k for k, kind in kinds if kind == "births" or model.outputs[k].name in model.fluxes)
        ),
        printer.predicate("is_counter", (k for k, x in enumerate(signals) if counters & set(leaves([x], "variable")))),
        printer.lookup("int", "species_of", places + [-1] * (len(signals) - len(places))),
        hoister.scalar("Vec<double, SIGNALS> signals(const Constants& c, const System& system)", signals),
    ]


def _header(lowered: LoweredModel, precision: str) -> tuple[str, list[PopulationWriter]]:
    model = lowered.model
    forcing, blamed = Forcing(model), culprits(lowered)
    hoister = Hoister(model, forcing, TIE[precision] if model.events else 0)
    writers: list[PopulationWriter] = []
    for life in lowered.lives:
        writers.append(PopulationWriter(lowered, life, hoister, writers))
    moments = sum(len(writer.moments) for writer in writers)
    transfers = TransferWriter(lowered, writers)
    body = "".join(f"struct {writer.name};\nstruct {writer.name}Exposure;\n" for writer in writers) + transfers.write()
    body += "".join(writer.write(blamed) for writer in writers)
    body += _events(model, hoister, writers)
    body += struct("SharedExposure", exposure(shared_terms(model, lowered.lives), [], is_primary, hoister))
    draws: list[str] = []
    for writer in writers:
        life, fields = writer.life, writer.fields
        body += struct(f"{writer.name}Exposure", exposure(individual_terms(life), fields, is_input, hoister))
        for own in draw_terms(life, life.states):
            members = [
                f"using Origin = {writer.name};",
                *constants(CULPRIT=blamed.draws[life.name]),
                *draw_members(own),
            ]
            draws.append(f"Draws{len(draws)}")
            body += struct(draws[-1], members + exposure(own.terms, [*own.shares, *fields], is_input, hoister))

    watched, inputs = _watched(lowered), hoister.inputs.values()
    fates = [expr for life in lowered.lives for expr in life.with_distances(life.fate())]
    has_feedback = any(Depends.SYSTEM in expr.depends for expr in fates)
    has_feedback |= any(life.recruits or life.feelings for life in lowered.lives)
    members = [
        *constants(
            VARIABLES=len(model.variables),
            UNKNOWNS=len(model.unknowns),
            MOMENTS=moments,
            INPUTS=len(inputs),
            WATCHED=len(watched),
            CENSUS_ROUNDS=_census_rounds(model, writers),
            JUMPS=any(life.jumps for life in lowered.lives),
            CROSSINGS=any(life.crossings or life.grid for life in lowered.lives),
            LINEAR=bool(fates) and not (has_feedback or forcing.drifts),
            CONTINUOUS_COHORTS=any(writer.born or writer.joining for writer in writers),
        ),
        *constants(**{f"FIRST_{kind.upper()}_CULPRIT": first for kind, first in blamed.first.items()}),
        listed("Populations", (writer.name for writer in writers)),
        listed("Events", (f"Event{index}" for index in range(len(model.events)))),
        "using Exposure = SharedExposure;",
        listed("Draws", draws),
        *transfers.lists(),
        printer.predicate("is_held", (k for x, k in hoister.inputs.index.items() if x.is_condition or x.is_constant)),
        printer.lookup("double", "watch_weight", list(watched.values())),
        hoister.scalar("Vec<double, WATCHED> watched(const Constants& c, const System& system)", list(watched)),
        *_environment(model, hoister),
        hoister.scalar("Vec<double, INPUTS> input_values(const Constants& c, const System& system)", inputs),
        *_time_members(model, forcing, hoister),
        *_signal_members(model, hoister, writers),
        hoister.constant_function(),
    ]
    types = (
        f"using Constants = Vec<double, {len(hoister.constants.index)}>;\n"
        f"using Inputs = Vec<real, {len(inputs)}>;\n"
        f"using Moments = Vec<double, {moments}>;\n"
        f"using System = SystemOf<{len(model.variables)}, {len(model.unknowns)}, {moments}>;\n"
    )
    return types + printer.table_data(model.tables) + body + struct("Model", members), writers


def simulation_program(lowered: LoweredModel, precision: str = "double") -> Program:
    model = lowered.model
    try:
        header, writers = _header(lowered, precision)
    except RecursionError:
        raise InputError(f"{model.file}: the expressions are nested too deeply to compile") from None
    if header.count("\n") > 5 * _limits.MODEL_OPERATIONS:
        raise InputError(f"{model.file}: the model and its derivatives are too large to compile")
    nodes = [life.grid.nodes for life in lowered.lives if life.grid] + [x.nodes for _, x in lowered.feelings]
    return Program(
        header=header,
        single=precision == "single",
        parameters=len(model.inputs),
        outputs=len(model.outputs),
        variables=len(model.variables),
        scalars=len(model.variables) + len(model.unknowns),
        signals=len(model.outputs) + sum(len(writer.state_totals) for writer in writers),
        layouts=tuple(writer.layout for writer in writers),
        nodes=max(nodes, default=0),
        has_trains=any(writer.born or writer.joining or writer.life.grid for writer in writers),
    )
