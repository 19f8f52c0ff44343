"""A user's observations, laid over a figure."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from sweep import _limits
from sweep._analysis import view
from sweep._analysis.tags import Tags
from sweep._arrays import Floats
from sweep._errors import InputError
from sweep._reading import dates, units
from sweep._reading.columns import of_frame
from sweep._reading.numbers import is_missing
from sweep._reading.section import Place
from sweep._reading.table import read_table
from sweep._reading.text import read_text
from sweep._store.provenance import draft_from

Observed = str | os.PathLike[str] | Mapping[str, Any]  # a table's file, or its columns, as in a data frame

_LABELS = ("label", "site", "name", "species")


@dataclass(frozen=True)
class Panel:
    axes: Axes
    x: str
    y: str
    is_framed: bool  # whether its limits must stay
    facets: dict[str, tuple[xr.DataArray, int]] = field(default_factory=dict)  # all their values, and which it shows


def _dated(texts: Mapping[str, list[str]], dataset: xr.Dataset, place: Place) -> dict[str, Floats]:
    """The column `time` in the model's terms, if the times are dates."""
    name = next((name for name in dates.TIME_COLUMNS if name in texts), None)
    if name is None:
        return {}
    if months := dates.as_months(cells := dates.written_times(texts, name)):
        (place / name).fail(f"these look like months, which would be read as numbers; write them like {max(months)}")
    if not dates.are_dates(cells):
        return {}
    rows = [row for row, cell in enumerate(cells) if not is_missing(cell) and cell != "NaT"]
    places = [Place(place.file, f"row {row + 1} of column '{name}'") for row in rows]
    moments = dates.read_dates([cells[row] for row in rows], places)
    model = draft_from(dataset.attrs, "dataset").model
    if not (model and model.first_date and (seconds := units.seconds_in(model.time_unit))):
        place.fail("the model has no table with dates, so its time 0 has no date; give a column `time` of numbers")
    times = np.full(len(cells), np.nan)
    times[rows] = [(moment - model.first_date).total_seconds() / seconds for moment in moments]
    return {"time": times}


def _units_of(name: str, dataset: xr.Dataset) -> str:
    """Of an axis: a parameter, the time or an output."""
    arrays = (dataset[x] for x in (name, f"{name}_mean", f"{name}_steady") if x in dataset.variables)
    return next((str(array.attrs.get("units", "")) for array in arrays), "")


def _table(source: Observed, names: Sequence[str], titles: Sequence[str], dataset: xr.Dataset) -> dict[str, Any]:
    clocks = [x for x in dates.TIME_COLUMNS if x == "time" or x not in names] if "time" in names else []
    if isinstance(source, str | os.PathLike):
        text, file = read_text(Path(source), _limits.CSV_BYTES), os.fspath(source)
        table = read_table(text, file, [*names, *titles, *clocks], others=True, gaps=True, as_text=[*titles, *clocks])
        if not (dated := _dated(table.texts, dataset, Place(file))):
            table = read_table(text, file, [*names, *titles], others=True, gaps=True, as_text=titles)
        for name, stated in table.units.items():
            if name in table and units.differ(stated, own := _units_of(name, dataset)):
                Place(file, name).fail(
                    f"the header says {stated}, but the figure has {own}, and units are not converted; "
                    f"convert the column, and head it '{name} ({own})'"
                )
        return {**table, **table.texts, **dated}
    if not hasattr(source, "keys"):
        raise InputError(f"observed: expected a file, a data frame or a dict of columns, found {type(source).__name__}")
    source = of_frame(source, Place("observed"))
    texts = {name: [str(cell) for cell in np.atleast_1d(source[name])] for name in clocks if name in source}
    return {name: source[name] for name in (*names, *titles) if name in source} | _dated(
        texts, dataset, Place("observed")
    )


def _columns(source: Observed, names: Sequence[str], dataset: xr.Dataset) -> tuple[dict[str, Floats], list[str]]:
    titles = [title for title in _LABELS if title not in names]
    given = _table(source, names, titles, dataset)
    try:
        columns = {name: np.array(given[name], ndmin=1) for name in names if name in given}
        if any(column.dtype.kind in "Mm" for column in columns.values()):
            raise TypeError
        columns = {name: column.astype(float) for name, column in columns.items()}
    except (TypeError, ValueError):
        raise InputError(f"observed: the columns among {', '.join(names)} must hold numbers") from None
    labels = next(([str(x) for x in np.atleast_1d(given[title])] for title in titles if title in given), [])
    if len({column.shape for column in columns.values()} | ({(len(labels),)} if labels else set())) > 1:
        raise InputError("observed: the columns must have one length")
    return columns, labels


def _shown_in(panel: Panel, columns: Mapping[str, Floats]) -> Any:
    """Each row goes to the facet that is nearest to it, or to all if it does not say."""
    shown = np.isfinite(columns[panel.x] + columns[panel.y])
    for name, (values, index) in panel.facets.items():
        if name in columns:
            scale = np.log if view.is_log(values) else np.asarray
            shown &= np.abs(scale(columns[name])[:, None] - scale(values.values)).argmin(axis=1) == index
    return shown


def lay_over(panels: Sequence[Panel], source: Observed, dataset: xr.Dataset, tags: Tags) -> list[Artist]:
    names = list(dict.fromkeys(name for panel in panels for name in (panel.x, panel.y, *panel.facets)))
    columns, labels = _columns(source, names, dataset)
    fitting = [panel for panel in panels if panel.x in columns and panel.y in columns]
    if not fitting:
        pairs = " or ".join(dict.fromkeys(f"{panel.x} and {panel.y}" for panel in panels))
        raise InputError(f"observed: {f'the table needs the columns {pairs}' if pairs else 'this figure takes none'}")
    handles: list[Artist] = []
    is_given, is_seen = False, False
    for panel in fitting:
        axes, limits, shown = panel.axes, panel.axes.axis(), _shown_in(panel, columns)
        x, y = columns[panel.x], columns[panel.y]
        style: dict[str, Any] = {"markerfacecolor": "white", "markeredgecolor": "black", "zorder": 4}
        handles += axes.plot(x[shown], y[shown], "o", label="observed", **style)
        if labels and panel.x != "time":
            tags.add(axes, x[shown], y[shown], np.array(labels)[shown].tolist())
        if panel.is_framed:
            axes.axis(limits)
        left, right, bottom, top = axes.axis()
        is_inside = ((x - left) * (x - right) <= 0) & ((y - bottom) * (y - top) <= 0)
        is_given, is_seen = is_given | shown, is_seen | (shown & is_inside)
    if hidden := np.sum(is_given & ~is_seen):
        warnings.warn(f"observed: {hidden} of the points lie outside the figure", stacklevel=2)
    return handles
