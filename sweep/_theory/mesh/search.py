"""Finding a network's steady states: from that without species, each absent one's curve is followed from each state."""

import contextlib
from dataclasses import dataclass, field, replace

import numpy as np

from sweep._arrays import Floats
from sweep._errors import UnsolvedError
from sweep._theory.mesh.balance import Balance, System
from sweep._theory.mesh.curve import Curve
from sweep._theory.mesh.invasion import NOBODY, Invasion, invasion, on_mesh, rare
from sweep._theory.mesh.lattice import COARSE, FINE
from sweep._theory.mesh.newton import Hold, Solution, own_terms, relax, solve
from sweep._theory.mesh.sample import Values
from sweep._theory.mesh.species import Species, absent_species, bare, founders_of, is_conserved, is_inert, sown
from sweep._theory.mesh.state import State

_MOST_STATES, _ABOVE = 32, 1.5
_SAME_STATE, _NEAR_A_STATE = 0.01, 0.05  # relative differences in the abundances
_NOISE, _MOST_BLUR = 3e-3, 0.999  # of the arrivals, between two meshes; and of an abundance that is still not zero
_MARGINAL = 1e-3  # a log R0 that the meshes cannot tell from zero
_MOST_DEFECT = 0.02  # in a generation on a mesh half as fine, which has about four times the error


@dataclass
class SteadyState:
    found: Solution
    invasions: dict[Species, Invasion] = field(default_factory=dict)


def _without_founders(system: System, at: State) -> State:
    return at.with_pools(dict.fromkeys(system.network.founders.values()))


