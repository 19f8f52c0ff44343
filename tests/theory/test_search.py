"""The search finds the steady states, or says that it may not have."""

import itertools
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.support import run, theory, words

# Each term of the fecundity is switched on by a parameter. An adult lives for 2, and exp(-1 / 2) of the young mature.
ALLEE = tomllib.loads("""
    duration = 100
    parameters = { base = 0, mates = 0, window = 0, step = 0, signed = 0, mu = 0.5, food_stable = 0 }
    environment.food = { initial = 1.04, rate = "10 - food - (signed > 0) * food * p" }
    [population.p]
    mortality = "mu"
    fecundity = '''signed * (food - 1) + where(age >= 1, mates * (base + adults) / (1 + adults**2)
        + window * max(0, 1 - log(adults / 300 + 1e-9)**2) + step * (adults < 1), 0)'''
    sums.adults = "age >= 1"
    initial = [{ number = 1 }]
""")
PER_FECUNDITY = 2 * np.exp(-0.5)


def test_an_allee_effect_has_both_its_states():
    points = {"base": [0, 0.01, 0.1, 0], "mates": [2, 2, 2, 0], "window": [0, 0, 0, 2]}
    found = theory(model=ALLEE, points=points)
    expected = [np.roots([1, -2 * PER_FECUNDITY, 1 - 2 * PER_FECUNDITY * base]) for base in points["base"][:3]]
    expected.append(300 * np.exp(np.array([1, -1]) * np.sqrt(1 - 0.5 / PER_FECUNDITY)))
    np.testing.assert_allclose(found.adults_steady_all[:, :2], expected, rtol=1e-6)
    assert found.steady_states.values.tolist() == [2] * 4
    np.testing.assert_allclose(found.adults_stable, np.max(expected, axis=1), rtol=1e-6)
    assert "food_stable" in found  # though a fixed parameter has that name


def test_no_boundary_is_drawn_where_the_search_gave_up():
    """R0 falls from above 1 to 0 in one step, so the population slides along that and has no steady state."""
    found = theory(model=ALLEE, grid={"step": [0.5, 2]})
    assert words(found.theory_status) == ["solved", "incomplete"]
    np.testing.assert_allclose(found.R0, PER_FECUNDITY * found.step, rtol=1e-7)
    assert found.sizes["boundary_point"] == 0


def test_a_predator_on_a_prey_that_is_unbounded_alone():
    """1 - exp(-F) rounds to zero for a rare predator. With crowding, its growth is the root of the prey alone."""
    model = tomllib.loads("""
        duration = 100
        parameters = { crowding = 0 }
        define.F = "predator / (1 + load)"
        environment.predator = { initial = 1, rate = "4 * adults * (1 - exp(-F)) - 5 * predator" }
        environment.load = { equation = "load - 0.16 * adults * (1 - exp(-F)) / F", min = 0 }
        [population.prey]
        mortality = 1
        fecundity = "where(age >= 1, 8 * exp(-F - crowding * adults), 0)"
        sums.adults = "age >= 1"
        initial = [{ number = 5 }]
    """)
    found = theory(model=model, points={"crowding": [0, 1e-8]})
    assert words(found.theory_status) == ["solved"] * 2
    assert found.steady_states.values.tolist() == [1, 2]
    np.testing.assert_allclose(found.predator_stable, 1.25 * (np.log(8) - 1), rtol=1e-6)
    np.testing.assert_allclose(found.eigenvalue_real[0] + 1j * found.eigenvalue_imag[0], -0.05781545 + 1.196566j, 1e-5)
    np.testing.assert_allclose(found.eigenvalue_real[1], 4 / 0.16 - 5, rtol=1e-6)


def test_a_signed_fecundity_and_a_root_far_faster_than_a_life():
    """These are two differential equations. At 30 their roots are -4.98 +- 15.6i."""
    found = theory(model=ALLEE, parameters={"mu": 0.1}, grid={"signed": [1, 3, 30]})
    np.testing.assert_allclose(found.food_steady, 1 + 0.1 / found.signed, rtol=1e-7)
    assert (found.eigenvalue_real < 0).all()
    assert set(words(found.theory_status)) <= {"solved", "eigenvalue_is_bound"}
    assert found.sizes["boundary_point"] == 0


