"""R0, steady states and their stability; their distributions; and the curves at which they change."""

import functools
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from sweep import _limits
from sweep._backends import theory
from sweep._backends.engine import Engine
from sweep._cluster.session import Session, Workload
from sweep._codegen.theory_program import MOST_STATES
from sweep._errors import InputError
from sweep._flags import FORCED, Boundary, TheoryStatus
from sweep._language.model import Model
from sweep._layers.layer import Layer
from sweep._lowering.coverage import is_forced, needs_mesh, require_covered, require_plain
from sweep._plan.points import POINT, plane
from sweep._plan.sweep import Sweep
from sweep._store.schema import Dims, of_output, of_state, parameter, quantity
from sweep._store.store import Store, Variable
from sweep._theory import curves
from sweep._theory.demography import GrowingJob, SensitivityJob
from sweep._theory.lives import DistributionJob, StoredStates, TheoryJob
from sweep._theory.seasons import SeasonsJob
from sweep._theory.seeding import Answerer, Seeding

_STATE, _BOUNDARY, _AGE, _KIND = "steady_state", "boundary_point", "age_class", "newborn_kind"
_PARAMETER, _SENSITIVITY = "parameter", "growth_rate_sensitivity"
_EDGES_PER_TASK = 16
# What the layer of that name adds. It rests on the steady states.
EVOLUTION = (
    *("evolution_status", "invasion_R0", "selection_gradient", "resident_stable", "resident", "mutant"),
    *("singular_trait", "singular_kind", "singular_stable"),
)


def _steady_states(model: Model, dims: Dims) -> list[Variable]:
    rate = f"1/{model.time_unit}" if model.time_unit else ""
    names = [f"{population.name}_" for population in model.populations] if len(model.populations) > 1 else []
    variables = []
    for prefix in ["", *names]:
        variables.append(quantity(f"{prefix}R0", dims, "lifetime offspring in the consumer-free environment"))
        variables.append(quantity(f"{prefix}growth_rate", dims, "growth rate in the consumer-free environment", rate))
    for suffix, own in (("", dims), ("_all", (*dims, _STATE))):
        variables += [of_output(output, f"_steady{suffix}", own, " at the steady state") for output in model.outputs]
        variables.append(quantity(f"eigenvalue_real{suffix}", own, "rightmost root, real part", rate))
        variables.append(quantity(f"eigenvalue_imag{suffix}", own, "rightmost root, imaginary part", rate))
    meaning = "mean age of mothers in the growing population"
    return [
        *variables,
        *(of_output(output, "_stable", dims, " at the stable steady state") for output in model.outputs),
        *(quantity(f"{prefix}generation_time", dims, meaning, model.time_unit) for prefix in ["", *names]),
        Variable("steady_states", dims, "int8", -1, {"long_name": "number of steady states"}),
        Variable.of_flags("theory_status", dims, TheoryStatus, "outcome of the theory"),
    ]


def _distribution(model: Model, dims: Dims) -> list[Variable]:
    variables = []
    for population in model.populations:
        kinds = [f"{population.name}_{_KIND}"] if len(population.broods) > 1 else []
        own = (*dims, *kinds, _AGE)
        variables += [of_state(model, population, state, "_steady", own) for state in population.states]
        variables.append(quantity(f"{population.name}_density_steady", own, "individuals per unit of age"))
    return variables


def _growing(model: Model, dims: Dims) -> list[Variable]:
    variables = []
    for population in model.populations:
        name, kinds = population.name, [f"{population.name}_{_KIND}"] if len(population.broods) > 1 else []
        own = (*dims, *kinds, _AGE)
        variables += [of_state(model, population, state, "_growing", own) for state in population.states]
        variables.append(quantity(f"{name}_density_growing", own, "share of the individuals per unit of age"))
        variables.append(quantity(f"{name}_reproductive_value", own, "reproductive value, in newborns"))
    return variables


def _sensitivity(dims: Dims) -> Variable:
    return quantity(_SENSITIVITY, (*dims, _PARAMETER), "derivative of the growth rate")


