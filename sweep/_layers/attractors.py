"""Runs from other starts, and whether they reach other attractors."""

from collections.abc import Iterable
from typing import Any, ClassVar

from sweep._cluster.session import Session, Workload
from sweep._flags import Answer, Reason, Regime
from sweep._job import Job
from sweep._language.model import Model
from sweep._language.parser import normal_name
from sweep._layers.layer import Layer
from sweep._layers.simulation import Simulation
from sweep._layers.theory import Theory
from sweep._lowering.coverage import require_plain
from sweep._plan.points import POINT
from sweep._plan.sweep import Sweep
from sweep._reading.section import Section
from sweep._simulate.simulator import Simulator
from sweep._simulate.starts import CarryJob, CoexistenceJob, NearJob
from sweep._store import schema
from sweep._store.store import Store, Variable
from sweep._theory.lives import TheoryJob

STARTS = {"near": "from next to the steady state", "up": "carried upward", "down": "carried downward"}
_COMPARED_AT_ONCE = 2**17  # points; this work is so light that reading dominates it


def _of_start(model: Model, dims: schema.Dims, start: str) -> list[Variable]:
    return [
        *schema.statistics(model, dims, f"_{start}"),
        *schema.persistence(model, dims, f"_{start}"),
        schema.quantity(f"period_{start}", dims, f"period, {STARTS[start]}", model.time_unit),
        Variable.of_flags(f"reason_{start}", dims, Reason, f"why the run ended, {STARTS[start]}"),
        Variable.of_flags(f"regime_{start}", dims, Regime, f"regime, {STARTS[start]}"),
    ]


def _coexisting(dims: schema.Dims) -> Variable:
    return Variable.of_flags("coexisting", dims, Answer, "whether different starts reach different attractors")


class Attractors(Layer):
    command, key = "run", "attractors"
    title, marks = "other starts", "regime_(near|up|down)|coexisting"
    revision = Simulation.revision + Theory.revision  # add to this when it alone changes
    summaries: ClassVar = {f"regime_{start}": words for start, words in STARTS.items()} | {
        "coexisting": "coexisting attractors"
    }

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep)
        self.section.allow(("near_steady_state", "along"))
        self._near, self._along = self.section.flag("near_steady_state", False), ""
        if "along" in self.section:
            self.require_ordered()
            named = Section(self.section.place, {"along": normal_name(self.section.text("along"))})
            self._along = named.choice("along", sweep.points.dims)
            self.require_ordered([self._along])

    @property
    def is_wanted(self) -> bool:
        return self._near or bool(self._along)

    @staticmethod
    def variables(model: Model, swept: schema.Dims) -> list[Variable]:
        return [_coexisting((POINT,))]

    def asked_in(self, store: Store) -> dict[str, Any]:
        found = {"near_steady_state": store.has_part("regime_near"), "along": store.attrs.get("carried_along")}
        return {key: value for key, value in found.items() if value}

    def _of_starts(self, starts: Iterable[str]) -> list[Variable]:
        return [x for start in starts for x in _of_start(self.sweep.model, (POINT,), start)]

    def stored(self) -> list[Variable]:
        starts = (start for start in STARTS if (self._near if start == "near" else self._along))
        return [*super().stored(), *self._of_starts(starts)]

    def labelled(self) -> list[Variable]:
        return [*super().stored(), *self._of_starts(STARTS)]

    def check(self) -> None:
        if self._near:
            require_plain(self.sweep.lowered, "`near_steady_state`")

    def _run_from(
        self, start: str, label: str, job: Job, session: Session, store: Store, axis: int | None = None
    ) -> None:
        if f"regime_{start}" not in store:
            store.remove(["coexisting"])  # a new kind of start outdates the comparison of those before it
        points = self.sweep.points
        variables = _of_start(self.sweep.model, points.dims, start)
        session.run(Workload(label, job, points, variables, whole_axis=axis), store)

    def compute(self, session: Session, store: Store) -> None:
        model, points, along = self.sweep.model, self.sweep.points, self._along
        simulator = Simulator.without_series(self.sweep)
        if self._near:
            self._run_from("near", "near steady state", NearJob(simulator, TheoryJob.of(self.sweep)), session, store)
        if along:
            carried = (x.name for x in self._of_starts(("up", "down")))
            self.claim(session, store, "carried_along", along, carried)
            axis, falling = points.dims.index(along), bool(points.values[along][0] > points.values[along][-1])
            for start in ("up", "down"):
                job = CarryJob(simulator, axis, falling != (start == "down"), f"_{start}")
                self._run_from(start, f"{start} {along}", job, session, store, axis)

        suffixes = ["", *(f"_{start}" for start in STARTS if store.has_part(f"regime_{start}"))]
        names = [variable.name.removesuffix("_up") for variable in _of_start(model, points.dims, "up")]
        found = [{name: store[name + suffix] for name in names} for suffix in suffixes]
        compare = CoexistenceJob(list(found), [output.name for output in model.outputs], model.species)
        session.run(
            Workload("compare", compare, points, [_coexisting(points.dims)], block_points=_COMPARED_AT_ONCE), store
        )
