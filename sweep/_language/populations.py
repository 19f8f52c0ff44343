"""Reading a `[population.NAME]` section."""

from collections.abc import Collection
from dataclasses import replace

from sweep import _limits
from sweep._language import provision
from sweep._language.arrivals import ArrivalReader, require_births, threshold
from sweep._language.expression import ONE, ZERO, Expr, as_number, leaf, leaves, substitute, total
from sweep._language.model import Brood, Diffusion, Felt, Flux, Population, state
from sweep._language.names import Names, labels, normal_keys, part
from sweep._reading.columns import refuse_totals, require_units
from sweep._reading.gaps import code_among
from sweep._reading.section import Place, Section
from sweep._reading.table import read_table
from sweep._reading.text import Files

_KEYS = (
    *("states", "stages", "mortality", "fecundity", "dies_when", "sums", "initial", "offspring", "classes"),
    *("jumps", "recruitment", "random", "feels", "provision", "units", "description"),
)
_LABELS = ("units", "description")
_DIFFUSION_KEYS = ("variance", "min", "max", "classes")
_DIFFUSION_NODES, _KERNEL_NODES = 64, 32


def declare(name: str, section: Section, names: Names) -> None:
    section.allow(_KEYS)
    names.own[name] = {}
    names.declare(name, section.place, leaf("sum", name))
    names.declare(f"{name}_births", section.place, leaf("sum", f"{name}_births"))
    for key in part(section, "sums"):
        names.declare(key, section.place / "sums" / key, leaf("sum", key))
    for key in part(section, "states").at_most(_limits.STATES):
        if key in ("number", "share"):
            (section.place / "states" / key).fail(f"'{key}' is a key of `initial` and `offspring`; rename the state")
        names.declare(key, section.place / "states" / key, state(key), name)
    for key in part(section, "stages"):
        names.declare(key, section.place / "stages" / key, leaf("stage", key), name)
    for key in part(section, "random"):
        names.declare(key, section.place / "random" / key, leaf("draw", key), name)
    for key in part(section, "feels").at_most(_limits.STATES):
        names.declare(key, section.place / "feels" / key, leaf("felt", (name, key)), name)


def states_with_a_rate(section: Section) -> list[str]:
    return [key for key, entry in part(section, "states").sections() if "highest" not in entry]


def _check_founder(place: Place, given: Collection[str], rates: Collection[str], brood: Brood, *, draws: bool) -> None:
    if "number" not in given:
        place.fail("`number` is required")
    for key in rates:
        if key in given:
            continue
        if key not in brood.states:
            place.fail(f"give `{key}`, or give that state a `birth`")
        if Names.is_of_origin(brood.states[key]):
            place.fail(f"give `{key}`: its value at birth depends on the mother, and founders have none")
        if brood.states[key].is_individual and not draws:
            place.fail(f"give `{key}`: its value at birth is random")


def read_cohorts(text: str, file: str, population: Population, time_unit: str) -> dict[str, list[float]]:
    """Initial cohorts from a CSV file: `number`, and any of the states and stages."""
    columns = read_table(text, file, ["number", *population.states, *population.stages])
    _check_founder(Place(file), columns, population.rates, population.broods[0], draws=False)
    if len(columns["number"]) > _limits.COHORTS:
        Place(file).fail(f"there are more than {_limits.COHORTS:,} cohorts")
    for key in ("number", "age"):
        if min(columns.get(key, [0])) < 0:
            Place(file, key).fail(f"must not be negative, found {min(columns[key]):g}")
    owner = f"population.{population.name}"
    own = {key: (label["units"], f"{owner}.states.{key}") for key, label in population.labels.items()}
    own |= {"number": (population.units, owner), "age": (time_unit, "")}
    for key, column in columns.items():
        units, owner = own.get(key, ("", ""))
        require_units(columns.units.get(key, ""), units, Place(file, key), owner)
        if code := code_among(column, only_negative=True):
            Place(file, f"line {columns.lines[column.index(code)]}").fail(
                f"{code:g} looks like a code for a missing {key}; delete the row, or, if it is a value, "
                f"give the cohorts in the model, as in initial = [{{ number = 1, {key} = {code:g} }}]"
            )
    refuse_totals({"number": columns["number"]}, columns.texts, lambda row: Place(file, f"line {columns.lines[row]}"))
    return {key: list(column) for key, column in columns.items()}


def _stages(name: str, section: Section, names: Names) -> dict[str, Expr]:
    stages = part(section, "stages")
    conditions = {key: names.condition(stages, key, name) for key in stages}
    for key, condition in conditions.items():
        if condition.op not in ("ge", "gt") or not condition.is_individual:
            (stages.place / key).fail('a stage begins at one comparison on an individual, like "length >= lj"')
    return conditions