def test_every_state_of_random_communities_and_its_root():
    """Lotka and Volterra's states solve linear equations. The first community is cyclic, and the second symmetric."""
    names, pairs = "xyz", list(itertools.product(range(3), repeat=2))
    rates = [" + ".join([f"r{i}", *(f"a{i}{j} * {names[j]}" for j in range(3))]) for i in range(3)]
    model = {
        "duration": 1,
        "parameters": {f"r{i}": 0 for i in range(3)} | {f"a{i}{j}": 0 for i, j in pairs},
        "environment": {x: {"initial": 1, "rate": f"{x} * ({rate})"} for x, rate in zip(names, rates, strict=True)},
    }
    random = np.random.default_rng(1)
    r, a = random.normal(0.3, 1, (300, 3)), random.normal(-0.3, 1, (300, 3, 3))
    r[:2], a[0], a[1] = 1, [-np.roll([1, 0.8, 1.1], k) for k in range(3)], np.eye(3) - 2
    points = {f"r{i}": r[:, i] for i in range(3)} | {f"a{i}{j}": a[:, i, j] for i, j in pairs}
    found = theory(model=model, points=points)
    listed = np.stack([found[f"{x}_steady_all"] for x in names] + [found.eigenvalue_real_all], axis=-1)
    complete = np.zeros(len(r), bool)
    for k in range(len(r)):
        expected = []
        for present in map(np.array, itertools.product([False, True], repeat=3)):
            x = np.zeros(3)
            x[present] = np.linalg.solve(a[k][present][:, present], -r[k][present])
            if (x[present] > 0).all():
                expected.append([*x, np.linalg.eigvals(np.diag(r[k] + a[k] @ x) + x[:, None] * a[k]).real.max()])
        matches = np.isclose(listed[k][:, None], np.array(expected), 1e-5, 1e-7).all(axis=-1)
        assert matches.sum() == found.steady_states[k], k
        complete[k] = matches.any(axis=0).all()
    assert complete.all()
    assert set(words(found.theory_status)) == {"solved"}


# Without animals the water is at 1. They keep it near 4 as well, but only if there are about 5 of them.
ISLAND = {
    "duration": 300,
    "parameters": {"need": 3.5, "start": 1},
    "environment": {
        "water": {"initial": "start", "rate": "(1 - water) * ((water - 4)**2 + (animals - 5)**2 - 1)"},
        "animals": {"initial": 5, "rate": "animals * (8 - water - need)"},
    },
}


def test_states_that_no_curve_reaches_come_from_a_guess_a_run_or_a_neighbour():
    content = {"model": ISLAND, "grid": {"need": [3.3, 3.5, 3.7, 4.5, 5.5]}}
    assert (theory(content, "guess.zarr").steady_states == 1).all()
    found = theory(content, "guess.zarr", theory={"guess": {"water": 4.4, "animals": 5.5}})
    half = np.sqrt(1 - (4 - found.need.values[:4]) ** 2)
    np.testing.assert_allclose(np.sort(found.animals_steady_all[:4, :2]), np.transpose([5 - half, 5 + half]), rtol=1e-6)
    assert found.boundary_need[np.array(words(found.boundary_kind)) == "fold"] == pytest.approx([5], rel=1e-5)

    content = {
        "model": ISLAND,
        "grid": {"need": [3.3, 3.5], "start": [0.5, 0.8, 1, 4.5]},
        "run": {"block_size": 2, "retries": 0},
    }
    assert (theory(content, "run.zarr").steady_states == 1).all()
    assert words(run(content, "run.zarr").regime)[0] == ["unbounded"] * 3 + ["equilibrium"]
    found = theory(content, "run.zarr")
    assert (found.steady_states == 3).all()
    assert found.sweep.contradictions().empty
    written = Path("run.zarr/theory_status/c.0.0").stat().st_mtime_ns
    assert theory(content, "run.zarr").identical(found)
    assert Path("run.zarr/theory_status/c.0.0").stat().st_mtime_ns == written


def test_an_environment_with_several_states_of_its_own():
    """A lake that is clear or turbid."""
    model = {"duration": 1, "environment": {"P": {"initial": 0.1, "rate": "0.05 - 0.5 * P + P**2 / (1 + P**2)"}}}
    found = theory(model=model).isel(point=0)
    ends = itertools.pairwise([0, 0.3, 1, 3])
    expected = [brentq(lambda p: 0.05 - 0.5 * p + p**2 / (1 + p**2), *bracket) for bracket in ends]
    np.testing.assert_allclose(np.sort(found.P_steady_all)[:3], expected, rtol=1e-7)
    assert int((found.eigenvalue_real_all < 0).sum()) == 2


def test_a_guess_is_checked():
    with pytest.raises(ValueError, match=r"theory\.guess\.watr"):
        theory(model=ISLAND, theory={"guess": {"watr": 1}})


def test_kinds_of_newborn_that_alternate():
    """Every seed lands in the other habitat, so R0 is the geometric mean of those of the two."""
    found = theory(model="two_habitats", parameters={"stay": 0})
    own = [10 * np.exp(-mu) / mu for mu in (0.5, 1.5)]
    assert float(found.R0[0]) == pytest.approx(np.sqrt(own[0] * own[1]), rel=1e-6)
