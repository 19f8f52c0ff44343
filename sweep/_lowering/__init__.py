"""A model's one meaning. The simulation, the theory and the provisions are all made from this form.

In the model file, an individual's expressions hold comparisons and stages, and leave much unsaid. Here each of those
is a numbered switch, each record has its rule of update, and each birth and jump gives every state.
"""

from dataclasses import dataclass

from sweep._errors import InputError
from sweep._language.algebra import TooComplex
from sweep._language.model import Model
from sweep._lowering.development import Development, development
from sweep._lowering.life import Life, lower_life


@dataclass(frozen=True)
class LoweredModel:
    model: Model  # the environment, which needs no lowering, and the names
    lives: list[Life]  # one for each population
    developments: list[Development]  # one for each provision


def lower(model: Model) -> LoweredModel:
    try:
        lives = [lower_life(model, population) for population in model.populations]
    except TooComplex as error:
        raise InputError(f"{model.file}: {error}") from None
    developments = [
        development(provision, life)
        for population, life in zip(model.populations, lives, strict=True)
        for provision in population.provisions
    ]
    return LoweredModel(model, lives, developments)
