import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep._analysis.report import _thinned
from tests.analysis.conftest import HOSTILE
from tests.support import run, words


def test_tidy_csv(store, cli):
    dataset = xr.open_zarr(store)
    assert (
        cli("export", store)[0]
        == cli("export", store, "--table", "series", "--sel", "mu=0.06", "-o", "series.csv")[0]
        == 0
    )
    points, series = (pd.read_csv(name) for name in ("map.csv", "series.csv"))
    assert list(points.columns[:4]) == ["mu", "supply", "decay", "regime"]
    assert points.regime.tolist() == np.ravel(words(dataset.regime)).tolist()
    np.testing.assert_allclose(points.food_mean, dataset.food_mean.values.ravel(), rtol=1e-14)
    np.testing.assert_allclose(series.food, dataset.food[0].values.ravel(), rtol=1e-14)
    assert list(series.columns[:4]) == ["mu", "supply", "decay", "time"]


def test_netcdf_holds_everything(store, cli):
    assert cli("export", store, "-o", "map.nc")[0] == 0
    with xr.open_dataset("map.nc") as copy:
        assert copy.equals(xr.open_zarr(store, chunks=None))
        assert words(copy.sweep.rerun(mu=0.3, supply=1e6, decay=0.5).regime) == "equilibrium"


def test_the_theory_of_a_forced_model_goes_into_netcdf(store):
    sweep.open_store(store).assign_attrs(theory_is_forced=True).sweep.export("forced.nc")
    assert xr.load_dataset("forced.nc").theory_is_forced == 1


def test_a_series_that_the_report_thins_keeps_its_swings():
    """Every tenth sample of the first would be at rest, and the second has one brief outbreak."""
    rows = np.array([np.sin(2 * np.pi * np.arange(1005) / 10), np.arange(1005) == 333])
    cycle, outbreak = _thinned(rows, 10)
    assert np.abs(cycle[:100]) == pytest.approx(np.sin(0.4 * np.pi))
    assert (len(cycle), np.sum(cycle[:100] > 0), np.flatnonzero(outbreak).tolist()) == (101, 50, [33])


def test_the_report_in_a_browser(store, cli):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    assert cli("report", store)[0] == 0
    dataset, problems, requests = xr.open_zarr(store), [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_context(offline=True).new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(Path("map.html").resolve().as_uri())
        page.wait_for_selector("body[data-ready]")
        assert page.text_content("#title") == HOSTILE
        assert page.evaluate("window.hacked") is None
        assert page.locator("img, b").count() == 0

        box = page.locator("#map").bounding_box()
        page.click("#map", position={"x": box["width"] - 25, "y": box["height"] - 50})
        assert page.text_content("#cell") == "mu = 0.06, supply = 1e+6, decay = 0.5: cycles"
        assert f"period{float(dataset.period[0, -1, 0]):.5g} d" in page.text_content("#values")
        blue = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.filter((v, i, d) => i % 4 == 2 && v > 150 && d[i - 2] < 50).length"
        assert page.locator("#dynamics canvas").first.evaluate(blue) > 500

        page.keyboard.press("ArrowUp")
        page.locator("select").last.select_option(index=1)
        assert page.text_content("#cell") == "mu = 0.12, supply = 1e+6, decay = 0.4: equilibrium"
    assert problems == []
    assert len(requests) == 1


def test_the_refined_map_as_a_table(store, cli):
    assert "has no refined map" in cli("export", store, "--table", "refined")[1]
    grid = {"mu": [0.3, 0.9], "supply": [4e4, 2e5]}
    dataset = run(model="daphnia_chemostat", grid=grid, refine={"depth": 1}, output="fine.zarr")
    assert cli("export", "fine.zarr", "--table", "refined")[0] == 0
    table = pd.read_csv("fine.csv")
    assert list(table) == ["mu", "supply", "regime", "was_run"]
    np.testing.assert_allclose(table[["mu", "supply"]], [(x, y) for x in (0.3, 0.6, 0.9) for y in (4e4, 1.2e5, 2e5)])
    assert table.regime.tolist() == np.ravel(words(dataset.regime_refined)).tolist()
    assert table.regime.nunique() > 1
    part = dataset.sel(supply=2e5).sweep.table("refined")
    assert part.regime.tolist() == table.regime[table.supply == 2e5].tolist()


def test_the_cohorts_of_a_run_add_up_to_its_population(store, cli):
    assert "choose one cell" in cli("export", store, "--table", "cohorts")[1]
    cell = ("--sel", "mu=0.3", "--sel", "supply=1e6", "--sel", "decay=0.5")
    assert cli("export", store, "--table", "cohorts", *cell)[0] == 0
    table, dataset = pd.read_csv("map.csv"), sweep.open_store(store).sel(mu=0.3, decay=0.5).isel(supply=-1)
    assert list(table)[:7] == ["mu", "supply", "decay", "population", "number", "length", "age"]
    assert table.number.sum() == pytest.approx(float(dataset.daphnia_mean), rel=0.02)
    single = dataset.sweep.rerun(frames=3, run={"duration": 40})
    totals = single.sweep.table("cohorts").groupby("time").number.sum()
    assert len(totals) == 3
    np.testing.assert_allclose(totals, np.interp(totals.index, single.time, single.daphnia), rtol=0.02)


def test_cells_are_selected_by_the_name_of_their_regime(store):
    dataset = sweep.open_store(store)
    named = np.array(words(dataset.regime))
    assert 0 < dataset.sweep.is_regime("cycles").sum() == dataset.period.notnull().sum()
    np.testing.assert_array_equal(
        dataset.sweep.is_regime("cycles", "equilibrium"), np.isin(named, ["cycles", "equilibrium"])
    )
    with pytest.raises(sweep.InputError, match="did you mean 'cycles'"):
        dataset.sweep.is_regime("cycle")
    with pytest.raises(sweep.InputError, match="does not hold regimes"):
        dataset.sweep.is_regime("cycles", var="reason")
