"""What ties a store to its sweep: the attributes and coordinates that describe it, and reading the sweep back."""

import contextlib
import functools
import json
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep._errors import DamageError, InputError
from sweep._language.loader import parse_model
from sweep._language.model import Model
from sweep._plan import identity
from sweep._plan.points import POINT, Points
from sweep._plan.snapshot import SavedState, signature
from sweep._plan.sweep import Draft, Sweep, check
from sweep._reading.section import as_toml, parse_toml
from sweep._reading.text import Files
from sweep._store import origin, schema
from sweep._store.store import Store, Variable
from sweep._store.trimming import trimmed
from sweep._version import __version__

FORMAT = 2
_OF_RUNS = ("run", "record", "initial")  # the sections on which the theory does not depend
_TEXTS = ("model_text", "model_files", "sweep_text")


@functools.lru_cache(maxsize=2)
def _trimmed(*texts: str) -> dict[str, str]:
    return trimmed(dict(zip(_TEXTS, texts, strict=True)))


def _description(sweep: Sweep, text: str = "") -> dict[str, Any]:
    """`text` stands in for that of the sweep file."""
    texts = _trimmed(sweep.model.text, json.dumps(sweep.model.files), text or sweep.text)
    return {"title": sweep.description, "model_name": sweep.model.name} | texts


def _model(attrs: Mapping[str, Any], file: str) -> Model:
    return parse_model(attrs["model_text"], file, attrs["model_name"], Files(None, json.loads(attrs["model_files"])))


def _data(model: Model) -> list[object]:
    return [model.first_date, *((x.times, x.values) for x in model.tables), *(x.cohorts for x in model.populations)]


def require_repeatable(sweep: Sweep) -> None:
    """Refuse a model whose files would read otherwise once they are trimmed for the store."""
    if not sweep.model.files:
        return
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore")  # they were given for the files themselves
        if _data(_model(_description(sweep), sweep.model.file)) == _data(sweep.model):
            return
    raise InputError(
        f"{sweep.model.file}: the columns that it reads cannot be taken out of {', '.join(sweep.model.files)} for the "
        "store; give each table a CSV file of its own, with just its times and values"
    )


def attributes(sweep: Sweep) -> dict[str, Any]:
    attrs = {"sweep_format": FORMAT, "package_version": __version__, "backend": "cpu"} | _description(sweep)
    attrs |= {
        "sweep_id": identity.digest(sweep),
        "swept": " ".join(sweep.points.values),
        "outputs": " ".join(output.name for output in sweep.model.outputs),
        "parameters": json.dumps(sweep.fixed),
    }
    if sweep.start is not None:
        attrs["initial_state"] = json.dumps(sweep.start.tolist())
        attrs["initial_layout"] = signature(sweep.model, sweep.program)
        attrs["initial_time"] = sweep.elapsed
    return attrs


def check_format(attrs: Mapping[str, Any], name: object) -> None:
    if attrs.get("sweep_format", FORMAT + 1) > FORMAT:
        raise InputError(
            f"{name}: this store has a newer format than pspm-sweep {__version__} reads; upgrade the package"
        )


def _put_companions(store: Store, sweep: Sweep) -> None:
    """The labels of a list and the tied parameters that vary. A label may change while the points stay."""
    labels, tied = sweep.points.labels, {name: x for name, x in sweep.tied.items() if x.dims}
    old_labels, old_tied = _named_by(store, "labels"), _named_by(store, "tied")
    users = [name for name in store.attrs.get("coordinates", "").split() if name not in (*old_labels, *old_tied)]
    store.remove(name for name in old_labels if store[name].read_text() != labels.get(name))
    store.remove(name for name in old_tied if name not in tied)
    for name, column in labels.items():
        if name not in store:
            store.put_labels(name, POINT, column)
    for name, x in tied.items():
        variable = schema.quantity(name, x.dims, x.parameter.description or x.parameter.name, x.parameter.units)
        if name in store:
            store.relabel(name, {"units": None} | variable.attrs)
        else:
            store.put(variable, x.values)
    coordinates = [name for name in dict.fromkeys([*labels, *tied, *users]) if name in store]
    for key, names in {"labels": [*labels], "tied": [*tied], "coordinates": coordinates}.items():
        store.attrs.pop(key, None)
        store.attrs.update({key: " ".join(names)} if names else {})


