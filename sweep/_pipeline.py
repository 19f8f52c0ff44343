"""The stages that `run` and `theory` go through, in order. Each can be interrupted and resumed."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sweep._backends import cpu, theory
from sweep._cluster.connect import Request
from sweep._cluster.progress import Reporter
from sweep._cluster.stages import Session, Stage, check_disk
from sweep._codegen.theory import MOST_STATES, theory_program
from sweep._errors import InputError, SweepError
from sweep._flags import TheoryStatus
from sweep._jobs import curves
from sweep._jobs.attractors import CarryJob, CoexistenceJob, NearJob
from sweep._jobs.engine import Engine
from sweep._jobs.job import RunJob
from sweep._jobs.refinement import Level
from sweep._jobs.simulator import Simulator
from sweep._jobs.theory import DistributionJob, TheoryJob
from sweep._jobs.trust import TrustJob, on_boundary
from sweep._language.model import Model
from sweep._plan.points import Points
from sweep._plan.sweep import Sweep
from sweep._store import provenance, schema
from sweep._store.lock import exclusive
from sweep._store.store import Store

_EDGES_PER_TASK = 16
_MOST_PASSES = 3  # at one level of refinement


def main_stage(sweep: Sweep) -> Stage:
    model, dims, samples = sweep.model, sweep.points.dims, sweep.settings.samples
    variables = [*(schema.series(model, dims) if samples else []), *schema.verdicts(model, dims)]
    return Stage("run", RunJob(Simulator.of(sweep)), sweep.points, variables, {schema.TIME: samples})


def _theory_job(sweep: Sweep) -> TheoryJob:
    return TheoryJob(sweep.model, theory_program(sweep.model), sweep.fixed)


def _without_series(sweep: Sweep, **changes: float) -> Simulator:
    return Simulator.of(sweep, series="none", samples=0, **changes)


@contextlib.contextmanager
def _opened(
    sweep: Sweep,
    first: Stage,
    path: Path,
    request: Request,
    reporter: Reporter,
    overwrite: bool,
    compile_kernel: Callable[[], object],
) -> Iterator[tuple[Session, Store]]:
    """Check all that can be checked, then lock the store. Nothing is replaced before there is a back end."""

    def compile_ahead() -> None:
        with contextlib.suppress(Exception):  # the first task will meet the same error, and report it
            compile_kernel()

    schema.check_names(sweep.model, tuple(sweep.points.values), sweep.file)
    path = path.resolve()
    session = Session(request, path, sweep.file, reporter, sweep.block_size)
    try:
        if not provenance.existing(path, sweep, overwrite=overwrite):
            check_disk(first, path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with exclusive(path), contextlib.closing(session):
            if request.is_embedded:
                threading.Thread(target=compile_ahead).start()  # while the store is being made
            if not provenance.existing(path, sweep, overwrite=overwrite):
                session.cluster  # noqa: B018
            store = provenance.open_or_create(path, sweep, overwrite=overwrite)
            yield session, store
            if store.attrs["sweep_text"] != sweep.text:
                store.attrs["sweep_text"] = sweep.text
                store.commit()
            store.sweep_up()
    except OSError as error:
        raise SweepError(
            f"cannot write {error.filename or path}: {error.strerror or error}. "
            "Finished blocks are kept; mend this and run the same command again"
        ) from None


def _claim(store: Store, key: str, value: str | int, section: str) -> None:
    """Note the setting that a stage rests on, and refuse another."""
    if store.attrs.setdefault(key, value) != value:
        raise InputError(
            f"{store.path}: this store's [{section}] was run with {store.attrs[key]!r}, not {value!r}; "
            "choose another output, or replace it with --overwrite"
        )


def _labels(store: Store, model: Model) -> NDArray[np.int64]:
    """A number for each verdict: the regime, and above its bits which species persist."""
    labels = store["regime"].read().astype(np.int64)
    for bit, name in enumerate(model.species):
        labels |= (store[f"{name}_persists"].read() == 0).astype(np.int64) << (8 + bit)
    return labels


def _seek_attractors(sweep: Sweep, session: Session, store: Store) -> None:
    model, points, along = sweep.model, sweep.points, sweep.extras.along
    simulator = _without_series(sweep)
    if sweep.extras.near_steady_state:
        job = NearJob(simulator, _theory_job(sweep))
        _forget_coexistence(store, "near")
        session.run(Stage("near steady state", job, points, schema.other_start(model, points.dims, "near")), store)
    for start in ("up", "down") if along else ():
        assert along is not None
        _claim(store, "carried_along", along, "attractors")
        _forget_coexistence(store, start)
        axis, falling = points.dims.index(along), bool(points.values[along][0] > points.values[along][-1])
        carry = CarryJob(simulator, axis, falling != (start == "down"), f"_{start}")
        variables = schema.other_start(model, points.dims, start)
        session.run(Stage(f"{start} {along}", carry, points, variables, whole_axis=axis), store)

    suffixes = ["", *(f"_{start}" for start in schema.STARTS if f"regime_{start}" in store)]
    names = [variable.name.removesuffix("_up") for variable in schema.other_start(model, points.dims, "up")]
    found = [{name: store[name + suffix] for name in names} for suffix in suffixes]
    compare = CoexistenceJob(list(found), [output.name for output in model.outputs], model.species)
    session.run(Stage("compare", compare, points, schema.coexistence(points.dims), block_points=2**17), store)


def _forget_coexistence(store: Store, start: str) -> None:
    """A new kind of start outdates the comparison of those before it."""
    if f"regime_{start}" not in store:
        store.remove(["coexisting"])


def _check_trust(sweep: Sweep, session: Session, store: Store) -> None:
    assert sweep.extras.trust is not None
    _claim(store, "trust_cells", sweep.extras.trust, "trust")
    points = sweep.points
    first = {v.name: store[v.name] for v in schema.verdicts(sweep.model, points.dims) if v.name in store}
    wanted = on_boundary(_labels(store, sweep.model)) if sweep.extras.trust == "boundary" else None
    job = TrustJob(_without_series(sweep, tolerance=sweep.settings.tolerance / 4), first)
    session.run(Stage("trust check", job, points, schema.trust(points.dims), wanted=wanted), store)


def _refinement_group(sweep: Sweep, store: Store, name: str, points: Points) -> Store:
    """The runs of one pass are a list of points, in a group of their own."""
    path = store.path / "refinement" / name
    with contextlib.suppress(InputError):
        return Store.open(path)
    Store.new(path.parent, {}).commit()
    return provenance.write_head(path, replace(sweep, points=points))


def _refine(sweep: Sweep, session: Session, store: Store) -> None:
    model, grid, depth = sweep.model, sweep.points, sweep.extras.depth
    if store.attrs.get("refinement_depth", 0) >= depth:
        return
    level = Level(_labels(store, model), np.ones(grid.shape, bool))
    for halvings in range(1, depth + 1):
        level = level.halved()
        for attempt in range(1, _MOST_PASSES + 1):
            if not len(indices := level.wanted()):
                break
            values = {name: grid.at(name, indices[:, k] / 2**halvings) for k, name in enumerate(grid.dims)}
            points = Points(values, False, grid.logarithmic)
            group = _refinement_group(sweep, store, f"{halvings}-{attempt}", points)
            variables = schema.verdicts(model, points.dims)
            session.run(Stage(f"refinement {halvings}", RunJob(_without_series(sweep)), points, variables), group)
            level.record(indices, _labels(group, model))

    was_run, regime = schema.refined(grid.dims)
    store.remove([was_run.name, regime.name, *regime.dims])
    for name, dim, length in zip(grid.dims, regime.dims, level.labels.shape, strict=True):
        axis = replace(schema.parameter(model, name, (dim,), logarithmic=name in grid.logarithmic), name=dim)
        store.put(axis, grid.at(name, np.arange(length) / 2**depth))
    store.put(was_run, level.was_run)
    store.put(regime, level.labels & 0xFF)
    store.attrs["refinement_depth"] = depth
    store.commit()


def run(sweep: Sweep, path: Path, request: Request, reporter: Reporter, *, overwrite: bool) -> None:
    stage, extras = main_stage(sweep), sweep.extras
    if extras.near_steady_state:
        theory_program(sweep.model)  # refuses a model without steady states now, not after the runs
    compile_kernel = (lambda: None) if request.backend == "cuda" else (lambda: cpu.prepare(sweep.program))
    with _opened(sweep, stage, path, request, reporter, overwrite, compile_kernel) as (session, store):
        if sweep.settings.samples and schema.TIME not in store:
            meaning = "time from the end of the run" if sweep.settings.series == "tail" else "time"
            store.put(
                schema.quantity(schema.TIME, (schema.TIME,), meaning, sweep.model.time_unit), sweep.settings.times
            )
        session.run(stage, store)
        if extras.near_steady_state or extras.along:
            _seek_attractors(sweep, session, store)
        if extras.trust:
            _check_trust(sweep, session, store)
        if extras.depth:
            _refine(sweep, session, store)


def _refuse_continuum(sweep: Sweep, job: TheoryJob) -> None:
    """Whether mothers give their offspring different states shows only in their lives, so try a few."""
    if not any(x.is_individual for p in sweep.model.populations for brood in p.broods for x in brood.states.values()):
        return
    corners = {
        name: values[np.linspace(0, len(values) - 1, 3).astype(int)] for name, values in sweep.points.values.items()
    }
    if (job.analyse(corners, 3, Engine())[1].status == TheoryStatus.birth_states_differ).all():
        raise InputError(
            f"{sweep.model.file}: the theory does not cover this model: mothers of different ages give their offspring "
            "different states, so even a steady state has a continuum of states at birth; `sweep run` can simulate it"
        )


def _trace_curves(sweep: Sweep, job: TheoryJob, session: Session, store: Store) -> None:
    edges = curves.Edges.with_changes({name: store[name].read() for name in curves.PICTURE})
    session.reporter.say(f"curves: locating the boundaries on {len(edges.axis):,} edges of the grid")
    fields = curves.assemble(
        sweep.points, session.map(curves.Locator(job, sweep.points), edges.pieces(_EDGES_PER_TASK))
    )
    for variable in schema.curves(sweep.model, sweep.points.dims):
        store.put(variable, fields[variable.name])
    store.commit()


def analyse(sweep: Sweep, path: Path, request: Request, reporter: Reporter, *, overwrite: bool) -> None:
    model, points, ages = sweep.model, sweep.points, sweep.extras.distribution
    job = _theory_job(sweep)
    _refuse_continuum(sweep, job)
    stage = Stage("theory", job, points, schema.theory(model, points.dims), {schema.STATE: MOST_STATES})
    with _opened(sweep, stage, path, request, reporter, overwrite, lambda: theory.prepare(job.program)) as (
        session,
        store,
    ):
        session.run(stage, store)
        if ages and model.populations:
            _claim(store, "distribution_ages", ages, "theory")
            sizes = {schema.AGE: ages} | {f"{p.name}_{schema.KIND}": len(p.broods) for p in model.populations}
            variables = schema.distribution(model, points.dims)
            session.run(Stage("distribution", DistributionJob(job, ages), points, variables, sizes), store)
        if sweep.extras.curves and "boundary_kind" not in store:
            _trace_curves(sweep, job, session, store)
