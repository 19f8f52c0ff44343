"""Where a run ends and where the next begins, and means over time that include what happens at an instant."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweep
from tests.support import run, words

DRAINED = tomllib.loads("""
    duration = 365
    cohort_interval = 7
    parameters = { day = 368 }
    environment.clock = { initial = 0, rate = 1 }
    population.fish = { fecundity = 0.01, mortality = "0.01 * fish", initial = [{ number = 1 }] }
    event.draining = { every = 10000, first = "day", population.fish.survival = 0 }
""")


@pytest.mark.parametrize(("day", "fish"), [(368, 1), (364.5, 0), (365, 0)])
def test_a_run_ends_at_its_duration(day, fish):
    cell = sweep.simulate(DRAINED, {"day": day}, every=5, retries=0)
    assert (float(cell.end_time), float(cell.clock[-1])) == pytest.approx((365, 365))
    assert (float(cell.fish[-1]), float(cell.fish_number.sum())) == pytest.approx((fish, fish), abs=1e-2)


SEASONAL = tomllib.loads("""
    parameters = { pulse = 0 }
    table.rain = { file = "rain.csv", period = 1 }
    environment.food = { initial = 1, rate = "2 + sin(2 * pi * t) + (t % 1 < 0.3) + rain - food * (1 + fish)" }
    environment.spilt = { initial = 0, rate = "pulse * (t > 0.5)" }
    [population.fish]
    states.gonads = { birth = 0, rate = "food" }
    mortality = 1
    initial = [{ number = 1 }]
    [event.spawning]
    every = 1
    first = 0
    population.fish = { offspring = "gonads", set.gonads = 0 }
    [event.netting]
    every = 1
    first = 0.6
    population.fish = { survival = 0.7 }
""")


@pytest.mark.parametrize("first", [2.4, 2])
def test_runs_that_go_on_from_one_another_keep_the_season(first):
    Path("rain.csv").write_text("time,rain\n0,0\n0.25,1\n0.5,2\n0.75,0.5")
    options = {"every": 0.1, "cohort_interval": 0.01, "retries": 0}
    whole = sweep.simulate(SEASONAL, duration=first + 3, **options)
    earlier = sweep.simulate(SEASONAL, duration=first, **options)
    second = sweep.simulate(SEASONAL, {"pulse": 1}, duration=0.3, initial=earlier, **options)
    content = {"model": SEASONAL, "parameters": {"pulse": 1}, "initial": second}
    settings = {"duration": 2.7, "cohort_interval": 0.01, "retries": 0}
    third = run(content, "third.zarr", run=settings, record={"series": "full", "every": 0.1}).isel(point=0)
    for name in ("food", "fish"):
        np.testing.assert_allclose(np.concatenate([second[name][:-1], third[name]]), whole[name][-31:], rtol=2e-3)
    assert float(third.spilt[-1]) == pytest.approx(2.2)  # what happens once counts from the start of its own run
    assert float(third.sweep.rerun().fish[-1]) == pytest.approx(float(whole.fish[-1]), rel=2e-3)


def test_pulsed_offspring_count_in_the_mean_birth_rate():
    """Before spawning there are n fish, who have 2 n / (1 + n) young. In the second cell, recruits join them."""
    model = tomllib.loads("""
        duration = 400
        parameters = { supply = 0 }
        population.fish = { mortality = 0.5, recruitment = "supply", initial = [{ number = 1 }] }
        event.spawning = { every = 1, population.fish.offspring = "2 / (1 + fish)" }
    """)
    found, n = run(model=model, grid={"supply": [0, 0.3]}), 2 / math.expm1(0.5) - 1
    assert float(found.fish_births_mean[0]) == pytest.approx(2 * n / (1 + n), rel=2e-3)
    np.testing.assert_allclose(found.fish_births_mean, 0.5 * found.fish_mean, rtol=2e-3)  # births balance deaths
    assert np.isnan(found.fish_births_max).all()


def test_a_point_mass_that_divides_counts_in_the_births_and_in_a_flux():
    """5 cells of size 2 become 10 in each unit of time."""
    model = tomllib.loads("""
        duration = 400
        environment.waste = { initial = 0, rate = "cells_births - waste" }
        [population.cells]
        states.size = { birth = 1, rate = 1 }
        mortality = "0.1 * cells"
        jumps.divide = { when = "size >= 2", daughters = 2, set.size = 1 }
        sums.divided = { value = "size", through = "size >= 2" }
        initial = [{ number = 1 }]
    """)
    found = run(model=model).isel(point=0)
    assert words(found.regime) == "cycles"
    np.testing.assert_allclose([found[f"{x}_mean"] for x in ("cells_births", "divided", "waste")], 10, rtol=2e-3)
