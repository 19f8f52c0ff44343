"""The species of a network: variables and populations that are absent together, and that bring each other about."""

from dataclasses import dataclass, replace

import numpy as np

from sweep._errors import UnsolvedError
from sweep._language.calculus import derivative, drop_zeros, vanishes_with
from sweep._language.expression import FALSE, ONE, ZERO, substitute
from sweep._lowering.network import Network
from sweep._theory.mesh.balance import Balance, System
from sweep._theory.mesh.lattice import Lattice
from sweep._theory.mesh.sample import Values
from sweep._theory.mesh.state import State

_GENERATIONS = 2  # for which a new species is followed, beyond one for each of its parts


@dataclass(frozen=True)
class Species:
    members: frozenset[str]
    brings: frozenset[str]  # the members, and all else that cannot be absent with them
    populations: tuple[str, ...]
    gauge: tuple[int, ...]  # the numbers whose total is its abundance
    births: tuple[int, ...]  # the pools that its R0 divides; or its variables, if it has no population
    entries: tuple[int, ...]  # all pools by which individuals come into it


def absent_species(system: System, present: frozenset[str]) -> list[Species]:
    """Each comes after those that it brings about."""
    network = system.network
    absent = [name for name in network.model.species if name not in present]
    reach = {name: system.sustained(present | {name}) for name in absent}
    found = []
    for members in dict.fromkeys(frozenset(x for x in absent if x in reach[y][0] and y in reach[x][0]) for y in absent):
        populations, (brings, fed) = tuple(x for x in network.courses if x in members), reach[min(members)]
        pools = {k: x for k, x in enumerate(network.pools) if k in fed and x.kind == "arrival" and x.name in members}
        gauge = tuple(sorted(network.index[name] for name in populations or members))
        births = tuple(k for k, x in pools.items() if x.is_born or x.origin not in members)
        found.append(Species(members, brings, populations, gauge, births if populations else gauge, tuple(pools)))
    return sorted(found, key=lambda species: len(species.brings))


def is_conserved(system: System, species: Species) -> bool:
    """Whether its individuals only move between its own states, and are neither born nor die."""
    network = system.network
    for life in (network.courses[name].life for name in species.populations):
        leaving = [x for jump in life.jumps for x in jump.arrivals]
        leaving += [x for crossing in life.crossings if crossing.staying is not ONE for x in crossing.arrivals]
        if (
            not vanishes_with(substitute(life.mortality, system.numbers), [])
            or network.model.population(life.name).dies_when is not FALSE
            or any(x.target not in species.members or x.is_born for x in leaving)
        ):
            return False
    return not species.births


def is_inert(system: System, at: State, species: Species) -> bool:
    """Whether it is a variable that changes in a fixed proportion to itself."""
    if species.populations or len(species.gauge) > 1:
        return False
    network, (k,) = system.network, species.gauge
    fed = system.sustained(at.present | species.members)[1]
    zeros = {x: ZERO for j, x in enumerate(network.scalars) if j not in fed}
    rate = drop_zeros(substitute(network.model.variables[k].rate, zeros))
    return derivative(rate, network.scalars[k]).is_constant


def founders_of(network: Network, populations: tuple[str, ...]) -> tuple[int, ...]:
    founded = [name for name in populations if network.founded(name) is not ZERO]
    return tuple(network.founders[name] for name in founded or populations[:1])


def bare(system: System, fineness: float) -> State:
    """The environment at its initial values, with all else absent."""
    network, values = system.network, Values(system.parameters)
    model, numbers = network.model, np.zeros(len(network.scalars))
    initial = [x.initial for x in model.variables] + [x.guess for x in model.unknowns]
    numbers[: len(initial)] = list(map(values, initial))
    return State(frozenset(), frozenset(), dict.fromkeys(range(len(numbers)), Lattice()), numbers, fineness)


def sown(system: System, at: State, newcomers: frozenset[str], founders: tuple[int, ...], amount: float) -> State:
    """With all that the newcomers bring about, in the proportions of their first generations, which total `amount`.

    Each variable among them that has no value starts at that amount too.
    """
    network = system.network
    present, fed = system.sustained(at.present | newcomers)
    values, environment = at.values.copy(), len(network.model.variables) + len(network.model.unknowns)
    always = system.sustained(frozenset())[1]
    for k in range(len(network.model.variables)):
        values[k] = 0 if k not in fed else values[k] or (0 if k in at.fed | always else amount)
    new = [k for k in fed - at.fed if k >= environment]
    numbers = [network.index[name] for name in network.courses if name in present - at.present]
    at = replace(at, present=present, fed=fed, values=values)
    at = at.with_pools({pool: (Lattice(), np.array([amount])) for pool in founders})
    for _ in range(len(numbers) + _GENERATIONS if numbers else 1):
        laid = Balance(system, at).relaid(at.fineness, keeps_totals=False)
        at = at.with_pools({k: (laid.lattices[k], laid[k]) for k in new if k in laid.rows})
        sums = [k for k in new if k < len(network.scalars)]
        at.values[sums] = Balance(system, at).total[sums]
        if (whole := at.values[numbers].sum()) > 0:
            at = at.scaled(dict.fromkeys([*new, *founders], amount / whole))
    if not np.isfinite(at.values).all():
        raise UnsolvedError
    return at
