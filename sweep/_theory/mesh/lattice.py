"""The nodes between which a distribution is shared, by tents along each of its axes."""

import functools
import itertools
from dataclasses import dataclass, field

import numpy as np

from sweep._arrays import Floats, Indices
from sweep._errors import UnsolvedError

COARSE, FINE = 0.5, 2  # the finenesses for finding the way, and for the result
_CELLS = {0: 1, 1: 64, 2: 16, 3: 6, 4: 4}  # along each of so many axes with a spread, at fineness 1
_MOST_NODES = 4000
_TAIL = 1e-8  # the share of a distribution that may lie beyond each end, at fineness 1. It goes with the cube of a cell
_NARROWEST = 1e-4  # cell, as a share of the values. Any narrower, and the legs' errors would spoil the slopes
_REACH = 0.01  # likewise: how far beyond its ends a lattice extrapolates, or else by a cell
_WIDE = 20  # times the median: from such an upper end, some knots are even in the logarithm


def _ends(values: Floats, weights: Floats, tail: float) -> tuple[float, float, Floats, Floats]:
    """The range, and within it the values in order with their cumulative shares."""
    order = np.argsort(values)
    values, shares = values[order], weights[order] / weights.sum()
    cumulative = np.cumsum(shares)
    within = slice(np.searchsorted(cumulative, tail), np.searchsorted(cumulative, 1 - tail) + 1)
    values, cumulative = values[within], (cumulative - shares / 2)[within]
    return values[0], values[-1], values, cumulative


def _knots(values: Floats, weights: Floats, cells: int, tail: float) -> Floats:
    """Half of them are evenly spaced, and half follow the distribution."""
    low, high, values, cumulative = _ends(values, weights, tail)
    narrowest = _NARROWEST * (max(abs(low), abs(high)) or 1)
    if (cells := int(min(cells, (high - low) / narrowest))) < 2:
        return np.array([low, max(high, low + narrowest)])
    samples = np.union1d(values, np.linspace(low, high, 4 * cells))
    even = (samples - low) / (high - low)
    if low > 0 and _WIDE * np.interp(0.5, cumulative, values) < high:
        even = (even + np.log(samples / low) / np.log(high / low)) / 2
    blend = even + np.interp(samples, values, cumulative)
    knots = np.interp(np.linspace(blend[0], blend[-1], cells + 1), blend, samples)
    apart = np.diff(knots[:-1]) > _NARROWEST * np.maximum(np.abs(knots[1:-1]), (high - low) / cells)
    inner = knots[1:-1][apart & (high - knots[1:-1] > narrowest)]
    return np.concatenate([[low], inner, [high]])


@dataclass(frozen=True)
class Sharing:
    """For each of some points: the nodes around it, their shares, and the slopes of those along each axis."""

    nodes: Indices
    shares: Floats
    slopes: list[Floats]
    strays: Floats  # how far it lies from any cell, as a share of the lattice


@dataclass(frozen=True)
class Lattice:
    """Only the cells that the distribution reaches have nodes. Without axes there is one node."""

    knots: tuple[Floats, ...] = ()
    nodes: Indices = field(default_factory=lambda: np.zeros(1, np.intp))  # flat indices among all combinations of knots

    @classmethod
    def around(cls, places: Floats, weights: Floats, fineness: float) -> "Lattice":
        """`places` has a column for each axis."""
        tail = _TAIL / fineness**3
        spread = sum(len(_knots(x, weights, 2, tail)) > 2 and len(np.unique(x)) > 2 for x in places.T)
        cells = max(round(fineness * _CELLS.get(spread, 2)), 2)
        knots = tuple(_knots(x, weights, cells if len(np.unique(x)) > 2 else 1, tail) for x in places.T)
        whole = cls(knots, np.arange(np.prod([len(x) for x in knots])))
        nodes = np.unique(whole.share(places[weights > tail * weights.mean()]).nodes)
        if len(nodes) > _MOST_NODES:
            raise UnsolvedError
        return cls(knots, nodes)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def places(self) -> list[Floats]:
        """Of the nodes, along each axis."""
        if not self.knots:
            return []
        indices = np.unravel_index(self.nodes, [len(x) for x in self.knots])
        return [knots[index] for knots, index in zip(self.knots, indices, strict=True)]

    @functools.cached_property
    def _nearest(self) -> Indices:
        """The node that stands in for each combination of knots."""
        from scipy.ndimage import distance_transform_edt

        numbers = np.full([len(x) for x in self.knots], -1)
        numbers.flat[self.nodes] = np.arange(len(self))
        if (numbers < 0).any():
            numbers = numbers[tuple(distance_transform_edt(numbers < 0, return_distances=False, return_indices=True))]
        return numbers.ravel()

    def share(self, places: Floats) -> Sharing:
        count = len(places)
        if not self.knots:
            return Sharing(np.zeros((count, 1), np.intp), np.ones((count, 1)), [], np.zeros(count))
        corners = np.array(list(itertools.product((0, 1), repeat=len(self.knots))))
        flat, factors, slopes, strays = np.zeros((count, 1), np.intp), [], [], np.zeros(count)
        for knots, values, upper in zip(self.knots, places.T, corners.T, strict=True):
            low, high = knots[0], knots[-1]
            size = max(abs(low), abs(high))
            reach = max((high - low) / len(knots), _REACH * size)
            near = np.clip(values, low - reach, high + reach)
            cell = np.clip(np.searchsorted(knots, near, "right") - 1, 0, len(knots) - 2)
            width = np.diff(knots)[cell]
            way = ((near - knots[cell]) / width)[:, None]
            flat = flat * len(knots) + cell[:, None] + upper
            factors.append(np.where(upper, way, 1 - way))
            slopes.append(((near == values) / width)[:, None] * (2 * upper - 1))
            strays += np.abs(values - np.clip(values, low, high)) / max(high - low, 10 * _REACH * size)
        nodes, shares = self._nearest[flat], np.prod(factors, axis=0)
        strays += np.sum(np.abs(shares) * (self.nodes[nodes] != flat), axis=1) / max(map(len, self.knots))
        along = [np.prod([*factors[:k], slope, *factors[k + 1 :]], axis=0) for k, slope in enumerate(slopes)]
        return Sharing(nodes, shares, along, strays)
