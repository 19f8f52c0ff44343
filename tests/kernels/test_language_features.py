"""Each feature of the model language against a closed form."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, fsolve

import sweep
from tests.support import run, theory, words


def test_a_measured_table_and_its_period():
    Path("weather.csv").write_text("day,note,warmth\n0,a,1\n2,b,3\n3,c,0\n")
    model = {
        "table": {"warmth": {"file": "weather.csv", "time": "day", "period": 5}},
        "environment": {"x": {"initial": 1, "rate": "warmth - x"}, "seen": {"value": "warmth"}},
    }
    found = sweep.simulate(model, duration=200, cohort_interval=0.03, every=0.25)
    np.testing.assert_allclose(found.seen, np.interp(found.time % 5, [0, 2, 3, 5], [1, 3, 0, 1]), atol=0.03)
    assert (words(found.regime), float(found.forcing_multiple)) == ("cycles", pytest.approx(1))
    assert float(found.x_mean) == pytest.approx((4 + 1.5 + 1) / 5, rel=1e-3)

    del model["table"]["warmth"]["period"]
    with pytest.raises(sweep.InputError, match="covers only 0 to 3"):
        sweep.simulate(model, duration=200, cohort_interval=0.03)


def test_a_late_change_in_time_is_not_missed_by_an_early_stop():
    model = {
        "environment": {"x": {"initial": 1, "rate": "where(t > 500.3, 2, 1) - x"}},
        "duration": 2000,
        "cohort_interval": 1,
    }
    assert float(run(model=model).x_mean[0]) == pytest.approx(2)


def test_events_give_the_periods_of_the_ricker_map():
    model = {
        "parameters": {"r": 1},
        "population": {"moths": {"initial": [{"number": 0.5}]}},
        "event": {
            "eggs": {"every": 0.7, "population": {"moths": {"offspring": "exp(r * (1 - moths))", "survival": 0}}}
        },
    }
    found = run(model=model, grid={"r": [-0.5, 2.2, 2.6, 3.0]}, run={"duration": 1400, "cohort_interval": 0.2})
    assert words(found.regime) == ["extinction", "cycles", "cycles", "irregular"]
    np.testing.assert_allclose(found.forcing_multiple[1:3], [2, 4])
    np.testing.assert_allclose(found.period[1:3], [1.4, 2.8])
    np.testing.assert_allclose(found.moths_mean[1:3], 1, rtol=1e-3)  # true of every cycle of the map


def test_harvesting_and_renewing_between_cohort_intervals():
    model = {
        "environment": {"medium": {"initial": 1, "rate": "-medium"}},
        "population": {"animals": {"mortality": 0.1, "initial": [{"number": 1}]}},
        "event": {
            "renewal": {"every": 1, "first": 0.33, "set": {"medium": "medium + 1"}},
            "harvest": {"every": 2, "population": {"animals": {"survival": 0.5}}},
        },
    }
    found = sweep.simulate(model, duration=4, cohort_interval=0.05, every=1)
    time = found.time.values
    np.testing.assert_allclose(found.animals, np.exp(-0.1 * time) * 0.5 ** (time // 2), rtol=1e-12)
    np.testing.assert_allclose(
        found.medium, [np.exp(-t) + np.exp(np.arange(0.33, t) - t).sum() for t in time], rtol=1e-3
    )


def test_a_stage_is_not_left_when_growth_reverses():
    animals = {
        "states": {"size": {"birth": 0, "rate": "cos(t)"}, "peak": {"highest": "size"}},
        "stages": {"adult": "size >= 0.5"},
        "mortality": "where(adult, 0.2, 0)",
        "sums": {"adults": "adult", "large": "size >= 0.5"},
        "initial": [{"number": 1}],
    }
    found = sweep.simulate({"population": {"animals": animals}}, duration=5, cohort_interval=0.01, every=1)
    assert float(found.adults[-1]) == pytest.approx(np.exp(-0.2 * (5 - np.pi / 6)), rel=1e-4)
    assert float(found.large[-1]) == 0
    assert (found.animals_peak.item(), found.animals_adult.item()) == (pytest.approx(1, rel=1e-4), 1)


def test_several_states_at_birth():
    animals = {
        "states": {"size": {"rate": 1}},
        "offspring": [{"share": 1, "size": 0}, {"share": 3, "size": 0.6}],
        "mortality": 1,
        "fecundity": "where(size >= 1, 4 / (1 + animals), 0)",
        "initial": [{"number": 1}],
    }
    content = {"model": {"population": {"animals": animals}, "duration": 200, "cohort_interval": 0.02}}
    exact = 4 * (0.25 * np.exp(-1) + 0.75 * np.exp(-0.4)) - 1
    assert float(run(content).animals_mean[0]) == pytest.approx(exact, rel=1e-3)
    assert float(theory(content).animals_steady[0]) == pytest.approx(exact, rel=1e-7)


def test_a_state_at_birth_from_the_mother_keeps_its_mean():
    animals = {
        "states": {"size": {"birth": "0.25 * size + 0.5", "rate": 1}},
        "mortality": 1,
        "fecundity": "2 / (1 + animals)",
        "sums": {"sizes": "size"},
        "initial": [{"number": 1, "size": 1}],
    }
    content = {"model": {"population": {"animals": animals}, "duration": 200, "cohort_interval": 0.02}}
    found = run(content)
    assert float(found.sizes_mean[0] / found.animals_mean[0]) == pytest.approx(
        1.5 / 0.75, rel=1e-3
    )  # m = m / 4 + 1 / 2 + 1
    with pytest.raises(sweep.InputError, match="continuum"):
        theory(content)


def test_shading_coupled_implicit_variables_and_sums_within_sums():
    model = {
        "environment": {"u": {"equation": "u + v**2 - 1 - shade"}, "v": {"equation": "v * exp(v) - u", "min": 0}},
        "population": {
            "plants": {
                "mortality": 1,
                "fecundity": "4 * exp(-v)",
                "sums": {"shade": "8 * exp(-age * plants)"},
                "initial": [{"number": 1}],
            }
        },
    }
    v = np.log(4)
    u = v * np.exp(v)
    number = brentq(lambda n: u + v**2 - 1 - 8 * n / (1 + n), 0, 100)
    content = {"model": model, "run": {"duration": 1500, "cohort_interval": 0.005}}
    assert float(theory(content).plants_steady[0]) == pytest.approx(number, rel=1e-6)
    assert float(run(content).plants_mean[0]) == pytest.approx(number, rel=5e-3)
    start = sweep.simulate(model, duration=1, cohort_interval=0.005).isel(time=0)
    np.testing.assert_allclose(
        [start.u, start.v], fsolve(lambda z: [z[0] + z[1] ** 2 - 9, z[1] * np.exp(z[1]) - z[0]], [5, 1]), rtol=1e-8
    )


def test_without_a_greatest_age_cohorts_stay_few_and_mass_is_kept():
    animals = {
        "states": {"length": {"birth": 1, "rate": "0.1 * (5 - length)"}},
        "mortality": 0.02,
        "fecundity": "1 / animals",
        "sums": {"mass": "length**3"},
        "initial": [{"number": 1}],
    }
    found = sweep.simulate({"population": {"animals": animals}}, duration=5000, cohort_interval=0.1, stop_early=False)
    assert found.sizes["animals_cohort"] < 1000  # of 50,000 that were born
    assert float(found.animals_number.sum()) == pytest.approx(50, rel=1e-5)
    mass = quad(lambda age: (5 - 4 * np.exp(-0.1 * age)) ** 3 * np.exp(-0.02 * age), 0, np.inf)[0]
    assert float(found.mass[-1]) == pytest.approx(mass, rel=1e-5)


def test_initial_cohorts_from_a_file():
    Path("start.csv").write_text("number,length,age\n0.002,3,10\n0.001,1.5,2\n")
    found = sweep.simulate("daphnia_chemostat", duration=1, initial={"cohorts": {"daphnia": "start.csv"}})
    assert float(found.surface[0]) == pytest.approx(0.002 * 9 + 0.001 * 2.25)
    np.testing.assert_allclose(found.daphnia_age[-2:], [3, 11])


def test_going_on_from_an_earlier_run():
    whole, first = (sweep.simulate("daphnia_chemostat", {"mu": 0.085}, duration=duration) for duration in (300, 200))
    np.testing.assert_allclose(
        sweep.simulate("daphnia_chemostat", {"mu": 0.085}, duration=100, initial=first).food,
        whole.food[200:],
        rtol=1e-3,
    )

    run(model="daphnia_chemostat", grid={"mu": [0.2, 0.085]}, run={"duration": 200}, output="earlier.zarr")
    initial = {"run": "earlier.zarr", "at": {"mu": 0.085}}
    later = run(
        model="daphnia_chemostat",
        parameters={"mu": 0.085},
        initial=initial,
        run={"duration": 100},
        record={"series": "full"},
    )
    np.testing.assert_allclose(later.food[0], whole.food[200:], rtol=1e-3)
    np.testing.assert_array_equal(later.sweep.rerun().food[::2], later.food[0])
    with pytest.raises(sweep.InputError, match="that run has the states"):
        sweep.simulate("tritrophic", initial=first)
