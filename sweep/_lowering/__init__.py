"""A model's one meaning. The simulation, the theory and the provisions are all made from this form.

In the model file, an individual's expressions hold comparisons and stages, and leave much unsaid. Here each of those
is a numbered switch, each record has its rule of update, and each birth and jump gives every state.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from sweep._language.algebra import TooComplex
from sweep._language.expression import TRUE, ZERO, apply
from sweep._language.model import Diffusion, Model
from sweep._lowering.development import Development, development
from sweep._lowering.feelings import Feelings
from sweep._lowering.fineness import Level
from sweep._lowering.history import with_history
from sweep._lowering.life import NO_HISTORY, Feeling, Life
from sweep._lowering.lumping import acting_states, lumped
from sweep._lowering.population import PopulationLowering


@dataclass(frozen=True)
class LoweredModel:
    model: Model  # the environment, which needs no lowering, and the names
    lives: list[Life]  # one for each population
    developments: list[Development]  # one for each provision
    feelings: list[tuple[str, Feeling]]  # those of all lives, by population, in the order in which they are computed

    @cached_property
    def has_levels(self) -> bool:
        """Whether the level makes a difference. It is asked of the model's own numbers."""
        return (
            any(brood.varying for life in self.lives for brood in life.broods)
            or any(arrival.axes for life in self.lives for arrival in life.departures)
            or any(feeling.kernel for _, feeling in self.feelings)
            or any(population.draws or population.diffusion for population in self.model.populations)
        )


def _check_diffusion(diffusion: Diffusion, life: Life, lives: list[Life]) -> None:
    """The run finds arrivals outside the range where that takes parameters or a mother to tell."""
    assert life.grid
    if "age" in life.acting:
        diffusion.place.fail("where a state diffuses, nothing may depend on the age")
    arrivals = [*(life.broods if life.fecundity is not ZERO else []), *life.recruits]
    arrivals += [x for other in lives for x in other.departures if x.target == life.name]
    low, high = life.grid.admissible
    for states in (*life.founders, *(states for arrival in arrivals for _, states in arrival.variants)):
        x = states.get(diffusion.state, NO_HISTORY)
        for side, end, is_outside in (
            ("below its lower", 0, apply("gt", low, x)),
            ("above its upper", 1, apply("gt", x, high)),
        ):
            if is_outside is TRUE:
                diffusion.place.fail(
                    f"individuals arrive with {diffusion.state} = {x.value:g}, which is {side} end "
                    f"{life.grid.ends[end].value:g}; widen the range, or let them arrive within it"
                )


def _lives(model: Model, level: Level) -> tuple[list[Life], list[tuple[str, Feeling]]]:
    given = Feelings(model, level)
    parts = {population.name: PopulationLowering(model, population, given, level) for population in model.populations}
    feelings = []
    for owner, x in given.all:
        own, other = parts[owner].lowered, parts[x.source].lowered
        low, high = (bound and own(bound) for bound in x.bounds)
        feelings.append(
            (owner, replace(x, weight=other(x.weight), key=other(x.key), bounds=(low, high), own_key=own(x.own_key)))
        )
    lives = acting_states([part.life(feelings) for part in parts.values()])
    for life in lives:
        if diffusion := model.population(life.name).diffusion:
            _check_diffusion(diffusion, life, lives)
    return [lumped(with_history(life, lives), lives, level) for life in lives], feelings


def lower(model: Model, level: Level = None) -> LoweredModel:
    """`level` says how finely the states are resolved; see `fineness`."""
    try:
        lives, feelings = _lives(model, level)
    except TooComplex as error:
        raise TooComplex(f"{model.file}: {error}") from None
    developments = [
        development(provision, life)
        for population, life in zip(model.populations, lives, strict=True)
        for provision in population.provisions
    ]
    return LoweredModel(model, lives, developments, feelings)
