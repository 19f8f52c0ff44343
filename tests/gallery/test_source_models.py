"""The gallery's models with jumps, moves, diffusion, shading and kernels, at default settings."""

import numpy as np
import pytest

from tests.gallery.formulae import CYCLES, STEADY, random_growth_r0
from tests.support import run, words


@pytest.mark.parametrize(("model", "parameters", "values"), STEADY, ids=[case[0] for case in STEADY])
@pytest.mark.slow
def test_steady_values(model, parameters, values):
    found = run(model=model, parameters=parameters)
    assert words(found.regime) == ["equilibrium"]
    assert {name: float(found[f"{name}_mean"][0]) for name in values} == pytest.approx(values, rel=5e-3, abs=1e-9)


@pytest.mark.parametrize(("model", "parameters", "values"), CYCLES, ids=[case[0] for case in CYCLES])
@pytest.mark.slow
def test_cycles(model, parameters, values):
    found = run(model=model, parameters=parameters)
    assert words(found.regime) == ["cycles"]
    for name, right in values.items():
        is_extreme = name.endswith(("_min", "_max"))
        assert float(found[name][0]) == pytest.approx(right, rel=2e-2 if is_extreme else 5e-3), name


def test_randomly_growing_cells_just_replace_themselves():
    found = run(model="random_growth", grid={"sigma": [0.15, 0.4], "dilution": [0.3, 0.7]})
    speed = found.nutrient_mean / (1 + found.nutrient_mean)
    np.testing.assert_allclose(random_growth_r0(speed, found.sigma, found.dilution), 1, rtol=2e-3)


def test_handling_predators_keep_their_number():
    found = run(model="satiation_handling")
    np.testing.assert_allclose(found.searching + found.pursuing + found.eating, 1, rtol=1e-11)


def test_slowly_decaying_patterns_of_unequal_fission_are_no_cycles():
    """At this share the mode of period 0.354 decays at the rate 0.1175."""
    found = run(model="unequal_fission", parameters={"share": 0.42})
    assert words(found.regime) == ["equilibrium"]
