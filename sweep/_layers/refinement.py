"""Refinement: halving the grid's spacing, with new runs only in cells whose corners disagree."""

import contextlib
import shutil
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Floats
from sweep._cluster.session import Session, Workload
from sweep._errors import InputError
from sweep._flags import Answer, Regime
from sweep._language.model import Model
from sweep._layers.layer import Layer
from sweep._layers.simulation import REGIME_BITS, Simulation, labels
from sweep._plan.identity import is_close
from sweep._plan.points import Points, on_boundary
from sweep._plan.sweep import Sweep
from sweep._simulate.simulator import RunJob, Simulator
from sweep._store import provenance, schema
from sweep._store.store import Store, Variable

_MOST_CELLS = 10**8
_MOST_PASSES = 3  # at one level
_MIXED = -1


@dataclass
class _Level:
    """A grid of verdicts, each from a run or taken from the corners of the cell that it lies in."""

    labels: NDArray[np.int64]
    was_run: NDArray[np.bool_]

    def halved(self) -> "_Level":
        """The next level. The points that must be run are `_MIXED`."""
        labels = self.labels
        for axis in range(labels.ndim):
            coarse = np.moveaxis(labels, axis, 0)
            fine = np.repeat(coarse, 2, axis=0)[:-1]
            fine[1::2] = np.where(coarse[1:] == coarse[:-1], coarse[1:], _MIXED)
            labels = np.moveaxis(fine, 0, axis)
        was_run = np.zeros(labels.shape, bool)
        was_run[(slice(None, None, 2),) * labels.ndim] = self.was_run
        return _Level(labels, was_run)

    def wanted(self) -> NDArray[np.intp]:
        """The indices of the points still to run at this level.

        Besides those in mixed cells, they are the points that only inherited a verdict and have a
        neighbour with another. That follows a boundary that bulges into a cell whose corners agree.
        """
        mixed = self.labels == _MIXED
        return np.argwhere((mixed if mixed.any() else on_boundary(self.labels)) & ~self.was_run)

    def record(self, indices: NDArray[np.intp], labels: NDArray[Any]) -> None:
        self.labels[tuple(indices.T)], self.was_run[tuple(indices.T)] = labels, True


def _is_same(values: Floats, others: Floats) -> bool:
    return values.shape == others.shape and bool(is_close(values, others).all())


class Refinement(Layer):
    command, key = "run", "refine"
    title, marks = "refined map", "regime_refined"
    revision = Simulation.revision  # add to this when it alone changes
    summaries: ClassVar = {"regime_refined": "refined map", "was_run_refined": "refined points that were run"}

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep)
        self._depth = self.section.allow(("depth",)).integer("depth", 0, 12) if self.is_wanted else 0
        if self._depth:
            self.require_ordered(sweep.points.dims)
            if np.prod([(length - 1) * 2.0**self._depth + 1 for length in sweep.points.shape]) > _MOST_CELLS:
                (self.section.place / "depth").fail(f"the refined grid would have more than {_MOST_CELLS:,} cells")

    @staticmethod
    def variables(model: Model, swept: schema.Dims) -> list[Variable]:
        dims, was_run = (
            tuple(f"{name}_refined" for name in swept),
            "whether the point was run, or has its neighbours' regime",
        )
        return [
            Variable.of_flags("was_run_refined", dims, Answer, was_run),
            Variable.of_flags("regime_refined", dims, Regime, "regime on the refined grid"),
        ]

    def asked_in(self, store: Store) -> dict[str, Any]:
        return {"depth": store.attrs["refinement_depth"]} if "refinement_depth" in store.attrs else {}

    def _axes(self) -> list[Variable]:
        model, grid = self.sweep.model, self.sweep.points
        axes = (schema.parameter(model, x, (f"{x}_refined",), logarithmic=x in grid.logarithmic) for x in grid.values)
        return [replace(axis, name=axis.dims[0]) for axis in axes]

    def labelled(self) -> list[Variable]:
        return [*super().labelled(), *self._axes()]

    def _group(self, store: Store, name: str, points: Points) -> Store:
        """The runs of one pass are a list of points, in a group of their own."""
        path = store.path / schema.REFINEMENT / name
        sweep = replace(self.sweep, points=points, tied={})
        with contextlib.suppress(InputError):
            group = Store.open(path)
            # A block that was computed again may have moved a boundary.
            if all(name in group and _is_same(group[name].read(), x) for name, x in points.values.items()):
                provenance.put_coordinates(group, sweep)
                return group
        shutil.rmtree(path, ignore_errors=True)
        Store.new(path.parent, {}).commit()
        return provenance.write_head(path, sweep)

    def compute(self, session: Session, store: Store) -> None:
        model, grid, reached = self.sweep.model, self.sweep.points, store.attrs.get("refinement_depth", 0)
        depth = max(self._depth, reached)
        if not depth or (depth == reached and all(variable.name in store for variable in self.labelled())):
            return
        job, level = (
            RunJob(Simulator.without_series(self.sweep)),
            _Level(labels(store, model), np.ones(grid.shape, bool)),
        )
        for halvings in range(1, depth + 1):
            level = level.halved()
            for attempt in range(1, _MOST_PASSES + 1):
                if not len(indices := level.wanted()):
                    break
                values = {name: grid.at(name, indices[:, k] / 2**halvings) for k, name in enumerate(grid.dims)}
                points = Points(values, False, grid.logarithmic)
                group = self._group(store, f"{halvings}-{attempt}", points)
                group.staging = store.staging
                session.run(Workload(f"refinement {halvings}", job, points, schema.verdicts(model, points.dims)), group)
                level.record(indices, labels(group, model))

        was_run, regime = self.variables(model, grid.dims)
        store.remove([was_run.name, regime.name, *regime.dims])
        for name, axis, length in zip(grid.dims, self._axes(), level.labels.shape, strict=True):
            store.put(axis, grid.at(name, np.arange(length) / 2**depth))
        store.put(was_run, level.was_run)
        store.put(regime, level.labels % 2**REGIME_BITS)
        if not any(x.older_blocks("regime", Simulation.revision) for x in (store, *map(Store.open, store.groups()))):
            store.record_revision(regime.name, self.revision)
        store.attrs["refinement_depth"] = depth
        store.commit()
