"""The integrator against SciPy, closed forms and its own finer self."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from tests.support import order, reference, run

ONE_SETTLED_RUN = {"retries": 0, "accuracy": 1e-4}  # it stops only once next to nothing is left to change

# With linear growth and rates that are powers of length, the moments of length obey closed equations.
CLOSED = {
    "parameters": {"speed": 1, "relax": 1},
    "define": {"f": "food / (1 + food)"},
    "environment": {"food": {"initial": 2, "rate": "speed * (2 - food - eaten)"}},
    "population": {
        "animals": {
            "states": {
                "length": {"birth": 0.2, "rate": "0.3 * (2 * f - length)"},
                "reserve": {"birth": 0.1, "rate": "relax * (f - reserve)"},
            },
            "mortality": "0.1 + 0.05 * animals",
            "fecundity": "1.5 * f * length**2",
            # Written so that it does not factor, and must be linearised.
            "sums": {"eaten": "(f * length + 0.1) * length", "reserves": "reserve"},
            "initial": [{"number": 0.3, "length": 0.5}],
        }
    },
}


def closed_solution(times, speed, relax):
    def rates(_, y):
        food, number, lengths, squares, reserves = y
        f, death = food / (1 + food), 0.1 + 0.05 * number
        births = 1.5 * f * squares
        return [
            speed * (2 - food - f * squares - 0.1 * lengths),
            births - death * number,
            0.2 * births + 0.3 * (2 * f * number - lengths) - death * lengths,
            0.04 * births + 0.6 * (2 * f * lengths - squares) - death * squares,
            0.1 * births + relax * (f * number - reserves) - death * reserves,
        ]

    return solve_ivp(rates, (0, times[-1]), [2, 0.3, 0.15, 0.075, 0.03], "Radau", times, rtol=1e-11, atol=1e-13).y


@pytest.mark.parametrize("speed", [1, 1e6], ids=["slow food", "stiff food"])
def test_second_order_against_scipy(speed):
    intervals, errors = [0.2, 0.1, 0.05, 0.025], []
    food, number, *_, reserves = closed_solution(np.arange(21.0), speed, 0.5)
    for interval in intervals:
        found = sweep.simulate(CLOSED, {"speed": speed, "relax": 0.5}, duration=20, cohort_interval=interval, every=1)
        errors.append(
            max(
                float(abs(found[k] / exact - 1).max())
                for k, exact in (("food", food), ("animals", number), ("reserves", reserves))
            )
        )
    assert 1.8 < order(intervals, errors) < 2.4
    assert errors[-1] < 1e-4


def test_a_stiff_state_needs_no_short_step():
    found = sweep.simulate(CLOSED, {"relax": 1e6}, duration=20, cohort_interval=0.05, every=1, steps_per_interval=1)
    # The newborns of the last half step still have their reserve at birth.
    np.testing.assert_allclose(found.reserves[1:], closed_solution(np.arange(21.0), 1, 1e6)[4, 1:], rtol=2e-2)
    np.testing.assert_allclose(found.animals_reserve[1:], float(found.food[-1] / (1 + found.food[-1])), rtol=1e-4)


def test_the_tolerance_controls_the_error():
    model = {"environment": {"x": {"initial": 2, "rate": "v"}, "v": {"initial": 0, "rate": "5 * (1 - x**2) * v - x"}}}
    exact = solve_ivp(
        lambda _, y: [y[1], 5 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 15),
        [2, 0],
        t_eval=range(16),
        rtol=1e-11,
        atol=1e-12,
    ).y[0]
    runs = [
        sweep.simulate(model, duration=15, cohort_interval=1, every=1, tolerance=value) for value in (1e-3, 1e-5, 1e-7)
    ]
    errors = [np.abs(found.x.values - exact).max() for found in runs]
    assert errors[2] < errors[1] / 5 < errors[0] / 25
    assert errors[2] < 1e-3


def test_steady_states_converge_at_second_order_through_maturation():
    cells = reference("daphnia_chemostat_map").query("mu > 0.12 and supply == 2e6")
    intervals, errors = [0.5, 0.25, 0.125], []
    for interval in intervals:
        found = run(
            model="daphnia_chemostat",
            points=cells[["mu", "supply"]],
            run={"cohort_interval": interval, "tolerance": 0.05} | ONE_SETTLED_RUN,
        )
        errors.append(np.abs(found.food_mean.values / cells.food - 1).mean())
    assert 1.8 < order(intervals, errors) < 2.3


def test_second_order_through_starvation():
    def trajectory(interval):
        found = sweep.simulate(
            "daphnia_logistic", {"mu": 0.15, "K": 1e6}, duration=60, cohort_interval=interval, every=1, tolerance=0.05
        )
        return np.log(found.daphnia.values)

    intervals, finest = [1 / 8, 1 / 16, 1 / 32, 1 / 64], trajectory(1 / 512)
    assert np.diff(finest).min() < -0.15 - 0.2  # deaths beyond the background
    # The median, because on the day that the adults start to starve the true solution has a cusp.
    assert order(intervals, [np.median(np.abs(trajectory(interval) - finest)) for interval in intervals]) > 1.7


def test_daphnia_against_whole_cohorts_in_scipy():
    mu, supply, interval = 0.2, 3e5, 0.02

    def eggs(food, number, length):
        f = 7e-6 * food / (1 + 7e-6 * food)
        return (number * (length >= 2.5) * 10 * np.clip((f - length / 19.8) * 1.5, 0, f) * (length / 6.6) ** 2).sum()

    def rates(_, y):
        food, (number, length) = y[0], y[1:].reshape(2, -1)
        f = 7e-6 * food / (1 + 7e-6 * food)
        grazing = 1.8e6 * f * (number * length**2).sum()
        return np.concatenate([[supply - 0.5 * food - grazing], -mu * number, 0.17 * np.maximum(6.6 * f - length, 0)])

    food, number, length, expected = supply / 0.5, np.array([1e-3]), np.array([0.8]), []
    for _ in range(1500):
        y = solve_ivp(rates, (0, interval), np.concatenate([[food], number, length]), first_step=interval).y[:, -1]
        food, (number, length) = y[0], y[1:].reshape(2, -1)
        number, length = np.append(number, interval * eggs(food, number, length)), np.append(length, 0.8)
        expected.append((food, number.sum()))
    found = sweep.simulate(
        "daphnia_chemostat", {"mu": mu, "supply": supply}, duration=30, cohort_interval=0.125, every=1
    )
    np.testing.assert_allclose(np.column_stack([found.food, found.daphnia])[1:], expected[49::50], rtol=2e-2)


def test_growth_that_stops_at_a_threshold_is_second_order():
    """Written without a stage. Adults rest exactly on the threshold, and must still count as past it."""
    animals = {
        "states": {"size": {"birth": 1, "rate": "where(size < 2, g, 0)"}},
        "mortality": "where(size >= 2, 1, 0.5)",
        "fecundity": "where(size > 2, 5 / (1 + adults), 0)",
        "sums": {"adults": "size >= 2"},
        "initial": [{"number": 1}],
    }
    model = {"parameters": {"g": 1}, "population": {"animals": animals}}
    growth, intervals, errors = np.linspace(0.71, 1.3, 9), [0.05, 0.025, 0.0125], []
    for interval in intervals:
        found = run(
            model=model, grid={"g": growth}, run={"duration": 300, "cohort_interval": interval} | ONE_SETTLED_RUN
        )
        errors.append(float(abs(found.adults_mean / (5 * np.exp(-0.5 / growth) - 1) - 1).mean()))
    assert order(intervals, errors) > 1.8
    assert errors[-1] < 2e-4


def test_a_variable_is_fed_again_after_it_has_all_but_vanished():
    effort = {"initial": 0, "rate": "max(sin(2 * pi * t / 200) - 0.95, 0) - decay * effort"}
    model = {"parameters": {"decay": 1}, "environment": {"effort": effort}, "duration": 4000, "cohort_interval": 0.1}
    decay, angle = np.array([0.3, 0.5, 2]), np.arccos(0.95)
    found = run(model=model, grid={"decay": decay})
    np.testing.assert_allclose(found.period, 200)
    np.testing.assert_allclose(found.effort_mean, (np.sin(angle) - 0.95 * angle) / np.pi / decay, rtol=1e-3)
