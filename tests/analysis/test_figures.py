from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sweep
from tests.support import SMALL, run, theory

CELL = ("--sel", "mu=0.06", "--sel", "supply=2.8e5", "--sel", "decay=0.5")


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
    assert (first.get_xscale(), first.get_yscale(), first.get_xlabel()) == ("log", "linear", "supply (cells/ml/d)")
    assert legend(figure) == ["extinction", "equilibrium", "cycles", "existence boundary", "stability (Hopf) boundary"]
    np.testing.assert_array_equal(second.collections[0].get_array() + 1, dataset.regime.sel(decay=0.4))


def test_the_figure_follows_the_number_of_varying_parameters(store):
    accessor = sweep.open_store(store).sweep
    diagram = accessor.plot(supply=2.8e5, decay=0.5)
    assert [axes.get_ylabel() for axes in diagram.axes] == ["food (cells/ml)", "surface (mm2/ml)", "daphnia (1/ml)"]
    assert {"stable steady state", "unstable steady state", "cycles"} <= set(legend(diagram))
    assert accessor.plot(mu=0.06, supply=2.8e5, decay=0.5).axes[-1].get_xlabel() == "time (d)"


def test_lists_of_points_and_theory_alone():
    ranges = {"mu": {"linear": [0.1, 0.3]}, "supply": {"log": [4e4, 1e6]}}
    points = run(model="daphnia_chemostat", design={"method": "sobol", "points": 16, "ranges": ranges})
    np.testing.assert_array_equal(
        points.sweep.plot().axes[0].collections[0].get_offsets(), np.column_stack([points.supply, points.mu])
    )
    assert legend(theory(SMALL).sweep.plot())[:3] == ["no steady state", "stable steady state", "unstable only"]


@pytest.mark.parametrize(
    ("options", "name", "start"),
    [
        (("--kind", "period"), "a.png", b"\x89PNG"),
        (("--kind", "amplitude", "--var", "food"), "a.pdf", b"%PDF"),
        (("--var", "R0"), "a.svg", b"<?xml"),
        (("--var", "reason"), "a.png", b"\x89PNG"),
        (("--kind", "period", *CELL[2:]), "a.png", b"\x89PNG"),
        (("--kind", "phase", *CELL), "a.png", b"\x89PNG"),
        (("--kind", "distribution", *CELL), "a.png", b"\x89PNG"),
    ],
)
def test_kinds_and_formats(store, cli, options, name, start):
    assert cli("plot", store, "-o", name, *options) == (0, f"{name}\n")
    assert Path(name).read_bytes().startswith(start)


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
