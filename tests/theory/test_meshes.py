"""The theory of models with jumps, moves, recruitment, random states, diffusion, shading and kernels."""

import tomllib

import numpy as np
import pytest
from scipy.optimize import brentq, newton

import sweep
from sweep import _api
from sweep._backends.engine import Engine
from sweep._theory.meshes import MeshJob
from tests.gallery.formulae import STEADY, random_growth_r0
from tests.support import run, theory, words

# R0, the growth rate and the rightmost root, each found by two methods or at two resolutions.
LINEAR = {
    "quiescent_cells": (1.815598, 0.6176235, -0.1093079),
    "prey_predator_patches": (None, None, -0.075757 + 0.416766j),
    "random_growth": (1.384412, 0.4615759, -0.683492 + 0.081611j),
    "egg_predation": (2.943036, 0.6058120, -0.05781545 + 1.196566j),
    "shaded_forest": (19.06839, 0.4770610, -0.140288 + 0.223182j),
    "cannibal_window": (18.35197, 0.7601534, -0.127022 + 0.572998j),
    "red_forest": (1.309960, 0.004395473, -0.00512368),
    "two_habitats": (9.788435, 1.116800, None),  # its root lies beyond minus the death rate
}


def roots(found):
    return (found.eigenvalue_real_all + 1j * found.eigenvalue_imag_all).values[0, : int(found.steady_states[0])]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "parameters", "values"), STEADY, ids=[case[0] for case in STEADY])
def test_the_gallery(model, parameters, values):
    found = theory(model=model, parameters=parameters)
    assert words(found.theory_status) == ["eigenvalue_is_bound" if model == "two_habitats" else "solved"]
    assert {name: float(found[f"{name}_stable"][0]) for name in values} == pytest.approx(values, rel=2e-3, abs=1e-9)
    r0, growth_rate, root = LINEAR.get(model, [None] * 3) if not parameters else [None] * 3
    if r0:
        np.testing.assert_allclose([found.R0[0], found.growth_rate[0]], [r0, growth_rate], rtol=1e-3)
    if root:
        assert min(roots(found), key=np.real) == pytest.approx(root, rel=5e-3)


@pytest.mark.slow
def test_washout_under_diffusion():
    found = theory(model="random_growth", grid={"dilution": [0.9, 1]})
    washout = brentq(lambda dilution: random_growth_r0(2 / 3, 0.2, dilution) - 1, 0.9, 1)
    assert words(found.boundary_kind) == ["existence"]
    np.testing.assert_allclose(found.boundary_dilution, washout, rtol=2e-4)


def test_a_slow_mode_of_unequal_fission():
    """The sizes have the roots z of share^(1 + z / dilution) + (1 - share)^(1 + z / dilution) = 1."""
    exact = newton(lambda z: 0.41 ** (1 + 2 * z) + 0.59 ** (1 + 2 * z) - 1, 17.7j)
    (root,) = roots(theory(model="unequal_fission", parameters={"share": 0.41}))
    assert root == pytest.approx(exact, abs=2e-3)


WHOLE = """
duration = 1
[parameters]
mu = 0.1
[environment.food]
initial = 2
rate = "2 - food - food * (young + 2 * old)"
[population.animals]
states.size = { birth = 0, rate = "food" }
stages.adult = "size >= 2 + food"
mortality = "where(adult, 0.3, mu)"
fecundity = "where(adult, 2 * food * size, 0)"
sums.young = "not adult"
sums.old = "adult"
initial = [{ number = 1 }]
"""
SPLIT = (
    WHOLE.split("[population")[0]
    + """
[population.young]
recruitment = "eggs"
states.size = { birth = 0, rate = "food" }
mortality = "mu"
jumps.mature = { when = "size >= 2 + food", to = "old" }
initial = [{ number = 1 }]
[population.old]
states.size = { rate = "food" }
mortality = 0.3
sums.eggs = "2 * food * size"
"""
)


def test_a_life_that_is_split_at_a_moving_threshold_is_the_same_life():
    whole, split = (theory(model=tomllib.loads(text)) for text in (WHOLE, SPLIT))
    for name in ("R0", "growth_rate", "generation_time", "food_steady", "old_steady"):
        np.testing.assert_allclose(split[name], whole[name], rtol=2e-4, equal_nan=False, err_msg=name)
    np.testing.assert_allclose(roots(split), roots(whole), rtol=2e-3)


def test_both_states_of_an_allee_effect():
    """Adults number n = m b, where half of the births b mature, and each breeds at the rate 8 n / (1 + n^2)."""
    model = """
        duration = 1
        [population.young]
        recruitment = "8 * old**2 / (1 + old**2)"
        mortality = 1
        jumps.mature = { rate = 1, to = "old" }
        [population.old]
        mortality = 1
        initial = [{ number = 1 }]
        """
    found = theory(model=tomllib.loads(model))
    assert words(found.theory_status) == ["solved"]
    np.testing.assert_allclose(found.old_steady_all[0, :3], [2 + np.sqrt(3), 2 - np.sqrt(3), np.nan], rtol=1e-4)
    slopes = [16 * n / (1 + n**2) ** 2 for n in (2 + np.sqrt(3), 2 - np.sqrt(3))]
    largest = [np.linalg.eigvals([[-2, slope], [1, -1]]).max() for slope in slopes]
    np.testing.assert_allclose(roots(found), largest, rtol=2e-3)


