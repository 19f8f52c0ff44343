"""Bifurcation curves: where the theory's picture changes between neighbouring points.

Each change along an edge of the grid is narrowed down by bisection and named by what changed. The
points on the edges of one cell are then joined, as contours are.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Fields, Floats
from sweep._backends.engine import Engine
from sweep._flags import Boundary, TheoryStatus
from sweep._plan.points import Points, plane
from sweep._theory.lives import StoredStates, TheoryJob

_PICTURE = ("steady_states", "eigenvalue_real_all", "eigenvalue_imag_all", "R0", "theory_status")
_RESOLUTION = {1: 1e-7, 2: 4e-5}  # of an axis' range, for thresholds on a line and for curves in a plane
_BLUR = 2e-5  # likewise
_NOISE = 20  # times the finest share that a method resolves: over so much, its picture may flicker
_ASIDE = 1e-4  # likewise: how far from an existence boundary its species is seen to have grown
_GROWN = 2.0  # by at least this factor
_CODES = 2**31 - 1  # a prime, and small enough for exact arithmetic


def pictured(species: Sequence[str]) -> list[str]:
    """The variables that a picture is made of."""
    return [*_PICTURE, *(f"{name}_steady_all" for name in species)]


def _pictures(fields: Mapping[str, NDArray[Any]], species: Sequence[str]) -> Floats:
    """A row for each point: the number of states, of unstable ones, whether R0 > 1, who is left, and the slowest root.

    Who is left is a code of the species in the stable states. It alone changes where one competitor replaces another.

    The number is -1 where the search or a root is wanting. No boundary is drawn from such a point.
    """
    real, imag = fields["eigenvalue_real_all"], fields["eigenvalue_imag_all"]
    slowest = np.argmin(np.where(np.isnan(real), np.inf, np.abs(real)), axis=-1)[..., None]
    count = fields["steady_states"]
    known = np.isfinite(real).sum(axis=-1) == np.minimum(count, real.shape[-1])
    known &= fields["theory_status"] != TheoryStatus.incomplete
    left = np.zeros(count.shape)
    for name in species:
        holding = ((fields[f"{name}_steady_all"] > 0) & (real <= 0)).sum(axis=-1)
        left = (left * (real.shape[-1] + 1) + holding) % _CODES
    columns = [
        np.where(known, count, -1),
        (real > 0).sum(axis=-1),
        fields["R0"] > 1,
        left,
        np.take_along_axis(imag, slowest, -1)[..., 0],
    ]
    return np.stack(columns, axis=-1).astype(float)


def _differ(a: Floats, b: Floats) -> NDArray[np.bool_]:
    return np.asarray((a[..., :4] != b[..., :4]).any(axis=-1) & (a[..., 0] >= 0) & (b[..., 0] >= 0))


@dataclass(frozen=True)
class Edges:
    """Edges of a grid: the index of each one's first end, its axis, and the pictures at both ends."""

    corner: NDArray[np.intp]
    axis: NDArray[np.intp]
    low: Floats
    high: Floats

    @classmethod
    def with_changes(cls, fields: Mapping[str, NDArray[Any]], species: Sequence[str]) -> "Edges":
        pictures, parts = _pictures(fields, species), []
        for axis in plane(pictures.shape[:-1]):
            low, high = np.delete(pictures, -1, axis), np.delete(pictures, 0, axis)
            changed = _differ(low, high)
            parts.append((np.argwhere(changed), np.full(changed.sum(), axis), low[changed], high[changed]))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def pieces(self, size: int) -> Iterator["Edges"]:
        for part in (slice(start, start + size) for start in range(0, len(self.axis), size)):
            yield Edges(self.corner[part], self.axis[part], self.low[part], self.high[part])


