"""The flows of a network in one state, and their linearisation."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep._arrays import Floats, Indices
from sweep._backends import theory
from sweep._backends.launch import Flag
from sweep._codegen.theory_legs import LegsProgram
from sweep._errors import UnsolvedError
from sweep._language.expression import Expr, number, walk
from sweep._lowering.network import Course, Network, stage_key
from sweep._theory.mesh.diffusion import STRAYS, Diffusing
from sweep._theory.mesh.gaps import along_legs, between_legs, refuse_humps
from sweep._theory.mesh.lattice import FINE, Lattice
from sweep._theory.mesh.legs import Legs
from sweep._theory.mesh.sample import Cloud, Emission, Sample, Scene, Values, felt_table
from sweep._theory.mesh.state import State

_TOLERANCE = 1e-7  # of a leg at fineness 2. It goes with the cube of the cells
_PIECES, _PIECES_IF_FELT = 4, 8  # of a step; each knot of what is felt needs several points
_PIECES_OF_ALL = 32  # legs together, at least, at fineness 1
_TINY = 1e-30  # an imaginary step, which gives a derivative without cancellation
_NEGLIGIBLE = 1e-9  # of a population's arrivals


@dataclass(frozen=True)
class System:
    """A network at one row of parameters."""

    network: Network
    program: LegsProgram
    parameters: dict[Expr, float]
    stop: Flag

    @cached_property
    def numbers(self) -> dict[Expr, Expr]:
        return {key: number(value) for key, value in self.parameters.items()}

    def sustained(self, given: frozenset[str]) -> tuple[frozenset[str], frozenset[int]]:
        return self.network.sustained(given, self.numbers)

    def given(self, at: State) -> dict[Expr, Any]:
        return self.parameters | dict(zip(self.network.scalars, at.values, strict=False))

    def entries(self, at: State, populations: Any) -> list[int]:
        """The pools by which individuals come into these populations."""
        pools = self.network.pools
        return [k for k in at.rows if pools[k].kind in ("arrival", "founder") and pools[k].name in populations]


@dataclass(frozen=True)
class Detail:
    """How far the legs are followed, and how closely."""

    reach: float = 0  # the least real part of an exponent whose response is wanted
    longest: float = np.inf  # time between two points


class Balance:
    """`total` has what flows into each unknown. The populations in `discounts` die at those extra rates."""

    def __init__(
        self, system: System, at: State, discounts: dict[str, float] | None = None, detail: Detail | None = None
    ) -> None:
        system.stop.check()
        self.system, self.state, network = system, at, system.network
        self._given, self._detail = system.given(at), detail or Detail()
        scene = self._scene([x for flow in network.world for x in (flow.rate, *flow.place)])
        self._world = Emission(Sample(scene, None, np.empty((1, 0))), network.world, np.ones(1)), scene.columns
        self._parts: dict[str, tuple[Legs | Diffusing, Indices, Indices]] = {}
        for name, course in network.courses.items():
            if pools := system.entries(at, [name]):
                scene = self._scene(course.exprs, [x.pool for x in course.felt])
                rows = np.concatenate([at.rows[pool] for pool in pools])
                part = self._part(course, scene, pools, at.values[rows], (discounts or {}).get(name, 0))
                if at.fineness >= FINE and part.backflow > STRAYS * np.abs(at.values[rows]).sum():
                    raise UnsolvedError
                self._parts[name] = part, rows, scene.columns
        self.total = self._world[0].total + sum(part.total for part, _, _ in self._parts.values())

    def _scene(self, exprs: list[Expr], felt: list[int] | None = None) -> Scene:
        read = set(walk(exprs))
        rows = {x: k for k, x in enumerate(self.system.network.scalars) if x in read and k in self.state.fed}
        return Scene.of(self.state, self._given, rows, felt or [])

    def _starts(self, course: Course, index: int) -> Floats:
        """For each node: its states, and which stages it has reached."""
        pool, lattice, values = self.system.network.pools[index], self.state.lattices[index], Values(self._given)
        known = {key: values(x) for key, x in pool.fixed.items()} | dict(zip(pool.axes, lattice.places, strict=True))
        columns = [known[key] for key in course.states]
        columns += [known.get(stage_key(k), 0) for k in range(len(course.life.switches))]
        return np.column_stack([np.broadcast_to(x, len(lattice)) for x in columns])

    def _part(self, course: Course, scene: Scene, pools: list[int], arriving: Floats, discount: float) -> Any:
        network, name, program = self.system.network, course.life.name, self.system.program
        starts = np.concatenate([self._starts(course, pool) for pool in pools])
        inputs = np.array(list(map(Values(self._given), program.inputs[name])), float)
        search = theory.HumpSearch(program, population := list(network.courses).index(name), inputs)
        is_searched = self.state.fineness >= FINE and name in program.searched
        if course.life.grid:
            part = Diffusing(course, scene, starts, arriving, discount, self._detail.reach)
            if is_searched:
                refuse_humps(search, course, scene, self.state, part.gaps, part.gaps)
            return part
        is_felt = any(pool.kind == "felt" and pool.name == name for pool in network.pools)
        # A few legs must by themselves sample their arrivals, or a kernel's keys, more finely than their nodes do.
        pieces = max(2 * int(_PIECES_OF_ALL * self.state.fineness / len(starts) / 2), _PIECES)
        if is_felt or course.felt:
            pieces = max(pieces * (name in network.kernel_sources), _PIECES_IF_FELT)
        found = theory.follow_legs(
            program,
            population,
            inputs,
            [felt_table(self.state, x.pool) for x in course.felt],
            (
                _TOLERANCE * (2 / self.state.fineness) ** 3,
                discount + self._detail.reach,
                pieces,
                self._detail.longest,
            ),
            starts,
            len(course.states),
        )
        if is_searched:
            sizes = {k: (network.pools[k], len(self.state.lattices[k])) for k in pools}
            gaps = between_legs(sizes, course.states, starts, found)
            refuse_humps(search, course, scene, self.state, gaps, np.concatenate([gaps, along_legs(found)]))
        return Legs(course, scene, found, arriving, discount)

    @cached_property
    def _clouds(self) -> dict[int, list[Cloud]]:
        clouds = defaultdict(list)
        for cloud in (
            x for part in (self._world[0], *(part for part, _, _ in self._parts.values())) for x in part.clouds
        ):
            if cloud.pool >= len(self.system.network.scalars) and cloud.amounts.any():
                clouds[cloud.pool].append(cloud)
        return clouds

    def stray(self) -> float:
        """By how much the lattices miss what flows into them, at worst."""
        pools, worst = self.system.network.pools, 0.0
        amounts = {pool: sum(np.abs(x.amounts).sum() for x in clouds) for pool, clouds in self._clouds.items()}
        for pool, clouds in self._clouds.items():
            alike = sum(
                x for k, x in amounts.items() if pools[k].name == pools[pool].name and pools[k].kind == "arrival"
            )
            floor = _NEGLIGIBLE * alike if pools[pool].kind == "arrival" else 0
            worst = max(worst, sum(cloud.stray for cloud in clouds) / (amounts[pool] + floor))
        return worst

    def relaid(self, fineness: float, *, keeps_totals: bool = True) -> State:
        """The state with each distribution in the shape of what flows into it, on a lattice of its own."""
        pools: dict[int, tuple[Lattice, Floats] | None] = {}
        spread = [k for k, x in enumerate(self.system.network.pools) if x.axes]
        for pool, clouds in self._clouds.items():
            # A model's only distribution, if it is one of arrivals along one axis, can afford twice the cells.
            own = self.system.network.pools[pool]
            is_alone = spread == [pool] and own.kind == "arrival" and len(own.axes) == 1
            places, amounts = (np.concatenate([getattr(x, name) for x in clouds]) for name in ("places", "amounts"))
            lattice = (
                Lattice.around(places, np.abs(amounts), fineness * (1 + is_alone)) if places.shape[1] else Lattice()
            )
            sharing = lattice.share(places)
            content = np.bincount(sharing.nodes.ravel(), (amounts[:, None] * sharing.shares).ravel(), len(lattice))
            is_kept = keeps_totals and self.state.total(pool) > 0 and (amounts >= 0).all()
            pools[pool] = lattice, content * (self.state.total(pool) / content.sum() if is_kept else 1)
        return replace(self.state.with_pools(pools), fineness=fineness)

    def ageing(self, population: str) -> Floats:
        """What that population adds to each unknown, times the time since the arrival of those who add it."""
        if population not in self._parts:
            return np.zeros(len(self.total))
        part, rows, _ = self._parts[population]
        return np.asarray(-part.by_arrivals(_TINY * 1j).imag @ self.state.values[rows] / _TINY)

    def leg_times(self) -> tuple[Floats, Floats]:
        """For each population: how long after its arrival an individual renews it or leaves, and how many arrive."""
        times, arrivals = [], []
        entries = np.concatenate([rows for _, rows, _ in self._parts.values()])
        for name, (part, rows, _) in self._parts.items():
            counted = entries if part.total[entries].any() else [self.system.network.index[name]]
            times.append(self.ageing(name)[counted].sum() / part.total[counted].sum())
            arrivals.append(self.state.values[rows].sum())
        is_lived = (np.array(times) > 0) & (np.array(arrivals) > 0)
        return np.array(times)[is_lived], np.array(arrivals)[is_lived]

    @cached_property
    def jacobian(self) -> Floats:
        return np.asarray(self.response(0))

    def response(self, exponent: complex | None) -> Any:
        """The derivative of `total` by the unknowns, where they change as exp(exponent t). None is infinitely fast."""
        matrix = np.zeros((len(self.total),) * 2, complex if isinstance(exponent, complex) else float)
        matrix[:, self._world[1]] = self._world[0].direct
        for part, rows, columns in self._parts.values():
            if exponent is None:
                matrix[:, columns] += part.direct
            else:
                matrix[:, rows] += part.by_arrivals(exponent)
                matrix[:, columns] += part.by_columns(exponent)
        return matrix
