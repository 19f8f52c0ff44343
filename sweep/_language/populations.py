"""Reading a `[population.NAME]` section."""

from collections.abc import Collection

from sweep import _limits
from sweep._language import provision
from sweep._language.expression import AGE, ONE, ZERO, Expr, as_number, leaf, total
from sweep._language.model import Brood, Jump, Population, state
from sweep._language.names import Names, labels, normal_keys
from sweep._reading.section import Place, Section
from sweep._reading.table import read_table
from sweep._reading.text import Files

_KEYS = (
    *("states", "stages", "mortality", "fecundity", "dies_when", "sums", "initial"),
    *("offspring", "classes", "jumps", "provision", "units", "description"),
)
_DEFAULT_CLASSES = 4


def part(section: Section, key: str) -> Section:
    return normal_keys(section.section(key))


def declare(name: str, section: Section, names: Names) -> None:
    section.allow(_KEYS)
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


def assignments(section: Section, allowed: Collection[str], names: Names, population: str | None) -> dict[str, Expr]:
    section = normal_keys(section).allow(allowed)
    return {key: names.value(section, key, population) for key in section}


def _classes(section: Section, states: dict[str, Expr]) -> int:
    classes = section.integer("classes", 1, _limits.CLASSES, _DEFAULT_CLASSES)
    return classes if any(expr.is_individual for expr in states.values()) else 1


def _broods(name: str, section: Section, births: dict[str, Expr], rates: list[str], names: Names) -> list[Brood]:
    rows = [assignments(row, ["share", *rates], names, name) for row in section.rows("offspring", _limits.CLASSES)]
    shares = [row.pop("share", ONE) for row in rows or [{}]]
    broods = []
    for share, row in zip(shares, rows or [{}], strict=True):
        states = births | row
        for key in rates:
            if key not in states:
                (section.place / "states" / key / "birth").fail("this key is required")
        broods.append(Brood(share / total(shares) if len(shares) > 1 else ONE, states, _classes(section, states)))
    return broods


def _jumps(name: str, section: Section, rates: list[str], names: Names) -> list[Jump]:
    jumps = []
    for key, jump in section.section("jumps").at_most(_limits.CLASSES).sections():
        jump.allow(("rate", "set", "daughters", "classes"))
        states = assignments(jump.section("set"), rates, names, name)
        daughters = names.constant(jump, "daughters") if "daughters" in jump else None
        classes = _classes(jump, {other: state(other) for other in rates} | states)
        jumps.append(Jump(key, names.value(jump, "rate", name), states, daughters, classes))
    return jumps


def _check_founder(place: Place, given: Collection[str], brood: Brood) -> None:
    if "number" not in given:
        place.fail("`number` is required")
    for key, expr in brood.states.items():
        if key not in given and expr.is_individual:
            place.fail(f"give `{key}`: its value at birth depends on the mother, and founders have none")


def read_cohorts(
    text: str, file: str, states: list[str], stages: Collection[str], brood: Brood
) -> dict[str, list[float]]:
    """Initial cohorts from a CSV file: `number`, and any of the states and stages."""
    columns = read_table(text, file, ["number", *states, *stages])
    _check_founder(Place(file), columns, brood)
    if len(columns["number"]) > _limits.COHORTS:
        Place(file).fail(f"there are more than {_limits.COHORTS:,} cohorts")
    for key in ("number", "age"):
        if min(columns.get(key, [0])) < 0:
            Place(file, key).fail(f"must not be negative, found {min(columns[key]):g}")
    return {key: list(column) for key, column in columns.items()}


def _stages(name: str, section: Section, names: Names) -> dict[str, Expr]:
    stages = part(section, "stages")
    conditions = {key: names.condition(stages, key, name) for key in stages}
    for key, condition in conditions.items():
        if condition.op not in ("ge", "gt") or not condition.is_individual:
            (stages.place / key).fail('a stage begins at one comparison on an individual, like "length >= lj"')
    return conditions


def read(name: str, section: Section, names: Names, files: Files) -> Population:
    rates, records, births, state_labels = {}, {}, {}, {}
    for key, entry in part(section, "states").sections():
        state_labels[key] = labels(entry)
        if "highest" in entry:
            records[key] = names.value(entry.allow(("highest", "units", "description")), "highest", name)
            continue
        rates[key] = names.value(entry.allow(("birth", "rate", "highest", "units", "description")), "rate", name)
        if "birth" in entry:
            births[key] = names.value(entry, "birth", name)

    stages = _stages(name, section, names)
    broods = _broods(name, section, births, list(rates), names)
    jumps = _jumps(name, section, list(rates), names)
    if sum(source.classes for source in broods) + sum(source.classes for source in jumps) > _limits.TRAINS:
        section.place.fail(f"there are more than {_limits.TRAINS} classes of newborns and jumps")
    fecundity = names.value(section, "fecundity", name, 0)

    sums = {}
    for key in (declared := part(section, "sums")):
        entry = declared.entry(key).allow(("value", "units", "description"))
        sums[key] = as_number(names.expression(entry.get("value"), entry.place, name))
    sums[name] = ONE
    sums[f"{name}_births"] = fecundity + total(jump.rate * jump.daughters for jump in jumps if jump.daughters)

    states = [*rates, AGE.value, *records]
    founders, cohorts = [], None
    if isinstance(file := section.get("initial"), str):
        cohorts = read_cohorts(files.read(file, _limits.CSV_BYTES), files.label(file), states, stages, broods[0])
    else:
        for row in section.rows("initial", _limits.INLINE_COHORTS):
            row = normal_keys(row).allow(["number", *states])
            _check_founder(row.place, row.data, broods[0])
            given = {key: names.constant(row, key) for key in row}
            if any(given[key].op == "number" and given[key].value < 0 for key in ("number", "age") if key in given):
                row.place.fail("`number` and `age` must not be negative")
            founders.append({"age": ZERO} | broods[0].states | given)

    return Population(
        name=name,
        rates=rates,
        records=records,
        stages=stages,
        mortality=names.value(section, "mortality", name, 0),
        fecundity=fecundity,
        dies_when=names.condition(section, "dies_when", name),
        sums=sums,
        broods=broods,
        jumps=jumps,
        founders=founders,
        cohorts=cohorts,
        provisions=provision.read(name, section, names, rates, stages),
        labels=state_labels,
    )
