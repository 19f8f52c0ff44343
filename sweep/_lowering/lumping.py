"""Which states matter, and along which of them each kind of arrival is lumped."""

from collections.abc import Callable
from dataclasses import replace

from sweep._language.expression import AGE, ZERO, Expr, leaf
from sweep._lowering.fineness import Level, at_level
from sweep._lowering.life import Arrival, Life

# A pattern among the arrivals of a jump shows in the outputs if its wavelength is over about 1.5 of their standard
# deviations, and comes back with every generation. These are the fewest places along each of one, two and three axes.
_FEWEST_PLACES = {1: 10, 2: 6, 3: 4}
_MOST_AXES = 6
_PLACES_OF_A_COUNT = 32  # one for each whole number, which covers a Poisson distribution with a mean of 12


def acting_states(lives: list[Life]) -> list[Life]:
    """A state acts if a rate or an output reads it, or if a state that acts comes from it."""
    sources: dict[tuple[str, str], set[tuple[str, str]]] = {}
    pending = []
    for life in lives:
        changes = [(life.name, life.growth | life.records), *((life.name, x.states) for x in life.effects.values())]
        arrivals = (*life.broods, *life.departures)
        for target, states in changes + [(x.target, states) for x in arrivals for _, states in x.variants]:
            for key, expr in states.items():
                sources.setdefault((target, key), set()).update((life.name, x) for x in life.states_in([expr]))
        roots = [life.mortality, life.spared, life.fertility, *life.sums.values(), *life.exerted]
        roots += [x for arrival in arrivals for x in (arrival.rate, *(share for share, _ in arrival.variants))]
        roots += [effect.survival for effect in life.effects.values()]
        roots += [life.grid.drift, life.grid.variance] if life.grid else []
        for crossing in life.crossings:
            roots += [leaf("switch", crossing.switch), crossing.staying, *crossing.fluxes.values()]
        pending += [(life.name, key) for key in life.states_in(roots)]
    acting = set()
    while pending:
        if (found := pending.pop()) not in acting:
            acting.add(found)
            pending += sources.get(found, ())
    return [replace(life, acting=tuple(key for key in life.states if (life.name, key) in acting)) for life in lives]


def _is_count(key: str, life: Life, lives: list[Life]) -> bool:
    """Whether a state does not grow, and is only ever set to a whole number or changed by one, like a worm burden."""

    def is_whole(x: Expr) -> bool:
        if x.op in ("add", "sub", "mul", "neg", "min", "max"):
            return all(map(is_whole, x.args))
        return x is leaf("state", key) or (x.op == "number" and float(x.value).is_integer())

    arrivals = [
        *life.broods,
        *life.recruits,
        *(x for other in lives for x in other.departures if x.target == life.name),
    ]
    given = [*life.founders, *(x.states for x in life.effects.values()), *(x for y in arrivals for _, x in y.variants)]
    return life.growth.get(key) is ZERO and not life.grid and all(is_whole(x[key]) for x in given if key in x)


def _axes(arrival: Arrival, origin: Life, target: Life, fixed: Expr) -> tuple[str, ...]:
    """The arrivals fill no more dimensions than they have sources of spread. The other states follow from these.

    `fixed` has the same value for all of their origins.
    """
    first = arrival.states
    reads = {key: origin.states_in([expr]) for key, expr in first.items()}
    random = [key for key in first if any(states[key] is not first[key] for _, states in arrival.variants)]
    pinned = origin.states_in([fixed])
    varying = [key for key in first if key in random or (reads[key] and (len(pinned) != 1 or reads[key] != pinned))]
    varying = [key for key in varying if key in target.acting] or varying[:1]
    sources = set().union(*(reads[key] for key in varying))
    dimensions = len(sources) - (bool(pinned) and pinned <= sources) + len(set(random) & set(varying))

    # The plainest come first, as they are the least likely to fold, and then those that add a source.
    leading: list[str] = []
    for key in sorted(varying, key=lambda key: first[key].depth):
        if key in random or not reads[key] <= pinned.union(*(reads[other] for other in leading)):
            leading.append(key)
    return tuple(dict.fromkeys([*leading, *varying]))[: min(dimensions, _MOST_AXES)]


def lumped(life: Life, lives: list[Life], level: Level) -> Life:
    """With the lumping of its arrivals, whose `places` are still the classes that the model asks for."""

    def planner(fixed: Expr, *, is_brood: bool = False) -> Callable[[Arrival], Arrival]:
        def plan(arrival: Arrival) -> Arrival:
            target = next(other for other in lives if other.name == arrival.target)
            if "age" not in target.acting and arrival.states["age"] is AGE:
                # Age then counts from the last jump, which is how long the past matters.
                arrival = replace(arrival, variants=[(share, x | {"age": ZERO}) for share, x in arrival.variants])
            axes = _axes(arrival, life, target, fixed)
            places = round(arrival.places ** (1 / max(len(axes), 1)))
            if not is_brood or len(axes) > 1 or len(arrival.variants) > 1:
                places = max(places, _FEWEST_PLACES.get(len(axes), 2))
            is_count = len(axes) == 1 and _is_count(axes[0], target, lives)
            places = at_level(max(places, _PLACES_OF_A_COUNT) if is_count else places, level)
            return (
                replace(arrival, places=places, axes=axes, is_count=is_count)
                if places > 1 and axes
                else replace(arrival, places=1)
            )

        return plan

    return replace(
        life,
        broods=list(map(planner(ZERO, is_brood=True), life.broods)),
        jumps=[replace(jump, arrivals=list(map(planner(ZERO), jump.arrivals))) for jump in life.jumps],
        crossings=[
            replace(x, arrivals=list(map(planner(life.switches[x.switch].level), x.arrivals))) for x in life.crossings
        ],
    )
