"""Reading and checking a model file."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep import _limits
from sweep._errors import InputError
from sweep._language import populations, provision
from sweep._language.arrivals import assignments, require_births
from sweep._language.dimensions import check_formulas, check_units
from sweep._language.expression import ZERO, Expr, leaf, leaves, number, walk
from sweep._language.measurements import read_measurements
from sweep._language.model import Effect, Event, Model, Output, Parameter, Population, Unknown, Variable
from sweep._language.names import Formula, Names, labels, normal_keys, part
from sweep._language.sources import Source, flattened, locate, read_source
from sweep._language.spelling import refuse_misspellings
from sweep._reading.section import Place, Section, as_toml, parse_toml
from sweep._reading.text import Files

KEYS = (
    *("extends", "description", "time_unit", "cohort_interval", "duration", "forcing_period"),
    *("parameters", "define", "table", "environment", "population", "event"),
)
_LABELS = ("units", "description")
RESIDENT = "the resident's trait"  # no name of a model has a space

ModelSource = str | os.PathLike[str] | Mapping[str, Any]


def check_value(parameter: Parameter, value: float, place: Place) -> None:
    if value < parameter.low:
        place.fail(f"{value:g} is below the minimum of {parameter.name}, {parameter.low:g}")
    if value > parameter.high:
        place.fail(f"{value:g} is above the maximum of {parameter.name}, {parameter.high:g}")


def _parameters(section: Section, names: Names, formulas: Mapping[str, Formula]) -> dict[str, Parameter]:
    parameters = {}
    for name in section:
        entry = section.entry(name).allow(("value", "min", "max", *_LABELS))
        low, high = entry.number("min", -math.inf), entry.number("max", math.inf)
        if low > high:
            entry.place.fail(f"min {low:g} is above max {high:g}")
        parameters[name] = Parameter(name, entry.place.number(entry.get("value")), low, high, **labels(entry))
        check_value(parameters[name], parameters[name].value, entry.place)
        names.declare(name, entry.place, formulas.get(name) or leaf("parameter", name))
    return parameters


def _declare_environment(section: Section, names: Names, of_resident: Mapping[Expr, Expr]) -> None:
    for name, entry in section.sections():
        entry.allow(("initial", "rate", "value", "equation", "min", "max", *_LABELS))
        if sum(key in entry for key in ("rate", "value", "equation")) != 1:
            entry.place.fail("give exactly one of `rate`, `value` and `equation`")
        if "value" in entry:
            formula = Formula(entry.get("value"), entry.place / "value", of_resident)
            names.declare(name, entry.allow(("value", *_LABELS)).place, formula)
        elif "rate" in entry:
            names.declare(name, entry.allow(("initial", "rate", *_LABELS)).place, leaf("variable", name))
        else:
            names.declare(name, entry.place, leaf("unknown", name))


def _unknown(name: str, entry: Section, names: Names) -> Unknown:
    low = names.value(entry, "min") if "min" in entry else number(-1e300)
    high = names.value(entry, "max") if "max" in entry else number(1e300)
    residual = names.value(entry, "equation")
    return Unknown(name, names.constant(entry, "initial", 1), residual, low, high)


def _event(name: str, entry: Section, names: Names, variables: list[Variable], species: list[Population]) -> Event:
    entry.allow(("every", "first", "set", "population"))
    every = names.constant(entry, "every")
    first = names.constant(entry, "first") if "first" in entry else every
    if every.op == "number" and not every.value > 0:
        (entry.place / "every").fail("must be positive")
    if first.op == "number" and not first.value >= 0:
        (entry.place / "first").fail("must not be negative")
    by_name = {population.name: population for population in species}
    effects = {}
    for target, effect in part(entry, "population").allow(by_name).sections():
        effect.allow(("survival", "offspring", "set"))
        effects[target] = Effect(
            names.value(effect, "survival", target, 1),
            names.value(effect, "offspring", target, 0),
            assignments(effect.section("set"), by_name[target].rates, names, target),
        )
    changed = assignments(entry.section("set"), [variable.name for variable in variables], names, None)
    return Event(name, every, first, changed, effects)


def _check_arrivals(model: Model, sections: Mapping[str, Section]) -> None:
    """A population needs founders and states at birth, unless its individuals come by moves or as recruits."""
    moves = [(x.name, outcome.target) for x in model.populations for jump in x.jumps for outcome in jump.outcomes]
    for population in model.populations:
        name, section = population.name, sections[population.name]
        is_entered = population.recruits or any(origin != name == target for origin, target in moves)
        if not is_entered:
            section.get("initial")
        if not is_entered or any(x.effects[name].offspring is not ZERO for x in model.events if name in x.effects):
            require_births(section, population.rates, population.broods)


def _outputs(root: Section, names: Names) -> list[Output]:
    outputs = []
    for name, entry in part(root, "environment").sections():
        value = (
            names.value(entry, "value")
            if "value" in entry
            else leaf("variable" if "rate" in entry else "unknown", name)
        )
        outputs.append(Output(name, "variable" if "rate" in entry else "algebraic", value, **labels(entry)))
    for name, entry in part(root, "population").sections():
        for key in (sums := part(entry, "sums")):
            outputs.append(Output(key, "sum", leaf("sum", key), **labels(sums.entry(key))))
        units, time_unit = entry.text("units", ""), root.text("time_unit", "")
        outputs.append(Output(name, "population", leaf("sum", name), **labels(entry)))
        per_time = f"{units or 1}/{time_unit}" if time_unit else ""
        outputs.append(
            Output(f"{name}_births", "births", leaf("sum", f"{name}_births"), per_time, f"{name} birth rate")
        )
    if not outputs:
        root.place.fail("a model needs an [environment.NAME] or a [population.NAME] section")
    if len(outputs) > _limits.OUTPUTS:
        root.place.fail(f"the model has more than {_limits.OUTPUTS} outputs")
    return outputs


def _check_sums(model: Model, place: Place) -> None:
    """A sum may be weighted by other sums, but not by itself."""
    for population in model.populations:
        for name, felt in population.feels.items():
            if leaf("felt", (population.name, name)) in model.reached_from([felt.term]):
                felt.place.fail(f"circular definition: '{name}' depends on itself")
        for name in population.sums:
            if name in model.sums_in([model.sum_body(name)]):
                key = "fecundity" if name == f"{population.name}_births" else f"sums.{name}"
                (place / "population" / population.name / key).fail(
                    f"circular definition: '{name}' depends on itself; "
                    "to solve for it, use an environment variable with an `equation`"
                )
    for unknown in model.unknowns:
        roots: list[Expr] = [unknown.residual, *map(model.sum_body, model.sums_in([unknown.residual]))]
        if not leaves(roots, "unknown"):
            (place / "environment" / unknown.name / "equation").fail(f"'{unknown.name}' does not occur in its equation")


def parse_model(
    text: str, file: str, name: str, files: Files, formulas: Mapping[str, Formula] | None = None, trait: str = ""
) -> Model:
    """For `formulas`, see `with_formulas`, and for `trait`, `of_mutants`."""
    root = parse_toml(text, file).allow(KEYS)
    names = Names()
    formulas = formulas or {}
    parameters = _parameters(part(root, "parameters"), names, formulas)
    parameters |= {RESIDENT: replace(parameters[trait], name=RESIDENT)} if trait else {}
    for key in (definitions := part(root, "define")):
        names.declare(key, definitions.place / key, Formula(definitions.get(key), definitions.place / key))
    measured, table_units = part(root, "table").at_most(_limits.ENVIRONMENT), {}
    time_unit = root.text("time_unit", "")
    tables, first_date = read_measurements(measured, files, time_unit)
    for key, entry in measured.sections():
        value = tables[key].value
        table_units[value] = key, entry.text("units", ""), tables[key].stated_units
        names.declare(key, entry.place, value)
    environment = part(root, "environment").at_most(_limits.ENVIRONMENT)
    _declare_environment(environment, names, {leaf("parameter", trait): leaf("parameter", RESIDENT)})
    declared = list(part(root, "population").at_most(_limits.POPULATIONS).sections())
    for declare in (populations.declare, provision.declare):
        for key, entry in declared:
            declare(key, entry, names)

    tied = [(parameters[key], names.formula(key)) for key in formulas]
    variables = [
        Variable(key, names.constant(entry, "initial"), names.value(entry, "rate"))
        for key, entry in environment.sections()
        if "rate" in entry
    ]
    states = {key: populations.states_with_a_rate(entry) for key, entry in declared}
    species = [populations.read(key, entry, names, files, states, time_unit) for key, entry in declared]
    events = root.section("event").at_most(_limits.EVENTS).sections()
    model = Model(
        name=name,
        file=file,
        text=text,
        files=files.texts,
        description=root.text("description", ""),
        time_unit=time_unit,
        cohort_interval=root.positive("cohort_interval") if "cohort_interval" in root else None,
        duration=root.positive("duration") if "duration" in root else None,
        parameters={key: parameter for key, parameter in parameters.items() if key not in formulas},
        variables=variables,
        unknowns=[_unknown(key, entry, names) for key, entry in environment.sections() if "equation" in entry],
        tables=[measurement.table for measurement in tables.values()],
        populations=species,
        events=[_event(key, entry, names, variables, species) for key, entry in events],
        outputs=_outputs(root, names),
        forcing_period=names.constant(root, "forcing_period") if "forcing_period" in root else None,
        formulas=tied,
        table_units=table_units,
        first_date=first_date,
        written=names.written,
        used=frozenset(names.used),
        lookalikes={},
    )
    names.check_unused()
    _check_arrivals(model, dict(declared))
    _check_sums(model, root.place)
    if (
        sum(1 for _ in walk([*model.dynamics(), *(output.value for output in model.outputs)]))
        > _limits.MODEL_OPERATIONS
    ):
        root.place.fail(f"the model has more than {_limits.MODEL_OPERATIONS:,} operations")
    if not formulas:
        check_units(model)
    return model


def _formulas(section: Section) -> dict[str, Formula]:
    return {key: Formula(x, section.place / key) for key, x in section.data.items() if isinstance(x, str)}


def with_formulas(model: Model, section: Section) -> Model:
    """The model as a sweep runs it: each parameter that its `[parameters]` give as an expression stands for that."""
    section = normal_keys(section).allow(model.parameters)
    formulas = _formulas(section)
    tied = _tied(model, formulas) if formulas else model
    check_formulas(model, tied, section.place)
    refuse_misspellings(tied)
    return tied


def of_mutants(model: Model, section: Section, trait: str) -> Model:
    """Likewise, but the environment's `value` variables read the parameter `RESIDENT` in place of the trait."""
    return _tied(model, _formulas(normal_keys(section)), trait)


