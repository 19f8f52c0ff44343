"""Bifurcation curves: where the theory's picture changes between neighbouring points.

Each change along an edge of the grid is narrowed down by bisection and named by what changed. The
points on the edges of one cell are then joined, as contours are.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._flags import Boundary
from sweep._jobs.engine import Engine
from sweep._jobs.job import Block
from sweep._jobs.outcome import Fields
from sweep._jobs.theory import TheoryJob
from sweep._plan.points import Floats, Points, plane

PICTURE = ("steady_states", "eigenvalue_real_all", "eigenvalue_imag_all", "R0")
_RESOLUTION = {1: 1e-7, 2: 4e-5}  # of an axis' range, for thresholds on a line and for curves in a plane
_BLUR = 2e-5  # likewise


def _pictures(fields: Mapping[str, NDArray[Any]]) -> Floats:
    """A row for each point: the number of states, of unstable ones, whether R0 > 1, and the slowest root."""
    real, imag = fields["eigenvalue_real_all"], fields["eigenvalue_imag_all"]
    slowest = np.argmin(np.where(np.isnan(real), np.inf, np.abs(real)), axis=-1)[..., None]
    count = fields["steady_states"]
    known = np.isfinite(real).sum(axis=-1) == np.minimum(count, real.shape[-1])
    columns = [
        np.where(known, count, -1),
        (real > 0).sum(axis=-1),
        fields["R0"] > 1,
        np.take_along_axis(imag, slowest, -1)[..., 0],
    ]
    return np.stack(columns, axis=-1).astype(float)


def _differ(a: Floats, b: Floats) -> NDArray[np.bool_]:
    return np.asarray((a[..., :3] != b[..., :3]).any(axis=-1) & (a[..., 0] >= 0) & (b[..., 0] >= 0))


@dataclass(frozen=True)
class Edges:
    """Edges of a grid: the index of each one's first end, its axis, and the pictures at both ends."""

    corner: NDArray[np.intp]
    axis: NDArray[np.intp]
    low: Floats
    high: Floats

    @classmethod
    def with_changes(cls, fields: Mapping[str, NDArray[Any]]) -> "Edges":
        pictures, parts = _pictures(fields), []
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

    def _places(self, edges: Edges, edge: NDArray[np.intp], way: Floats) -> Floats:
        """The fractional indices of points that lie some way along their edges."""
        return np.asarray(edges.corner[edge] + way[:, None] * np.eye(len(self.points.shape))[edges.axis[edge]])

    def __call__(self, edges: Edges, engine: Engine) -> Floats:
        """A row for each bifurcation: its fractional indices, the edge's axis, its kind and its frequency."""
        lengths = [self.points.shape[k] - 1 for k in plane(self.points.shape)]
        edge, start, width = np.arange(len(edges.axis)), np.zeros(len(edges.axis)), 1.0
        low, high = edges.low, edges.high
        while len(edge) and width > _RESOLUTION[len(lengths)] * min(lengths):
            width /= 2
            middle = self._places(edges, edge, start + width)
            values = {name: self.points.at(name, middle[:, k]) for k, name in enumerate(self.points.dims)}
            picture = _pictures(self.theory.compute(Block((slice(0, len(edge)),), values), engine))
            # Right at a bifurcation the theory may not converge; one side is then as good as the other.
            picture = np.where(picture[:, :1] < 0, low if width < 0.01 else picture, picture)
            left, right = _differ(low, picture), _differ(picture, high)
            edge, start = np.concatenate([edge[left], edge[right]]), np.concatenate([start[left], start[right] + width])
            low, high = np.concatenate([low[left], picture[right]]), np.concatenate([picture[left], high[right]])

        # Within the accuracy of the lives, one bifurcation can show as several changes. Join them.
        order = np.lexsort((start, edge))
        edge, start, low, high = edge[order], start[order], low[order], high[order]
        apart = np.diff(2 * edge + start, prepend=-np.inf, append=np.inf) > max(_BLUR * min(lengths), 1.5 * width)
        first, last = np.flatnonzero(apart[:-1]), np.flatnonzero(apart[1:])
        edge, way, low, high = edge[first], (start[first] + start[last] + width) / 2, low[first], high[last]

        gained, frequency = np.abs(high[:, 0] - low[:, 0]), np.fmax(low[:, 3], high[:, 3])
        oscillates = (gained == 0) & (low[:, 2] == high[:, 2]) & (frequency > 0)
        kind = np.select([oscillates, gained == 2], [Boundary.hopf, Boundary.fold], Boundary.existence)
        columns = [self._places(edges, edge, way), edges.axis[edge], kind, np.where(oscillates, frequency, np.nan)]
        return np.asarray(np.column_stack(columns)[_differ(low, high)])


def _links(rows: Floats, axes: list[int]) -> dict[int, list[int]]:
    """Join the points of one kind around each cell in pairs, the nearest first."""
    cells, dimensions = defaultdict(list), rows.shape[1] - 3
    for index, row in enumerate(rows if len(axes) == 2 else []):
        for side in (0, -1):
            cell = np.floor(row[:dimensions])
            cell[sum(axes) - int(row[dimensions])] += side
            cells[(*cell, row[dimensions + 1])].append(index)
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
    rows = np.concatenate([np.empty((0, dimensions + 3)), *pieces])
    rows = rows[np.lexsort(rows[:, :dimensions].T[::-1])]
    chains = list(_chains(len(rows), _links(rows, plane(points.shape))))
    rows = rows[[index for chain in chains for index in chain]]
    return {f"boundary_{name}": points.at(name, rows[:, k]) for k, name in enumerate(points.dims)} | {
        "boundary_period": 2 * np.pi / rows[:, -1],
        "boundary_curve": np.repeat(np.arange(len(chains)), [len(chain) for chain in chains]),
        "boundary_kind": rows[:, -2],
    }
