"""The parts of a model that can be blamed for a failed run, by their keys in its file."""

import re
from dataclasses import dataclass

from sweep._lowering import LoweredModel


@dataclass(frozen=True)
class Culprits:
    """The kernel reports a place in `names`. Stores hold those places, so new kinds come last."""

    names: list[str]
    first: dict[str, int]  # the first place of each kind
    populations: list[int]  # the place of each, which its expressions follow
    grids: dict[str, int]  # by population: the place of its state that diffuses
    provisions: dict[str, int]  # likewise of the ranges of its provisions
    draws: dict[str, int]  # and of its random variables


def culprits(lowered: LoweredModel) -> Culprits:
    model = lowered.model
    kinds = {
        "initial": [f"environment.{variable.name}.initial" for variable in model.variables],
        "rate": [f"environment.{variable.name}.rate" for variable in model.variables],
        # Coupled equations are solved, and fail, together.
        "equation": ["+".join(f"environment.{x.name}.equation" for x in model.unknowns)] if model.unknowns else [],
        "event": [f"event.{event.name}" for event in model.events],
        "output": [output.name for output in model.outputs],
    }
    names: list[str] = []
    first, populations = {}, []
    for kind, keys in kinds.items():
        first[kind] = len(names)
        names += keys
    for life in lowered.lives:
        populations.append(len(names))
        names += [f"population.{life.name}", *life.named()]
    grids, provisions = {}, {}
    for population in model.populations:
        if population.diffusion:
            grids[population.name] = len(names)
            names.append(population.diffusion.place.key)
        if population.provisions:
            provisions[population.name] = len(names)
            names.append("+".join(f"{x.place.key}.range" for x in population.provisions))
    draws = {}
    for life in (life for life in lowered.lives if life.draws):
        draws[life.name] = len(names)
        names.append("+".join(f"population.{life.name}.random.{name}" for name in life.draws))
    words = [re.sub(r"\s", "_", name) for name in names]  # as those of a flag
    return Culprits(words, first, populations, grids, provisions, draws)
