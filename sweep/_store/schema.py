"""The variables of a store. Each stage of a sweep has a list, whose last variable marks a block as done."""

from collections import Counter
from dataclasses import replace

from sweep._codegen.vital_rates import culprits
from sweep._flags import Answer, Boundary, Reason, Regime, TheoryStatus
from sweep._language.forcing import Forcing
from sweep._language.model import Model, Output, Population
from sweep._plan.points import POINT
from sweep._reading.section import Place
from sweep._store.store import Variable

Dims = tuple[str, ...]
STATISTICS = {"mean": "mean", "min": "minimum", "max": "maximum"}
STARTS = {"near": "from next to the steady state", "up": "carried upward", "down": "carried downward"}
TIME, STATE, BOUNDARY, AGE, KIND = "time", "steady_state", "boundary_point", "age_class", "newborn_kind"

# Readers turn these into time spans. The short forms are safe.
_SAFE_UNITS = {
    "days": "d",
    "hours": "h",
    "minutes": "min",
    "seconds": "s",
    "milliseconds": "ms",
    "microseconds": "us",
    "nanoseconds": "ns",
}


def quantity(name: str, dims: Dims, meaning: str, units: str = "") -> Variable:
    units = _SAFE_UNITS.get(units, units).replace("since", "after")
    return Variable(name, dims, attrs={"long_name": meaning} | ({"units": units} if units else {}))


def rate_unit(model: Model) -> str:
    return f"1/{model.time_unit}" if model.time_unit else ""


def of_output(output: Output, suffix: str, dims: Dims, meaning: str) -> Variable:
    return quantity(output.name + suffix, dims, f"{output.description or output.name}{meaning}", output.units)


def parameter(model: Model, name: str, dims: Dims, *, logarithmic: bool) -> Variable:
    declared = model.parameters[name]
    variable = quantity(name, dims, declared.description or name, declared.units)
    return replace(variable, attrs=variable.attrs | {"scale": "log" if logarithmic else "linear"})


def series(model: Model, dims: Dims) -> list[Variable]:
    return [of_output(output, "", (*dims, TIME), "") for output in model.outputs]


def _statistics(model: Model, dims: Dims, suffix: str = "") -> list[Variable]:
    return [
        of_output(output, f"_{key}{suffix}", dims, f", {word} on the attractor")
        for output in model.outputs
        for key, word in STATISTICS.items()
    ]


def _persistence(model: Model, dims: Dims, suffix: str = "") -> list[Variable]:
    return [
        Variable.of_flags(f"{name}_persists{suffix}", dims, Answer, f"whether {name} persists")
        for name in model.species
    ]


def _additions(model: Model, dims: Dims) -> list[Variable]:
    """Variables whose names a model may have for its own. It then keeps them, and its store goes without."""
    blamed = ["none", *culprits(model).names]
    flags = {"flag_values": list(range(-1, len(blamed) - 1)), "flag_meanings": " ".join(blamed)}
    variables = [
        quantity("verdict_error", dims, "estimated relative error of the means, the extremes and the period"),
        Variable("culprit", dims, "int16", -1, {"long_name": "the part of the model that made the run fail"} | flags),
    ]
    if Forcing(model).is_periodic:
        variables.append(quantity("forcing_multiple", dims, "period in forcing periods"))
    taken = {*model.parameters, *(output.name for output in model.outputs)}
    return [variable for variable in variables if variable.name not in taken]


def verdicts(model: Model, dims: Dims) -> list[Variable]:
    first = model.outputs[0].name
    return [
        *_statistics(model, dims),
        *(
            quantity(f"{x.name}_lag", dims, f"phase lag of {x.name} behind {first}, in periods")
            for x in model.outputs[1:]
        ),
        *_persistence(model, dims),
        quantity("period", dims, "period", model.time_unit),
        *_additions(model, dims),
        quantity("end_time", dims, "time at which the run ended", model.time_unit),
        quantity("cohort_interval", dims, "cohort interval that the verdict rests on", model.time_unit),
        Variable.of_flags("reason", dims, Reason, "why the run ended"),
        Variable.of_flags("regime", dims, Regime, "regime"),
    ]


