"""One run in full, with its cohorts, as a dataset."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep import _layers, _limits
from sweep._arrays import Floats
from sweep._backends.engine import Engine
from sweep._cluster.connect import Request, local_backend
from sweep._errors import InputError, suggestion
from sweep._language.model import Population
from sweep._layers.simulation import Simulation
from sweep._paths import local
from sweep._plan.points import POINT
from sweep._plan.settings import duration_and_interval, round_spacing
from sweep._plan.snapshot import SavedState, Snapshot, signature
from sweep._plan.sweep import SINGLE_RUN_KEYS, Draft, Sweep, check
from sweep._reading.section import Place, Section
from sweep._simulate.simulator import Simulator
from sweep._store import origin, provenance, schema
from sweep._store.store import Variable

if TYPE_CHECKING:
    import xarray as xr

_MOST_FRAMES = 2000


def _cohort_columns(
    population: Population, fields: tuple[str, ...], lost: tuple[str, ...], trains: list[Floats | None]
) -> dict[str, Floats]:
    """The living cohorts, youngest first. What is `lost` in a jump is NaN."""
    rows = np.concatenate([train for train in trains if train is not None])
    rows = rows[rows[:, -2] > 0]
    rows = rows[np.argsort(rows[:, fields.index("age")], kind="stable")]
    states = {state: rows[:, fields.index(state)] for state in population.states}
    stages = {stage: (rows[:, fields.index(f"{stage} progress")] >= 0).astype(float) for stage in population.stages}
    return {"number": rows[:, -2]} | states | stages | dict.fromkeys(lost, np.full(len(rows), np.nan))


def _cohort_variables(
    sweep: Sweep, frames: list[tuple[float, Snapshot]], *, history: bool
) -> list[tuple[Variable, Floats]]:
    model, found = sweep.model, []
    for index, (population, layout) in enumerate(zip(model.populations, sweep.program.layouts, strict=True)):
        lost = sweep.lowered.lives[index].lost
        tables = [_cohort_columns(population, layout.fields, lost, snapshot.trains[index]) for _, snapshot in frames]
        for key, final in tables[-1].items():
            dims = (f"{population.name}_cohort",)
            variable = schema.quantity(f"{population.name}_{key}", dims, key)
            variable = schema.of_state(model, population, key, "", dims) if key in population.states else variable
            found.append((variable, final))
            if history:
                padded = np.full((len(tables), max(len(table[key]) for table in tables)), np.nan)
                for row, table in zip(padded, tables, strict=True):
                    row[: len(table[key])] = table[key]
                found.append(
                    (
                        replace(
                            variable, name=f"{variable.name}_history", dims=(schema.FRAME, f"{population.name}_slot")
                        ),
                        padded,
                    )
                )
    return found


def simulate(sweep: Sweep, frames: int = 0, backend: str = "cpu") -> xr.Dataset:
    import xarray as xr

    model = sweep.model
    Place("simulate", "frames").integer(frames, 0, _MOST_FRAMES)
    _layers.check_names(model, (), sweep.file, [Simulation(sweep)])
    provenance.require_repeatable(sweep)
    simulator, engine = Simulator.of(sweep), Engine(local_backend(Request(backend).backend, sweep)[0])
    outcome = simulator.run(engine, simulator.rows({}, 1), frames=max(frames, 1))
    fields, saved = outcome.fields(), outcome.frames[0]
    found = [
        (variable, fields[variable.name][0]) for variable in (*schema.series(model, ()), *schema.verdicts(model, ()))
    ]
    found.append((schema.quantity(schema.TIME, (schema.TIME,), "time", model.time_unit), sweep.settings.times))
    attrs = provenance.attributes(sweep) | {"backend": engine.backend}
    if saved:
        found += _cohort_variables(sweep, saved, history=frames > 1)
        final = schema.quantity(schema.FINAL_STATE, ("final_state_item",), "the state to go on from")
        found.append((final, saved[-1][1].pack()))
        attrs["state_layout"] = signature(model, sweep.program)
    if saved and frames > 1:
        found.append(
            (
                schema.quantity(schema.FRAME, (schema.FRAME,), "time", model.time_unit),
                np.array([time for time, _ in saved]),
            )
        )
    return xr.Dataset({v.name: (v.dims, np.asarray(x).astype(v.dtype), v.attrs) for v, x in found}, attrs=attrs)


def _as_one_run(draft: Draft) -> Draft:
    """The draft of a sweep as that of one run, which is recorded from its start at every interval."""
    assert draft.model is not None
    draft.data = {key: value for key, value in draft.data.items() if key in SINGLE_RUN_KEYS}
    draft.points, draft.text = None, None
    duration, interval = duration_and_interval(
        Section(Place(draft.file, "run"), draft.data.get("run", {})), draft.model
    )
    every = interval * (duration / interval // _limits.SERIES_SAMPLES + 1) if interval else round_spacing(duration / 5)
    draft.data["record"] = {"series": "full", "every": every}
    return draft


def _fixed(dataset: xr.Dataset) -> dict[str, float]:
    return dict(json.loads(dataset.attrs.get("parameters", "{}")))


def _given(dataset: xr.Dataset) -> list[str]:
    """The fixed parameters that a coordinate of the cells gives, as after a join."""
    cells = {dim for name in ("regime", "theory_status") if name in dataset for dim in dataset[name].dims}
    return [
        name for name in _fixed(dataset) if name in dataset.coords.keys() - {POINT} and {*dataset[name].dims} <= cells
    ]


def _parameters(cell: xr.Dataset) -> dict[str, float]:
    """Of one cell. In joined datasets, the attributes are the first one's, and a coordinate may give what differs."""
    fixed = _fixed(cell)
    names = [*cell.attrs["swept"].split(), *_given(cell)]
    open_names = [name for name in names if cell[name].size > 1]
    marks = [cell[name] for name in ("regime", "theory_status") if name in cell]
    if open_names := open_names or [str(dim) for mark in marks[:1] for dim in mark.dims if mark.sizes[dim] > 1]:
        raise InputError(f"selection: choose one cell, with a value for {', '.join(open_names)}")
    return fixed | {name: float(cell[name].values.item()) for name in names}


