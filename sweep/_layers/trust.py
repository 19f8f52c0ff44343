"""The trust check: the same runs again at half the cohort interval."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Fields, Mask
from sweep._backends.engine import Engine
from sweep._cluster.session import Session, Workload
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

_ANOTHER_PERIOD = 0.25  # a relative change that is no error in a number, but another cycle


@dataclass(frozen=True)
class _Repeat(Job):
    simulator: Simulator
    first: Mapping[str, Array]  # the variables of the main run

    def _change(self, old: Fields, new: Fields) -> NDArray[np.float64]:
        with np.errstate(all="ignore"):
            changes = [np.abs(new["period"] / old["period"] - 1)]
            for output in self.simulator.model.outputs:
                size = np.max(
                    [np.abs(run[f"{output.name}_{key}"]) for run in (old, new) for key in ("min", "max")], axis=0
                )
                for name in (f"{output.name}_{key}" for key in ("mean", "min", "max")):
                    changes.append(np.where(size == 0, 0, np.abs(new[name] - old[name]) / size))
        return np.asarray(np.fmax.reduce(changes))

    suits_a_gpu = True

    def compute(self, block: Block, engine: Engine) -> Fields:
        points = np.arange(block.size) if block.wanted is None else np.flatnonzero(block.wanted)
        regime, held, change = (np.full(block.size, fill, float) for fill in (Regime.pending, Answer.unknown, np.nan))
        if points.size:
            old = {name: array.read(block.region).ravel()[points] for name, array in self.first.items()}
            rows = self.simulator.rows(block.values, block.size)[points]
            new = self.simulator.run(engine, rows, intervals=old["cohort_interval"] / 2).fields()
            verdicts = ["regime", *(f"{name}_persists" for name in self.simulator.model.species)]
            same = np.all([new[name] == old[name] for name in verdicts], axis=0)
            same &= ~(np.abs(new["period"] / old["period"] - 1) > _ANOTHER_PERIOD)
            # Without two verdicts there is nothing that could have held.
            held[points] = np.where(is_decided(old["regime"]) & is_decided(new["regime"]), same, Answer.unknown)
            regime[points], change[points] = new["regime"], self._change(old, new)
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
        job = _Repeat(Simulator.without_series(self.sweep, tolerance=self.sweep.settings.tolerance / 4), first)
        wanted = on_boundary(labels(store, model)) if self._cells == "boundary" else None
        session.run(Workload("trust check", job, points, _variables(points.dims), wanted=wanted), store)