def _curves(model: Model, swept: Dims) -> list[Variable]:
    dims = (_BOUNDARY,)
    flags = {"flag_values": list(range(-1, len(model.species))), "flag_meanings": " ".join(["none", *model.species])}
    species = Variable("boundary_species", dims, "int16", -1, {"long_name": "whose existence it bounds"} | flags)
    return [
        *(replace(parameter(model, name, dims, logarithmic=False), name=f"boundary_{name}") for name in swept),
        quantity("boundary_period", dims, "period of the oscillation born at a Hopf point", model.time_unit),
        Variable("boundary_curve", dims, "int32", -1, {"long_name": "number of the curve; its points are in order"}),
        species,
        Variable.of_flags("boundary_kind", dims, Boundary, "kind of bifurcation"),
    ]


def _remove(store: Store, part: list[Variable]) -> None:
    """Remove some variables that are written together, unless the model has their names for its own."""
    if any(store.has_part(variable.name) for variable in part):
        store.remove(variable.name for variable in part)


class Theory(Layer):
    command, key = "theory", "theory"
    title, marks = "theory", rf"theory_status|.+_density_steady|.+_reproductive_value|{_SENSITIVITY}"
    revision = 3
    summaries: ClassVar = {"theory_status": "theory"}
    is_wanted = True

    def __init__(self, sweep: Sweep) -> None:
        super().__init__(sweep)
        section, points = self.section.allow(("curves", "distribution", "guess", "sensitivities")), sweep.points
        self._ages = section.integer("distribution", 2, _limits.TABLE_ROWS) if "distribution" in section else 0
        self._has_sensitivities = section.flag("sensitivities", False)
        self._is_forced = is_forced(sweep.model)
        self._has_curves = (
            section.flag("curves", True)
            and points.is_grid
            and points.size > 1
            and all(points.is_ordered(points.dims[k]) for k in plane(points.shape))
        )

    @staticmethod
    def variables(model: Model, swept: Dims) -> list[Variable]:
        return _steady_states(model, (POINT,))

    def asked_in(self, store: Store) -> dict[str, Any]:
        found = {
            "distribution": store.attrs.get("distribution_ages"),
            "sensitivities": "sensitivities_by" in store.attrs,
        }
        return {key: value for key, value in found.items() if value}

    def _by_age(self) -> list[Variable]:
        return [*_distribution(self.sweep.model, (POINT,)), *_growing(self.sweep.model, (POINT,))]

    def _boundaries(self) -> list[Variable]:
        return _curves(self.sweep.model, tuple(self.sweep.points.values))

    def stored(self) -> list[Variable]:
        return [
            *super().stored(),
            *(self._by_age() if self._ages else []),
            *([_sensitivity((POINT,))] if self._has_sensitivities else []),
            *(self._boundaries() if self._has_curves else []),
        ]

    def labelled(self) -> list[Variable]:
        return [*super().stored(), *self._by_age(), _sensitivity((POINT,)), *self._boundaries()]

    @functools.cached_property
    def _job(self) -> TheoryJob:
        require_covered(self.sweep.lowered)
        if self._is_forced:
            return SeasonsJob.of(self.sweep)
        if needs_mesh(self.sweep.lowered):
            from sweep._theory.meshes import MeshJob  # which loads SciPy

            return MeshJob.of(self.sweep)
        return TheoryJob.of(self.sweep)

    def _workload(self) -> Workload:
        points = self.sweep.points
        variables = _steady_states(self.sweep.model, points.dims)
        return Workload("theory", self._job, points, variables, {_STATE: MOST_STATES})

    def check(self) -> None:
        """Whether mothers give their offspring different states shows only in their lives, so try a few."""
        model, job = self.sweep.model, self._job
        if self._is_forced and "guess" in self.section:
            (self.section.place / "guess").fail("a forced model has no steady state to guess at")
        if self._ages or self._has_sensitivities:
            require_plain(self.sweep.lowered, "`distribution`" if self._ages else "`sensitivities`")
        if self._has_sensitivities and not (model.populations and model.parameters):
            (self.section.place / "sensitivities").fail("this needs a structured population and a parameter")
        states = (x for population in model.populations for brood in population.broods for x in brood.states.values())
        if needs_mesh(self.sweep.lowered) or not any(x.is_individual for x in states):
            return
        some = {name: x[np.linspace(0, len(x) - 1, 3).astype(int)] for name, x in self.sweep.points.values.items()}
        if (job.analyse(some, 3, Engine())[1]["status"] == TheoryStatus.birth_states_differ).all():
            raise InputError(
                f"{model.file}: the theory does not cover this model: mothers of different ages give their offspring "
                "different states, so even a steady state has a continuum of states at birth; "
                "`sweep run` can simulate it"
            )

    def bytes_per_point(self) -> int:
        return self._workload().bytes_per_point()

    def compile(self) -> None:
        self._job.prepare()
        if self._has_sensitivities:
            theory.prepare_derivatives(self._job.program)

    def compute(self, session: Session, store: Store) -> None:
        model, points = self.sweep.model, self.sweep.points
        work, guess = self._workload(), str(self._job.guesses.tolist())
        has_new_guess = "theory_status" in store and guess not in ("[]", store.attrs.get("theory_guess"))
        if self._is_forced:
            store.attrs[FORCED] = True
        session.run(work, store)
        # A second look rewrites every variable, and a finished theory of an earlier release may lack some.
        if not self._is_forced and all(variable.name in store for variable in work.variables):
            self._look_again(session, store, everywhere=has_new_guess)
        if guess != store.attrs.get("theory_guess", "[]"):
            store.attrs["theory_guess"] = guess
            store.commit()
        if self._ages and model.populations:
            self.claim(session, store, "distribution_ages", self._ages, (x.name for x in self._by_age()))
            sizes = {_AGE: self._ages} | {f"{p.name}_{_KIND}": len(p.broods) for p in model.populations}
            job = DistributionJob(self._job, StoredStates.of(self._job, store), self._ages)
            session.run(Workload("distribution", job, points, _distribution(model, points.dims), sizes), store)
            growing = GrowingJob(self._job, self._ages)
            session.run(Workload("stable distribution", growing, points, _growing(model, points.dims), sizes), store)
        if self._has_sensitivities:
            self._differentiate(session, store)
        if self._has_curves and any(variable.name not in store for variable in self._boundaries()):
            self._trace_curves(session, store)

    def _differentiate(self, session: Session, store: Store) -> None:
        names, points = list(self.sweep.model.parameters), self.sweep.points
        self.claim(session, store, "sensitivities_by", " ".join(names), [_PARAMETER, _SENSITIVITY])
        if _PARAMETER not in store:
            store.put_labels(_PARAMETER, _PARAMETER, names)
        variable = _sensitivity(points.dims)
        work = Workload("sensitivities", SensitivityJob(self._job), points, [variable], {_PARAMETER: len(names)})
        session.run(work, store)

    def forget(self, store: Store) -> None:
        self._forget_what_follows(store)
        _remove(store, _growing(self.sweep.model, (POINT,)))
        store.remove([_PARAMETER, _SENSITIVITY] if "sensitivities_by" in store.attrs else [])
        for attribute in ("theory_guess", "theory_seeds", "distribution_ages", "sensitivities_by", "evolution"):
            store.attrs.pop(attribute, None)
        _remove(store, self._workload().variables)

    def _forget_what_follows(self, store: Store) -> None:
        """Remove all that rests on the steady states."""
        _remove(store, _distribution(self.sweep.model, (POINT,)))
        _remove(store, self._boundaries())
        store.remove(EVOLUTION if "evolution" in store.attrs else [])

    def _look_again(self, session: Session, store: Store, *, everywhere: bool) -> None:
        """Each state that is gained is shown to the neighbours in turn, until none gains any."""
        seeding, shape = Seeding(self._job, self.sweep.points, store), self.sweep.points.shape
        if not everywhere and store.attrs.get("theory_seeds") == seeding.digest():
            return
        wanted = seeding.unexplained() | seeding.outdone(np.ones(shape, bool)) | everywhere
        while wanted.any():
            gained = np.zeros(shape, bool)
            for cells, fields in session.map(Answerer(self._job), seeding.questions(wanted)):
                if len(cells):
                    self._forget_what_follows(store)
                    seeding.write(cells, fields, [variable.name for variable in self._workload().variables])
                    gained.flat[cells] = True
            wanted = seeding.outdone(gained)
        store.attrs["theory_seeds"] = seeding.digest()
        store.commit()

    def _trace_curves(self, session: Session, store: Store) -> None:
        points, species = self.sweep.points, self.sweep.model.species
        edges = curves.Edges.with_changes({x: store[x].read() for x in curves.pictured(species)}, species)
        session.reporter.say(f"curves: locating the boundaries on {len(edges.axis):,} edges of the grid")
        locator = curves.Locator(self._job, points, StoredStates.of(self._job, store))
        fields = curves.assemble(points, session.map(locator, edges.pieces(_EDGES_PER_TASK)))
        for variable in _curves(self.sweep.model, points.dims):
            store.put(variable, fields[variable.name])
        store.commit()
