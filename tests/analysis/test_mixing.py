"""Flags that interpolation has mixed are refused, and those that were only masked or copied are not."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._flags import Regime
from tests.support import words

USES = {
    "plot": lambda found: found.sweep.plot(output="a.png"),
    "report": lambda found: found.sweep.report("a.html"),
    "table": lambda found: found.sweep.table(),
    "csv": lambda found: found.sweep.export("a.csv"),
    "netcdf": lambda found: found.sweep.export("a.nc"),
    "is_regime": lambda found: found.sweep.is_regime("irregular"),
}


@pytest.fixture
def plane(store):
    return sweep.open_store(store).sel(decay=0.5).drop_dims("boundary_point").load()


@pytest.mark.parametrize("use", USES)
def test_mixed_flags_are_refused(plane, use):
    with pytest.raises(sweep.InputError, match="interpolation or averaging has mixed"):
        USES[use](plane.interp(mu=np.linspace(0.06, 0.3, 12)))


@pytest.mark.parametrize("mu", [0.09, [0.09, 0.15], [0.06, 0.09, 0.12]])
def test_also_where_the_mixture_is_a_whole_number(plane, mu):
    regime = plane.regime.copy(data=np.full(plane.regime.shape, Regime.equilibrium, np.int8))
    regime[1] = Regime.undecided
    mixed = plane[["regime"]].assign(regime=regime).interp(mu=mu)
    mixed["regime"] = mixed.regime.copy(data=mixed.regime.values.round(9))
    assert "irregular" in np.ravel(words(mixed.regime))
    for use in USES.values():
        with pytest.raises(sweep.InputError, match="has mixed"):
            use(mixed)


def test_flags_that_were_masked_or_copied_pass(plane):
    finer, cycles = {"mu": np.linspace(0.06, 0.3, 14)}, plane.sweep.is_regime("cycles")
    moved = xr.concat([plane, plane.assign_coords(mu=plane.mu + 1)], "mu", data_vars="minimal")
    for found, expected in (
        (plane.where(cycles), cycles),
        (plane.where(cycles, np.nan), cycles),
        (moved.where(moved.regime > 1), moved.sweep.is_regime("cycles")),
        (plane.interp(mu=plane.mu), cycles),
        (plane.interp(finer, method="nearest"), cycles.reindex(finer, method="nearest")),
    ):
        assert found.regime.dtype.kind == "f"
        np.testing.assert_array_equal(found.sweep.is_regime("cycles"), expected)
        found.sweep.plot(output="a.png")
