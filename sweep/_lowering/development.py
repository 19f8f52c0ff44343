"""The first part of a life, up to the moment at which a provision is judged."""

from dataclasses import dataclass

from sweep._language.calculus import drop_zeros
from sweep._language.expression import FALSE, TRUE, ZERO, Depends, Expr, apply, leaf, leaves, substitute
from sweep._language.model import Provision, state
from sweep._lowering.life import Life, switches_in
from sweep._lowering.switches import Switch


@dataclass(frozen=True, eq=False)
class Development:
    """Its expressions depend on the states and the parameters alone."""

    provision: Provision
    rates: dict[str, Expr]
    births: dict[str, Expr]  # of all states but the one that is sought
    stages: dict[str, Expr]  # further states, each the highest so far of a stage's distance
    distance: Expr  # reaches zero at the moment of the match


def _mirrors(one: Switch, other: Switch) -> bool:
    return any(-a.level is b.level and -a.threshold is b.threshold for a, b in ((one, other), (other, one)))


def development(provision: Provision, life: Life) -> Development:
    goal = Switch.latched(provision.when, "")

    def until_then(switch: Switch) -> Expr:
        if switch.distance is goal.distance or _mirrors(switch, goal):
            return FALSE if switch.distance is goal.distance else TRUE
        if switch.stage:
            return apply("ge", apply("max", switch.distance, state(f"{switch.stage} progress")), ZERO)
        return switch.comparison

    sides = {leaf("switch", k): until_then(life.switches[k]) for k in switches_in(life.growth.values())}
    rates = {key: drop_zeros(substitute(rate, sides)) for key, rate in life.growth.items()}
    read = {node.value for node in leaves(rates.values(), "state")}
    stages = {key: x.distance for x in life.switches if (key := f"{x.stage} progress") in read}
    births = {key: life.broods[0].states[key] for key in life.growth if key != provision.state}

    course, place = [*rates.values(), provision.match, goal.distance], provision.place
    if any(expr.depends & (Depends.TIME | Depends.SYSTEM) for expr in course):
        place.fail("until `when`, development must not depend on the environment or on time")
    if leaves(course, "stage") or any(node.value in life.records for node in leaves(course, "state")):
        place.fail("`match`, `when` and the rates until then may use only states that have a rate")
    derived = any("." in node.value for node in leaves([*course, *births.values()], "parameter"))
    if len(life.broods) > 1 or derived or not all(expr.is_constant for expr in births.values()):
        place.fail("the other states at birth must depend on parameters only")
    return Development(provision, rates, births, stages, goal.distance)
