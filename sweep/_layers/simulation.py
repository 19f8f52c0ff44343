"""The runs from the model's own start: their series and their verdicts."""

import numpy as np
from numpy.typing import NDArray

from sweep._cluster.session import Session, Workload
from sweep._flags import Answer
from sweep._language.model import Model
from sweep._layers.layer import Layer
from sweep._plan.points import POINT
from sweep._simulate.simulator import RunJob, Simulator
from sweep._store import schema
from sweep._store.store import Store, Variable

REGIME_BITS = 8  # of a label


def labels(store: Store, model: Model) -> NDArray[np.int64]:
    """A number for each verdict: the regime, and above its bits which species have vanished."""
    found = store["regime"].read().astype(np.int64)
    for bit, name in enumerate(model.species, REGIME_BITS):
        found |= (store[f"{name}_persists"].read() == Answer.no).astype(np.int64) << bit
    return found


class Simulation(Layer):
    command, key = "run", "run"
    title, marks = "runs", "regime"
    revision = 3
    is_wanted = True

    @staticmethod
    def variables(model: Model, swept: schema.Dims) -> list[Variable]:
        return [*schema.series(model, (POINT,)), *schema.verdicts(model, (POINT,))]

    def _workload(self) -> Workload:
        model, points, samples = self.sweep.model, self.sweep.points, self.sweep.settings.samples
        variables = [*(schema.series(model, points.dims) if samples else []), *schema.verdicts(model, points.dims)]
        return Workload("run", RunJob(Simulator.of(self.sweep)), points, variables, {schema.TIME: samples})

    def bytes_per_point(self) -> int:
        return self._workload().bytes_per_point()

    def compile(self) -> None:
        Simulator.of(self.sweep).prepare()

    def labelled(self) -> list[Variable]:
        """The name of the time depends on the [record] that was run, so it is left as it is."""
        return [*super().labelled(), schema.quantity(schema.TIME, (schema.TIME,), "", self.sweep.model.time_unit)]

    def compute(self, session: Session, store: Store) -> None:
        settings = self.sweep.settings
        if settings.samples and schema.TIME not in store:
            meaning = "time from the end of the run" if settings.series == "tail" else "time"
            store.put(schema.quantity(schema.TIME, (schema.TIME,), meaning, self.sweep.model.time_unit), settings.times)
        session.run(self._workload(), store)
