"""A second look at the points where the search for steady states may have missed one.

Those are where a run came to rest on no known state, and where a neighbour on the grid knows more states. What a
point is shown depends on the whole grid, never on its block.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Fields, Floats, Indices, Mask
from sweep._backends.engine import Engine
from sweep._compare import SAME_ATTRACTOR, distance_of_states
from sweep._flags import Answer, Regime, TheoryStatus
from sweep._plan.points import Points, regions
from sweep._store.array import by_chunk, read_at
from sweep._store.durable import remove_durably, write_durably
from sweep._store.store import Store
from sweep._theory.lives import StoredStates, TheoryJob

_STARTS = ("", "_near", "_up", "_down")
_POINTS_PER_TASK = 64


@dataclass(frozen=True)
class Question:
    """Some points, by their flat indices, with their parameters and the states near which to look."""

    cells: Indices
    values: dict[str, Floats]
    near: Floats
    merit: NDArray[np.int_]  # of what is known


def _merit(count: NDArray[np.generic], status: NDArray[np.generic]) -> NDArray[np.int_]:
    """More states are better, and then a search that is complete."""
    return np.asarray(2 * count.astype(int) + (status != TheoryStatus.incomplete))


@dataclass(frozen=True)
class Answerer:
    job: TheoryJob

    def __call__(self, question: Question, engine: Engine) -> tuple[Indices, Fields]:
        """The points that have gained, with their new variables."""
        fields = self.job.fields(self.job.analyse(question.values, len(question.cells), engine, question.near)[1])
        gained = _merit(fields["steady_states"], fields["theory_status"]) > question.merit
        return question.cells[gained], {name: values[gained] for name, values in fields.items()}


class Seeding:
    def __init__(self, job: TheoryJob, points: Points, store: Store) -> None:
        self._job, self._points, self._store = job, points, store
        self._states = StoredStates.of(job, store)
        self._starts = [start for start in _STARTS if store.has_part(f"regime{start}")]
        self._axes = [k for k, name in enumerate(points.dims) if name in points.values and points.is_ordered(name)]

    def _attractor(self, start: str, read: Callable[[str], NDArray[np.generic]]) -> Floats:
        """The means of the outputs, with zero for the species that were lost. NaN where a run reached no attractor."""
        model = self._job.lowered.model
        owners = {variable.name: variable.name for variable in model.variables}
        owners |= {name: population.name for population in model.populations for name in population.sums}
        means = np.stack([read(f"{name}_mean{start}") for name in self._job.outputs], axis=-1).astype(float)
        for j, name in enumerate(self._job.outputs):
            if name in owners:
                means[read(f"{owners[name]}_persists{start}") == Answer.no, j] = 0
        means[~np.isin(read(f"regime{start}"), (Regime.equilibrium, Regime.cycles, Regime.irregular))] = np.nan
        return means

    def unexplained(self) -> Mask:
        """Where a run rests on no known state, or keeps moving although none is known."""
        store, found = self._store, np.zeros(self._points.shape, bool)
        for region in regions(found.shape, store["theory_status"].chunks) if self._starts else []:

            def read(name: str, region: tuple[slice, ...] = region) -> NDArray[np.generic]:
                return store[name].read(region)

            states = np.stack([array.read(region) for array in self._states.arrays], axis=-1)
            for start in self._starts:
                means = self._attractor(start, read)[..., None, :]
                matched = (distance_of_states(states, means) <= SAME_ATTRACTOR).any(axis=-1)
                at_rest = read(f"regime{start}") == Regime.equilibrium
                lacking = (store["steady_states"].read(region) <= 0) | (
                    read("theory_status") == TheoryStatus.incomplete
                )
                found[region] |= np.isfinite(means).any(axis=(-1, -2)) & np.where(at_rest, ~matched, lacking)
        return found

    def outdone(self, among: Mask) -> Mask:
        """Where one of these points is a neighbour with more states, or with any if the search was incomplete."""
        count = self._store["steady_states"].read()
        needed = np.where(self._store["theory_status"].read() == TheoryStatus.incomplete, 0, count)
        offered, found = np.where(among, count, 0), np.zeros(count.shape, bool)
        for axis in self._axes:
            offer, need, marks = (np.moveaxis(x, axis, 0) for x in (offered, needed, found))
            marks[1:] |= offer[:-1] > need[1:]
            marks[:-1] |= offer[1:] > need[:-1]
        return found & (count >= 0)

    def digest(self) -> str:
        """Of all that decides which points get a second look."""
        return hashlib.sha256(self._store["steady_states"].read().tobytes() + self.unexplained().tobytes()).hexdigest()

    def questions(self, wanted: Mask) -> Iterator[Question]:
        store, shape, every = self._store, self._points.shape, np.flatnonzero(wanted)
        for cells in np.split(every, range(_POINTS_PER_TASK, len(every), _POINTS_PER_TASK)):

            def read(name: str, cells: Indices = cells) -> NDArray[np.generic]:
                return read_at(store[name], shape, cells)

            place = np.array(np.unravel_index(cells, shape))
            steps = [sign * np.eye(len(shape), dtype=int)[axis, :, None] for axis in self._axes for sign in (-1, 1)]
            around = [cells, *(np.ravel_multi_index(tuple(place + step), shape, mode="clip") for step in steps)]
            near = [self._states.at(np.stack(around, axis=1))]
            near += [self._attractor(start, read)[:, None] for start in self._starts]
            rows = dict(zip(self._points.dims, place, strict=True))
            values = {name: x[rows[self._points.dim_of(name)]] for name, x in self._points.values.items()}
            merit = _merit(read("steady_states"), read("theory_status"))
            yield Question(cells, values, np.concatenate(near, axis=1), merit)

    def write(self, cells: Indices, fields: Fields, names: list[str]) -> None:
        """The last name marks a block as done. It is taken away meanwhile, so that a crash leaves no mixed block."""
        arrays = {name: self._store[name] for name in names}
        self._store.finish(names[-1], is_finished=False)
        for region, chosen, within in by_chunk(arrays[names[-1]], self._points.shape, cells):
            chunks = []
            for name, array in arrays.items():
                values = array.read(region)
                values[within] = fields[name][chosen]
                chunks.append(array.encode(region, values))
            *others, mark = chunks
            remove_durably(mark)
            write_durably({path: data for chunk in others for path, data in chunk.items()})
            write_durably(mark)
        self._store.finish(names[-1])
