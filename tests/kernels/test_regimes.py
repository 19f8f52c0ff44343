"""Verdicts on systems whose behaviour is known, with the traps that fool simple classifiers."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.support import run, words


def system(parameters, interval, duration, **variables):
    environment = {name: {"initial": initial, "rate": rate} for name, (initial, rate) in variables.items()}
    return {"parameters": parameters, "environment": environment, "cohort_interval": interval, "duration": duration}


HOPF = system(
    {"a": 0.1, "w": 1, "cubic": 1, "start": 0.5},
    0.1,
    3000,
    x=("start", "a * x - w * y - cubic * x * (x**2 + y**2)"),
    y=(0, "w * x + a * y - cubic * y * (x**2 + y**2)"),
)
ROSSLER = system({"c": 2.5}, 0.05, 3000, x=(1, "-y - z"), y=(1, "x + 0.2 * y"), z=(1, "0.2 + z * (x - c)"))


def test_a_cycle_has_its_period_extremes_and_lag():
    found = run(model=HOPF, grid={"a": [0.04, 0.25]})
    assert words(found.regime) == ["cycles"] * 2
    np.testing.assert_allclose(found.period, 2 * np.pi, rtol=1e-3)
    np.testing.assert_allclose(found.x_max, [0.2, 0.5], rtol=3e-3)
    np.testing.assert_allclose(found.x_mean, 0, atol=1e-4)
    np.testing.assert_allclose(found.y_lag, 0.25, atol=1e-3)


def test_a_slowly_damped_or_growing_spiral_is_no_cycle():
    found = run(model=HOPF, parameters={"cubic": 0}, grid={"a": [-0.05, -1e-3, -1e-4, -2e-5, 1e-4]})
    assert words(found.regime) == ["equilibrium"] * 2 + ["undecided"] * 3


def test_a_start_next_to_an_unstable_point_is_no_equilibrium():
    assert words(run(model=HOPF, parameters={"start": 1e-12}).regime) == ["cycles"]


def test_a_cycle_sampled_near_its_period_is_never_misreported():
    found = run(
        model=HOPF,
        grid={"w": 2 * np.pi / np.array([0.1, 0.101, 0.205, 0.33, 0.75])},
        parameters={"a": 1},
        run={"duration": 200},
    )
    for regime, period, w in zip(words(found.regime), found.period.values, found.w.values, strict=True):
        assert regime == "undecided" or (regime == "cycles" and period == pytest.approx(2 * np.pi / w, rel=1e-2))
    assert words(found.regime)[-2:] == ["cycles"] * 2


def test_two_peaks_in_a_period_and_chaos():
    found = run(model=ROSSLER, grid={"c": [2.5, 3.5, 4.0, 5.7]}, run={"tolerance": 1e-4})
    assert words(found.regime) == ["cycles", "cycles", "cycles", "irregular"]
    for peaks, c, period in zip((1, 2, 4), found.c.values, found.period.values, strict=False):
        solution = solve_ivp(
            lambda _, u, c=c: [-u[1] - u[2], u[0] + 0.2 * u[1], 0.2 + u[2] * (u[0] - c)],
            *((0, 400), [1, 1, 1], "LSODA"),
            events=lambda _, u: u[1],
            rtol=1e-8,
            atol=1e-8,
        )
        crossings = solution.t_events[0]
        assert period == pytest.approx(crossings[-1] - crossings[-1 - 2 * peaks], rel=2e-3)


def test_disorder_that_has_given_way_to_a_cycle_is_not_irregular():
    drive = "sin(t + where(t**2 < calm**2, 2 * sin(0.31 * t) + 2 * sin(0.0137 * t**1.3), 0))"
    model = system({"calm": 0}, 0.05, 3000, x=(0, f"20 * ({drive} - x)"))
    found = run(model=model, grid={"calm": [1000, 2600, 2800, 4000]})
    assert words(found.regime) == ["cycles", "undecided", "undecided", "irregular"]


def test_a_cycle_that_jitters_with_the_cohorts_is_tried_at_a_finer_interval():
    """Starvation strikes at another place between two cohorts each time."""
    points = {"K": [415399.6081, 517427.5657, 644515.0177], "n0": [1.00005e-3, 1.00002e-3, 1.00004e-3]}
    found = run(model="daphnia_logistic", parameters={"mu": 0.05}, points=points, record={"series": "none"})
    assert words(found.regime) == ["cycles"] * 3


def test_a_cycle_that_crawls_past_saddles():
    found = run(model="predator_prey", parameters={"mu": 0.05}, grid={"K": [1e6, 2e6]}, run={"duration": 40000})
    assert words(found.regime) == ["cycles"] * 2
    assert words(found.prey_persists) == ["yes"] * 2
    assert float(found.prey_min[1]) < 1e-20 * float(found.prey_max[1])


def test_a_deep_trough_is_no_extinction():
    """From a huge start, the adults decline exponentially by 13 orders of magnitude before any egg survives."""
    assert words(run(model="egg_cannibalism", parameters={"beta": 10, "n0": 1e14}).regime) == ["equilibrium"]


def test_juveniles_that_have_yet_to_breed_are_no_extinction():
    found = run(model="egg_cannibalism", parameters={"tau": 18, "beta": 1e9}, run={"duration": 17})
    assert words(found.regime) == ["undecided"]


def test_a_nan_fails_its_own_cell_alone():
    animals = {
        "states": {"size": {"birth": 1, "rate": "0.1 * sqrt(limit - t)"}},
        "mortality": 1,
        "fecundity": "where(size > 1.1, 20 / (1 + animals), 0)",
        "initial": [{"number": 1}],
    }
    model = {"parameters": {"limit": 1}, "population": {"animals": animals}, "duration": 20, "cohort_interval": 0.1}
    found = run(model=model, grid={"limit": [30, 10, -1, 40]})
    assert words(found.reason) == ["time_limit", "not_finite", "not_finite", "time_limit"]
    assert words(found.regime)[1:3] == ["failed"] * 2
    assert float(found.end_time[1]) == pytest.approx(10, abs=0.1)
    assert found.isel(limit=[0, 3]).equals(run(model=model, grid={"limit": [30, 40]}))


@pytest.mark.parametrize(
    ("model", "grid", "settings", "reason"),
    [
        ("daphnia_chemostat", {"amax": [10, 70]}, {"max_cohorts": 50}, "too_many_cohorts"),
        (HOPF, {"w": [0.1, 300]}, {"steps_per_interval": 2}, "step_budget"),
    ],
)
def test_running_out_of_room_or_steps_is_reported(model, grid, settings, reason):
    found = run(model=model, grid=grid, run=settings)
    assert words(found.regime)[1] == "failed"
    assert words(found.reason)[1] == reason
    assert words(found.regime)[0] != "failed"


def test_an_early_stop_changes_no_verdict():
    grid = {"mu": np.linspace(0.05, 0.3, 8), "supply": np.geomspace(5e4, 1e6, 5)}
    early, late = (run(model="daphnia_chemostat", grid=grid, run={"stop_early": stop}) for stop in (True, False))
    assert words(early.regime) == words(late.regime)
    assert float(early.end_time.mean()) < 1000 < float(late.end_time.min())
    np.testing.assert_allclose(early.daphnia_mean, late.daphnia_mean, rtol=5e-3)


def test_the_tail_is_the_end_of_the_full_series():
    content = {"model": HOPF, "run": {"duration": 50, "stop_early": False}}
    full, tail = (
        run(content, record={"series": series, "every": 0.5} | more)
        for series, more in (("full", {}), ("tail", {"samples": 20}))
    )
    np.testing.assert_allclose(tail.x, full.x[:, -20:], rtol=1e-9)
    assert (tail.time.values[[0, -1]].tolist(), full.time.values[[0, -1]].tolist()) == ([-9.5, 0], [0, 50])