@dataclass(frozen=True)
class Locator:
    theory: TheoryJob
    points: Points
    stored: StoredStates

    def _places(self, edges: Edges, edge: NDArray[np.intp], way: Floats) -> Floats:
        """The fractional indices of points that lie some way along their edges."""
        return np.asarray(edges.corner[edge] + way[:, None] * np.eye(len(self.points.shape))[edges.axis[edge]])

    def _look(self, places: Floats, near: Floats, engine: Engine) -> Fields:
        places = np.clip(places, 0, np.array(self.points.shape) - 1)
        values = {name: self.points.at(name, places[:, k]) for k, name in enumerate(self.points.dims)}
        return self.theory.fields(self.theory.analyse(values, len(places), engine, near)[1])

    def _whose(self, without: Fields, close: Fields, further: Fields) -> NDArray[np.intp]:
        """The index of the species whose R0 passes 1, or else that grows out of nothing; -1 if there is none."""
        model = self.theory.lowered.model
        populations, growth = [population.name for population in model.populations], []
        for name in model.species:
            amounts = [side[f"{name}_steady_all"] for side in (close, further)]
            least = [np.fmin.reduce(np.where(x > 0, x, np.nan), axis=1) for x in amounts]
            passes = name in populations and (without[f"{name}_R0"] > 1) != (further[f"{name}_R0"] > 1)
            growth.append(np.where(passes, np.inf, np.nan_to_num(least[1] / least[0])))
        return np.asarray(np.argmax([np.full(len(close["R0"]), _GROWN), *growth], axis=0) - 1)

    def __call__(self, edges: Edges, engine: Engine) -> Floats:
        """A row for each bifurcation: its fractional indices, the edge's axis, its kind, species and frequency."""
        ends = (self._places(edges, np.arange(len(edges.axis)), np.full(len(edges.axis), way)) for way in (0, 1))
        near = self.stored.at(np.stack([np.ravel_multi_index(x.T.astype(int), self.points.shape) for x in ends], 1))
        lengths = [self.points.shape[k] - 1 for k in plane(self.points.shape)]
        edge, start, width = np.arange(len(edges.axis)), np.zeros(len(edges.axis)), 1.0
        low, high, names = edges.low, edges.high, self.theory.lowered.model.species
        while len(edge) and width > max(_RESOLUTION[len(lengths)], self.theory.finest) * min(lengths):
            width /= 2
            picture = _pictures(self._look(self._places(edges, edge, start + width), near[edge], engine), names)
            # Right at a bifurcation the theory may not converge; one side is then as good as the other.
            picture = np.where(picture[:, :1] < 0, low if width < 0.01 else picture, picture)
            left, right = _differ(low, picture), _differ(picture, high)
            edge, start = np.concatenate([edge[left], edge[right]]), np.concatenate([start[left], start[right] + width])
            low, high = np.concatenate([low[left], picture[right]]), np.concatenate([picture[left], high[right]])

        # Within the accuracy of the lives, one bifurcation can show as several changes. Join them.
        order, blur = np.lexsort((start, edge)), max(_BLUR, _NOISE * self.theory.finest)
        edge, start, low, high = edge[order], start[order], low[order], high[order]
        apart = np.diff(2 * edge + start, prepend=-np.inf, append=np.inf) > max(blur * min(lengths), 1.5 * width)
        first, last = np.flatnonzero(apart[:-1]), np.flatnonzero(apart[1:])
        reach = (start[last] + width - start[first]) / 2
        edge, way, low, high = edge[first], (start[first] + start[last] + width) / 2, low[first], high[last]

        gained, frequency = np.abs(high[:, 0] - low[:, 0]), np.fmax(low[:, 4], high[:, 4])
        oscillates = (gained == 0) & (low[:, 1] != high[:, 1]) & (low[:, 2] == high[:, 2]) & (frequency > 0)
        kind = np.select([oscillates, gained == 2], [Boundary.hopf, Boundary.fold], Boundary.existence)
        species, some = np.full(len(edge), -1), kind == Boundary.existence
        if some.any():
            richer = np.where(high[:, 0] >= low[:, 0], 1, -1)
            offsets = (-reach, reach, np.maximum(16 * reach, _ASIDE * min(lengths)))
            places = (self._places(edges, edge, way + richer * offset)[some] for offset in offsets)
            species[some] = self._whose(*(self._look(place, near[edge[some]], engine) for place in places))
        frequency = np.where(oscillates, frequency, np.nan)
        columns = [self._places(edges, edge, way), edges.axis[edge], kind, species, frequency]
        return np.asarray(np.column_stack(columns)[_differ(low, high)])


def _links(rows: Floats, axes: list[int]) -> dict[int, list[int]]:
    """Join the points of one kind and species around each cell in pairs, the nearest first."""
    cells, dimensions = defaultdict(list), rows.shape[1] - 4
    for index, row in enumerate(rows if len(axes) == 2 else []):
        for side in (0, -1):
            cell = np.floor(row[:dimensions])
            cell[sum(axes) - int(row[dimensions])] += side
            cells[(*cell, *row[dimensions + 1 : -1])].append(index)
    links: dict[int, list[int]] = defaultdict(list)
    for members in cells.values():
        free = set(members)
        for a, b in sorted(
            combinations(members, 2), key=lambda pair: np.hypot(*(rows[pair[0], axes] - rows[pair[1], axes]))
        ):
            same_edge = (
                rows[a, dimensions] == rows[b, dimensions]
                and (np.floor(rows[a, axes]) == np.floor(rows[b, axes])).all()
            )
            if {a, b} <= free and not same_edge:
                free -= {a, b}
                links[a].append(b)
                links[b].append(a)
    return links


def _chains(count: int, links: dict[int, list[int]]) -> Iterator[list[int]]:
    seen: set[int] = set()
    for first in sorted(range(count), key=lambda index: len(links[index])):  # open ends before loops
        chain: list[int] = []
        following = [first]
        while following := [index for index in following if index not in seen]:
            chain.append(following[0])
            seen.add(following[0])
            following = links[following[0]]
        if chain:
            is_loop = len(chain) > 2 and first in links[chain[-1]]
            yield [*chain, first] if is_loop else chain


def assemble(points: Points, pieces: list[Floats]) -> Fields:
    """The store's variables, with the points of each curve in order."""
    dimensions = len(points.dims)
    rows = np.concatenate([np.empty((0, dimensions + 4)), *pieces])
    rows = rows[np.lexsort(rows[:, :dimensions].T[::-1])]
    chains = list(_chains(len(rows), _links(rows, plane(points.shape))))
    rows = rows[[index for chain in chains for index in chain]]
    return {
        "boundary_period": 2 * np.pi / rows[:, -1],
        "boundary_curve": np.repeat(np.arange(len(chains)), [len(chain) for chain in chains]),
        "boundary_species": rows[:, -2],
        "boundary_kind": rows[:, -3],
    } | {f"boundary_{name}": points.at(name, rows[:, k]) for k, name in enumerate(points.dims)}
