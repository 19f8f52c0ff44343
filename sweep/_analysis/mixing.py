"""Refusing flags that arithmetic has mixed. Halfway between `equilibrium` and `undecided` lies the code of `irregular`.

Flags are stored as small integers. Masking, as by `where`, makes them single precision and keeps their values.
Interpolating makes them double precision, and moves them to coordinates at which nothing was computed.
"""

import numpy as np
import xarray as xr

from sweep._arrays import Floats
from sweep._errors import InputError
from sweep._plan.points import POINT
from sweep._store.origin import computed_values, position_among


def _may_be_mixed(variables: list[xr.DataArray], name: str, computed: Floats) -> bool:
    """Whether whole flags between two computed values of a coordinate may lie on a sloping line from one to the other.

    A line that has one value at two places is flat. So a flag that equals its neighbour there is no mixture. If the
    next one differs even so, then no lines were drawn at all, but steps, as by `method="nearest"`.
    """
    is_doubtful = False
    for flags in variables:
        flags = (flags if name in flags.dims else flags.expand_dims(name)).sortby(name).transpose(..., name)
        values, position = flags.values, position_among(flags[name].values, computed)
        rises, low, high = np.abs(np.diff(values)), np.floor(position), np.ceil(position)
        is_flat = (rises == 0) & (high[1:] - low[:-1] <= 1)
        is_step = (np.sign(rises[..., 1:]) + np.sign(rises[..., :-1]) == 1) & (high[2:] - low[:-2] <= 1)
        if is_step.any():
            return False
        is_sure = np.isnan(values) | (low == high)
        is_sure[..., 1:] |= is_flat
        is_sure[..., :-1] |= is_flat
        is_doubtful |= not is_sure.all()
    return is_doubtful


def _are_mixed(variables: list[xr.DataArray], dataset: xr.Dataset) -> bool:
    if any((flags % 1 > 0).any() for flags in variables):
        return True
    axes = computed_values(dataset.attrs)
    if POINT in dataset.coords:
        axes[POINT] = np.unique([np.floor(dataset[POINT].values), np.ceil(dataset[POINT].values)])
    doubles = [flags for flags in variables if flags.dtype == np.float64]
    return any(
        _may_be_mixed([x for x in doubles if name in x.coords and x[name].dims in ((), (name,))], name, computed)
        for name, computed in axes.items()
    )


def require_unmixed(dataset: xr.Dataset) -> None:
    coded = (x for name, x in dataset.data_vars.items() if "flag_values" in x.attrs or name == "steady_states")
    if (floating := [flags for flags in coded if flags.dtype.kind == "f"]) and _are_mixed(floating, dataset):
        raise InputError(
            f"'{'regime' if 'regime' in dataset else floating[0].name}' and the other flags are codes, which "
            'interpolation or averaging has mixed; use ds.reindex(..., method="nearest") or ds.sel instead'
        )
