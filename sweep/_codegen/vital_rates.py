"""A model's expressions by the names that they have in its file, and what the classifier asks of a population."""

import re
from dataclasses import dataclass

from sweep._language.expression import Expr, leaves, total
from sweep._language.model import Effect, Model, Population


def _effects(model: Model, population: Population) -> dict[str, Effect]:
    return {event.name: event.effects[population.name] for event in model.events if population.name in event.effects}


def vital_rates(model: Model, population: Population) -> dict[str, Expr]:
    """Every expression on an individual. Those that matter only at some moments of a life come last."""
    own = {f"states.{key}.rate": rate for key, rate in population.rates.items()}
    own |= {"mortality": population.mortality, "fecundity": population.fecundity, "dies_when": population.dies_when}
    own |= {f"jumps.{jump.name}.rate": jump.rate for jump in population.jumps}
    declared = [key for key in population.sums if key not in (population.name, f"{population.name}_births")]
    own |= {f"sums.{key}": population.sums[key] for key in declared}
    for kind, brood in enumerate(population.broods):
        several = len(population.broods) > 1
        own |= {f"offspring[{kind}].{k}" if several else f"states.{k}.birth": x for k, x in brood.states.items()}
        own |= {f"offspring[{kind}].share": brood.share} if several else {}
    own |= {f"jumps.{jump.name}.set.{key}": x for jump in population.jumps for key, x in jump.states.items()}
    rates = {f"population.{population.name}.{key}": expr for key, expr in own.items()}
    for name, effect in _effects(model, population).items():
        parts = {"survival": effect.survival, "offspring": effect.offspring}
        parts |= {f"set.{key}": expr for key, expr in effect.states.items()}
        rates |= {f"event.{name}.population.{population.name}.{key}": expr for key, expr in parts.items()}
    return rates


def fertility(model: Model, population: Population) -> Expr:
    """Positive for individuals that start new cohorts, by any means. Only its sign and its ratios have a meaning."""
    pulses = [effect.offspring for effect in _effects(model, population).values()]
    return total([population.fecundity, *(jump.rate for jump in population.jumps), *pulses])


def acting_states(model: Model, population: Population) -> list[str]:
    """The states, age included, that bear on the population's fate or on an output."""
    changes = {key: [expr] for key, expr in (population.rates | population.records).items()}
    roots = [population.mortality, population.dies_when, *population.sums.values(), *population.stages.values()]
    roots += [fertility(model, population), *(brood.share for brood in population.broods)]
    roots += [effect.survival for effect in _effects(model, population).values()]
    for source in (*population.broods, *population.jumps, *_effects(model, population).values()):
        for key, expr in source.states.items():  # type: ignore[attr-defined]
            changes[key].append(expr)
    acting = [node.value for node in leaves(roots, "state")]
    for key in acting:
        acting += [node.value for node in leaves(changes.get(key, []), "state") if node.value not in acting]
    return [key for key in population.states if key in acting]


@dataclass(frozen=True)
class Culprits:
    """All that can be blamed for a failed run. The kernel reports a place in `names`."""

    names: list[str]
    first: dict[str, int]  # the first place of each kind
    populations: list[int]  # the place of each, which its vital rates follow


def culprits(model: Model) -> Culprits:
    kinds = {
        "initial": [f"environment.{variable.name}.initial" for variable in model.variables],
        "rate": [f"environment.{variable.name}.rate" for variable in model.variables],
        # Coupled equations are solved, and fail, together.
        "equation": ["+".join(f"environment.{x.name}.equation" for x in model.unknowns)] if model.unknowns else [],
        "event": [f"event.{event.name}" for event in model.events],
        "output": [output.name for output in model.outputs],
    }
    found = Culprits([], {}, [])
    for kind, names in kinds.items():
        found.first[kind] = len(found.names)
        found.names.extend(names)
    for population in model.populations:
        found.populations.append(len(found.names))
        found.names.extend([f"population.{population.name}", *vital_rates(model, population)])
    found.names[:] = [re.sub(r"\s", "_", name) for name in found.names]  # they become the words of a CF flag
    return found
