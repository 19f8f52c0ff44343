"""Which cells of another store a sweep may take as its own."""

import math
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Floats, Indices, Mask
from sweep._errors import InputError
from sweep._flags import Answer, Reason, TheoryStatus, is_decided
from sweep._language.expression import evaluator, leaf
from sweep._language.forcing import Forcing
from sweep._plan import identity
from sweep._plan.points import block_shape, regions, shape_of
from sweep._plan.sweep import Sweep
from sweep._store import provenance
from sweep._store.store import Store

# These only limit what is spent on a verdict. All other settings shape it.
_BUDGETS = ("run.duration", "run.retries", "run.max_cohorts", "run.steps_per_interval")
_OLDER = "it was computed by older numerics"
# The parts whose cells depend on their own points alone.
LENDABLE = ("regime", "regime_near", "trust_held", "theory_status")


class _Finder:
    """Finds the points of a sweep by the values of all parameters, whether it swept or fixed them."""

    def __init__(self, sweep: Sweep) -> None:
        points, self._shape = sweep.points, sweep.points.shape
        given = {name: np.array([value]) for name, value in sweep.fixed.items()} | points.values
        self._levels = {name: np.unique(values) for name, values in given.items()}
        self._axes = []  # of each dimension: its parameters, their combinations in order, and where those stand
        for dim in points.dims if points.values else []:
            names = [dim] if dim in points.values else [name for name in points.values if name not in points.dims]
            keys = self._as_keys([np.searchsorted(self._levels[name], points.values[name]) for name in names])
            self._axes.append((names, *np.unique(keys, return_index=True)))

    @staticmethod
    def _as_keys(columns: list[Indices]) -> NDArray[Any]:
        return np.column_stack(columns).astype(np.int64).view(f"V{8 * len(columns)}").ravel()

    def __call__(self, values: Mapping[str, Floats], count: int) -> Indices:
        """Flat indices, and -1 for a point that it lacks."""
        found, cells, nearest = np.ones(count, bool), np.zeros(count, np.intp), {}
        for name, levels in self._levels.items():
            wanted = np.broadcast_to(values.get(name, levels[0]), count)
            above = np.minimum(np.searchsorted(levels, wanted), len(levels) - 1)
            below = np.maximum(above - 1, 0)
            nearest[name] = np.where(wanted - levels[below] < levels[above] - wanted, below, above)
            found &= identity.is_close(wanted, levels[nearest[name]], levels[[0, -1]])
        for length, (names, known, places) in zip(self._shape, self._axes, strict=False):
            keys = self._as_keys([nearest[name] for name in names])
            rank = np.minimum(np.searchsorted(known, keys), len(known) - 1)
            found, cells = found & (known[rank] == keys), cells * length + places[rank]
        return np.where(found, cells, -1)


