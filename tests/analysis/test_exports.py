import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.analysis.conftest import HOSTILE
from tests.support import words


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
