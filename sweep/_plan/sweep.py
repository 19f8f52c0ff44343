"""A sweep: a model, its points and its settings, read and checked."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep import _limits, _resources
from sweep._arrays import Floats
from sweep._codegen.program import Program
from sweep._codegen.simulation import simulation_program
from sweep._errors import InputError
from sweep._language.forcing import Forcing
from sweep._language.loader import check_value, load_model, with_formulas
from sweep._language.model import Model
from sweep._language.names import normal_keys
from sweep._language.parser import normal_name
from sweep._language.populations import read_cohorts
from sweep._lowering import LoweredModel, lower
from sweep._paths import local
from sweep._plan.points import (
    Points,
    Tied,
    cross,
    declared_labels,
    point_list,
    read_design,
    read_grid,
    read_points,
    tied_values,
)
from sweep._plan.seasons import in_season
from sweep._plan.settings import Settings, read_settings
from sweep._plan.snapshot import SavedState, Snapshot, cohort_rows
from sweep._reading.section import Place, Section, as_toml, parse_toml, plain
from sweep._reading.text import read_text

_LIST_KEYS = ("points", "design")
POINT_KEYS = ("grid", *_LIST_KEYS)
SINGLE_RUN_KEYS = ("model", "description", "parameters", "initial", "run", "record")

# Finds the final state of an earlier run: (what names it, the cell, the folder, the place).
EarlierRun = Callable[[Any, Mapping[str, Any], Path, Place], SavedState]


@dataclass(frozen=True)
class Sweep:
    file: str
    text: str
    description: str
    lowered: LoweredModel
    simulated: LoweredModel  # the same, but in the season in which the runs start
    program: Program  # of that
    fixed: dict[str, float]  # every parameter that is neither swept nor tied
    tied: dict[str, Tied]  # those that are expressions of others, by their names in the store
    points: Points
    settings: Settings
    sections: Section  # the whole file, for the layers to read their own
    slurm: dict[str, Any] | None
    start: Floats | None  # a packed snapshot, where runs do not start from the model's own values
    elapsed: float  # the time that the seasons have run for by then
    block_size: int | None

    @property
    def model(self) -> Model:
        return self.lowered.model


@dataclass
class Draft:
    """A sweep's content before it is checked, with the parts that did not come as text."""

    file: str
    folder: Path
    data: dict[str, Any]
    text: str | None = None  # None once the data has been changed
    model: Model | None = None
    points: Points | Mapping[str, Any] | None = None
    start: SavedState | None = None
    start_is_known: bool = False
    earlier: Any = None  # a dataset to go on from

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> "Draft":
        """From a file, or from the name of a ready sweep."""
        path = local(source)
        ready = _resources.SWEEPS / f"{path.stem}.toml"
        if not os.path.lexists(path) and ready.stem in {found.stem for found in _resources.SWEEPS.glob("*.toml")}:
            if path != Path(ready.stem):
                raise InputError(f"{path}: there is no such file; the gallery's sweep is named just '{ready.stem}'")
            path = ready
        text = read_text(path, _limits.TOML_BYTES)
        return cls(str(path), path.parent, dict(parse_toml(text, str(path)).data), text)

    def update(self, content: Mapping[str, Any]) -> "Draft":
        """Lay Python values over the content. Tables merge, except those that give the points."""
        self._drop_points({key for key in POINT_KEYS if content.get(key) is not None})
        for key, value in content.items():
            if value is None:
                continue
            self.text = None
            if key == "model":
                self.model = None  # a store's own gives way, and so do the founders that it had in a file
                self.start_is_known &= bool(self.data.get("initial"))
                if isinstance(value, Mapping):
                    self.model, value = load_model(value, self.folder, Place(self.file, key)), "model.toml"
            elif key == "points" and hasattr(value, "keys"):
                self.points, value = value, "points.csv"
            elif key == "initial":
                self.start_is_known = False
                value = dict(value) if isinstance(value, dict) else {"run": value}
                if hasattr(value.get("run"), "data_vars"):
                    self.earlier, value["run"] = value["run"], "earlier.zarr"
            value = plain(value, Place(self.file, key))
            merges = (
                isinstance(value, dict)
                and isinstance(self.data.get(key), dict)
                and key not in ("grid", "design", "initial")
            )
            self.data[key] = self.data[key] | value if merges else value
            if key == "parameters" and isinstance(value, dict) and "grid" not in content:
                self._fix_axes(value)
        return self

    def _drop_points(self, given: set[str]) -> None:
        """New points replace the old. Of a list crossed with a grid, they replace only their own part."""
        is_crossed = bool(self.data.get("grid")) and any(key in self.data for key in _LIST_KEYS)
        if given - {"grid"} or (given and not is_crossed):
            self.points = None
            for key in set(_LIST_KEYS if is_crossed else POINT_KEYS) - given:
                self.data.pop(key, None)
            if "points" not in given:
                self.data.pop("labels", None)

    def _fix_axes(self, names: Mapping[str, Any]) -> None:
        """A parameter that is set from outside the file is no longer swept."""
        if isinstance(grid := self.data.get("grid"), dict):
            fixed = set(map(normal_name, names))
            self.data["grid"] = {name: axis for name, axis in grid.items() if normal_name(name) not in fixed}


