"""Coexisting attractors, the trust check and refinement."""

import numpy as np
import xarray as xr

from tests.support import run, theory, words


def test_the_bay_holds_both_an_equilibrium_and_a_cycle():
    attractors = {"near_steady_state": True, "along": "mu"}
    found = run(
        model="daphnia_chemostat",
        parameters={"supply": 4e5},
        grid={"mu": [0.05, 0.08, 0.085, 0.1]},
        attractors=attractors,
    )
    assert words(found.regime_near) == ["cycles", "equilibrium", "equilibrium", "equilibrium"]
    assert (words(found.regime)[1], words(found.regime_up)[1]) == ("cycles", "cycles")
    assert [words(found.coexisting)[k] for k in (0, 1, 3)] == ["no", "yes", "no"]


def test_carrying_shows_hysteresis_whichever_way_the_axis_runs():
    for beta in ([1.5, 2.0, 2.3, 2.6, 3.0], [3.0, 2.6, 2.3, 2.0, 1.5]):
        found = run(
            model="cannibalism", parameters={"n0": 0.001}, grid={"beta": beta}, attractors={"along": "beta"}
        ).sortby("beta")
        assert words(found.regime_up) == ["extinction"] * 4 + ["equilibrium"]
        assert words(found.regime_down) == ["extinction"] + ["equilibrium"] * 4
        assert words(found.coexisting) == ["no", "yes", "yes", "yes", "no"]


def test_the_trust_check_and_the_theory_expose_a_coarse_interval(cli):
    """At this interval the Hopf point lies well above its true place, 70.94."""
    content = {
        "model": "egg_cannibalism",
        "grid": {"beta": [20, 30, 73, 200]},
        "run": {"cohort_interval": 0.2, "tolerance": 0.1, "retries": 0},
    }
    found = run(content, "coarse.zarr", trust={"cells": "boundary"})
    assert words(found.trust_held) == ["unknown", "unknown", "no", "yes"]
    assert words(found.trust_regime)[2:] == ["cycles", "cycles"]
    assert 0 < float(found.trust_change[3]) < float(found.trust_change[2])
    assert theory(content, "coarse.zarr").sweep.contradictions().beta.tolist() == [73]
    assert "beta = 73: an equilibrium at a steady state that is unstable" in cli("info", "coarse.zarr")[1]


def test_refinement_finds_the_full_map_with_a_fraction_of_its_runs():
    def grid(count):
        return {"mu": {"linear": [0.1, 0.4, count]}, "food": {"log": [6e4, 1e6, count]}}

    content = {"model": "daphnia_constant_food", "record": {"series": "none"}}
    run(content, "refined.zarr", grid=grid(5), refine={"depth": 2})
    refined, full = run(content, "refined.zarr", grid=grid(5), refine={"depth": 4}), run(content, grid=grid(65))
    np.testing.assert_allclose(refined.food_refined, full.food, rtol=1e-12)
    np.testing.assert_array_equal(refined.regime_refined, full.regime)
    assert float((refined.was_run_refined == 1).mean()) < 0.12
    assert xr.open_zarr("refined.zarr/refinement/4-1").regime.size > 0


def test_no_check_passes_for_want_of_an_answer():
    """The cells fail, run out of time and settle."""
    model = {
        "parameters": {"speed": 1},
        "environment": {"x": {"initial": 2, "rate": "sqrt(speed) * (1 - x)"}},
        "duration": 100,
    }
    found = run(model=model, grid={"speed": [-1, 1e-6, 1]}, trust={}, attractors={"near_steady_state": True})
    assert words(found.regime) == ["failed", "undecided", "equilibrium"]
    assert words(found.culprit) == ["environment.x.rate", "none", "none"]
    assert words(found.trust_held) == ["unknown", "unknown", "yes"]
    assert words(found.coexisting)[:2] == ["unknown"] * 2
    assert words(found.reason_near)[0] == "theory_failed"


def test_one_output_that_matches_hides_no_contradiction():
    content = {"model": "daphnia_chemostat", "grid": {"mu": [0.15, 0.2]}}
    run(content, "both.zarr")
    both = theory(content, "both.zarr").load()
    assert both.sweep.contradictions().empty
    both["daphnia_mean"] = both.daphnia_mean * [1, 1.2]
    assert both.sweep.contradictions().mu.tolist() == [0.2]
