"""The layers of a store, in the order in which they are computed. Nothing else in the package lists them."""

from collections import Counter
from dataclasses import replace

from sweep._language.model import Model
from sweep._layers.attractors import Attractors
from sweep._layers.evolution import Evolution
from sweep._layers.layer import Layer
from sweep._layers.refinement import Refinement
from sweep._layers.simulation import Simulation
from sweep._layers.theory import ON_REQUEST, Theory
from sweep._layers.trust import Trust
from sweep._plan.sweep import Sweep
from sweep._reading.section import Place
from sweep._store import schema

LAYERS: tuple[type[Layer], ...] = (Simulation, Theory, Evolution, Attractors, Trust, Refinement)


def wanted(sweep: Sweep) -> list[Layer]:
    """The layers that a sweep asks for. This checks their sections."""
    return [layer for kind in LAYERS if (layer := kind(sweep)).is_wanted]


def _names(model: Model, swept: schema.Dims) -> list[str]:
    variables = [variable for layer in LAYERS for variable in layer.variables(model, swept)]
    dims = {dim for variable in variables for dim in variable.dims}
    return [*(variable.name for variable in variables), *swept, *dims, *schema.RESERVED]


def with_free_names(sweep: Sweep) -> Sweep:
    """Tied parameters and labels give way to all that a store may come to hold, in any case of its letters."""
    others = (*_names(sweep.model, tuple(sweep.points.values)), *ON_REQUEST, schema.ORIGIN)
    taken = {name.lower() for name in others}

    def free(name: str, suffix: str) -> str:
        while name.lower() in taken or name in sweep.fixed:
            name += suffix
        taken.add(name.lower())
        return name

    tied = {free(name, "_tied"): values for name, values in sweep.tied.items()}
    labels = {free(name, "_label"): column for name, column in sweep.points.labels.items()}
    return replace(sweep, tied=tied, points=replace(sweep.points, labels=labels))


def check_names(model: Model, swept: schema.Dims, file: str) -> None:
    """Refuse a name that would stand twice in the store, now or after a later layer."""
    names = Counter(_names(model, swept))
    for name, count in names.items():
        if count > 1 or name.startswith("__"):
            place = Place(file, name) if name in swept else Place(model.file, name)
            place.fail(f"the name '{name}' collides with a variable of the store; rename it in the model")