# Each feature is switched on by the parameter of its name.
FEATURES = """
duration = 1000
cohort_interval = 0.025

[environment.litter]
initial = 0
rate = "shed - litter"

[population.plants]
recruitment = [{ rate = "0.2 * recruitment", set.size = 1.2 }]
random.seed = { range = [0, 1], density = "seed", classes = 3 }
stages.tall = "size >= 1.5"
states.size = { birth = "1 + 0.4 * random * seed", rate = "1 / (1 + shading * shade)" }
feels.shade = "where(plants.size > size, 1, 0)"
feels.bites = "exp(-(size - snails.reach)**2)"
mortality = "0.5 + plants / 4 + flux * litter + kernel * bites"
fecundity = "where(tall, 3, 0)"
jumps.snap = { rate = "jump * (size > 1.8)", set.size = "size - 0.7" }
jumps.wilt = { when = "size >= 1.45", probability = "probability / 4", daughters = 0 }
sums.shed = { value = "size / 10", through = "tall" }
sums.height = "size"
initial = [{ number = 1, size = 1 }]

[population.snails]
recruitment = 0.3
states.reach = { birth = 1, rate = "1 - reach", variance = "0.1 + diffusion * plants", min = 0, max = 3, classes = 24 }
mortality = 1
sums.spread = "(reach - 1)**2"
"""
NAMES = ("recruitment", "random", "shading", "flux", "kernel", "jump", "probability", "diffusion")


@pytest.mark.slow
def test_all_features_against_the_simulation():
    """Each of them alone changes some output by over 3%."""
    content = {"model": tomllib.loads(FEATURES) | {"parameters": dict.fromkeys(NAMES, 1)}}
    runs, job = (
        run(content, run={"retries": 0, "duration": 60}, record={"series": "none"}),
        MeshJob.of(_api.load(content, {})),
    )
    states = job.fields(job.analyse({}, 1, Engine(), roots=False)[1])  # with all these, the root takes minutes
    assert states["steady_states"].tolist() == [1]
    for name in ("plants", "height", "litter", "spread"):
        np.testing.assert_allclose(runs[f"{name}_mean"], states[f"{name}_steady"], 1e-2, equal_nan=False, err_msg=name)


def test_what_follows_single_lives_is_refused():
    with pytest.raises(sweep.InputError, match="does not cover `sensitivities` in this model, which has jumps"):
        theory({"model": "cell_fission", "theory": {"sensitivities": True}})


def solved(text):
    return theory(model=tomllib.loads(f"duration = 1\n{text}")).isel(point=0)


def test_a_population_in_a_stream_lives_on_its_few_upstream():
    """With no flux at 0 and death at 3, it grows at 1.5 - v^2 / 4D - D k^2, where tan 3k = -2 D k / v."""
    model = """
        [population.drifters]
        states.x = { birth = "x", rate = 0.5, variance = 0.16, min = 0 }
        dies_when = "x >= 3"
        fecundity = 2
        mortality = "0.5 + drifters"
        initial = [{ number = 1, x = 1 }]
        """
    k = brentq(lambda k: np.tan(3 * k) + 0.32 * k, 0.6, 1.04)
    found, exact = solved(model), 1.5 - 0.25 / 0.32 - 0.08 * k**2
    np.testing.assert_allclose([found.growth_rate, found.drifters_stable], exact, rtol=1e-2)


def test_cells_on_a_logistic_resource():
    model = """
        environment.food = { initial = 1, rate = "food * (1 - food / 2 - cells)" }
        [population.cells]
        mortality = 0.3
        jumps.divide = { rate = "food", daughters = 2 }
        initial = [{ number = 1 }]
        """
    found = solved(model)
    np.testing.assert_allclose([found.growth_rate, found.food_stable, found.cells_stable], [1.7, 0.3, 0.85], rtol=1e-4)


def test_recruitment_into_free_space():
    found = solved('population.settlers = { recruitment = "2 * max(1 - settlers, 0)", mortality = 0.2 }')
    assert float(found.settlers_stable) == pytest.approx(1 / 1.1, rel=1e-4)


def test_a_state_apart_from_every_curve_is_found_and_leaves_the_search_incomplete():
    """Two patches with Allee effects, which are both full at 1."""
    model = """
        [population.here]
        fecundity = "1.3 * here"
        mortality = "0.3 + here**2"
        jumps.go = { rate = 0.02, to = "there" }
        initial = [{ number = 1 }]
        [population.there]
        fecundity = "1.4 * there"
        mortality = "0.4 + there**2"
        jumps.go = { rate = 0.02, to = "here" }
        """
    found = solved(model)
    assert words(found.theory_status) == "incomplete"
    np.testing.assert_allclose([found.here_stable, found.there_stable, found.R0], [1, 1, 0], rtol=1e-4)
