"""Which of the theory's three methods a model needs, and why none may do."""

from dataclasses import replace

from sweep._errors import InputError
from sweep._language.expression import ONE, Depends, leaves
from sweep._language.forcing import Forcing
from sweep._language.model import Model
from sweep._lowering import LoweredModel
from sweep._lowering.life import Life, switches_in
from sweep._lowering.stairs import is_broken

MESH_FEATURES = "jumps, fluxes, recruitment, random states at birth, diffusion or `feels`"


def is_forced(model: Model) -> bool:
    exprs = [*model.dynamics(), *(output.value for output in model.outputs)]
    return bool(model.events) or any(Depends.TIME in expr.depends for expr in exprs)


def needs_mesh(lowered: LoweredModel) -> bool:
    """Whether a life is more than the path from one of a few states at birth."""
    broods = (brood for population in lowered.model.populations for brood in population.broods)
    is_random = any(leaves(brood.states.values(), "draw") for brood in broods)
    return is_random or any(x.jumps or x.crossings or x.recruits or x.feelings or x.grid for x in lowered.lives)


def _to_seasons(lowered: LoweredModel) -> str | None:
    model, forcing = lowered.model, Forcing(lowered.model)
    if forcing.lone_times or (forcing.drifts and model.forcing_period is None) or not forcing.is_periodic:
        return "its forcing does not repeat"
    if not model.populations:
        return "it is forced periodically, and has no structured population whose growth rate could be found"
    if model.unknowns or needs_mesh(lowered):
        return f"it is forced periodically, and has {'an implicit variable' if model.unknowns else MESH_FEATURES}"
    for life in lowered.lives:
        if life.births_depend_on_mother:
            return f"it is forced periodically, and the newborns of '{life.name}' depend on their mother"
        if any("age" in effect.states for effect in life.effects.values()):
            return f"an event sets the age of '{life.name}'"
    return None


def _to_a_mesh(model: Model, life: Life) -> str | None:
    if model.population(life.name).provisions:
        return f"it has a provision together with {MESH_FEATURES}"
    if set(life.records) & set(life.acting):
        return f"it has a `highest` state together with {MESH_FEATURES}"
    if switches_in(x for feeling in life.feelings for x in feeling.own_exprs()):
        return f"in a sum that '{life.name}' feels, what is compared with the others has a threshold in it"
    for crossing in life.crossings:
        switch = life.switches[crossing.switch]
        is_fixed = len(life.states_in([switch.level])) == 1 and Depends.SYSTEM not in switch.distance.depends
        if any(not x.is_new for x in crossing.arrivals) and not (is_fixed or switch.stage or crossing.is_certain):
            return f"some of '{life.name}' jump and stay at a threshold that is not a fixed value of one state"
    return None


def _to_a_life(life: Life) -> str | None:
    rates = [*replace(life, records={}, spared=ONE).fate(), *life.sums.values()]
    if any(node.value in life.records for node in leaves(life.with_distances(rates), "state")):
        return f"the rates of '{life.name}' depend on a `highest` state, which has no derivative"
    if any(is_broken(switch.level) for switch in life.switches):
        return f"'{life.name}' has a threshold on a function of `floor`, `ceil` or `%`, which cannot be located"
    return None


def obstacle(lowered: LoweredModel) -> str | None:
    """Why the theory does not cover a model, if so."""
    causes = [_to_seasons(lowered) if is_forced(lowered.model) else None, *map(_to_a_life, lowered.lives)]
    causes += [_to_a_mesh(lowered.model, life) for life in lowered.lives if needs_mesh(lowered)]
    return next(filter(None, causes), None)


def require_covered(lowered: LoweredModel) -> None:
    if cause := obstacle(lowered):
        file = lowered.model.file
        raise InputError(f"{file}: the theory does not cover this model: {cause}; `sweep run` can simulate it")


def require_plain(lowered: LoweredModel, wanted: str) -> None:
    """Some of the theory follows single lives in a constant environment."""
    if is_forced(lowered.model) or needs_mesh(lowered):
        has = "is forced, and so has no steady state" if is_forced(lowered.model) else f"has {MESH_FEATURES}"
        raise InputError(f"{lowered.model.file}: the theory does not cover {wanted} in this model, which {has}")
    require_covered(lowered)