class Search:
    def __init__(self, system: System) -> None:
        self._system, self._network = system, system.network
        self._abundances = [self._network.index[name] for name in self._network.model.species]
        self.states: list[SteadyState] = []
        self.is_complete, self._explored = True, 0
        self._holds: list[Hold] = []  # of the numbers that are conserved
        self._always: frozenset[str] = frozenset()
        try:
            self._add(on_mesh(system, self._first(), FINE), [])
        except UnsolvedError:
            self.is_complete = False
        self._explore()

    def _first(self) -> Solution:
        """The state with only what cannot be absent."""
        system, network, founders = self._system, self._network, list[int]()
        values, amount = Values(system.parameters), 1.0
        for species in absent_species(system, system.sustained(frozenset())[0]):
            number = sum(values(network.founded(name)) for name in species.populations)
            if number > 0 and is_conserved(system, species):
                self._holds.append(Hold(species.entries, 1, ((1, species.gauge),), np.log(amount := number)))
                self._always |= species.members
                founders += founders_of(network, species.populations)
        at = sown(system, bare(system, COARSE), self._always, tuple(founders), amount if founders else 1e-9)
        return relax(system, _without_founders(system, at), self._holds)

    def _is_known(self, values: Floats, within: Floats | float, among: list[SteadyState]) -> bool:
        own = values[self._abundances]
        known = (x.found.state.values[self._abundances] for x in among)
        return any((np.isclose(own, other, rtol=within, atol=0) | np.isnan(own)).all() for other in known)

    def _blur(self, found: Solution) -> Floats:
        """The relative changes in the abundances that another mesh can make. They are large next to a bifurcation."""
        at, changes = found.state, [np.zeros(len(self._abundances))]
        size = len(found.balance.total) + len(found.holds)
        for name in self._network.courses:
            more = np.zeros(size)
            for pool in self._system.entries(at, [name]):
                more[at.rows[pool]] = _NOISE * at[pool]
            changes.append(
                np.nan_to_num(found.solve(more)[self._abundances] / at.values[self._abundances], posinf=0, neginf=0)
            )
        return np.asarray(np.minimum(_SAME_STATE + np.abs(changes).max(axis=0), _MOST_BLUR))

    def _add(self, found: Solution, others: list[SteadyState]) -> None:
        """It counts if it is none of the others, and if a coarser mesh about agrees."""
        if self._is_known(found.state.values, self._blur(found), others):
            return
        at = found.balance.relaid(FINE / 2)
        defect = Balance(self._system, at).total - own_terms(self._system, at, [], {}) * at.values
        for name in self._network.courses:
            pools, number = self._system.entries(at, [name]), self._network.index[name]
            arrivals = sum(map(at.total, pools))
            born = (k for k in at.fed if self._network.pools[k].is_born and self._network.pools[k].name == name)
            if arrivals == 0 and any(born):  # the search would not see whether it can invade
                raise UnsolvedError
            wrong = abs(sum(defect[at.rows[pool]].sum() for pool in pools)) > _MOST_DEFECT * arrivals
            if wrong or abs(defect[number]) > _MOST_DEFECT * at.values[number] or len(self.states) == _MOST_STATES:
                raise UnsolvedError
        self.states.append(SteadyState(found))

    def _finish(self, near: Solution, species: Species) -> Solution:
        """From a point of a species' curve. Next to its boundary, its growth is linear in its abundance."""
        system = self._system
        held = on_mesh(system, near, FINE)
        tangent, growth = held.tangent(), held.holds[-1].factor - bool(species.populations)
        way = np.clip(-growth / tangent[-1], -0.75, 3)
        guess = replace(held.state, values=held.state.values + way * tangent[: len(held.state.values)])
        try:
            return solve(system, _without_founders(system, guess), self._holds)
        except UnsolvedError:
            if species.populations and abs(growth) < _MARGINAL:
                return replace(held, holds=self._holds, solve=lambda side: held.solve(np.append(side, 0))[:-1])
            raise

    def _follow(self, state: SteadyState, species: Species, *, is_alone: bool) -> None:
        trace = rare(self._system, state.found, species)
        fine = state.invasions[species] = invasion(self._system, trace, species)
        if is_inert(self._system, state.found.state, species):
            self.is_complete &= is_alone or not fine.grows
            return
        coarse = trace.holds[-1].factor
        bias = np.log(fine.R0 / coarse) if fine.R0 > NOBODY else 0 if species.populations else fine.growth_rate - coarse
        curve = Curve(self._system, species, trace, bias)
        earlier = list(self.states)
        for near in curve.roots():
            self._add(self._finish(near, species), earlier)
        if len(self.states) > len(earlier) + 1:
            self._descend(self.states[-1].found.state)
        # Another species may bound one that is unbounded alone.
        self.is_complete &= curve.is_complete and (is_alone or not curve.escapes)

    def _adopt(self, found: Solution) -> None:
        """A state that no curve has led to shows that others may have been missed."""
        known = len(self.states)
        self._add(on_mesh(self._system, found, FINE), self.states)
        self.is_complete &= len(self.states) == known

    def _descend(self, at: State) -> None:
        """Where a species can help itself, there may be a richer state apart from its curve. Look for it from above."""
        system, populations = self._system, [name for name in self._network.courses if name in at.present]
        numbers = {name: at.values[self._network.index[name]] for name in populations}
        with contextlib.suppress(UnsolvedError):
            at = Balance(system, at).relaid(COARSE)
            for name, number in numbers.items():
                pools = [
                    *system.entries(at, [name]),
                    *(k for k, x in enumerate(self._network.pools) if x.kind == "sum" and x.origin == name),
                ]
                at = at.scaled(dict.fromkeys(pools, _ABOVE * max(numbers.values()) / (number or 1)))
            self._adopt(relax(system, at, self._holds))

    def _explore(self) -> None:
        while self._explored < len(self.states):
            state, self._explored = self.states[self._explored], self._explored + 1
            absent = [x for x in absent_species(self._system, state.found.state.present) if x.births]
            for species in absent:
                if any(x.grows and other.members <= species.brings for other, x in state.invasions.items()):
                    continue  # it cannot be rare here, and is met again in the states of that other
                try:
                    self._follow(state, species, is_alone=len(absent) == 1)
                except UnsolvedError:
                    self.is_complete = False

    def sow(self, seed: Floats) -> None:
        """Look near some values of the network's numbers, of which any may be NaN. Zero makes a species absent."""
        if np.isnan(seed).all() or self._is_known(seed, _NEAR_A_STATE, self.states):
            return
        system, network = self._system, self._network
        at = bare(system, COARSE)
        environment = len(network.model.variables) + len(network.model.unknowns)
        at.values[:environment] = np.where(np.isnan(seed), at.values, seed)[:environment]
        wanted = frozenset(x for x in network.model.species if seed[network.index[x]] != 0) | self._always
        populations = tuple(name for name in network.courses if name in wanted)
        numbers = np.array([seed[network.index[name]] for name in populations])
        initial = sum(Values(system.parameters)(network.founded(name)) for name in populations)
        amount = float(np.nansum(numbers)) or initial or 1
        with contextlib.suppress(UnsolvedError):
            at = _without_founders(system, sown(system, at, wanted, founders_of(network, populations), amount))
            at.values[: len(seed)] = np.where(np.isnan(seed), at.values[: len(seed)], seed)
            for name, number in zip(populations, numbers, strict=True):
                if (has := Balance(system, at).total[network.index[name]]) > 0 and number > 0:
                    at = at.scaled(dict.fromkeys(system.entries(at, [name]), number / has))
            self._adopt(solve(system, at, self._holds))
        self._explore()
