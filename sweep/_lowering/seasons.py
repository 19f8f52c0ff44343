"""A periodically forced model without consumers, as lives that depend on nothing but their birth.

Each individual carries the environment along as its first states, and its time is that of its birth plus its age. So
every threshold in time or in the environment becomes one on the individual. A last population is the environment alone.
"""

from dataclasses import replace

from sweep._language.calculus import drop_zeros
from sweep._language.expression import AGE, FALSE, ONE, TIME, ZERO, Expr, leaf, substitute
from sweep._language.model import Brood, Effect, Event, Model, Population, Variable, state

_BORN, _WORLD = "time of birth", "the environment"  # no name of a model has a space


def _carried(name: str) -> str:
    return f"carried {name}"


def with_carried_environment(model: Model) -> Model:
    """Its variables are constants: the time of a birth, the environment just before it, and that just after it."""
    nobody = {leaf("sum", name): ZERO for population in model.populations for name in population.sums}
    at_birth = nobody | {TIME: leaf("variable", _BORN)}
    later = nobody | {TIME: leaf("variable", _BORN) + AGE}
    later |= {leaf("variable", v.name): state(_carried(v.name)) for v in model.variables}

    def own(expr: Expr, replacements: dict[Expr, Expr] = later) -> Expr:
        return drop_zeros(substitute(expr, replacements))

    def each(exprs: dict[str, Expr], replacements: dict[Expr, Expr] = later) -> dict[str, Expr]:
        return {key: own(expr, replacements) for key, expr in exprs.items()}

    def carrying(population: Population) -> Population:
        start = {_carried(v.name): leaf("variable", _carried(v.name)) for v in model.variables}
        return replace(
            population,
            rates=each({_carried(v.name): v.rate for v in model.variables} | population.rates),
            records=each(population.records),
            stages=each(population.stages),
            mortality=own(population.mortality),
            fecundity=own(population.fecundity),
            dies_when=own(population.dies_when),
            broods=[Brood(own(x.share, at_birth), start | each(x.states, at_birth), 1) for x in population.broods],
            sums={},
            founders=[],
        )

    world = replace(model.populations[0], name=_WORLD, rates={}, records={}, stages={}, broods=[Brood(ONE, {}, 1)])
    populations = [*model.populations, replace(world, mortality=ZERO, fecundity=ZERO, dies_when=FALSE)]

    def felt(event: Event) -> Event:
        changes, effects = {_carried(name): expr for name, expr in event.variables.items()}, {}
        for population in populations:
            effect = event.effects.get(population.name, Effect(ONE, ZERO, {}))
            effects[population.name] = Effect(
                own(effect.survival), own(effect.offspring), each(changes | effect.states)
            )
        return replace(event, variables={}, effects=effects)

    names = [_BORN, *(v.name for v in model.variables), *(_carried(v.name) for v in model.variables)]
    return replace(
        model,
        variables=[Variable(name, ZERO, ZERO) for name in names],
        populations=[carrying(population) for population in populations],
        events=[felt(event) for event in model.events],
        outputs=[],
    )
