"""Tied parameters, labels, and a list crossed with a grid, from the sweep file to the exports."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.support import run, theory

SITES = ["Tjeukemeer", "=1+1", "Müggelsee"]
LAKES = "site,mu,Food,resident\nTjeukemeer,0.3,a,x\n=1+1,0.2,b,x\nMüggelsee,0.25,a,y\n"
SWEEP = """model = "daphnia_chemostat"
points = "lakes.csv"
parameters = { decay = "0.3 + mu * supply / 1e5" }
grid = { supply = [1e5, 1.5e5] }
run = { retries = 1 }
"""
MU, SUPPLY = np.meshgrid([0.3, 0.2, 0.25], [1e5, 1.5e5], indexing="ij")
DECAY = 0.3 + MU * SUPPLY / 1e5


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lakes")
    (folder / "lakes.csv").write_text(LAKES, "utf-8")
    (folder / "s.toml").write_text(SWEEP)
    for command in (run, theory):
        command(folder / "s.toml", folder / "s.zarr")
    return folder


@pytest.fixture
def lakes(made):
    shutil.copytree(made, Path(), dirs_exist_ok=True)
    return sweep.open_store("s.zarr").load()


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_results_are_those_of_the_points_written_out(lakes):
    points = {"mu": MU.ravel(), "supply": SUPPLY.ravel(), "decay": DECAY.ravel()}
    for command in (run, theory):
        plain = command(model="daphnia_chemostat", points=points, run={"retries": 1}, output="plain.zarr")
    assert (lakes.regime.dims, lakes.decay.dims) == (("point", "supply"),) * 2
    np.testing.assert_allclose(lakes.decay, DECAY)
    for name in ("regime", "food_mean", "daphnia_mean", "R0", "food_steady"):
        np.testing.assert_allclose(lakes[name].values.ravel(), plain[name], rtol=1e-6)
    cell = lakes.sweep.rerun(site="=1+1", supply=1.5e5)
    assert float(cell.daphnia_mean) == pytest.approx(float(plain.daphnia_mean[3]), rel=0.01)


def test_a_store_resumes_from_itself_and_takes_up_new_labels(lakes, cli):
    Path("lakes.csv").unlink()
    assert "already done" in cli("run", "s.zarr", "-o", "s.zarr")[1]
    plain = xr.open_zarr("s.zarr")
    assert [plain.coords[name].values.tolist() for name in ("site", "Food_label", "resident_label")] == [
        SITES,
        list("aba"),
        list("xxy"),
    ]
    Path("lakes.csv").write_text("site,mu\nA,0.3\nB,0.2\nC,0.25\n")
    assert "already done" in cli("run", "s.toml")[1]
    plain = xr.open_zarr("s.zarr")
    assert (plain.site.values.tolist(), "Food_label" in plain) == (list("ABC"), False)
    for name in ("site", "decay"):
        next(Path("s.zarr", name).glob("c.*")).write_bytes(b"lost")
    assert cli("run", "s.toml", "--verify")[0] == 0
    assert xr.open_zarr("s.zarr").equals(plain)
    assert "tied: decay = 0.3 + mu * supply / 1e5" in cli("info", "s.zarr")[1]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_coordinate_that_the_user_adds_is_left_alone(lakes, cli):
    xr.Dataset(coords={"depth": ("point", [2.0, 5.0, 8.0])}, attrs=lakes.attrs).to_zarr("s.zarr", mode="a")
    assert cli("run", "s.toml")[0] == 0
    coords = xr.open_zarr("s.zarr").coords
    assert (coords["depth"].values.tolist(), coords["site"].values.tolist()) == ([2, 5, 8], SITES)


def test_reuse_goes_by_the_values_and_the_expression(lakes, cli):
    wider = ("run", "s.zarr", "--set", "grid.supply=[1.5e5, 1.2e5]", "--reuse", "s.zarr", "-o", "wider.zarr")
    assert "reused 3 of 6" in cli(*wider)[1]
    np.testing.assert_array_equal(sweep.open_store("wider.zarr").food_mean[:, 0], lakes.food_mean[:, 1])
    status, text = cli("run", "s.toml", "--set", "decay=0.3 + mu")
    assert (status, "differs in the expression for decay" in text) == (2, True)
    status, text = cli("run", "s.toml", "--set", "supply=1e5")
    assert (status, "a list of mu crossed with a grid of supply, not a list of mu" in text) == (2, True)


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("mu=2 * lb", "parameters.mu: this parameter is swept"),
        ("decay=-mu", "parameters.decay: -0.3 is below the minimum"),
        ("grid.mu=[1]", "grid.mu: this parameter is in the list"),
    ],
)
def test_mistakes(lakes, cli, assignment, cause):
    status, text = cli("check", "s.toml", "--set", assignment)
    assert (status, cause in text) == (2, True), text


def test_trouble_is_reported_at_its_own_cell(lakes, cli):
    text = cli("run", "s.toml", "--set", "run.max_cohorts=16", "--set", "grid.supply=[1.5e5]", "-o", "few.zarr")[1]
    assert "as at mu = 0.3, supply = 150000" in text


def test_labels_reach_the_exports_and_select(lakes, cli):
    assert cli("export", "s.zarr")[0] == 0
    found = [(row["site"], float(row["supply"]), float(row["decay"])) for row in rows("s.csv")]
    sites = np.repeat(["Tjeukemeer", "'=1+1", "Müggelsee"], 2)
    assert found == list(zip(sites, SUPPLY.ravel(), lakes.decay.values.ravel(), strict=True))
    assert lakes.sweep.table("series").site.unique().tolist() == SITES
    with xr.open_dataset(lakes.sweep.export("s.nc")) as copy:
        assert copy.site.values.tolist() == SITES
    assert cli("export", "s.zarr", "--sel", "Food_label=a", "--sel", "mu=0.2")[0] == 0
    assert [row["site"] for row in rows("s.csv")] == ["Müggelsee"] * 2
    assert "did you mean 'Tjeukemeer'" in cli("plot", "s.zarr", "--sel", "site=Tjeukermeer")[1]
    assert [label.get_text() for label in lakes.sweep.plot(output="a.png").axes[0].get_yticklabels()] == SITES


def test_the_report_names_the_point_of_a_cell(lakes):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_context(offline=True).new_page()
        page.goto(lakes.sweep.report("s.html").resolve().as_uri())
        page.wait_for_selector("body[data-ready]")
        box = page.locator("#map").bounding_box()
        page.click("#map", position={"x": box["width"] - 25, "y": box["height"] / 2})
        assert page.text_content("#cell").startswith("point = 1, supply = 1.5e+5")
        for text in ("site=1+1", "mu0.2 ", "decay0.6 "):
            assert text in page.text_content("#values")