def _named_by(store: Store, attribute: str) -> list[str]:
    return [name for name in store.attrs.get(attribute, "").split() if name in store.names()]


def put_coordinates(store: Store, sweep: Sweep) -> None:
    """Those that the store lacks. The others get their present labels."""
    points = sweep.points
    for name, values in points.values.items():
        variable = schema.parameter(sweep.model, name, (points.dim_of(name),), logarithmic=name in points.logarithmic)
        if name in store:
            store.relabel(name, {"units": None} | variable.attrs)
        else:
            store.put(variable, values)
    if not points.is_grid and POINT not in store:
        rows = Variable(POINT, (POINT,), "int32", -1, {"long_name": "row of the list of points"})
        store.put(rows, np.arange(points.shape[0]))
    _put_companions(store, sweep)


def write_head(path: Path, sweep: Sweep) -> Store:
    store = Store.new(path, attributes(sweep))
    put_coordinates(store, sweep)
    origin.mark(store, sweep)
    store.commit()
    return store


def _redescribe(store: Store, sweep: Sweep) -> None:
    if "regime" not in store:
        if store.attrs["sweep_id"] != identity.digest(sweep):
            for key in ("initial_state", "initial_layout", "initial_time"):
                store.attrs.pop(key, None)
            store.attrs.update(attributes(sweep) | {"sweep_format": store.attrs["sweep_format"]})
            origin.mark(store, sweep)
    elif store.attrs["sweep_id"] != identity.digest(sweep) and identity.of_runs(old := sweep_of(store), sweep):
        # The runs keep their own settings, and with them the model file that gave their defaults.
        if (old.model.duration, old.model.cohort_interval) == (sweep.model.duration, sweep.model.cohort_interval):
            content = {key: value for key, value in sweep.sections.data.items() if key not in _OF_RUNS}
            content |= {key: value for key, value in old.sections.data.items() if key in _OF_RUNS}
            store.attrs.update(_description(sweep, as_toml(content, sweep.file)))
        return
    store.attrs.update(_description(sweep))


def take_up(store: Store, sweep: Sweep, labelled: Iterable[Variable]) -> None:
    """Give a store the texts and labels of a sweep that means the same."""
    _redescribe(store, sweep)
    put_coordinates(store, sweep)
    labels = {
        x.name: {"units": None} | {key: x.attrs[key] for key in ("long_name", "units") if x.attrs.get(key)}
        for x in labelled
    }
    for group in (store, *map(Store.open, store.groups())):
        group.attrs.update(_trimmed(*(group.attrs[key] for key in _TEXTS)))  # as an earlier release kept more
        for name in labels.keys() & group.names():
            group.relabel(name, labels[name])
        group.commit()


def draft_from(attrs: Mapping[str, Any], name: str) -> Draft:
    """The sweep of a store or a dataset, without any list of points."""
    if "sweep_text" not in attrs:
        raise InputError(f"{name}: this was not made by pspm-sweep, or has lost its attributes")
    check_format(attrs, name)
    content, model = dict(parse_toml(attrs["sweep_text"], name).data), _model(attrs, f"{name} (model)")
    # An earlier release kept [slurm], whose lines would go to a shell without the user ever having seen them.
    text = attrs["sweep_text"] if content.pop("slurm", None) is None else None
    draft = Draft(name, Path(), content, text, model)
    if "initial_state" in attrs:
        values = np.array(json.loads(attrs["initial_state"]), np.float64)
        draft.start = SavedState(values, attrs.get("initial_layout"), float(attrs.get("initial_time", 0)))
    draft.start_is_known = True
    return draft


def _listed(store: Store) -> Points:
    names = [name for name in store.attrs["swept"].split() if store.dims_of(name) == [POINT]]
    logarithmic = frozenset(name for name in names if store.attrs_of(name).get("scale") == "log")
    labels = {name: store[name].read_text() for name in _named_by(store, "labels")}
    return Points({name: store[name].read() for name in names}, False, logarithmic, labels)


def draft_of(store: Store) -> Draft:
    draft = draft_from(store.attrs, str(store.path))
    try:
        draft.points = _listed(store) if "points" in draft.data or "design" in draft.data else None
    except DamageError as error:
        raise DamageError(error.file, error.fault, "`sweep run` with the sweep's own file writes it again") from None
    return draft


def sweep_of(store: Store) -> Sweep:
    draft = draft_of(store)
    return check(draft, None, draft.data)
