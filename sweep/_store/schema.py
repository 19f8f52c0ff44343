"""The variables that hold a run, in a store or on its own, and the makings of others."""

from dataclasses import replace

from sweep._codegen.culprits import culprits
from sweep._flags import Answer, Reason, Regime
from sweep._language.forcing import Forcing
from sweep._language.model import Model, Output, Population
from sweep._lowering import lower
from sweep._store.store import Variable

Dims = tuple[str, ...]
_STATISTICS = {"mean": "mean", "min": "minimum", "max": "maximum"}
TIME, REFINEMENT, FINAL_STATE, FRAME = "time", "refinement", "final_state", "frame"
ORIGIN = "sweep_origin"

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


def of_output(output: Output, suffix: str, dims: Dims, meaning: str) -> Variable:
    return quantity(output.name + suffix, dims, f"{output.description or output.name}{meaning}", output.units)


def parameter(model: Model, name: str, dims: Dims, *, logarithmic: bool) -> Variable:
    declared = model.parameters[name]
    variable = quantity(name, dims, declared.description or name, declared.units)
    return replace(variable, attrs=variable.attrs | {"scale": "log" if logarithmic else "linear"})


def series(model: Model, dims: Dims) -> list[Variable]:
    return [of_output(output, "", (*dims, TIME), "") for output in model.outputs]


def statistics(model: Model, dims: Dims, suffix: str = "") -> list[Variable]:
    return [
        of_output(output, f"_{key}{suffix}", dims, f", {word} on the attractor")
        for output in model.outputs
        for key, word in _STATISTICS.items()
    ]


def persistence(model: Model, dims: Dims, suffix: str = "") -> list[Variable]:
    return [
        Variable.of_flags(f"{name}_persists{suffix}", dims, Answer, f"whether {name} persists")
        for name in model.species
    ]


def _culprit(model: Model, dims: Dims) -> Variable:
    blamed = ["none", *culprits(lower(model)).names]
    attrs = {
        "long_name": "the part of the model that made the run fail, or was too steep",
        "flag_values": list(range(-1, len(blamed) - 1)),
        "flag_meanings": " ".join(blamed),
    }
    return Variable("culprit", dims, "int16", -1, attrs)


def verdicts(model: Model, dims: Dims) -> list[Variable]:
    first = model.outputs[0].name
    return [
        *statistics(model, dims),
        *(
            quantity(f"{x.name}_lag", dims, f"phase lag of {x.name} behind {first}, in periods")
            for x in model.outputs[1:]
        ),
        *persistence(model, dims),
        quantity("period", dims, "period", model.time_unit),
        quantity("verdict_error", dims, "estimated relative error of the means, the extremes and the period"),
        _culprit(model, dims),
        *([quantity("forcing_multiple", dims, "period in forcing periods")] if Forcing(model).is_periodic else []),
        quantity("end_time", dims, "time at which the run ended", model.time_unit),
        quantity("cohort_interval", dims, "cohort interval that the verdict rests on", model.time_unit),
        Variable.of_flags("finished_by_theory", dims, Answer, "whether the numbers are those of a steady state"),
        Variable.of_flags("reason", dims, Reason, "why the run ended"),
        Variable.of_flags("regime", dims, Regime, "regime"),
    ]


def of_single_run(model: Model) -> list[str]:
    """The further names of a cell that is run again in full: those of its final state and its cohorts."""
    names = [FINAL_STATE, f"{FINAL_STATE}_item", FRAME]
    for population in model.populations:
        columns = [f"{population.name}_{key}" for key in ("number", *population.states, *population.stages)]
        names += [*columns, *(f"{name}_history" for name in columns)]
        names += [f"{population.name}_cohort", f"{population.name}_slot"]
    return names


def of_state(model: Model, population: Population, state: str, suffix: str, dims: Dims) -> Variable:
    labels = population.labels.get(state, {"units": model.time_unit, "description": ""})
    return quantity(f"{population.name}_{state}{suffix}", dims, labels["description"] or state, labels["units"])
