"""Runs that seem settled for a while, and must not be stopped then."""

import tomllib

import numpy as np
import pytest

from tests.support import run, words


def sweep_of(model, **content):
    return run(model=tomllib.loads(model), **content)


def test_a_population_recovers_once_a_toxin_has_decayed():
    """It then rests at one less than the young of a life."""
    model = """
        duration = 6000
        parameters = { decay = 0.02, young = 3 }
        environment.toxin = { initial = 1e5, rate = "-decay * toxin" }
        [population.fish]
        mortality = 0.1
        fecundity = "where(age >= 1, young * 0.1 * exp(0.1) / (1 + toxin**2) / (1 + fish), 0)"
        initial = [{ number = 1 }]
        """
    found = sweep_of(model, grid={"decay": np.geomspace(0.02, 0.2, 12), "young": [1.3, 3]})
    np.testing.assert_allclose(found.fish_mean / (found.young - 1), 1, rtol=0.01)


def test_a_sink_with_immigration_rests_above_zero():
    model = """
        duration = 4000
        parameters.immigration = 0.1
        [population.fish]
        recruitment = "immigration"
        mortality = 1
        fecundity = "where(age >= 1, 0.8 * exp(1), 0)"
        initial = [{ number = 1000 }]
        """
    found = sweep_of(model, grid={"immigration": np.geomspace(1e-15, 10, 33)})
    np.testing.assert_allclose(found.fish_mean, found.immigration / 0.2, rtol=0.01)


def test_a_tiny_swing_that_grows_slowly_is_no_rest():
    model = """
        duration = 4000
        parameters.start = 1e-5
        define.growth = "0.01 - 0.04 * ((x - 2)**2 + (y - 2)**2)"
        environment.x = { initial = "2 + start", rate = "growth * (x - 2) - (y - 2)" }
        environment.y = { initial = 2, rate = "growth * (y - 2) + (x - 2)" }
        """
    found = sweep_of(model, grid={"start": np.geomspace(1e-8, 1e-3, 11)})
    assert set(words(found.regime)) == {"cycles"}
    assert found.x_max.values == pytest.approx(2.5, rel=0.01)


def test_a_slow_variable_passes_a_threshold_just_short_of_its_rest():
    model = """
        duration = 3000
        parameters = { threshold = 0.9999, before = 1.5 }
        environment.cover = { initial = 0, rate = "0.01 * (1 - cover)" }
        [population.fish]
        mortality = 0.3
        fecundity = "where(age >= 1, 0.3 * exp(0.3) * where(cover > threshold, 3, before) / (1 + fish), 0)"
        initial = [{ number = 1 }]
        """
    found = sweep_of(model, grid={"threshold": [0.999, 0.9999, 0.99999], "before": [0.9, 1.5]})
    np.testing.assert_allclose(found.fish_mean, 2, rtol=0.01)


def test_stages_that_feed_each_other_vanish_together():
    """R0 is 0.5. The eggs are a variable, so their rate for each head holds a ratio of the two."""
    model = """
        duration = 300
        environment.eggs = { initial = 1, rate = "adults - 2 * eggs" }
        population.adults = { recruitment = "eggs", mortality = 1, initial = [{ number = 1 }] }
        """
    found = sweep_of(model)
    assert (words(found.regime), words(found.eggs_persists)) == (["extinction"], ["no"])
    assert found.end_time.item() < 100


def test_a_brood_that_is_as_old_at_every_assessment_is_not_vanishing():
    """It breeds at the age of four. R0 is 68.5 exp(-1.24), or about 20."""
    model = """
        duration = 3000
        cohort_interval = 0.7
        population.cicadas = { mortality = 0.3105, initial = [{ number = 0.2648 }] }
        [event.emergence]
        every = 1
        population.cicadas = { offspring = "where(age >= 4, 68.5 * exp(-cicadas), 0)", survival = "age < 4" }
        """
    assert words(sweep_of(model).cicadas_persists) == ["yes"]