def _selectable(dataset: xr.Dataset) -> list[str]:
    """The numeric coordinates by which cells are chosen."""
    swept = [name for name in (*dataset.attrs["swept"].split(), *_given(dataset)) if name in dataset.coords]
    return [*swept, "point"] if "point" in dataset.dims else swept


def _labelled(dataset: xr.Dataset, name: str, label: str) -> xr.Dataset:
    known = [str(text) for text in np.ravel(dataset[name].values)]
    if not (rows := [row for row, text in enumerate(known) if text == label]):
        raise InputError(f"selection: no point has the {name} '{label}'{suggestion(label, list(dict.fromkeys(known)))}")
    return dataset.isel(dict.fromkeys(dataset[name].dims, rows if len(rows) > 1 else rows[0]))


def select(dataset: xr.Dataset, selection: Mapping[str, float | str]) -> xr.Dataset:
    """The nearest cells. On a list, labels pick all points that have them, and parameters the nearest of those."""
    choices, scaled = _selectable(dataset), {}
    labels = [name for name in dataset.attrs.get("labels", "").split() if name in dataset.coords]
    chosen = dataset
    for name in filter(selection.__contains__, labels):
        chosen = _labelled(chosen, name, str(selection[name]))
    for name in (name for name in selection if name not in labels):
        if name not in choices:
            raise InputError(f"selection: '{name}' is not a swept parameter{suggestion(name, [*choices, *labels])}")
        values, value = dataset[name], Place("selection", name).number(float(selection[name]))
        low, high = float(values.min()), float(values.max())
        if not low - 0.01 * abs(low) <= value <= high + 0.01 * abs(high):
            raise InputError(
                f"selection: {name} = {value:g} lies outside the sweep, which goes from {low:g} to {high:g}"
            )
        values = chosen[name]
        distance = (
            abs(np.log(values / value) / np.log(high / low + 1e-9))
            if values.attrs.get("scale") == "log"
            else abs(values - value) / (high - low or 1)
        )
        scaled[name] = distance
    totals: dict[Any, Any] = {}
    for distance in scaled.values():
        for dim in distance.dims:
            totals[dim] = totals.get(dim, 0) + distance.values**2
    return chosen.isel({dim: int(np.argmin(total)) for dim, total in totals.items()})


def rerun(
    dataset: xr.Dataset, selection: Mapping[str, float | str], frames: int = 0, run: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Run one cell again from time 0, from nothing but the dataset."""
    draft = provenance.draft_from(dataset.attrs, "dataset")
    values = _parameters(cell := select(dataset, selection))
    origin.require_own(dataset, cell, values)
    return simulate(check(_as_one_run(draft.update({"parameters": values, "run": run})), earlier_run), frames)


def open_dataset(path: str | os.PathLike[str]) -> xr.Dataset:
    from sweep._store import dataset  # which loads xarray

    return dataset.open_dataset(path)


def earlier_run(source: Any, cell: Mapping[str, Any], folder: Path, place: Place) -> SavedState:
    """The final state of a single run, or of one cell of a sweep, which is run again for it."""
    dataset = open_dataset(folder / local(source)) if isinstance(source, str) else source
    if schema.FINAL_STATE not in dataset:
        dataset = rerun(dataset, {name: (place / name).number(value) for name, value in cell.items()})
    if schema.FINAL_STATE not in dataset:
        place.fail("that run failed, so it has no final state")
    has_seasons = "forcing_multiple" in dataset
    elapsed = float(dataset.attrs.get("initial_time", 0) + dataset["end_time"]) if has_seasons else 0.0
    lost = tuple(str(name) for name, x in dataset.data_vars.items() if x.ndim == 1 and x.size and x.isnull().all())
    return SavedState(dataset[schema.FINAL_STATE].values, dataset.attrs["state_layout"], elapsed, lost)
