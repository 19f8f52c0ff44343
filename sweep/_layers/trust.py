"""The trust check: the same runs again at half the cohort interval, by simulation alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sweep._arrays import Fields, Mask
from sweep._backends.engine import Engine
from sweep._cluster.session import Session, Workload
from sweep._compare import distance, only, same_verdict, verdict
from sweep._flags import Answer, Regime, is_decided
from sweep._job import Block, Job
from sweep._language.model import Model
from sweep._layers.layer import Layer
from sweep._layers.simulation import Simulation, labels
from sweep._plan.points import POINT, on_boundary
from sweep._plan.sweep import Sweep
from sweep._simulate.simulator import Simulator
from sweep._store import schema
from sweep._store.store import Array, Store, Variable


@dataclass(frozen=True)
class _Repeat(Job):
    simulator: Simulator
    first: Mapping[str, Array]  # the variables of the main run
    suits_a_gpu = True

    def compute(self, block: Block, engine: Engine) -> Fields:
        points = np.arange(block.size) if block.wanted is None else np.flatnonzero(block.wanted)
        regime, held, change = (np.full(block.size, fill, float) for fill in (Regime.pending, Answer.unknown, np.nan))
        if points.size:
            old = {name: array.read(block.region).ravel()[points] for name, array in self.first.items()}
            rows = self.simulator.rows(block.values, block.size)[points]
            run = self.simulator.run(engine, rows, intervals=old["cohort_interval"] / 2)
            new, peaks = run.quantities(), run.peaks()
            first = verdict(old.__getitem__, peaks, self.simulator.model.species, peaks)
            same = same_verdict(first, new)
            # Without two verdicts there is nothing that could have held.
            held[points] = np.where(is_decided(old["regime"]) & is_decided(run["regime"]), same, Answer.unknown)
            regime[points] = run["regime"]
            has_numbers = np.isfinite([old[f"{name}_mean"] + new[f"{name}_mean"].value for name in peaks]).any(axis=0)
            moved = distance(only(first, "_mean", "_min", "_max", "period"), new)
            change[points] = np.where(has_numbers, moved, np.nan)
        return {"trust_regime": regime, "trust_held": held, "trust_change": change}

    def compute_some(self, block: Block, chosen: Mask, engine: Engine) -> Fields:
        wanted = chosen if block.wanted is None else chosen & block.wanted.ravel()
        return {name: values[chosen] for name, values in self.compute(replace(block, wanted=wanted), engine).items()}


def _variables(dims: schema.Dims) -> list[Variable]:
    change = "largest relative change of a mean, an extreme or the period at half the interval"
    return [
        schema.quantity("trust_change", dims, change),
        Variable.of_flags("trust_regime", dims, Regime, "regime at half the cohort interval"),
        Variable.of_flags("trust_held", dims, Answer, "whether the verdict held at half the cohort interval"),
    ]


class Trust(Layer):
    command, key = "run", "trust"
    title, marks = "trust check", "trust_held"
    revision = Simulation.revision  # add to this when it alone changes
    summaries: ClassVar = {"trust_held": "verdict held at half the interval"}

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep)
        self._cells = self.section.allow(("cells",)).choice("cells", ("all", "boundary"), "all")
        if self._cells == "boundary":
            self.require_ordered()

    @staticmethod
    def variables(model: Model, swept: schema.Dims) -> list[Variable]:
        return _variables((POINT,))

    def asked_in(self, store: Store) -> dict[str, Any]:
        return {"cells": store.attrs["trust_cells"]} if "trust_cells" in store.attrs and not self.is_wanted else {}

    def compute(self, session: Session, store: Store) -> None:
        self.claim(session, store, "trust_cells", self._cells, (variable.name for variable in self.labelled()))
        model, points = self.sweep.model, self.sweep.points
        first = {v.name: store[v.name] for v in schema.verdicts(model, points.dims) if v.name in store}
        simulator = Simulator.without_series(self.sweep, tolerance=self.sweep.settings.tolerance / 4)
        job = _Repeat(replace(simulator, by_theory=False), first)
        wanted = on_boundary(labels(store, model)) if self._cells == "boundary" else None
        session.run(Workload("trust check", job, points, _variables(points.dims), wanted=wanted), store)