def other_start(model: Model, dims: Dims, start: str) -> list[Variable]:
    return [
        *_statistics(model, dims, f"_{start}"),
        *_persistence(model, dims, f"_{start}"),
        quantity(f"period_{start}", dims, f"period, {STARTS[start]}", model.time_unit),
        Variable.of_flags(f"reason_{start}", dims, Reason, f"why the run ended, {STARTS[start]}"),
        Variable.of_flags(f"regime_{start}", dims, Regime, f"regime, {STARTS[start]}"),
    ]


def coexistence(dims: Dims) -> list[Variable]:
    return [Variable.of_flags("coexisting", dims, Answer, "whether different starts reach different attractors")]


def trust(dims: Dims) -> list[Variable]:
    return [
        quantity(
            "trust_change", dims, "largest relative change of a mean, an extreme or the period at half the interval"
        ),
        Variable.of_flags("trust_regime", dims, Regime, "regime at half the cohort interval"),
        Variable.of_flags("trust_held", dims, Answer, "whether the verdict held at half the cohort interval"),
    ]


def theory(model: Model, dims: Dims) -> list[Variable]:
    rate = rate_unit(model)
    names = [f"{population.name}_" for population in model.populations] if len(model.populations) > 1 else []
    variables = []
    for prefix in ["", *names]:
        variables.append(quantity(f"{prefix}R0", dims, "lifetime offspring in the consumer-free environment"))
        variables.append(quantity(f"{prefix}growth_rate", dims, "growth rate in the consumer-free environment", rate))
    for suffix, own in (("", dims), ("_all", (*dims, STATE))):
        variables += [of_output(output, f"_steady{suffix}", own, " at the steady state") for output in model.outputs]
        variables.append(quantity(f"eigenvalue_real{suffix}", own, "rightmost root, real part", rate))
        variables.append(quantity(f"eigenvalue_imag{suffix}", own, "rightmost root, imaginary part", rate))
    return [
        *variables,
        Variable("steady_states", dims, "int8", -1, {"long_name": "number of steady states"}),
        Variable.of_flags("theory_status", dims, TheoryStatus, "outcome of the theory"),
    ]


def of_state(model: Model, population: Population, state: str, suffix: str, dims: Dims) -> Variable:
    labels = population.labels.get(state, {"units": model.time_unit, "description": ""})
    return quantity(f"{population.name}_{state}{suffix}", dims, labels["description"] or state, labels["units"])


def distribution(model: Model, dims: Dims) -> list[Variable]:
    variables = []
    for population in model.populations:
        own = (*dims, *[f"{population.name}_{KIND}"] * (len(population.broods) > 1), AGE)
        variables += [of_state(model, population, state, "_steady", own) for state in population.states]
        variables.append(quantity(f"{population.name}_density_steady", own, "individuals per unit of age"))
    return variables


def curves(model: Model, swept: Dims) -> list[Variable]:
    dims = (BOUNDARY,)
    return [
        *(replace(parameter(model, name, dims, logarithmic=False), name=f"boundary_{name}") for name in swept),
        quantity("boundary_period", dims, "period of the oscillation born at a Hopf point", model.time_unit),
        Variable("boundary_curve", dims, "int32", -1, {"long_name": "number of the curve; its points are in order"}),
        Variable.of_flags("boundary_kind", dims, Boundary, "kind of bifurcation"),
    ]


def refined(swept: Dims) -> list[Variable]:
    dims = tuple(f"{name}_refined" for name in swept)
    return [
        Variable.of_flags("was_run_refined", dims, Answer, "whether the point was run, or has its neighbours' regime"),
        Variable.of_flags("regime_refined", dims, Regime, "regime on the refined grid"),
    ]


def check_names(model: Model, swept: Dims, file: str) -> None:
    """Refuse a name that would stand twice in the store, now or after a later stage."""
    dims = (POINT,)
    variables = [*series(model, dims), *verdicts(model, dims), *coexistence(dims), *trust(dims), *theory(model, dims)]
    variables += [*distribution(model, dims), *curves(model, swept), *refined(swept)]
    variables += [variable for start in STARTS for variable in other_start(model, dims, start)]
    names = Counter([variable.name for variable in variables] + [*swept, *(f"{name}_refined" for name in swept)])
    names.update([POINT, TIME, STATE, BOUNDARY, AGE, "refinement", "final_state", "frame"])
    for name, count in names.items():
        if count > 1 or name.startswith("__"):
            place = Place(file, name) if name in swept else Place(model.file, name)
            place.fail(f"the name '{name}' collides with a variable of the store; rename it in the model")
