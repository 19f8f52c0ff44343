"""The layers of a store, in the order in which they are computed. Nothing else in the package lists them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from sweep._language.model import Model
from sweep._layers.attractors import Attractors
from sweep._layers.evolution import Evolution
from sweep._layers.layer import Layer
from sweep._layers.refinement import Refinement
from sweep._layers.simulation import Simulation
from sweep._layers.theory import Theory
from sweep._layers.trust import Trust
from sweep._plan.sweep import Sweep
from sweep._reading.section import Place
from sweep._store import schema
from sweep._store.store import Variable

LAYERS: tuple[type[Layer], ...] = (Simulation, Theory, Evolution, Attractors, Trust, Refinement)


def wanted(sweep: Sweep) -> list[Layer]:
    """The layers that a sweep asks for. This checks their sections."""
    return [layer for kind in LAYERS if (layer := kind(sweep)).is_wanted]


def labelled(sweep: Sweep) -> dict[str, Variable]:
    """All that a store of this sweep may come to hold, by name. A name that the sweep itself stores means that."""
    layers = sorted((kind(sweep) for kind in LAYERS), key=lambda layer: isinstance(layer, Simulation))
    return {x.name: x for layer in layers for x in layer.labelled() if x.name not in sweep.points.values}


def _dims(variables: list[Variable]) -> set[str]:
    return {dim for variable in variables for dim in variable.dims}


def _names(model: Model, swept: schema.Dims, variables: list[Variable]) -> list[str]:
    """Each as often as it would stand in a store."""
    shared = (schema.ORIGIN, schema.REFINEMENT, *schema.of_single_run(model))
    return [*(variable.name for variable in variables), *swept, *_dims(variables), *shared]


def with_free_names(sweep: Sweep) -> Sweep:
    """Tied parameters and labels give way to all that a store may come to hold, in any case of its letters."""
    swept = tuple(sweep.points.values)
    variables = [*labelled(sweep).values(), *Evolution.variables(sweep.model, swept)]
    taken = {name.lower() for name in _names(sweep.model, swept, variables)}

    def free(name: str, suffix: str) -> str:
        while name.lower() in taken or name in sweep.fixed:
            name += suffix
        taken.add(name.lower())
        return name

    tied = {free(name, "_tied"): values for name, values in sweep.tied.items()}
    labels = {free(name, "_label"): column for name, column in sweep.points.labels.items()}
    return replace(sweep, tied=tied, points=replace(sweep.points, labels=labels))


def check_names(model: Model, swept: schema.Dims, file: str, layers: Iterable[Layer] = ()) -> None:
    """Refuse a name that would stand twice in the store. Without layers, that holds the runs and the theory."""
    usual = [*Simulation.variables(model, swept), *Theory.variables(model, swept)]
    stored = [variable for layer in layers for variable in layer.stored()] or usual
    # A fixed parameter is no variable of the store, but a further coordinate of its name would pass for its value.
    fixed = (_dims(stored) - _dims(usual)) & set(model.parameters)
    for name, count in Counter([*_names(model, swept, stored), *sorted(fixed)]).items():
        if count > 1 or name.startswith("__"):
            place = Place(file, name) if name in swept else Place(model.file, name)
            place.fail(f"the name '{name}' collides with a variable of the store; rename it in the model")