def _diffusion(name: str, states: Section, names: Names) -> Diffusion | None:
    for key, entry in states.sections():
        if "variance" not in entry:
            continue
        variance = names.value(entry, "variance", name)
        if variance.op == "number" and variance.value < 0:
            (entry.place / "variance").fail(f"must not be negative, found {variance.value:g}")
        if len(states) > 1:
            entry.place.fail("a state that diffuses must be the only one of its population")
        low, high = (names.constant(entry, end) if end in entry else None for end in ("min", "max"))
        return Diffusion(
            entry.place, key, variance, low, high, entry.integer("classes", 4, _limits.NODES, _DIFFUSION_NODES)
        )
    return None


def _feels(name: str, section: Section, names: Names) -> dict[str, Felt]:
    feels = {}
    for key in (declared := part(section, "feels")):
        entry = declared.entry(key).allow(("value", "classes", *_LABELS))
        term = as_number(names.expression(entry.get("value"), entry.place, name, may_use="other"))
        if not leaves([term], "other"):
            entry.place.fail(f"name the other individual by its population, as in {name}.age")
        feels[key] = Felt(entry.place, term, entry.integer("classes", 8, _limits.NODES, _KERNEL_NODES))
    return feels


def _sums(name: str, section: Section, names: Names) -> tuple[dict[str, Expr], dict[str, Flux]]:
    sums, fluxes = {}, {}
    for key in (declared := part(section, "sums")):
        entry = declared.entry(key).allow(("value", "through", *_LABELS))
        given = entry.get("value", 1) if "through" in entry else entry.get("value")
        sums[key] = as_number(names.expression(given, entry.place, name))
        if "through" in entry:
            listed = through if isinstance(through := entry.get("through"), list) and through else [through]
            thresholds = [threshold(Section(entry.place, {"through": x}), "through", names, name) for x in listed]
            sums[key], fluxes[key] = ZERO, Flux(entry.place, thresholds, sums[key])
    return sums, fluxes


def _founders(section: Section, population: Population, names: Names) -> list[dict[str, Expr]]:
    founders = []
    for row in section.rows("initial", _limits.INLINE_COHORTS):
        row = normal_keys(row).allow(["number", *population.states])
        _check_founder(row.place, row.data, population.rates, population.broods[0], draws=True)
        given = {key: names.value(row, key, population.name, may_use="draw") for key in row}
        for key, expr in given.items():
            without_draws = substitute(expr, dict.fromkeys(leaves([expr], "draw"), ONE))
            if not (expr if key == "number" else without_draws).is_constant:
                (row.place / key).fail("this may depend on parameters only")
        if any(given[key].op == "number" and given[key].value < 0 for key in ("number", "age") if key in given):
            row.place.fail("`number` and `age` must not be negative")
        founders.append({"age": ZERO} | population.broods[0].states | given)
    return founders


def read(
    name: str, section: Section, names: Names, files: Files, states: dict[str, list[str]], time_unit: str
) -> Population:
    """`states` has those with a rate, of every population."""
    rates, records, births, state_labels = {}, {}, {}, {}
    for key, entry in part(section, "states").sections():
        state_labels[key] = labels(entry)
        if "highest" in entry:
            records[key] = names.value(entry.allow(("highest", *_LABELS)), "highest", name)
            continue
        diffuses = "variance" in entry
        entry.allow(("birth", "rate", "highest", *(_DIFFUSION_KEYS if diffuses else ["variance"]), *_LABELS))
        rates[key] = names.value(entry, "rate", name, 0 if diffuses else None)
        if "birth" in entry:
            births[key] = names.value(entry, "birth", name, may_use="draw")

    stages = _stages(name, section, names)
    arrivals = ArrivalReader(name, section, names, births, states)
    fecundity = names.value(section, "fecundity", name, 0)
    broods = arrivals.broods(fecundity)
    if fecundity is not ZERO:
        require_births(section, rates, broods)
    jumps = arrivals.jumps(broods)
    outcomes = [(jump, outcome) for jump in jumps for outcome in jump.outcomes]
    if sum(brood.classes for brood in broods) + sum(outcome.classes for _, outcome in outcomes) > _limits.TRAINS:
        section.place.fail(f"there are more than {_limits.TRAINS} classes of newborns and jumps")

    sums, fluxes = _sums(name, section, names)
    sums[name] = ONE
    sums[f"{name}_births"] = fecundity + total(
        jump.rate * outcome.copies for jump, outcome in outcomes if outcome.is_born and not jump.when
    )
    population = Population(
        name=name,
        rates=rates,
        records=records,
        stages=stages,
        mortality=names.value(section, "mortality", name, 0),
        fecundity=fecundity,
        dies_when=names.condition(section, "dies_when", name),
        sums=sums,
        fluxes=fluxes,
        feels=_feels(name, section, names),
        draws=arrivals.draws(),
        diffusion=_diffusion(name, part(section, "states"), names),
        broods=broods,
        recruits=arrivals.recruits(),
        jumps=jumps,
        founders=[],
        cohorts=None,
        provisions=provision.read(name, section, names, rates, stages),
        labels=state_labels,
        units=section.text("units", ""),
    )
    if isinstance(file := section.get("initial", []), str):
        text = files.read(file, _limits.CSV_BYTES)
        return replace(population, cohorts=read_cohorts(text, files.label(file), population, time_unit))
    return replace(population, founders=_founders(section, population, names))
