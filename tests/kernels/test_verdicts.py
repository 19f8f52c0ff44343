"""The ways in which a pattern that was seen once, in the outputs, at one resolution, makes a wrong verdict."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import sweep
from tests.support import run, words


def sweep_of(model, **content):
    return run(model=tomllib.loads(model), **content)


class TestTheFutureIsNotLikeThePast:
    def test_a_late_harvest_and_a_late_switch(self):
        """With either, the greatest yearly multiplier is below 1."""
        model = """
            duration = 1000
            parameters = { harvest_from = 2000, poisoned_from = 2000 }
            [population.fish]
            mortality = "0.2 + 0.1 * fish + (t > poisoned_from)"
            fecundity = 0.7
            initial = [{ number = 1 }]
            [event.harvest]
            every = 1
            first = "harvest_from"
            population.fish = { survival = 0.3 }
            """
        points = {"harvest_from": [500, 2000, 2000], "poisoned_from": [2000, 500, 2000]}
        found = sweep_of(model, points=points, run={"accuracy": 1e-3})
        assert words(found.regime) == ["extinction", "extinction", "equilibrium"]
        assert float(found.fish_mean[2]) == pytest.approx(5, rel=1e-3)

    @pytest.mark.parametrize(
        "loss", ["2 / w * exp(-((t - 1000) / w)**2)", "2 / w * exp(-(sin(pi * (t - 99) / 365) * 116 / w)**2)", "ramp"]
    )
    def test_a_smooth_pulse_and_a_late_ramp(self, loss):
        """A pulse leaves 3% of the population, which is below its Allee threshold. The ramp ends above all growth."""
        model = f"""
            duration = 10000
            parameters.w = 1
            define.ramp = "min(max(t - 2000, 0) / 100, w)"
            environment.N = {{ initial = 1, rate = "N * (1 - N) * (N - 0.3) - {loss} * N" }}
            """
        assert words(sweep_of(model, grid={"w": [0.2, 1]}).N_persists) == ["no", "no"]

    def test_a_weak_second_forcing_is_not_overlooked(self):
        """The true periods are 330 and 1010."""
        model = """
            duration = 3000
            parameters.other = 2
            environment.x = { initial = 0, rate = "1 - x + 0.3 * sin(2 * pi * t / 10) + 0.01 * sin(2 * pi * t / other)" }
            """
        assert not (sweep_of(model, grid={"other": [3.3, 10.1]}).period < 300).any()

    def test_the_quiet_years_of_a_long_life(self):
        """R0 is eggs exp(-1.3)."""
        model = """
            duration = 2000
            parameters = { eggs = 20 }
            population.cicadas = { mortality = 0.1, initial = [{ number = 1 }] }
            [event.summer]
            every = 1
            population.cicadas = { offspring = "where(age >= 13, eggs, 0)", survival = "age < 13" }
            """
        assert words(sweep_of(model, grid={"eggs": [2, 20]}).regime) == ["extinction", "unbounded"]

    def test_the_period_is_the_shortest_true_one(self):
        model = """
            duration = 1500
            cohort_interval = 0.1
            parameters = { K = 3, season = 0, moon = 0 }
            environment.x = { initial = 1, rate = "x * (1 + season * sin(pi * t / 7)**2 + moon * sin(t) - x / K - y / (1 + x))" }
            environment.y = { initial = 1, rate = "y * (x / (1 + x) - 0.3)" }
            event.idle = { every = 1, set.x = "where(x < 1e-9, 0, x)" }
            """
        found = sweep_of(model, points={"K": [3, 1, 1], "season": [0, 0.3, 0.3], "moon": [0, 0, 0.1]})

        def rates(_, u):
            return [u[0] * (1 - u[0] / 3 - u[1] / (1 + u[0])), u[1] * (u[0] / (1 + u[0]) - 0.3)]

        crossings = solve_ivp(rates, (0, 400), [1, 1], events=lambda _, u: u[0] - 1, rtol=1e-8).t_events[0]
        assert words(found.regime)[:2] == ["cycles"] * 2
        np.testing.assert_allclose(found.period[:2], [crossings[-1] - crossings[-3], 7], rtol=5e-3)
        assert words(found.regime)[2] in ("irregular", "undecided")


class TestOutputsRepeatButTheStateDoesNot:
    def test_outbreaks_and_chaos_that_shadows_a_cycle(self):
        model = """
            duration = 2000
            parameters = { r = 3 }
            population.moths = { initial = [{ number = 0.3 }] }
            event.generation = { every = 1, population.moths = { offspring = "exp(r * (1 - moths))", survival = 0 } }
            """
        r = np.array([3.928, 3.932, 2.938, 3.363, 3.989])
        orbit = [np.full(5, 0.3)]
        for _ in range(4000):
            orbit.append(orbit[-1] * np.exp(r * (1 - orbit[-1])))
        periods = [next(k for k in range(1, 50) if abs(orbit[-1][i] / orbit[-1 - k][i] - 1) < 1e-6) for i in (0, 1)]
        assert (np.mean(np.log(abs(1 - r * orbit)) + r * (1 - np.array(orbit)), axis=0)[2:] > 0.3).all()
        found = sweep_of(model, grid={"r": r})
        assert found.period.values[:2].tolist() == periods == [5, 10]
        assert set(words(found.regime)[2:]) <= {"irregular", "undecided"}

    def test_a_slow_exclusion_on_a_cycle(self):
        """z / y is exp(-handicap t)."""
        model = """
            duration = 50000
            cohort_interval = 0.2
            parameters = { handicap = 0 }
            environment.x = { initial = 1, rate = "x * (1 - x / 3) - x * (y + z) / (1 + x)" }
            environment.y = { initial = 0.5, rate = "y * (x / (1 + x) - 0.3)" }
            environment.z = { initial = 0.5, rate = "z * (x / (1 + x) - 0.3 - handicap)" }
            """
        assert words(sweep_of(model, grid={"handicap": [0, 1e-5, 1e-2]}).z_persists) == ["yes", "unknown", "no"]

    def test_a_long_fall_to_a_small_supply_and_one_to_nothing(self):
        model = """
            duration = 4000
            parameters = { supply = 0 }
            environment.x = { initial = 100, rate = "supply - 0.5 * x" }
            population.bystanders = { initial = [{ number = 1 }] }
            """
        found = sweep_of(model, grid={"supply": [0, 1e-30, 0.5]})
        assert words(found.x_persists) == ["no", "yes", "yes"]
        np.testing.assert_allclose(found.x_mean, [0, 2e-30, 1], rtol=1e-3)

    @pytest.mark.parametrize("record", [{"series": "full"}, {"every": 7.3, "samples": 500}, {"every": 0.01}])
    def test_what_is_recorded_changes_nothing(self, record):
        content = {"model": "daphnia_logistic", "grid": {"mu": [0.06, 0.15, 0.35], "K": [1e5, 4e5]}}
        expected = run(content, record={"series": "none"}, run={"duration": 2500})
        found = run(content, record=record, run={"duration": 2500})
        assert {"extinction", "equilibrium", "cycles"} <= set(np.ravel(words(found.regime)))
        for name in set(expected.data_vars) - {"end_time", "reason"}:
            assert found[name].values.tobytes() == expected[name].values.tobytes(), name


class TestTheResolutionDecides:
    COD = """
        duration = 1000
        parameters = { R0 = 3 }
        [population.cod]
        mortality = "where(age < 0.5, 20, 0.3)"
        fecundity = "where(age >= 4, R0 * 0.3 * exp(11.05) / (1 + adults), 0)"
        sums.adults = "age >= 4"
        initial = [{ number = 1, age = 5 }]
        """

    @pytest.mark.parametrize("settings", [{}, {"cohort_interval": 0.07}, {"cohort_interval": 30}, {"accuracy": 2e-3}])
    def test_the_numbers_are_as_accurate_as_is_asked(self, settings):
        """The steady state has R0 - 1 adults."""
        found = sweep_of(self.COD, run=settings)
        assert words(found.regime) == ["equilibrium"]
        assert abs(found.adults_mean.item() / 2 - 1) <= found.verdict_error.item() <= settings.get("accuracy", 0.01)

    def test_the_error_is_not_overstated_where_an_interval_has_several_steps(self):
        model = """
            duration = 1000
            [population.fish]
            mortality = "0.2 + 0.1 * fish"
            fecundity = 0.7
            initial = [{ number = 1 }]
            """
        found = sweep_of(model)
        error = abs(found.fish_mean.item() / 5 - 1)
        assert error <= found.verdict_error.item() <= 3 * error

    def test_what_cannot_be_confirmed_is_withheld(self):
        settings = {"cohort_interval": 0.2, "accuracy": 2e-5}
        once, twice = (sweep_of(self.COD, run=settings | {"retries": n}) for n in (0, 1))
        assert abs(once.adults_mean.item() / 2 - 1) > 5 * settings["accuracy"]
        assert (words(once.regime), once.cohort_interval.item()) == (["equilibrium"], 0.2)
        assert (words(twice.regime), words(twice.reason)) == (["undecided"], ["unconfirmed"])
        assert words(twice.cod_persists) == ["unknown"]
        assert np.isnan([once.verdict_error, twice.verdict_error]).all()

    def test_two_runs_that_agree_on_a_wrong_sign(self):
        """Only those born within hours of the best moment escape the poison. By the renewal equation, they grow."""
        model = """
            duration = 3000
            cohort_interval = 1
            environment.poison = { initial = 20, rate = "-2 * poison" }
            event.spray = { every = 11.6, set.poison = 20 }
            [population.flies]
            mortality = "0.00095 * exp(0.0581 * age) + where(age < 11, poison, 0)"
            fecundity = "where(age >= 11, 47 * exp(-0.04 * (age - 11)), 0)"
            initial = [{ number = 1, age = 11 }]
            """
        assert words(sweep_of(model, run={"retries": 0}).regime) == ["extinction"]
        assert words(sweep_of(model).regime)[0] in ("unbounded", "undecided")

    def test_long_steps_do_not_damp_an_unstable_focus(self):
        """The steady state is unstable above K = 3, and the run starts next to it."""
        model = """
            duration = 10000
            parameters.K = 3
            environment.N = { initial = 1.001, rate = "N * (1 - N / K) - N * P / (1 + N)" }
            environment.P = { initial = "2 * (1 - 1 / K)", rate = "P * (N / (1 + N) - 0.5)" }
            """
        assert words(sweep_of(model, grid={"K": [2.5, 3.1, 8]}).regime) == ["equilibrium", "cycles", "cycles"]

    def test_a_smooth_feature_between_the_cohorts_is_resolved_or_named(self):
        """The bump leaves 1 / e of a cohort, whatever its width."""
        model = """
            duration = 300
            parameters.w = 0.1
            [population.fish]
            states.size = { birth = 1, rate = 1 }
            mortality = "0.2 + exp(-((size - 2) / w)**2) / w / sqrt(pi)"
            fecundity = "where(size >= 3, 2 / (1 + adults), 0)"
            sums.adults = "size >= 3"
            initial = [{ number = 1 }]
            """
        found = sweep_of(model, grid={"w": [0.1, 0.01, 1e-4]})
        np.testing.assert_allclose(found.adults_mean[:2], 10 * np.exp(-1.4) - 1, rtol=1e-3)
        assert (words(found.reason)[2], words(found.culprit)[2]) == ("unconfirmed", "population.fish.mortality")

    def test_lumping_keeps_a_spread(self):
        """Size is drawn afresh at each jump, as the age at which the jump comes. So it is exponential."""
        model = """
            duration = 60
            cohort_interval = 0.05
            [population.cells]
            states.clock = { birth = 0, rate = 1 }
            states.size = { birth = 1, rate = 0 }
            sums.squares = "size**2"
            jumps.renew = { rate = 1, set.size = "clock", set.clock = 0, classes = 3 }
            initial = [{ number = 1 }]
            """
        assert sweep_of(model).squares_mean.item() == pytest.approx(2, rel=0.01)


class TestSwitchesAreCounted:
    def test_whole_ages_at_yearly_events(self):
        """In a Leslie matrix, R0 is the same for every age at maturity."""
        model = """
            duration = 500
            cohort_interval = 0.1
            parameters = { maturity = 2 }
            population.fish = { mortality = 0.5, initial = [{ number = 1 }] }
            [event.spawn]
            every = 1
            population.fish = { offspring = "where(age >= maturity, exp(0.5 * maturity) / (1 + fish), 0)" }
            """
        before_spawning = 1 / (1 - np.exp(-0.5)) - 1
        np.testing.assert_allclose(sweep_of(model, grid={"maturity": range(1, 8)}).fish_min, before_spawning, rtol=5e-3)

    def test_a_season_shorter_than_the_interval(self):
        """Over a period, births balance deaths."""
        model = """
            duration = 100000
            cohort_interval = 5
            parameters = { width = 0.3, day = 100 }
            [population.fish]
            mortality = "0.002 + 0.001 * fish"
            fecundity = "where(cos(2 * pi * (t - day) / 365) > cos(pi * width / 365), 0.8 / width, 0)"
            initial = [{ number = 1 }]
            """
        found = sweep_of(model, grid={"width": [0.01, 0.3, 6], "day": [100, 102.3]})
        assert (found.period == 365).all()
        np.testing.assert_allclose(found.fish_mean, (0.8 / 365 - 0.002) / 0.001, rtol=0.01)

    @pytest.mark.parametrize(
        "window",
        ["1 <= age < 1 + width", "abs(age - 1 - width / 2) < width / 2", "(2 * age - 2 - width)**2 < width**2"],
    )
    def test_a_window_narrower_than_a_cohort(self, window):
        model = """
            duration = 200
            cohort_interval = 0.1
            parameters = { width = 0.01 }
            [population.animals]
            mortality = 1
            fecundity = "1 / animals"
            sums.within = "WINDOW"
            initial = [{ number = 1 }]
            """
        found = sweep_of(model.replace("WINDOW", window), grid={"width": [0.003, 0.05]})
        exact = [quad(lambda age: np.exp(-age), 1, 1 + width)[0] for width in found.width.values]
        np.testing.assert_allclose(found.within_mean, exact, rtol=0.01)


class TestErrorControlHasNoBlindSpot:
    FLIES = """
        duration = 3000
        cohort_interval = 0.25
        [population.flies]
        mortality = "where(age >= 15, 0.5, 0)"
        fecundity = "where(age >= 15, 2 * exp(-adults), 0)"
        sums.adults = "age >= 15"
        initial = [{ number = 1 }]
        """

    def test_a_population_at_rest_is_left_in_peace(self):
        adults = sweep.simulate(tomllib.loads(self.FLIES)).adults
        np.testing.assert_allclose(adults.sel(time=slice(600, None)), np.log(4), rtol=1e-3)
        assert float(np.ptp(adults.sel(time=slice(600, None)).values)) < 1e-6

    def test_a_point_mass_matures_in_single_precision(self):
        assert sweep_of(self.FLIES, run={"precision": "single"}).adults_mean.item() == pytest.approx(np.log(4), 1e-3)

    def test_a_start_at_zero(self):
        model = """
            duration = 500
            cohort_interval = 1
            parameters = { r = 20 }
            environment.N = { initial = 0, rate = "0.01 + r * N * (1 - N)" }
            """
        found = sweep_of(model, grid={"r": [3.4, 12, 100]})
        np.testing.assert_allclose(found.N_mean, (1 + np.sqrt(1 + 0.04 / found.r)) / 2, rtol=1e-4)

    def test_a_variable_that_slides_along_its_own_threshold(self):
        model = """
            duration = 300
            environment.N = { initial = 0.1, rate = "N * (1 - N) - where(N > 0.9, 3 * N, 0)" }
            """
        found = sweep_of(model)
        assert (words(found.regime), found.N_mean.item()) == (["equilibrium"], pytest.approx(0.9, rel=1e-3))

    def test_a_trough_below_the_smallest_double(self):
        model = """
            duration = 300
            environment.prey = { initial = 0.5, rate = "prey * (1 - prey - predator / (0.3 + prey)) / 0.0003" }
            environment.predator = { initial = 0.3, rate = "predator * (prey / (0.3 + prey) - 0.3)" }
            """

        def rates(_, logs):
            prey, predator = np.exp(np.minimum(logs, 5))
            return [(1 - prey - predator / (0.3 + prey)) / 0.0003, prey / (0.3 + prey) - 0.3]

        exact = solve_ivp(
            rates, (0, 25), np.log([0.5, 0.3]), "LSODA", events=lambda _, u: u[0] + 9, rtol=1e-9, atol=1e-9
        )
        assert exact.y[0].min() < np.log(1e-308)
        crossings = exact.t_events[0]
        assert sweep_of(model).period.item() == pytest.approx(crossings[-1] - crossings[-3], rel=0.01)


class TestAFewSeasons:
    MODEL = """
        parameters = { swing = 0.8, mu = 0.035 }
        define = { T = "exp(swing * sin(2 * pi * t / 100))", f = "X / (1 + X)" }
        environment.X = { initial = 3, rate = "T * (0.1 * X * (1 - X / 3) + 0.001 * (3 - X) - 0.01 * f * surface)" }
        [population.animals]
        states.L = { birth = 1, rate = "where(age >= 5 and L < 10 * f, 0.02 * T * (10 * f - L), 0)" }
        mortality = "where(age >= 5, mu + where(L > 12 * f, 0.1, 0), 0.05)"
        fecundity = "where(L >= 4 and L < 12 * f, 0.02 * T * f * L**2, 0)"
        sums.surface = "where(age >= 5, L**2, 0)"
        initial = [{ number = 1 }]
        """

    def test_noise_that_lines_up_over_three_periods_is_no_drift(self):
        """The duration holds ten periods of a cycle of two years. A fine cohort code gave its mean."""
        found = sweep_of(self.MODEL, run={"duration": 2000, "cohort_interval": 0.5})
        assert (words(found.regime), found.period.item()) == (["cycles"], pytest.approx(200, rel=1e-12))
        assert found.animals_mean.item() == pytest.approx(1.6564, rel=2e-3)

    def test_a_cycle_that_is_still_locking_has_the_period_of_the_forcing(self):
        settings = {"duration": 1200, "cohort_interval": 4, "retries": 0}
        found = sweep_of(self.MODEL, parameters={"swing": 0.3, "mu": 0.05}, run=settings)
        assert found.period.item() == pytest.approx(100, rel=1e-12)
