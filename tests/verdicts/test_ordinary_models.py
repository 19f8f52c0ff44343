"""Ordinary models that need a fine rung, or a scheme of their own, against closed forms and independent solvers."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from tests.support import run, words


def sweep_of(model, **content):
    return run(model=tomllib.loads(model), **content)


def test_running_totals_take_away_no_verdict():
    """One that comes to an end has its value: the logistic equation's integral is log(1 + n0 / (0.2 - b))."""
    model = """
        duration = 600
        parameters.b = 1
        environment.degree_days = { initial = 0, rate = 8 }
        environment.lived = { initial = 0, rate = "beetles" }
        population.beetles = { mortality = "0.2 + beetles", fecundity = "b", initial = [{ number = 0.01 }] }
        """
    found = sweep_of(model, grid={"b": [0.1, 1]})
    assert words(found.regime) == ["extinction", "equilibrium"]
    np.testing.assert_allclose(found.beetles_mean, [0, 0.8], rtol=0.01)
    np.testing.assert_allclose(found.lived_mean, [np.log(1.1), np.nan], rtol=0.01)
    assert found.degree_days_mean.isnull().all()


def test_a_population_dies_out_beside_prey_that_cycle_or_grow_for_ever():
    model = """
        duration = 4000
        parameters = { crowding = 1, predators = 0.3 }
        environment.prey = { initial = 0.5, rate = "prey * (1 - crowding * prey - (predator + rival) / (0.3 + prey))" }
        environment.predator = { initial = "predators", rate = "predator * (prey / (0.3 + prey) - 0.3)" }
        population.rival = { mortality = 1.1, fecundity = "prey / (0.3 + prey)", initial = [{ number = 0.001 }] }
        """
    found = sweep_of(model, points={"crowding": [1, 0], "predators": [0.3, 0]})

    def rates(_, u):
        return [u[0] * (1 - u[0] - u[1] / (0.3 + u[0])), u[1] * (u[0] / (0.3 + u[0]) - 0.3), u[0]]

    exact = solve_ivp(rates, (0, 300), [0.5, 0.3, 0], events=lambda _, u: u[0] - 0.3, rtol=1e-9, atol=1e-12)
    (times,), (states,) = exact.t_events, exact.y_events
    assert words(found.regime) == ["extinction"] * 2
    mean = (states[-1, 2] - states[-3, 2]) / (times[-1] - times[-3])
    np.testing.assert_allclose(found.prey_mean, [mean, np.nan], rtol=0.01)


@pytest.mark.parametrize(
    "hazard", ["shape / scale * (age / scale)**(shape - 1)", "shape / scale**shape / (size - 1)**(1 - shape)"]
)
def test_a_hazard_that_is_infinite_at_birth(hazard):
    """Weibull's. The population rests at R0 - 1."""
    model = f"""
        duration = 600
        parameters = {{ shape = 0.5, scale = 2 }}
        [population.p]
        states.size = {{ birth = 1, rate = 1 }}
        mortality = "{hazard} + 0.05"
        fecundity = "where(age >= 1, 2 / (1 + p), 0)"
        initial = [{{ number = 1 }}]
        """
    shapes = [0.4, 0.8, 1.5]
    exact = [2 * quad(lambda a, k=k: np.exp(-((a / 2) ** k) - 0.05 * a), 1, np.inf)[0] - 1 for k in shapes]
    np.testing.assert_allclose(sweep_of(model, grid={"shape": shapes}).p_mean, exact, rtol=0.01)


def test_shares_of_offspring_that_are_zero_before_breeding():
    """R0 of the next-generation matrix is 1.0617 k. One who does breed must have a share."""
    model = """
        duration = 400
        parameters = { k = 1, others = 0 }
        define = { seeds = "k * where(size >= 3, 3, 0)", ramets = "k * where(size >= 1, 0.2, 0)" }
        [population.plants]
        states.size = { rate = 1 }
        offspring = [{ share = "seeds", size = 0 }, { share = "ramets", size = 2 }]
        mortality = "where(size < 1, 2, 0.4)"
        fecundity = "seeds + ramets + others"
        initial = [{ number = 1, size = 0 }]
        """
    found = sweep_of(model, points={"k": [0.92, 0.96, 1], "others": [0, 0, 0.1]})
    assert words(found.regime) == ["extinction", "unbounded", "failed"]


def test_a_founder_that_races_away_from_a_threshold_has_never_crossed_it():
    model = """
        duration = 40
        cohort_interval = 5
        [population.fish]
        states.mass = { birth = 1, rate = 10 }
        mortality = "0.01 + where(mass < 0.5, 0.2 * (0.5 / mass - 1), 0)"
        initial = [{ number = 1, mass = 1 }]
        """
    found = sweep_of(model, run={"retries": 0}, record={"series": "full", "every": 10})
    np.testing.assert_allclose(found.fish[0], np.exp(-0.01 * found.time), rtol=1e-6)


