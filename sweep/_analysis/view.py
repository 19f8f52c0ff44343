"""What figures, reports and exports need to know about a dataset, whole or selected."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep._errors import InputError
from sweep._flags import FORCED, Regime, TheoryStatus
from sweep._plan.points import POINT
from sweep._store.origin import DIGEST

# Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
COLOURS = {
    "pending": "#ffffff",
    "extinction": "#d4d4d4",
    "equilibrium": "#56b4e9",
    "cycles": "#e69f00",
    "irregular": "#cc79a7",
    "unbounded": "#009e73",
    "undecided": "#f0e442",
    "failed": "#000000",
}
_LONGEST_NAME = 30


def swept(dataset: xr.Dataset) -> list[str]:
    """The parameters that still vary."""
    return [name for name in dataset.attrs["swept"].split() if name in dataset.coords and dataset[name].size > 1]


def cell_dims(dataset: xr.Dataset) -> list[str]:
    return [name for name in (POINT, *dataset.attrs["swept"].split()) if name in dataset.dims]


def tied(dataset: xr.Dataset) -> list[str]:
    return [name for name in dataset.attrs.get("tied", "").split() if name in dataset.coords]


def point_labels(dataset: xr.Dataset) -> list[str]:
    """The coordinates of text on a list of points, in the order of its columns."""
    names = dict.fromkeys([*dataset.attrs.get("labels", "").split(), *map(str, dataset.coords)])
    texts = (name for name in names if name in dataset.coords and dataset[name].dtype.kind in "OUT")
    return [name for name in texts if dataset[name].dims in ((), (POINT,))]


def outputs(dataset: xr.Dataset) -> list[str]:
    return list(dataset.attrs["outputs"].split())


def cell_variables(dataset: xr.Dataset) -> list[str]:
    """The variables with one value for each cell, the verdicts first."""
    names = [str(name) for name, array in dataset.data_vars.items() if list(array.dims) == cell_dims(dataset)]
    names = [name for name in names if DIGEST not in dataset[name].attrs]  # a cell's origin is no result
    first = [name for name in ("regime", "reason", "period") if name in names]
    return first + sorted(set(names) - set(first), key=str.lower)


def label(name: str, array: xr.DataArray) -> str:
    return f"{name} ({array.attrs['units']})" if "units" in array.attrs else name


def description(name: str, array: xr.DataArray) -> str:
    return re.sub("(, mean on the attractor| at the steady state)$", "", array.attrs.get("long_name", name))


def called(dataset: xr.Dataset, output: str) -> str:
    """In a few words, for a legend."""
    found = (description(output, dataset[x]) for x in (f"{output}_mean", f"{output}_steady") if x in dataset)
    words = next(found, output)
    return output.replace("_", " ") if words == output or len(words) > _LONGEST_NAME else words


def point_names(dataset: xr.Dataset) -> list[str]:
    """Of the points of a list, by the first label that tells any apart. Empty if there is none."""
    columns = ([str(x) for x in np.atleast_1d(dataset[name].values)] for name in point_labels(dataset))
    return next((column for column in columns if len(set(column)) > 1), [])


def is_log(array: xr.DataArray) -> bool:
    return bool(array.attrs.get("scale") == "log")


def flag_words(array: xr.DataArray) -> dict[int, str]:
    return dict(
        zip(map(int, array.attrs.get("flag_values", [])), array.attrs.get("flag_meanings", "").split(), strict=True)
    )


def has_flags(dataset: xr.Dataset, name: str) -> bool:
    """Whether it holds the flags of this name. A model may use the name where no sweep stores those."""
    return name in dataset and "flag_values" in dataset[name].attrs


def fixed_by_selection(dataset: xr.Dataset) -> str:
    names = [name for name in dataset.attrs["swept"].split() if name in dataset.coords and dataset[name].size == 1]
    columns = (set(map(str, np.ravel(dataset[name].values))) for name in point_labels(dataset))
    labels = [column.pop() for column in columns if len(column) == 1]
    return ", ".join([*filter(None, labels), *(f"{name} = {dataset[name].values.item():.4g}" for name in names)])


def require(dataset: xr.Dataset, name: str) -> xr.DataArray:
    if name not in dataset:
        raise InputError(f"the store has no '{name}'; it comes from `sweep run`")
    return dataset[name]


@dataclass(frozen=True)
class Categories:
    """A label for each cell, as an index into the names and colours."""

    index: xr.DataArray
    names: list[str]
    colours: list[str]


def _shaded(colour: str, rank: int) -> str:
    """Darker and lighter by turns."""
    target, share = (0, 0.4) if rank % 2 else (255, 0.6)
    share = 1 - (1 - share) ** ((rank + 1) // 2)
    return "#" + "".join(f"{round(int(colour[k : k + 2], 16) * (1 - share) + target * share):02x}" for k in (1, 3, 5))


def _by_theory(dataset: xr.Dataset) -> Categories:
    count, stable = dataset["steady_states"], (dataset["eigenvalue_real_all"] < 0).any("steady_state")
    doubtful = dataset["theory_status"].isin([TheoryStatus.eigenvalue_not_found, TheoryStatus.incomplete])
    unknown = (count < 0) | (~stable & doubtful)
    names, is_empty = ["no steady state", "stable steady state", "unstable only", "not solved", "pending"], count == 0
    if FORCED in dataset.attrs:
        names[:2], is_empty, stable = ["declines when rare", "grows when rare"], dataset["R0"] <= 1, dataset["R0"] > 1
    index = count.copy(data=np.select([dataset["theory_status"] == 0, unknown, is_empty, stable], [4, 3, 0, 1], 2))
    return Categories(
        index, names, [COLOURS[name] for name in ("extinction", "equilibrium", "cycles", "failed", "pending")]
    )


def categories(dataset: xr.Dataset, variable: str = "regime") -> Categories:
    """The regimes, split by which species are lost where the others persist."""
    if variable == "regime" and "regime" not in dataset and "theory_status" in dataset:
        return _by_theory(dataset)
    regime = require(dataset, variable)
    suffix = "_persists" + variable.removeprefix("regime")
    species = [name for name in outputs(dataset) if name + suffix in dataset][:40]
    codes: NDArray[Any] = regime.fillna(Regime.pending).values.astype(np.int64)  # a masked cell is left blank
    for bit, name in enumerate(species):
        lost = (dataset[name + suffix].values == 0) & (regime.values != Regime.extinction)
        codes = codes | lost.astype(np.int64) << (8 + bit)
    found = sorted(np.unique(codes), key=lambda code: (code & 0xFF, code))
    ranks = sorted({code >> 8 for code in found} | {0})
    index, names, colours = np.zeros(codes.shape, int), [], []
    for position, code in enumerate(found):
        index[codes == code] = position
        absent = ", ".join(called(dataset, name) for bit, name in enumerate(species) if code >> (8 + bit) & 1)
        names.append(Regime(code & 0xFF).name + (f" (absent: {absent})" if absent else ""))
        colours.append(_shaded(COLOURS[Regime(code & 0xFF).name], ranks.index(code >> 8)))
    return Categories(regime.copy(data=index), names, colours)
