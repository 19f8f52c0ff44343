"""Runs that the theory finishes."""

import tomllib

import numpy as np
import pytest

from tests.support import run, simulation_alone, words

# The adults rest at log(eggs) - 1. That is stable up to log(eggs) = 4.26, or eggs = 71.
FLIES = tomllib.loads("""
    duration = 100
    cohort_interval = 0.05
    parameters.eggs = 10
    [population.flies]
    mortality = 1
    fecundity = "where(age >= 1, eggs * exp(-adults), 0)"
    sums.adults = "age >= 1"
    initial = [{ number = 1 }]
    """)


def test_a_run_that_is_too_slow_for_its_duration_gets_its_steady_state():
    eggs = np.array([10, 60])
    found = run(model=FLIES, grid={"eggs": eggs})
    assert (words(found.regime), words(found.finished_by_theory)) == (["equilibrium"] * 2, ["yes"] * 2)
    assert (abs(found.adults_mean / (np.log(eggs) - 1) - 1) <= found.verdict_error).all()
    assert (found.verdict_error < 1e-3).all()
    assert (found.adults == found.adults_mean).all()
    with simulation_alone():
        assert words(run(model=FLIES, grid={"eggs": eggs}).regime) == ["equilibrium", "undecided"]


@pytest.mark.parametrize("settings", [{"stop_early": False}, {"retries": 0}])
def test_a_run_that_is_asked_for_in_full_is_not_finished(settings):
    found = run(model=FLIES, run=settings)
    assert (words(found.regime), words(found.finished_by_theory)) == (["equilibrium"], ["no"])


def test_the_trust_check_simulates_and_a_full_series_does_too():
    found = run(model=FLIES, trust={"cells": "all"}, record={"series": "full"})
    assert (words(found.finished_by_theory), words(found.trust_held)) == (["yes"], ["yes"])
    assert 1e-5 < found.trust_change.item() < 5e-3
    assert (found.flies[0, 0], found.end_time.item()) == (1, 100)
    assert found.adults_mean.item() == run(model=FLIES).adults_mean.item()


def test_a_saddle_does_not_finish_a_run():
    """It lingers within a per cent of the state with 0.75 animals. The upper one is from Metz and Diekmann (1986)."""
    found = run(model="cannibalism", parameters={"beta": 2.5, "n0": 0.564621617328617})
    assert found.animals_mean.item() == pytest.approx(17.01, rel=1e-2)


def test_a_line_of_steady_states_is_left_to_the_simulation():
    """Two populations that are alike keep their shares, and together they rest at R0 - 1."""
    one = {"mortality": 0.5, "fecundity": "where(age >= 1, 3 / (1 + a + b), 0)"}
    populations = {name: one | {"initial": [{"number": number}]} for name, number in (("a", 0.1), ("b", 0.3))}
    found = run(model={"duration": 300, "population": populations})
    assert (words(found.regime), words(found.finished_by_theory)) == (["equilibrium"], ["no"])
    total = 6 * np.exp(-0.5) - 1
    assert [found.a_mean.item(), found.b_mean.item()] == pytest.approx([total / 4, 3 * total / 4], rel=0.01)


@pytest.mark.slow
def test_cycles_around_a_stable_state_are_not_taken_for_it():
    """Two coarse runs of the last point creep inward past the place of its cycle."""
    points = {"mu": [0.07777778] * 2, "supply": [1879586, 2000000]}
    once = run(model="daphnia_fast_food", points=points, run={"retries": 0, "cohort_interval": 0.1})
    assert words(run(model="daphnia_fast_food", points=points).regime) == words(once.regime) == ["cycles"] * 2