def test_a_cohort_that_matures_at_an_event_is_not_counted_before_it():
    """With eight steps between events and twelve intervals in a year, the last step before each is a short one."""
    model = """
        duration = 100
        cohort_interval = 0.084
        population.fish = { mortality = 1, sums.adults = "age >= 2", initial = [{ number = 1 }] }
        event.spawn = { every = 1, population.fish = { offspring = "1 / fish" } }
        event.census = { every = 1, first = 0.5, population.fish = { survival = 1 } }
        """
    assert sweep_of(model, run={"retries": 0}).adults_mean.item() == pytest.approx(np.exp(-2), rel=1e-3)


def test_the_trust_check_knows_a_signed_variable_that_rests_at_zero():
    model = """
        duration = 400
        environment.x = { initial = 1, rate = "5 - p - x" }
        population.p = { mortality = "0.2 + 0.1 * p", fecundity = 0.7, initial = [{ number = 1 }] }
        """
    found = sweep_of(model, trust={"cells": "all"})
    assert (words(found.trust_held), found.trust_change.item() < 0.01) == (["yes"], True)


@pytest.mark.slow
def test_a_count_that_goes_up_and_down_by_one():
    """A host's burden at age a is Poisson, with the mean m = 5 (1 - exp(-0.6 a)) / 0.6."""
    model = """
        duration = 200
        cohort_interval = 0.1
        [population.hosts]
        recruitment = 1
        states.burden = { birth = 0, rate = 0 }
        mortality = "0.3 + 0.1 * burden"
        jumps.infect = { rate = 5, set.burden = "burden + 1" }
        jumps.lose = { rate = "0.5 * burden", set.burden = "burden - 1" }
        sums.infected = "burden > 0.5"
        """

    def hosts(age, infected):
        mean = -5 * np.expm1(-0.6 * age) / 0.6
        return np.exp(-0.3 * age - 0.1 * (5 * age - mean) / 0.6) * (1 - infected * np.exp(-mean))

    found = sweep_of(model)
    exact = [quad(hosts, 0, np.inf, args=infected)[0] for infected in (0, 1)]
    assert [found.hosts_mean.item(), found.infected_mean.item()] == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_a_short_infection_written_as_a_move():
    model = """
        duration = 400
        population.healthy = { recruitment = 1, mortality = 1, jumps.infect = { rate = "76.5 * sick", to = "sick" } }
        population.sick = { mortality = 51, initial = [{ number = 0.01 }] }
        """
    found = sweep_of(model)
    assert [found.healthy_mean.item(), found.sick_mean.item()] == pytest.approx([2 / 3, 1 / 153], rel=0.01)


@pytest.mark.slow
def test_an_inherited_trait_that_diffuses():
    """It is normal, with the variance sqrt(0.04 / 0.6)."""
    model = """
        duration = 600
        cohort_interval = 0.1
        [population.snails]
        states.z = { birth = "z", rate = 0, variance = 0.04, min = -3, max = 3 }
        fecundity = 1
        mortality = "0.2 + snails + 0.3 * z**2"
        sums.squares = "z**2"
        initial = [{ number = 0.1, z = 0 }]
        """
    found = sweep_of(model)
    assert (found.squares_mean / found.snails_mean).item() == pytest.approx(np.sqrt(0.04 / 0.6), rel=0.01)


def test_a_cycle_that_jitters_at_the_chosen_interval():
    """Barnacles settle on free space. The moments of their radius obey three differential equations."""
    model = """
        duration = 2000
        [population.barnacles]
        recruitment = "15 * max(1 - cover, 0)"
        states.radius = { birth = 0.02, rate = 0.012 }
        mortality = 0.07
        sums.cover = "pi * radius**2"
        """

    def rates(_, m):
        return 15 * max(1 - np.pi * m[2], 0) * 0.02 ** np.arange(3) + 0.012 * np.array([0, m[0], 2 * m[1]]) - 0.07 * m

    (times,) = solve_ivp(
        rates, (0, 1500), [0, 0, 0], events=lambda _, m: np.pi * m[2] - 1, rtol=1e-8, atol=1e-10
    ).t_events
    assert sweep_of(model).period.item() == pytest.approx(times[-1] - times[-3], rel=0.01)


def test_prey_that_is_just_coming_back_from_the_floor_is_not_vanishing():
    """The period is from Runge-Kutta in log densities."""
    found = run(model="predator_prey", parameters={"mu": 0.1, "K": 3e7}, run={"duration": 100_000})
    assert (words(found.regime), found.period.item()) == (["cycles"], pytest.approx(3248, rel=0.01))


def test_the_decline_between_two_generations_is_no_extinction():
    """Numbers fall steadily from the seventeenth year to the thirty-second. R0 is 126 exp(-2.2), or about 14."""
    model = """
        duration = 3000
        cohort_interval = 0.25
        population.cicadas = { mortality = 0.12935, initial = [{ number = 0.3964 }, { number = 0.364, age = 1 }] }
        [event.emergence]
        every = 1
        population.cicadas = { offspring = "where(age >= 17, 126.3 * exp(-cicadas), 0)", survival = "age < 17" }
        """
    assert words(sweep_of(model).cicadas_persists) == ["yes"]
