import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._plan.points import block_shape, regions
from sweep._store.durable import write_durably
from sweep._store.store import Store, Variable
from tests.support import SMALL, run, theory


def test_plain_xarray_opens_a_store_without_a_warning():
    content = SMALL | {"refine": {"depth": 1}, "trust": {}, "attractors": {"along": "mu"}}
    run(content, "grid.zarr")
    theory(content, "grid.zarr")
    run(model="daphnia_chemostat", points={"mu": [0.2, 0.3]}, output="list.zarr")
    code = (
        "import sys, xarray\nfor name in 'grid', 'list': print(xarray.open_zarr(name + '.zarr').load().regime.dims)\n"
        "assert 'sweep' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("('mu', 'supply')\n('point',)\n", "")
    found = xr.open_zarr("grid.zarr")
    assert found.regime.dtype == found.reason.dtype == np.int8
    assert found.regime.flag_meanings == "pending extinction equilibrium cycles irregular unbounded undecided failed"
    assert found.food.dims == ("mu", "supply", "time")
    assert xr.open_zarr("list.zarr").regime.mu.values.tolist() == [0.2, 0.3]


def test_chunks_read_back_through_zarr_and_by_any_region(tmp_path):
    import zarr

    store, values = Store.new(tmp_path / "a.zarr", {"sweep_format": 1}), np.random.default_rng(1).random((7, 5, 3))
    array = store.add(Variable("x", ("a", "b", "c")), values.shape, (3, 2, 3))
    for region in regions((7, 5), (3, 2)):
        write_durably(array.encode(region, values[region]))
    store.commit()
    np.testing.assert_array_equal(zarr.open_group(store.path, mode="r")["x"][:], values)
    np.testing.assert_array_equal(array.read((slice(2, 7), slice(1, 4))), values[2:7, 1:4])


@pytest.mark.parametrize(("dtype", "fill"), [("float64", np.nan), ("int8", -1), ("string", 0)])
def test_chunks_hold_what_zarr_would_write(tmp_path, dtype, fill):
    """Also beyond the edge of an array, which shows when it is made longer."""
    import zarr

    values = np.random.default_rng(1).integers(9, size=5).astype(str if dtype == "string" else dtype)
    store = Store.new(tmp_path / "a.zarr", {"sweep_format": 2})
    if dtype == "string":
        store.put_labels("x", "a", values := [f"lac n°{x}" for x in values])
    else:
        array = store.add(Variable("x", ("a",), dtype, fill), (5,), (3,))
        write_durably(array.encode((slice(0, 3),), values[:3]) | array.encode((slice(3, 5),), values[3:]))
    store.commit()
    (found := zarr.open_array(store.path / "x", mode="r+")).resize((6,))
    np.testing.assert_array_equal(found[:], [*values, "" if dtype == "string" else fill])


@pytest.mark.parametrize("shape", [(1,), (1000,), (128, 128), (3, 700), (5, 6, 7, 8)])
def test_blocks_tile_the_grid_once(shape):
    covered, block = np.zeros(shape, int), block_shape(shape, 100)
    for region in regions(shape, block):
        covered[region] += 1
    assert (covered == 1).all()
    assert np.prod(block) <= 100


def test_a_store_is_enough_to_repeat_its_sweep():
    Path("inputs").mkdir()
    Path("inputs/light.csv").write_text("time,light\n0,1\n5,2\n")
    Path("inputs/points.csv").write_text("k\n1\n2\n")
    Path("inputs/model.toml").write_text(
        'duration = 300\ncohort_interval = 0.1\n[parameters]\nk = 1\ng = 1\n[table.light]\nfile = "light.csv"\nperiod = 10\n'
        '[environment.x]\ninitial = 1\nrate = "g * light - k * x"'
    )
    Path("inputs/sweep.toml").write_text('model = "model.toml"\npoints = "points.csv"')
    first = run("inputs/sweep.toml", "first.zarr", parameters={"g": 2})
    shutil.rmtree("inputs")
    assert run("first.zarr").identical(first.load())
    assert float(first.sweep.rerun(point=1).x_mean) == pytest.approx(2 * 1.5 / 2, rel=1e-3)


def test_another_sweep_or_another_folder_is_refused_and_left_alone(tmp_path):
    expected = run(SMALL, "out.zarr").load()
    for change in ({"parameters": {"decay": 0.4}}, {"run": {"duration": 100}}, {"grid": {"mu": [0.06]}}):
        with pytest.raises(sweep.InputError, match="different sweep"):
            run(SMALL, "out.zarr", **change)
    assert xr.open_zarr("out.zarr").identical(expected)
    assert run(SMALL, "out.zarr", grid={"mu": [0.3]}, overwrite=True).regime.shape == (1,)

    Path("thesis").mkdir()
    Path("thesis/chapter.txt").write_text("years of work")
    for overwrite in (False, True):
        with pytest.raises(sweep.InputError, match="not a store"):
            run(SMALL, "thesis", overwrite=overwrite)
    assert Path("thesis/chapter.txt").read_text() == "years of work"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.zarr", "thesis"]


def test_theory_and_run_share_a_store_in_either_order():
    run(SMALL, "a.zarr")
    theory(SMALL, "b.zarr")
    assert theory(SMALL, "a.zarr").identical(run(SMALL, "b.zarr"))


def test_a_damaged_mark_is_not_taken_for_done():
    expected = run(SMALL, "out.zarr", run={"block_size": 2}).load()
    Path("out.zarr/regime/c.0.0").write_bytes(b"")
    assert run(SMALL, "out.zarr").equals(expected)
