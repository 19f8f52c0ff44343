"""Refusing flags that arithmetic has mixed. Halfway between `equilibrium` and `undecided` lies the code of `irregular`.

Flags are stored as small integers. Masking, as by `where`, makes them single precision and keeps their values.
Interpolating makes them double precision, and moves them to coordinates at which nothing was computed.
"""

import numpy as np
import xarray as xr

from sweep._errors import InputError
from sweep._plan.points import POINT, Floats
from sweep._store.origin import computed_values, position_among


def _may_be_mixed(flags: xr.DataArray, name: str, computed: Floats) -> bool:
    """Whether a flag lies between two computed values of a coordinate, and equals no neighbour within those two.

    A line that has one value at two places is flat. So equal neighbours, as `method="nearest"` leaves, are no mixture.
    """
    if name not in flags.dims:
        flags = flags.expand_dims(name)
    flags = flags.sortby(name).transpose(..., name)
    values, position = flags.values, position_among(flags[name].values, computed)
    is_flat = (values[..., 1:] == values[..., :-1]) & (np.ceil(position[1:]) - np.floor(position[:-1]) <= 1)
    is_sure = np.isnan(values) | (position % 1 == 0)
    is_sure[..., 1:] |= is_flat
    is_sure[..., :-1] |= is_flat
    return not is_sure.all()


def _are_mixed(flags: xr.DataArray, axes: dict[str, Floats]) -> bool:
    if (flags % 1 > 0).any():
        return True
    names = (name for name in axes if name in flags.coords and flags[name].dims in ((), (name,)))
    return flags.dtype == np.float64 and any(_may_be_mixed(flags, name, axes[name]) for name in names)


def require_unmixed(dataset: xr.Dataset) -> None:
    for name, flags in dataset.data_vars.items():
        if flags.dtype.kind == "f" and ("flag_values" in flags.attrs or name == "steady_states"):
            axes = computed_values(dataset.attrs)
            if POINT in flags.coords:
                axes[POINT] = np.unique([np.floor(flags[POINT].values), np.ceil(flags[POINT].values)])
            if _are_mixed(flags, axes):
                raise InputError(
                    f"'{name}' holds flags, which interpolation or averaging has mixed into codes that mean something "
                    'else; use ds.reindex(..., method="nearest") or ds.sel(..., method="nearest") instead'
                )
