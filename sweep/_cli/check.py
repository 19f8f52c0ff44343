"""`sweep check`: what a model or a sweep is, and what it would take."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sweep import _api, _layers
from sweep._backends.launch import Workspace
from sweep._cluster.session import check_disk
from sweep._codegen.simulation import simulation_program
from sweep._language import doubts
from sweep._language.loader import load_model
from sweep._language.model import Model
from sweep._language.spelling import refuse_misspellings
from sweep._lowering import LoweredModel, lower
from sweep._lowering.coverage import obstacle
from sweep._pipeline import Pipeline
from sweep._plan.sweep import Draft
from sweep._reading.section import Place

_MOST_TRIED = 64  # points, for a negative mortality


def size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def _model_lines(lowered: LoweredModel) -> Iterator[str]:
    model = lowered.model
    yield f"model       {model.name}: {model.description}" if model.description else f"model       {model.name}"
    for population in model.populations:
        yield f"population  {population.name}, with {', '.join(population.states)}"
    yield f"outputs     {', '.join(output.name for output in model.outputs)}"
    yield f"theory      {f'not covered: {cause}' if (cause := obstacle(lowered)) else 'covered'}"


def _warn_of(model: Model, fixed: Mapping[str, float], points: Sequence[Mapping[str, float]]) -> None:
    for population in model.populations:
        for point in points:
            if cause := doubts.negative_mortality(model, population, {**fixed, **point}):
                where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
                place = Place(model.file) / "population" / population.name / "mortality"
                place.warn(f"at {where}, {cause}" if where else cause)
                break


def describe(subject: str, content: dict[str, Any]) -> Iterator[str]:
    draft = None if Path(subject).is_dir() else Draft.read(subject)
    if draft and "model" not in draft.data and not {"grid", "points", "design", "run"} & set(draft.data):
        model = load_model(draft.file, Path(), Place(subject))
        refuse_misspellings(model)
        simulation_program(lowered := lower(model))
        _layers.check_names(model, (), subject)
        _warn_of(model, {name: parameter.value for name, parameter in model.parameters.items()}, [{}])
        yield f"{subject}: a valid model"
        yield from _model_lines(lowered)
        yield f"parameters  {', '.join(f'{name} = {p.value:g}' for name, p in model.parameters.items())}"
        return

    sweep = _api.load(subject, content)
    points, settings, bytes_per_point = sweep.points, sweep.settings, Pipeline(sweep, "run").bytes_per_point
    check_disk(bytes_per_point * points.size, Path.cwd())
    block = min(sweep.block_size or 1024, points.size) * bytes_per_point
    cohort_cells = Workspace.of(sweep.program, 8, 8, settings.max_cohorts).cohort_cells
    work = 8 * (cohort_cells + sweep.program.span_cells)
    _warn_of(sweep.model, sweep.fixed, points.extremes(_MOST_TRIED))
    for name in doubts.unused(sweep.model, points.values):
        Place(sweep.file, name).warn("this parameter is swept, but nothing in the model uses it")
    yield f"{subject}: a valid sweep"
    yield from _model_lines(sweep.lowered)
    extent = " x ".join(f"{length} {dim}" for length, dim in zip(points.shape, points.dims, strict=True))
    yield f"points      {points.size:,} ({extent})"
    interval = f"cohort interval {settings.cohort_interval:g}" if settings.cohort_interval else "an interval of its own"
    confirmed = f"confirmed to an accuracy of {settings.accuracy:g}" if settings.retries else "not confirmed"
    yield f"run         up to time {settings.duration:g}, from {interval}; {confirmed}"
    yield f"memory      about {size(3 * min(block, 2**27) + work)} for each thread, at most"
    yield f"disk        {size(bytes_per_point * points.size)} before compression"
