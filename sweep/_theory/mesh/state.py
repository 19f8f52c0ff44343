"""A candidate for a steady state: the content of every pool, on its lattice."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from sweep._arrays import Floats, Indices
from sweep._theory.mesh.lattice import Lattice


@dataclass(frozen=True)
class State:
    """The unknowns are the contents in the order of the pools. The first pools are numbers, and are always there."""

    present: frozenset[str]  # the variables and populations
    fed: frozenset[int]  # the pools that need not be empty
    lattices: dict[int, Lattice]
    values: Floats
    fineness: float

    @functools.cached_property
    def rows(self) -> dict[int, Indices]:
        ends = np.cumsum([len(self.lattices[pool]) for pool in sorted(self.lattices)])
        return dict(zip(sorted(self.lattices), np.split(np.arange(len(self.values)), ends[:-1]), strict=True))

    def __getitem__(self, pool: int) -> Floats:
        return self.values[self.rows[pool]]

    def total(self, pool: int) -> float:
        return float(self[pool].sum()) if pool in self.lattices else 0

    def with_pools(self, changes: dict[int, tuple[Lattice, Floats] | None]) -> "State":
        pools = {pool: (lattice, self[pool]) for pool, lattice in self.lattices.items()} | changes
        kept = {pool: content for pool, content in sorted(pools.items()) if content}
        lattices = {pool: lattice for pool, (lattice, _) in kept.items()}
        return replace(self, lattices=lattices, values=np.concatenate([values for _, values in kept.values()]))

    def scaled(self, factors: dict[int, float]) -> "State":
        values = self.values.copy()
        for pool in factors.keys() & self.rows.keys():
            values[self.rows[pool]] *= factors[pool]
        return replace(self, values=values)
