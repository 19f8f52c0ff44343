"""Invasion fitness, the selection gradient and the singular strategies of one trait."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sweep._backends import theory
from sweep._cluster.session import Session, Workload
from sweep._codegen.theory import theory_program
from sweep._flags import Answer, Singular, TheoryStatus
from sweep._language.loader import check_value, of_mutants
from sweep._language.model import Model
from sweep._language.parser import normal_name
from sweep._layers.layer import Layer
from sweep._layers.theory import EVOLUTION, Theory
from sweep._lowering import LoweredModel, lower
from sweep._lowering.coverage import require_plain
from sweep._plan.points import POINT
from sweep._plan.sweep import Sweep
from sweep._reading.section import Section
from sweep._store.schema import Dims, parameter, quantity
from sweep._store.store import Store, Variable
from sweep._theory.evolution import MOST_SINGULAR, EvolutionJob
from sweep._theory.lives import StoredStates, TheoryJob

_RESIDENT, _MUTANT, _SINGULAR = "resident", "mutant", "singular"
_MOST_POINTS = 1000


def _variables(dims: Dims, trait: str, units: str) -> list[Variable]:
    singular = (*dims, _SINGULAR)
    return [
        quantity("invasion_R0", (*dims, _RESIDENT, _MUTANT), "lifetime offspring of a rare mutant"),
        quantity("selection_gradient", (*dims, _RESIDENT), "derivative of invasion_R0 by the mutant's trait"),
        Variable.of_flags("resident_stable", (*dims, _RESIDENT), Answer, "whether it has a stable steady state"),
        quantity("singular_trait", singular, f"singular {trait}", units),
        Variable.of_flags("singular_kind", singular, Singular, "kind of singular strategy"),
        Variable.of_flags("singular_stable", singular, Answer, "whether the resident's steady state is stable"),
        Variable.of_flags("evolution_status", dims, TheoryStatus, "outcome of the search for singular strategies"),
    ]


class Evolution(Layer):
    command, key = "theory", "evolution"
    title, marks = "evolution", "evolution_status"
    revision = Theory.revision  # add to this when it alone changes
    summaries: ClassVar = {"evolution_status": "evolution"}

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep)
        if not self.is_wanted:
            return
        section, model = self.section.allow(("trait", "range", "points", "population")), sweep.model
        populations = [population.name for population in model.populations]
        if not populations:
            section.place.fail("the model has no structured population")
        self._trait = self._named("trait", list(model.parameters))
        if self._trait in sweep.points.values:
            (section.place / "trait").fail("this parameter is swept; a trait must not be")
        is_plain = len(populations) == 1 and "population" not in section
        self._population = 0 if is_plain else populations.index(self._named("population", populations))
        low, high = section.range("range")
        for end in (low, high):
            check_value(model.parameters[self._trait], end, section.place / "range")
        self._traits = np.linspace(low, high, section.integer("points", 2, _MOST_POINTS, 21))

    def _named(self, key: str, choices: list[str]) -> str:
        return Section(self.section.place, {key: normal_name(self.section.text(key))}).choice(key, choices)

    @staticmethod
    def variables(model: Model, swept: Dims) -> list[Variable]:
        return _variables((POINT,), "trait", "")

    def asked_in(self, store: Store) -> dict[str, Any]:
        found = re.fullmatch(r"(\w+) of (\w+): (\d+) points from (\S+) to (\S+)", store.attrs.get("evolution", ""))
        if self.is_wanted or not found:
            return {}
        trait, population, points, *ends = found.groups()
        return {"trait": trait, "population": population, "points": int(points), "range": list(map(float, ends))}

    def _of_trait(self, dims: Dims) -> list[Variable]:
        return _variables(dims, self._trait, self.sweep.model.parameters[self._trait].units)

    def _axes(self) -> list[Variable]:
        axes = (parameter(self.sweep.model, self._trait, (dim,), logarithmic=False) for dim in (_RESIDENT, _MUTANT))
        return [replace(axis, name=axis.dims[0], attrs=axis.attrs | {"trait": self._trait}) for axis in axes]

    def labelled(self) -> list[Variable]:
        return [*self._axes(), *self._of_trait((POINT,))] if self.is_wanted else []

    def check(self) -> None:
        require_plain(self.sweep.lowered, "evolution")

    def bytes_per_point(self) -> int:
        return 8 * len(self._traits) ** 2

    @cached_property
    def _mutant(self) -> LoweredModel:
        return lower(of_mutants(self.sweep.model, self.sweep.sections.section("parameters"), self._trait))

    def compile(self) -> None:
        theory.prepare_derivatives(theory_program(self._mutant))

    def compute(self, session: Session, store: Store) -> None:
        model, traits, job = self.sweep.model, self._traits, TheoryJob.of(self.sweep)
        asked = f"{self._trait} of {model.populations[self._population].name}: {len(traits)} points"
        asked += f" from {traits[0]} to {traits[-1]}"
        if store.attrs.get("evolution") != asked or _RESIDENT not in store or _MUTANT not in store:
            store.remove(EVOLUTION if "evolution" in store.attrs else [])
            store.attrs["evolution"] = asked
            for axis in self._axes():
                store.put(axis, traits)
            store.commit()
        sizes = {_RESIDENT: len(traits), _MUTANT: len(traits), _SINGULAR: MOST_SINGULAR}
        stored, mutant = StoredStates.of(job, store), self._mutant
        work = EvolutionJob(job, stored, self._trait, traits, self._population, mutant, theory_program(mutant))
        points = self.sweep.points
        session.run(Workload("evolution", work, points, self._of_trait(points.dims), sizes), store)
