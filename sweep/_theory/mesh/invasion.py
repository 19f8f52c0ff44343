"""R0 and the growth rate of a species that is too rare to be felt."""

from dataclasses import dataclass, replace

import numpy as np

from sweep._errors import UnsolvedError
from sweep._theory.mesh.balance import System
from sweep._theory.mesh.lattice import COARSE, FINE
from sweep._theory.mesh.newton import IMMIGRANTS, Hold, Solution, solve, variables
from sweep._theory.mesh.sample import Values
from sweep._theory.mesh.species import Species, founders_of, sown

_TRACE = 1e-9  # of its initial abundance
_UNFELT, _MOST_THINNINGS = 1e-4, 4  # the change of log R0 with the logarithm of a trace, at most
_MOST_DISCOUNTS, _MOST_HALVINGS, _LAST_RESIDUAL = 20, 8, 1e-3
_MOST_BIAS = 0.08  # of log R0 on the coarse mesh, whose error is about 16 times that of the fine one
NOBODY = 1e3 * IMMIGRANTS  # an R0 that is zero


def on_mesh(system: System, found: Solution, fineness: float, discounts: dict[str, float] | None = None) -> Solution:
    return solve(system, found.balance.relaid(fineness), found.holds, discounts)


def rare(system: System, resident: Solution, species: Species) -> Solution:
    """The resident state on the coarse mesh, with the species held at a trace by the last hold."""
    network, values = system.network, Values(system.parameters)
    initial = [network.founded(name) for name in species.populations]
    initial += [x.initial for x in network.model.variables if x.name in species.members]
    amount = _TRACE * (max(abs(values(x)) for x in initial) or 1)
    founders = founders_of(network, species.populations)
    for _ in range(_MOST_THINNINGS):
        at = sown(system, resident.balance.relaid(COARSE), species.members, founders, amount)
        hold = Hold((*species.births, *founders), float(bool(founders)), ((1, species.gauge),), np.log(amount))
        found = solve(system, at, [*resident.holds, hold])
        found = solve(system, found.state, found.holds)  # the tangent is off by as much as the last step
        factor = abs(found.holds[-1].factor)
        if abs(found.tangent()[-1]) <= _UNFELT * max(factor, 1 if founders else 0):
            break
        amount *= _TRACE
    return found


@dataclass(frozen=True)
class Invasion:
    R0: float = np.nan
    growth_rate: float = np.nan
    generation_time: float = np.nan

    @property
    def grows(self) -> bool:
        return self.R0 > 1 or self.growth_rate > 0


def _generation_time(system: System, found: Solution, species: Species) -> float:
    """How fast log R0 falls with an extra death rate."""
    lost = sum(map(found.balance.ageing, species.populations), np.zeros(len(found.state.values)))
    own = [k for k in variables(system, found.state) if system.network.pools[k].name in species.members]
    lost[own] += found.state.values[own]
    return float(-found.solve(np.append(lost, np.zeros(len(found.holds))))[-1] / found.holds[-1].factor)


def _growth(system: System, found: Solution, species: Species, rate: float) -> tuple[Solution, float, float]:
    """Newton's method on the Euler-Lotka equation, from a solution at the extra death rate `rate`."""
    for _ in range(_MOST_DISCOUNTS):
        residual, time = np.log(found.holds[-1].factor), _generation_time(system, found, species)
        step = residual / time
        if abs(residual) < _LAST_RESIDUAL:
            return found, rate + step, time
        for halvings in range(_MOST_HALVINGS + 1):
            try:
                holds = [*found.holds[:-1], replace(found.holds[-1], factor=np.exp(residual - step * time))]
                found = solve(system, found.state, holds, dict.fromkeys(species.members, rate + step))
                break
            except UnsolvedError:  # below minus the last death rate, an endless life has no finite total
                step /= 2
                if halvings == _MOST_HALVINGS:
                    raise
        rate += step
    raise UnsolvedError


def invasion(system: System, trace: Solution, species: Species) -> Invasion:
    factor = on_mesh(system, trace, FINE).holds[-1].factor
    if not species.populations:
        return Invasion(growth_rate=factor)
    coarse = trace.holds[-1].factor
    if factor < NOBODY or trace.tangent()[-1] > coarse / 2:  # as where it takes two to breed
        return Invasion(0)
    if abs(np.log(factor / coarse)) > _MOST_BIAS:
        raise UnsolvedError
    try:
        found, rate, _ = _growth(system, trace, species, 0)
        found = on_mesh(system, found, FINE, dict.fromkeys(species.members, rate))
        return Invasion(factor, *_growth(system, found, species, rate)[1:])
    except UnsolvedError:
        return Invasion(factor)
