"""A population whose state diffuses, as hopping between the nodes of an even grid (`simulation/diffusion.hpp`)."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from sweep._arrays import Floats
from sweep._errors import UnsolvedError
from sweep._language.expression import apply
from sweep._language.model import state
from sweep._lowering.network import Course, crossed
from sweep._theory.mesh.gaps import between_points
from sweep._theory.mesh.lattice import Lattice
from sweep._theory.mesh.sample import Emission, Sample, Scene, Values

_CELLS = 2  # for each of the simulation's, at fineness 1
_POINTS = 8  # in a cell, over which its rates are averaged, as a threshold may lie anywhere in it
STRAYS = 1e-3  # the share of arrivals that may lie outside the range, as the outermost nodes of a lattice do
_GAP = state("the width of a cell")


def _sample(course: Course, scene: Scene, x: Floats, more: dict[Any, Any]) -> Sample:
    sample = Sample(scene, course, np.column_stack([x, np.zeros(len(x))]), more)
    return sample.set_sides([sample.value(distance) >= 0 for distance in course.distances])


class Diffusing:
    """At an end that absorbs, the content of a node is the flux into it."""

    def __init__(
        self, course: Course, scene: Scene, starts: Floats, arriving: Floats, discount: float, reach: float
    ) -> None:
        """`reach` is the least exponent whose response is wanted."""
        grid, crossings = course.life.grid, course.life.crossings
        assert grid
        cells = round(_CELLS * scene.state.fineness * (grid.nodes - 1))
        low, high = map(Values(scene.given), grid.ends)
        least, most = map(Values(scene.given), grid.admissible)
        if arriving[(starts[:, 0] < least) | (starts[:, 0] > most)].sum() > STRAYS * arriving.sum():
            raise UnsolvedError
        knots = np.linspace(low, high, cells + 1)
        lattice, gap = Lattice((knots,), np.arange(cells + 1)), knots[1] - knots[0]
        ends = np.array([cells * x.is_on for x in crossings], np.intp)
        self._stays, self._discount = ~np.isin(np.arange(cells + 1), ends), discount

        def spread(x: Floats) -> Any:
            sharing = lattice.share(np.clip(x, knots[0], knots[-1])[:, None])
            entries = (sharing.shares.ravel(), (sharing.nodes.ravel(), np.repeat(np.arange(len(x)), 2)))
            return sparse.csr_array(entries, (cells + 1, len(x)))

        points = knots[0] + gap * (np.arange(cells * _POINTS) + 0.5) / _POINTS
        self.gaps = between_points(np.column_stack([points, 0 * points]))  # in the state and the age
        sample, tents = _sample(course, scene, points, {_GAP: gap}), spread(points)
        mean = sparse.diags_array(self._stays / tents.sum(axis=1)) @ tents
        carried = grid.drift / (_GAP * 2)
        stirred = apply("max", grid.variance / (_GAP * _GAP * 2), apply("abs", carried))
        inner = np.ones(cells - 1)
        factors = np.array([[2, *inner, 0], [0, *inner, 2], [1, *inner, 1]])  # a node at an end has half a cell
        rates = (stirred + carried, stirred - carried, course.loss)
        up, down, loss = factors * [mean @ sample.value(x) for x in rates]
        self._band = np.array([-down, np.where(self._stays, up + down + loss, 1), -up])
        self._entering = spread(starts[:, 0]).toarray()
        if not np.isfinite(self._band).all() or (self._solve(reach, np.ones(cells + 1)) < 0).any():
            raise UnsolvedError
        content = self._solve(0, self._entering @ arriving)

        slopes = factors[..., None] * [mean @ sample.gradient(x)[:, sample.states :] for x in rates]
        rising, falling, lost = slopes * content[:, None]
        self._pushed = np.roll(rising, 1, axis=0) + np.roll(falling, -1, axis=0) - rising - falling - lost
        along = Emission(sample, course.flows, mean.T @ content)
        self.backflow = sample.backflow(course, mean.T @ content)
        which = {crossed(k): row for k, row in enumerate(np.eye(len(ends)))}
        across = Emission(_sample(course, scene, knots[ends], which), course.crossing_flows, content[ends])
        self._each = along.each @ mean.T + across.each @ sparse.eye_array(cells + 1, format="csr")[ends]
        self.total, self.direct = along.total + across.total, along.direct + across.direct
        self.clouds = along.clouds + across.clouds

    def _solve(self, exponent: complex, inflow: Floats) -> Any:
        try:
            return solve_banded((1, 1), self._band + np.outer([0, exponent + self._discount, 0], self._stays), inflow)
        except (np.linalg.LinAlgError, ValueError):
            raise UnsolvedError from None

    def by_arrivals(self, exponent: complex) -> Any:
        return self._each @ self._solve(exponent, self._entering)

    def by_columns(self, exponent: complex) -> Any:
        return self.direct + self._each @ self._solve(exponent, self._pushed) if self.direct.size else self.direct
