"""The Daphnia models against values that came from other programs."""

import numpy as np
import pytest

from tests.support import DAPHNIA_MAPS, SMALL, reference, run, words


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(("model", "parameter"), DAPHNIA_MAPS)
def test_every_cell_gets_an_acceptable_regime(model, parameter, precision):
    cells = reference(f"{model}_map")
    found = run(model=model, points=cells[["mu", parameter]], run={"precision": precision}, record={"series": "none"})
    cells["regime"], cells["found"] = words(found.regime), found.food_mean.values
    assert cells[
        [regime not in accept.split("|") for regime, accept in zip(cells.regime, cells.accept, strict=True)]
    ].empty
    steady = cells[(cells.regime == "equilibrium") & cells.food.notna()]
    np.testing.assert_allclose(steady.found, steady.food, rtol=3e-3)
    assert (cells[cells.accept == "cycles|irregular"].regime == "cycles").mean() >= 0.9


@pytest.mark.parametrize(("model", "parameter"), DAPHNIA_MAPS)
def test_periods_and_extremes(model, parameter):
    cycles = reference("daphnia_cycles").query("model == @model")
    found = run(model=model, points=cycles[["mu", parameter]], run={"cohort_interval": 0.125})
    assert set(words(found.regime)) == {"cycles"}
    np.testing.assert_allclose(found.period, cycles.period, rtol=5e-3)
    for name in ("food_min", "food_max", "daphnia_min", "daphnia_max"):
        np.testing.assert_allclose(found[name], cycles[name], rtol=2e-2)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("unit", ["time", "food", "numbers"])
def test_verdicts_do_not_depend_on_units(unit, factor):
    cells = reference("daphnia_logistic_map").iloc[29::13]  # without the first row, whose chaos takes seconds
    time, food, numbers = (factor if unit == name else 1 for name in ("time", "food", "numbers"))

    def scaled(time, food, numbers):
        rates = {"gamma": 0.17 / time, "rmax": 10 / time, "r": 0.5 / time, "amax": 70 * time}
        amounts = {"xi": 7e-6 / food, "nu": 1.8e6 * food / numbers / time, "n0": 1e-3 * numbers}
        points = {"mu": cells.mu / time, "K": cells.K * food}
        settings = {"duration": 6000 * time, "cohort_interval": 0.5 * time}
        return run(model="daphnia_logistic", parameters=rates | amounts, points=points, run=settings)

    expected, found = scaled(1, 1, 1), scaled(time, food, numbers)
    assert words(found.regime) == words(expected.regime)
    np.testing.assert_allclose(found.period / time, expected.period, rtol=1e-3)
    np.testing.assert_allclose(found.food_mean / food, expected.food_mean, rtol=1e-2)


def test_a_run_does_not_depend_on_its_block_its_workers_or_its_neighbours():
    expected = run(SMALL, workers=1)
    assert run(SMALL, workers=3, run={"block_size": 1}).equals(expected)
    alone = run(model="daphnia_chemostat", points={"mu": [0.01, 0.06], "supply": [3e6, 2e5]}).isel(point=1)
    for name, values in expected.sel(mu=0.06, supply=2e5).data_vars.items():
        assert values.values.tobytes() == alone[name].values.tobytes(), name


def test_single_precision_does_not_underflow_into_extinction():
    found = run(
        model="daphnia_chemostat", grid={"n0": [1e-80, 1e-3]}, parameters={"mu": 0.2}, run={"precision": "single"}
    )
    assert words(found.regime) == ["equilibrium"] * 2
    assert float(found.daphnia_mean[0]) == pytest.approx(float(found.daphnia_mean[1]), rel=5e-3)


def test_a_multiple_of_the_period_is_not_taken_for_it():
    """From next to the steady state, these small cycles fit 4 to 15 times their period almost as well."""
    points = {"mu": [0.085, 0.09, 0.08166667, 0.09333333], "supply": [68522.04, 172416.7, 159655.4, 93199.44]}
    found = run(
        model="daphnia_chemostat", points=points, run={"accuracy": 2e-3}, attractors={"near_steady_state": True}
    )
    np.testing.assert_allclose(found.period_near, found.period, rtol=2e-3)
    assert float(found.period[0]) == pytest.approx(27.16, rel=5e-3)
