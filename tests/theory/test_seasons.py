"""The growth rate of forced and pulsed models, against closed forms."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweep
from tests.support import theory, words

MODEL = """
    duration = 100
    parameters = { b = 1, mu = 1, clutch = 1 }
    table.cold = { file = "cold.csv", period = 1 }
    environment.food = { initial = 5, rate = "2 + sin(2 * pi * t) - food - flies" }
    [population.flies]
    mortality = "mu * cold + (sin(2 * pi * t) > 0.5)"
    fecundity = "b * food"
    initial = [{ number = 1 }]
    [population.birds]
    states.stored = { birth = 0, rate = "clutch" }
    mortality = 1
    dies_when = "age > 3"
    initial = [{ number = 1 }]
    [event.spring]
    every = 1
    first = 0.3
    population.birds = { offspring = "where(age >= 2, stored, 0)", set.stored = 0 }
    [event.storm]
    every = 0.5
    set.food = "food + 0.25"
    population.flies.survival = 0.8
"""


@pytest.mark.slow
def test_seasons_tables_and_pulses():
    """Age does not matter to flies, so their mean rates do. Birds breed at the ages 2 and 3 exactly."""
    Path("cold.csv").write_text("time,cold\n0,1\n0.2,3\n1,1\n")
    content = {"model": tomllib.loads(MODEL), "grid": {"b": [0.5, 2]}, "parameters": {"mu": 1.5, "clutch": 2}}
    found = theory(content)
    assert words(found.theory_status) == ["solved"] * 2
    births, deaths = 2.5 * found.b, 1.5 * 2 + 1 / 3 - 2 * np.log(0.8)
    np.testing.assert_allclose(found.flies_growth_rate, births - deaths, atol=1e-3)
    np.testing.assert_allclose(found.flies_R0, births / deaths, rtol=3e-4)
    np.testing.assert_allclose(found.birds_R0, 2 * (np.exp(-2) + np.exp(-3)), rtol=1e-6)
    np.testing.assert_allclose(found.birds_growth_rate, np.log(np.roots([1, 0, -2, -2]).real.max()) - 1, rtol=1e-4)
    assert found.boundary_b.values == pytest.approx([deaths / 2.5], rel=5e-4)
    assert words(found.boundary_species) == ["flies"]
    with pytest.raises(sweep.InputError, match="forced"):
        theory(content, theory={"sensitivities": True})


def test_a_forcing_that_does_not_repeat_is_refused():
    population = {"p": {"mortality": "1 + (t > 5)", "fecundity": "2 + sin(t)", "initial": [{"number": 1}]}}
    with pytest.raises(sweep.InputError, match="does not repeat"):
        theory(model={"duration": 10, "population": population})


@pytest.mark.slow
def test_a_season_too_brief_for_the_slots_is_right_or_unsolved():
    """The temperature passes 18 twice a year, at the speed that its sine has there."""
    fecundity = "10 * exp(-(15 + 10 * sin(2 * pi * t / 365) - 18)**2 / 0.0018) / (1 + p)"
    population = {"mortality": 0.01, "fecundity": fecundity, "initial": [{"number": 1}]}
    found = theory(model={"duration": 20000, "population": {"p": population}}).isel(point=0)
    offspring = 2 * 0.3 * np.sqrt(2 * np.pi) / (2 * np.pi * np.sqrt(100 - 9)) / 0.01
    assert words(found.theory_status) == "not_converged" or float(found.R0) == pytest.approx(offspring, rel=0.01)
