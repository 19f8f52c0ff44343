"""A population whose individuals follow their rates from each node of its arrivals, and its response.

Let the arrivals and all that individuals read be perturbed as exp(lambda t). Along a leg, the perturbation y of the
states and of the cumulative hazard then obeys y' = (A - lambda) y + B, where A and B are the derivatives of the rates
by the states and by what is read. It delays the coming to a threshold by d. For that long the old rates act instead of
the new, and the flux through the threshold thins by the factor 1 - lambda d.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from sweep._arrays import Floats
from sweep._backends.theory import Trajectories
from sweep._lowering.network import Course, crossed
from sweep._theory.mesh.sample import Emission, Sample, Scene

_PAST = 1e-9  # of a leg so far: those who jump at a threshold arrive this far beyond it, and so do not cross it again
_FEWEST = 1e-30  # who stay at a threshold


@dataclass(frozen=True)
class _Thresholds:
    """The points just past each, and what happens there. Gradients are by y at the point before, and by the columns."""

    after: Any
    delay: Floats
    log_staying: Floats
    its_gradient: Floats
    sample: Sample


class Legs:
    def __init__(self, course: Course, scene: Scene, found: Trajectories, arriving: Floats, discount: float) -> None:
        """`arriving` has the rate of arrival at each leg. `discount` is an extra death rate."""
        self._course, self._found, self._legs = course, found, len(arriving)
        self._fields = fields = len(course.states) + 1
        self._is_first = np.diff(found.leg, prepend=-1) > 0
        self._time = found.states[:, -1] - found.states[self._is_first, -1][found.leg]
        sample = Sample(scene, course, found.states).set_sides(found.sides.T)
        rates = np.column_stack([sample.value(x) for x in (*course.growth, course.loss)])
        at = self._thresholds(scene, rates)
        after, before = at.after, at.after - 1

        log_survival = -found.hazard - discount * self._time
        passed = np.cumsum(np.bincount(after, at.log_staying, len(log_survival)))
        self._survival = np.exp(log_survival + passed - passed[self._is_first][found.leg])
        density = arriving[found.leg] * self._survival
        along = Emission(sample, course.flows, density * found.weight)
        self.backflow = sample.backflow(course, density * found.weight)
        drift = _PAST * self._time[before, None] * rates[before, :-1]
        across = Emission(at.sample, course.crossing_flows, density[before], drift)
        self.total, self.direct = along.total + across.total, along.direct + across.direct
        self.clouds = along.clouds + across.clouds
        self._prepare(sample, rates, at)

        # What each point, and then each threshold, adds for each who arrives at its leg.
        each = along.each
        self._sources = np.concatenate([each.col, before[across.each.col]])
        self._rows = np.concatenate([each.row, across.each.row])
        self._amounts = np.concatenate([each.data * found.weight[each.col], across.each.data])
        self._amounts *= self._survival[self._sources]

        by_state, columns = across.by_state, (fields * before[:, None] + np.arange(fields)).ravel()
        entries = ((along.by_state.row, by_state.row), (along.by_state.col, columns[by_state.col]))
        data = np.concatenate([along.by_state.data, by_state.data])
        self._by_state = sparse.coo_array((data, tuple(map(np.concatenate, entries))), along.by_state.shape)
        self._before, self._delay = before, at.delay
        self._thinning = (across.each * -density[before]).tocsr()
        goes_on = np.append(~self._is_first[1:], False)[after]
        shift = np.concatenate([density[before], -density[after] * goes_on])
        events = np.arange(len(after))
        longer = sparse.csr_array((shift, (np.append(before, after), np.tile(events, 2))), (sample.count, len(after)))
        later = (rates[before].ravel(), (np.arange(len(columns)), np.repeat(events, fields)))
        self._by_delay = each @ longer + by_state @ sparse.csr_array(later, (len(columns), len(after)))

    def _thresholds(self, scene: Scene, rates: Floats) -> _Thresholds:
        course, found = self._course, self._found
        after = np.flatnonzero(found.is_past_a_threshold)
        old, new, has_moved = found.sides[after - 1], found.sides[after], self._time[after] > 0
        flipped, taken, crossings = (old != new) & has_moved[:, None], np.zeros(len(after), bool), {}
        for index, x in enumerate(course.life.crossings):
            is_crossed = (new[:, x.switch] == x.is_on) & (flipped[:, x.switch] | x.is_certain) & ~taken
            taken |= is_crossed & x.is_certain
            crossings[crossed(index)] = is_crossed
        sample = Sample(scene, course, found.states[after], crossings).set_sides(new.T)

        def with_hazard(gradient: Floats) -> Floats:
            return np.insert(gradient, sample.states, 0, axis=1)

        delay = np.zeros((len(after), sample.width))
        for k in np.flatnonzero(flipped.any(axis=0)):
            gradient = sample.gradient(course.distances[k])
            speed = np.sum(gradient[:, : sample.states] * rates[after - 1, :-1], axis=1)
            delay = np.where((flipped[:, k] & (speed != 0))[:, None], -gradient / speed[:, None], delay)
        staying = np.maximum(sample.value(course.staying), _FEWEST)
        gradient = with_hazard(sample.gradient(course.staying) / staying[:, None])
        return _Thresholds(after, with_hazard(delay), np.log(staying), gradient, sample)

    def _prepare(self, sample: Sample, rates: Floats, at: _Thresholds) -> None:
        """By the trapezoid rule, y at a point is exp(-lambda h) (carried y before + early) + late."""
        fields, one = self._fields, np.eye(self._fields)
        slopes = np.stack([sample.gradient(x) for x in (*self._course.growth, self._course.loss)], axis=1)
        self._gaps = np.where(self._is_first, 0, np.diff(self._time, prepend=0))
        slopes, half = np.insert(slopes, sample.states, 0, axis=2), self._gaps[:, None, None] / 2
        late, early = half * slopes, half * np.roll(slopes, 1, axis=0)
        early[..., :fields] += one
        is_coupled = late[:, :-1, :fields].any()  # if not, the states alter only the hazard, and the inverse is plain
        implicit = np.linalg.inv(one - late[..., :fields]) if is_coupled else one + late[..., :fields]
        early, late = implicit @ early, implicit @ late[..., fields:]

        old, new = rates[at.after - 1], np.nan_to_num(rates[at.after])
        jump = (old - new)[..., None] * at.delay[:, None]
        jump[:, -1] -= at.its_gradient + np.sum(at.its_gradient[:, :fields] * old, axis=1)[:, None] * at.delay
        early[at.after] += jump
        early[self._is_first] = 0
        self._early, self._late = early[..., fields:], late
        self._band = np.zeros((2 * fields, len(early), fields))
        for i, j in np.ndindex(fields, fields):
            self._band[fields + i - j, :-1, j] = -early[1:, i, j]

    def by_arrivals(self, exponent: complex) -> Any:
        """The response of each unknown to the arrivals at each leg."""
        amounts = self._amounts * np.exp(-exponent * self._time)[self._sources]
        entries = (amounts, (self._rows, self._found.leg[self._sources]))
        return sparse.coo_array(entries, (len(self.total), self._legs)).toarray()

    def by_columns(self, exponent: complex) -> Any:
        """Likewise to what the individuals read."""
        if not self.direct.size:
            return self.direct
        decay = np.exp(-exponent * self._gaps)
        band = (self._band * np.roll(decay, -1)[:, None]).reshape(len(self._band), -1)
        sources = (decay[:, None, None] * self._early + self._late).reshape(band.shape[1], -1)
        y = get_lapack_funcs("tbtrs", (band,))(band, sources, uplo="L", diag="U")[0]
        there = y.reshape(self._late.shape)[self._before]
        delay = np.einsum("ef,efc->ec", self._delay[:, : self._fields], there) + self._delay[:, self._fields :]
        return self.direct + self._by_state @ y + self._by_delay @ delay + exponent * (self._thinning @ delay)
