"""The rare individuals at the end of a distribution, whom every rung might miss."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from tests.support import run, words

pytestmark = pytest.mark.slow


def test_a_threshold_anywhere_in_a_random_range():
    model = """
        duration = 400
        cohort_interval = 0.05
        parameters = { least = 0.5 }
        [population.animals]
        random.luck = { range = [0, 1] }
        states.quality = { birth = "exp(luck)", rate = 0 }
        mortality = 1
        fecundity = "where(quality > exp(least), 3 / (1 - least), 0) / (1 + animals)"
        initial = [{ number = 1, quality = 3 }]
        """
    found = run(model=tomllib.loads(model), grid={"least": [0.01, 0.47, 0.985]})
    assert words(found.regime) == ["equilibrium"] * 3
    np.testing.assert_allclose(found.animals_mean, 2, rtol=5e-3)


def test_a_tail_of_lumped_arrivals_that_does_all_the_breeding_is_not_extinction():
    """R0 is 50000 exp(-9) / 2, or about 3."""
    model = """
        duration = 400
        cohort_interval = 0.05
        [population.larvae]
        recruitment = "eggs / (1 + eggs)"
        states.x = { birth = 0, rate = 1 }
        mortality = 1
        jumps.settle = { rate = 1, to = "adults" }
        initial = [{ number = 1 }]
        [population.adults]
        states.x = { rate = 0 }
        mortality = 1
        sums.eggs = "where(x > 4.5, 50000, 0)"
        """
    found = run(model=tomllib.loads(model))
    assert (words(found.reason), words(found.culprit)) == (["unconfirmed"], ["population.adults.sums.eggs"])


def test_a_kernel_between_states_without_bounds():
    model = """
        duration = 300
        cohort_interval = 0.1
        [population.hunters]
        recruitment = 1
        mortality = 0.5
        [population.prey]
        recruitment = 1
        feels.risk = "exp(-((hunters.age - age - 1) / 3)**2) / 3"
        mortality = "0.2 + risk"
        """
    ages = np.linspace(0, 100, 2001)
    risk = np.trapezoid(np.exp(-ages / 2 - ((ages - ages[:, None] - 1) / 3) ** 2) / 3, ages)
    survival = np.exp(-cumulative_trapezoid(0.2 + risk, ages, initial=0))
    found = run(model=tomllib.loads(model))
    assert words(found.regime) == ["equilibrium"]
    assert float(found.prey_mean[0]) == pytest.approx(np.trapezoid(survival, ages), rel=2e-3)


def test_a_reserve_that_newborns_soon_forget_has_no_tail_to_lose():
    """In a trough of the food, only the best fed of them can still grow. A fine cohort code gave these values."""
    animals = {
        "states": {
            "l": {"birth": 0.15, "rate": "0.08 / (e + 0.8) * max(e - l, 0)"},
            "e": {"birth": "e", "rate": "0.24 / l * (food / (1 + food) - e)"},
        },
        "mortality": "0.052857 + 3e-5 * age**2 + 0.5 * max(1 - e / l, 0)",
        "fecundity": "where(l >= 0.35, 3 * e * l * l * (0.8 + l) / (e + 0.8), 0)",
        "sums": {"grazing": "0.1 * food / (1 + food) * l * l", "volume": "l**3"},
        "initial": [{"number": 1, "e": 0.5}],
    }
    food = {"initial": 4, "rate": "0.5 * food * (1 - food / 4) - grazing"}
    model = {"environment": {"food": food}, "population": {"animals": animals}}
    found = run(model=model, run={"duration": 4000, "cohort_interval": 0.5})
    assert words(found.regime) == ["cycles"]
    assert (found.period.item(), found.animals_mean.item()) == pytest.approx((53.38, 48.82), rel=5e-3)


def test_an_egg_that_has_used_up_its_yolk_within_an_interval_is_no_tail():
    """The steady state is that of the theory."""
    found = run(model="deb_daphnia", parameters={"mu": 0.3}, run={"cohort_interval": 0.2})
    assert words(found.regime) == ["equilibrium"]
    assert found.food_mean.item() == pytest.approx(1.9106, rel=5e-3)