class Lender:
    """An older store, as seen by one sweep. Its parts go by the variables that mark their blocks."""

    def __init__(self, path: str | os.PathLike[str], sweep: Sweep, revision_of: Callable[[str], int]) -> None:
        """`revision_of` gives that of the numerics, for a variable that marks blocks."""
        self.store, self._sweep, self._revision_of = Store.open(path), sweep, revision_of
        provenance.check_format(self.store.attrs, path)
        self._refusal = ""
        try:
            self._old = provenance.sweep_of(self.store)
        except InputError as error:
            self._refusal = f"its own sweep would now be refused ({error})"
            return
        self.shape, self._find = self._old.points.shape, _Finder(self._old)
        self._durations = sorted(x.settings.duration for x in (self._old, sweep))

    def _is_older(self, mark: str) -> Mask:
        """The cells that other numerics have computed."""
        array, older = self.store[mark], self.store.older_blocks(mark, self._revision_of(mark))
        found = np.zeros(array.shape, bool)
        for region in array.regions() if older else []:
            found[region] = array.file(region).name in older
        return found

    def obstacles(self, mark: str, names: Iterable[str] = ()) -> list[str]:
        """Why no cell of a part with these variables can be taken."""
        if not self.store.has_part(mark):
            return ["it has no such results"]
        found = self._differences(mark) + [_OLDER] * bool(self._is_older(mark).all())
        return found or [f"it lacks {name}" for name in names if name not in self.store][:1]

    def _differences(self, mark: str) -> list[str]:
        if self._refusal:
            return [self._refusal]
        old, new = self._old, self._sweep
        found = list(identity.of_model(old, new))
        if mark == "theory_status":
            if new.sections.section("theory").data.get("guess") not in (
                None,
                old.sections.section("theory").data.get("guess"),
            ):
                found.append("its theory.guess differs")
            return found
        changes, has_series = identity.of_runs(old, new), mark == "regime" and new.settings.samples
        found += [text for key, text in changes.items() if key not in _BUDGETS and (has_series or "record" not in key)]
        if has_series and "record.every" in changes:
            found.append(f"to keep the spacing of its series, add --set record.every={old.settings.every!r}")
        return found if old.settings.retries else [*found, "its runs were not confirmed"]

    def has_theory(self) -> bool:
        """Of this sweep's model, even if that is older and has to be computed again."""
        return "theory_status" in self.store and not self._differences("theory_status")

    def _decided(self, start: str = "") -> Mask:
        """At another duration, only a run that came to its verdict early would do so again."""
        store, (shorter, longer) = self.store, self._durations
        decided = is_decided(store[f"regime{start}"].read()) & ~self._is_older(f"regime{start}")
        if shorter < longer:
            decided &= store[f"reason{start}"].read() != Reason.time_limit
        if self._sweep.settings.duration < longer:
            decided &= not start and store["end_time"].read() <= shorter
        return decided

    def _has_the_same_future(self, values: Mapping[str, Any]) -> Any:
        """Whether the longer duration brings nothing that the shorter one did not have."""
        model, (shorter, longer) = self._sweep.simulated.model, self._durations
        if shorter == longer:
            return True
        forcing, given = Forcing(model), {leaf("parameter", name): value for name, value in values.items()}
        same: Any = not forcing.drifts
        schedules = [(time, math.inf) for time in evaluator(forcing.lone_times)(given)]
        schedules += [(*evaluator([event.first, event.every])(given),) for event in model.events]
        for first, every in schedules:
            same &= (first > longer) | ((first < shorter) & ((every < shorter) | (first + every > longer)))
        return same

    def offer(self, mark: str, causes: set[str]) -> Callable[[Mapping[str, Floats], int], Indices]:
        """What gives, for some points, the cells to take. It notes in `causes` why it gives none for the others."""
        store = self.store
        rules: dict[str, Callable[[], Mask]] = {
            "regime": self._decided,
            "regime_near": lambda: self._decided("_near"),
            "trust_held": lambda: self._decided() & (store[mark].read() != Answer.unknown),
            "theory_status": lambda: np.isin(
                store[mark].read(), (TheoryStatus.solved, TheoryStatus.eigenvalue_is_bound)
            ),
        }
        older, usable = self._is_older(mark).ravel(), rules[mark]().ravel()

        def sources(swept: Mapping[str, Floats], count: int) -> Indices:
            values: dict[str, Any] = {**self._sweep.fixed, **swept}
            cells = self._find(values, count)
            if (cells < 0).any():
                causes.add("it has other parameter values")
            hindrances = {
                _OLDER: older[cells],
                "it has no result there that holds for this sweep": ~usable[cells],
                "the model has an event, switch or drift that only the longer duration sees": np.logical_not(
                    mark == "theory_status" or self._has_the_same_future(values)
                ),
            }
            for cause, is_hindered in hindrances.items():
                if (is_hindered & (cells >= 0)).any():
                    causes.add(cause)
                cells = np.where(is_hindered, -1, cells)
            return cells

        return sources

    def has_any(self, mark: str) -> bool:
        """Whether a single cell of this part can be taken."""
        if self.obstacles(mark):
            return False
        points, sources = self._sweep.points, self.offer(mark, set())
        blocks = regions(points.shape, block_shape(points.shape, 2**16))
        return any((sources(points.within(x), math.prod(shape_of(x))) >= 0).any() for x in blocks)
