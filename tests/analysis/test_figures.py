import re
import zlib
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import sweep
from sweep._analysis.view import COLOURS
from tests.support import SMALL, run, theory, words


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_regime_map_has_facets_log_axes_units_and_boundaries(store):
    dataset = sweep.open_store(store)
    figure = dataset.sweep.plot()
    first, second = figure.axes
    assert (first.get_title(), second.get_title()) == ("decay = 0.5", "decay = 0.4")
    assert (first.get_xscale(), first.get_yscale(), first.get_xlabel()) == ("log", "linear", "food supply (cells/ml/d)")
    assert legend(figure) == ["extinction", "equilibrium", "cycles", "existence boundary", "stability (Hopf) boundary"]
    np.testing.assert_array_equal(second.collections[0].get_array() + 1, dataset.regime.sel(decay=0.4))


def test_the_figure_follows_the_number_of_varying_parameters(store):
    accessor = sweep.open_store(store).sweep
    diagram = accessor.plot(supply=2.8e5, decay=0.5)
    assert [axes.get_ylabel() for axes in diagram.axes] == ["food (cells/ml)", "surface (mm²/ml)", "daphnia (1/ml)"]
    assert {"stable steady state", "unstable steady state", "cycles"} <= set(legend(diagram))
    assert accessor.plot(mu=0.06, supply=2.8e5, decay=0.5).axes[-1].get_xlabel() == "time (d)"


def test_lists_of_points_and_theory_alone():
    ranges = {"mu": {"linear": [0.1, 0.3]}, "supply": {"log": [4e4, 1e6]}}
    points = run(model="daphnia_chemostat", design={"method": "sobol", "points": 16, "ranges": ranges})
    np.testing.assert_array_equal(
        points.sweep.plot().axes[0].collections[0].get_offsets(), np.column_stack([points.supply, points.mu])
    )
    assert legend(theory(SMALL).sweep.plot())[:3] == ["no steady state", "stable steady state", "unstable only"]


def test_maps_show_the_values_of_the_store(store):
    dataset = sweep.open_store(store).sel(decay=0.5)
    amplitude = ((dataset.food_max - dataset.food_min) / dataset.food_mean).where(dataset.regime == 3)
    for options, expected in [
        ({"kind": "period"}, dataset.period),
        ({"kind": "amplitude", "var": "food"}, amplitude),
        ({"var": "R0"}, dataset.R0),
    ]:
        assert expected.count() >= 3
        shown = [mesh.get_array() for mesh in dataset.sweep.plot(**options).axes[0].collections]
        assert any(np.array_equal(np.ma.filled(each.astype(float), np.nan), expected, True) for each in shown), options
    assert set(legend(dataset.sweep.plot(var="reason"))) >= set(np.ravel(words(dataset.reason)))


def test_figures_of_one_cell_show_its_run(store):
    cell = sweep.open_store(store).sel(mu=0.06, supply=2.8e5, decay=0.5, method="nearest")
    food, daphnia = cell.sweep.plot("phase").axes[0].lines[1].get_data()
    np.testing.assert_allclose([food.max(), daphnia.max()], [cell.food_max, cell.daphnia_max], rtol=0.03)
    (mesh,) = cell.sweep.plot("distribution").axes[0].collections
    lengths = mesh.get_coordinates()[:, 0, 1]
    assert mesh.get_array()[:, -1] @ np.diff(lengths) == pytest.approx(float(cell.daphnia[-1]), rel=0.05)
    line = sweep.open_store(store).sweep.plot("period", supply=2.8e5, decay=0.5).axes[0].lines[0]
    assert float(cell.period) in line.get_ydata()


def test_each_format_holds_the_figure(store, cli):
    def saved(name):
        assert cli("plot", store, "-o", name, "--sel", "decay=0.5") == (0, f"{name}\n")
        return Path(name)

    regimes = np.ravel(words(sweep.open_store(store).regime.sel(decay=0.5)))
    colours = {regime: to_rgb(COLOURS[regime]) for regime in set(regimes)}
    pixels = plt.imread(saved("map.png"))[..., :3]
    areas = {regime: np.isclose(pixels, colour, atol=2e-3).all(-1).sum() for regime, colour in colours.items()}
    assert sorted(areas, key=areas.get) == sorted(areas, key=regimes.tolist().count)
    assert min(areas.values()) > 0.02 * pixels[..., 0].size

    assert ElementTree.parse(saved("map.svg")).getroot().tag.endswith("svg")
    assert all(regime in Path("map.svg").read_text() for regime in colours)
    streams = re.findall(rb"stream\r?\n(x.*?)endstream", saved("map.pdf").read_bytes(), re.DOTALL)
    drawn = b"".join(zlib.decompressobj().decompress(stream) for stream in streams)
    letters = b"".join(re.findall(rb"\((.*?)\)", drawn)).replace(b"\0", b"").decode("latin-1")
    assert all(regime in letters for regime in colours)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--sel", "muu=0.1"), "did you mean 'mu'"),
        (("--sel", "mu=5"), "outside the sweep"),
        (("--kind", "series"), "choose one cell"),
        (("--var", "fod_mean"), "did you mean 'food_mean'"),
        (("-o", "a.docx"), "must end in"),
    ],
)
def test_mistakes(store, cli, options, cause, tmp_path):
    status, text = cli("plot", store, *options)
    assert (status, cause in text) == (2, True)
    assert not list(tmp_path.iterdir())


def test_a_cell_runs_again_from_the_store_alone(store):
    dataset = sweep.open_store(store)
    cell = dataset.isel(mu=0, supply=3, decay=0)
    again = dataset.sweep.rerun(mu=0.06, supply=float(cell.supply), decay=0.5)
    np.testing.assert_allclose(again.food.sel(time=cell.time + cell.end_time), cell.food, rtol=1e-12)
    assert float(again.daphnia_number.sum()) == pytest.approx(float(again.daphnia[-1]))


def test_the_lag_tells_predator_prey_cycles_from_cohort_cycles():
    predator_prey = sweep.simulate("daphnia_logistic", {"mu": 0.3, "K": 7e5})
    cohort = sweep.simulate("daphnia_chemostat", {"mu": 0.06, "supply": 1e6})
    assert float(predator_prey.daphnia_lag) == pytest.approx(0.25, abs=0.1)
    assert float(cohort.daphnia_lag) == pytest.approx(0.5, abs=0.15)