def _tied(model: Model, formulas: Mapping[str, Formula], trait: str = "") -> Model:
    try:
        tied = parse_model(model.text, model.file, model.name, Files(None, model.files), formulas, trait)
    except InputError as error:
        first, *rest = str(error).split("\n")
        raise InputError("\n".join([f"{first} (expected a number, or an expression of parameters)", *rest])) from None
    return replace(tied, lookalikes=model.lookalikes)


def load_model(source: ModelSource, folder: Path, place: Place) -> Model:
    """A model from a gallery name, a path relative to `folder`, or the content of a model file."""
    if isinstance(source, Mapping):
        name, given = "model", Source(as_toml(source, "model"), "model", folder)
    else:
        path = locate(os.fspath(source), folder, place)
        name, given = path.stem, read_source(path)
    whole = flattened(given)
    try:
        return replace(parse_model(whole.text, whole.file, name, Files(whole.folder)), lookalikes=whole.lookalikes)
    except InputError as error:
        first, *rest = str(error).split("\n")
        for key, meant in whole.lookalikes.items():
            if first.startswith((f"{whole.file}: {key}.", f"{whole.file}: {key}:")) and "did you mean" not in first:
                hint = f"; {key} is not in the model that this extends; did you mean '{meant}'?"
                raise InputError("\n".join([first + hint, *rest])) from None
        raise
