"""Thresholds that a cohort seems to cross and does not, or crosses unseen."""

import tomllib

import numpy as np
import pytest

from tests.support import run, words

# As it stands, a life yields 5 / (1 + fish) offspring.
FISH = """
    duration = 400
    cohort_interval = 0.25
    [population.fish]
    states.length = { birth = 0.001, rate = 1 }
    states.yolk = { birth = 1, rate = "where(length < 2, 12 * (1e-6 - yolk), 0)" }
    mortality = 0.2
    fecundity = "1 / (1 + fish)"
    initial = [{ number = 1, length = 3, yolk = 1e-6 }]
    """


def fish_with(**more):
    model = tomllib.loads(FISH)
    model["population"]["fish"] |= more
    return run(model=model)


def test_a_level_that_falls_from_near_infinity_kills_only_at_its_threshold():
    """As the reserve density of an egg does. It reaches 1e-3 at a length of 10."""
    found = fish_with(dies_when="1 / length**3 < 1e-3")
    assert words(found.regime) == ["equilibrium"]
    assert found.fish_mean.item() == pytest.approx(5 * (1 - np.exp(-2)) - 1, rel=5e-3)
    assert found.cohort_interval.item() >= 0.25


@pytest.mark.parametrize(
    "more",
    [
        {"dies_when": "yolk < 0"},
        {"mortality": "where(yolk < 0, 3, 0.2)"},
        {"fecundity": "where(yolk < 0, 0, 1) / (1 + fish)"},
        {"jumps": {"starve": {"when": "yolk < 0", "daughters": 0}}},
    ],
    ids=lambda more: next(iter(more)),
)
def test_a_state_that_stops_just_short_of_a_threshold_never_crosses_it(more):
    found = fish_with(**more)
    assert words(found.regime) == ["equilibrium"]
    assert found.fish_mean.item() == pytest.approx(4, rel=5e-3)


def test_nobody_gets_through_a_lethal_window():
    """A life then yields at most 0.48 offspring. Cohorts can be narrower than one window, but not the other."""
    wide, narrow = (fish_with(dies_when=f"0.5 < length < {end}") for end in (0.6, 0.501))
    assert words(wide.regime) == ["extinction"]
    assert (words(narrow.regime), words(narrow.reason)) == (["undecided"], ["unconfirmed"])
    assert words(narrow.culprit) == ["population.fish.dies_when"]


def test_switches_that_flip_together_kill_nobody_in_a_model_without_dies_when():
    """Meanwhile the same newborn's yolk seems to cross a threshold that hardly matters."""
    found = fish_with(sums={"food": "where(yolk < 0, 1.0001, 1) + where(0.1 < length < 0.2, 1e-4, 0)"})
    assert words(found.regime) == ["equilibrium"]
    assert found.fish_mean.item() == pytest.approx(4, rel=5e-3)
    assert found.cohort_interval.item() >= 0.25


@pytest.mark.parametrize("born", ["hatched", "maturity >= Hb"], ids=["stage", "comparison"])
def test_mortality_begins_when_an_embryo_hatches_however_its_maturity_curves(born):
    """Otherwise the error swings with where that falls between two steps, and two rungs can agree on it."""
    animals = {
        "states": {
            "length": {"birth": 0, "rate": 1},
            "maturity": {"birth": 0, "rate": "4 * length**3"},
            "fed": {"birth": 0, "rate": f"where({born}, 1, 0)"},
        },
        "mortality": f"where({born}, 0.5, 0)",
        "fecundity": "where(age >= 3, 4 / (1 + adults), 0)",
        "sums": {"adults": "age >= 3"},
        "initial": [{"number": 1}],
    } | ({"stages": {"hatched": "maturity >= Hb"}} if born == "hatched" else {})
    model = {"parameters": {"Hb": 1}, "population": {"animals": animals}, "duration": 300, "cohort_interval": 0.25}
    hatching = np.linspace(0.26, 0.8, 13)
    found = run(model=model, grid={"Hb": hatching**4}, run={"retries": 0})
    assert set(words(found.regime)) == {"equilibrium"}
    np.testing.assert_allclose(1 + found.adults_mean, 8 * np.exp(-0.5 * (3 - hatching)), rtol=4e-3)


@pytest.mark.parametrize("growth", ["1", "where(size < brief, 1, 0.5)"])
def test_a_first_stage_far_shorter_than_the_interval_is_not_skipped(growth):
    """Newborns that join a cohort which is past it would be spared its deaths, at every rung alike."""
    animals = {
        "states": {"size": {"birth": 0, "rate": growth}},
        "mortality": "where(size < brief, 0.05 / brief, 0.5)",
        "fecundity": "where(age >= 5, 20 / (1 + adults), 0)",
        "sums": {"adults": "age >= 5"},
        "initial": [{"number": 1}],
    }
    model = {"parameters": {"brief": 1}, "population": {"animals": animals}, "duration": 300, "cohort_interval": 0.5}
    brief = np.array([0.04, 0.05, 0.07])
    found = run(model=model, grid={"brief": brief})
    assert set(words(found.regime)) == {"equilibrium"}
    np.testing.assert_allclose(found.adults_mean, 40 * np.exp(-0.05 - 0.5 * (5 - brief)) - 1, rtol=1e-2)


def test_eggs_that_mostly_die_within_an_interval_leave_the_right_number_of_adults():
    """If they were merged at the mean age of the living, up to three quarters too few would get through."""
    animals = {
        "mortality": "where(age < hatching, loss, 0.05)",
        "fecundity": "where(age >= 100, 0.075 * exp(loss * hatching + 0.05 * (100 - hatching)) / (1 + adults), 0)",
        "sums": {"adults": "age >= 100"},
        "initial": [{"number": 1, "age": 100}],
    }
    model = {"parameters": {"loss": 1, "hatching": 1}, "population": {"animals": animals}, "duration": 10_000}
    found = run(model=model, grid={"loss": [0.2, 1, 2], "hatching": [5.5, 11]}, run={"cohort_interval": 5})
    assert words(found.regime) == [["equilibrium"] * 2] * 3
    np.testing.assert_allclose(found.adults_mean, 0.5, rtol=1e-2)