def _listed(root: Section, draft: Draft, model: Model, labels: list[str]) -> Points:
    if all(key in root for key in _LIST_KEYS):
        root.place.fail("give only one of [design] and `points`")
    if isinstance(draft.points, Points):
        Section(root.place / "points", draft.points.values).allow(model.parameters)
        return draft.points
    if draft.points is not None:
        return point_list(draft.points, model, root.place / "points", labels)
    if "design" in root:
        return read_design(root.section("design"), model)
    if isinstance(root.get("points"), Mapping):
        return point_list(root.get("points"), model, root.place / "points", labels)
    path = draft.folder / root.text("points")
    return read_points(read_text(path, _limits.CSV_BYTES), str(path), model, labels)


def _points(root: Section, draft: Draft, model: Model) -> Points:
    grid, labels = read_grid(root.section("grid"), model), declared_labels(root, model)
    if not any(key in root for key in _LIST_KEYS):
        return grid
    return cross(_listed(root, draft, model, labels), grid, root.place / "grid")


def _fixed(section: Section, model: Model, points: Points) -> dict[str, float]:
    section = normal_keys(section).allow(model.parameters)
    for name in section:
        if name in points.values:
            (section.place / name).fail("this parameter is swept, so it cannot be fixed too")
        if not isinstance(section.get(name), str):
            check_value(model.parameters[name], section.number(name), section.place / name)
    numbers = (p for p in model.parameters.values() if not isinstance(section.data.get(p.name), str))
    return {p.name: section.number(p.name, p.value) for p in numbers if p.name not in points.values}


def _start(
    section: Section, draft: Draft, lowered: LoweredModel, program: Program, earlier_run: EarlierRun | None
) -> tuple[Floats | None, float]:
    """The packed snapshot, if any, and the time that the seasons have run for."""
    model = lowered.model
    if draft.start_is_known:
        saved = draft.start
        return (None, 0) if saved is None else (saved.read(model, program, section.place).pack(), saved.elapsed)
    section.allow(("run", "at", "cohorts"))
    if "at" in section and "run" not in section:
        (section.place / "at").fail("this chooses a cell of the store that `run` names, so give that too")
    files = normal_keys(section.section("cohorts")).allow([population.name for population in model.populations])
    snapshot, changed, elapsed = Snapshot.initial(program), "run" in section, 0.0
    if "run" in section:
        assert earlier_run is not None
        source = draft.earlier if draft.earlier is not None else section.text("run")
        saved = earlier_run(source, section.section("at").data, draft.folder, section.place / "run")
        snapshot = saved.read(model, program, section.place / "run")
        for life in lowered.lives:
            for key in (*life.acting, *(x.stage for x in life.switches if x.stage and x.stage not in life.lost)):
                if f"{life.name}_{key}" in saved.lost:
                    cause = f"nothing used {key} in that run, so {life.name} did not keep it through their jumps"
                    (section.place / "run").fail(f"{cause}; run it again with a sum that uses {key}")
        elapsed = saved.elapsed if Forcing(model).is_periodic else 0
    for index, (population, layout) in enumerate(zip(model.populations, program.layouts, strict=True)):
        columns = None if "run" in section else population.cohorts
        if population.name in files:
            path = draft.folder / files.text(population.name)
            text = read_text(path, _limits.CSV_BYTES)
            columns = read_cohorts(text, str(path), population, model.time_unit)
        if columns is not None:
            snapshot.trains[index] = Snapshot.initial(program).trains[index]
            snapshot.trains[index][0], changed = cohort_rows(layout.fields, columns), True
    return snapshot.pack() if changed else None, elapsed


def _slurm(root: Section) -> dict[str, Any] | None:
    if "slurm" not in root:
        return None
    root.section("slurm").integer("jobs", 1, 10**5)
    return dict(root.section("slurm").data)


def check(draft: Draft, earlier_run: EarlierRun | None, layers: Iterable[str] = ()) -> Sweep:
    """`layers` names the further sections that the file may have. A store's own draft needs no earlier run."""
    root = Section(Place(draft.file), copy.deepcopy(draft.data))
    if "model" not in root and any(key in root for key in ("population", "environment", "extends")):
        root.place.fail(f'this is a model file; a sweep file names it, as in model = "{Path(draft.file).name}"')
    named = root.allow(dict.fromkeys([*SINGLE_RUN_KEYS, *POINT_KEYS, "labels", *layers, "slurm"])).get("model")
    model = draft.model or load_model(
        named if isinstance(named, Mapping) else root.text("model"), draft.folder, root.place / "model"
    )
    points, parameters, run = _points(root, draft, model), root.section("parameters"), root.section("run")
    fixed = _fixed(parameters, model, points)
    model = with_formulas(model, parameters)
    settings = read_settings(run, root.section("record"), model)
    simulated = lowered = lower(model)
    program = simulation_program(lowered, settings.precision)
    start, elapsed = _start(root.section("initial"), draft, lowered, program, earlier_run)
    if elapsed:
        simulated = lower(in_season(model, elapsed, settings.duration))
        program = simulation_program(simulated, settings.precision)
    return Sweep(
        file=draft.file,
        text=draft.text or as_toml(draft.data, draft.file),
        description=root.text("description", model.description),
        lowered=lowered,
        simulated=simulated,
        program=program,
        fixed=fixed,
        tied=tied_values(model, fixed, points, parameters.place),
        points=points,
        settings=settings,
        sections=root,
        slurm=_slurm(root),
        start=start,
        elapsed=elapsed,
        block_size=run.integer("block_size", 1, 2**20) if "block_size" in run else None,
    )
