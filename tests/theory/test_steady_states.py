import tomllib

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw

import sweep
from tests.gallery import formulae
from tests.support import DAPHNIA_MAPS, reference, theory, words

NO_CURVES = {"curves": False}


@pytest.mark.parametrize(("model", "parameter"), DAPHNIA_MAPS)
def test_the_reference_maps(model, parameter):
    cells = reference(f"{model}_map")
    found = theory(model=model, points=cells[["mu", parameter]])
    np.testing.assert_allclose(found.R0, cells.R0, rtol=1e-5, equal_nan=False)
    np.testing.assert_array_equal(found.eigenvalue_real.notnull(), cells.R0 > 1)
    for name in ("food", "daphnia", "daphnia_births"):
        np.testing.assert_allclose(found[f"{name}_steady"], cells[name], rtol=1e-5)
    np.testing.assert_array_equal(np.sign(found.eigenvalue_real), np.sign(cells.eigenvalue_real))
    slow = (cells.eigenvalue_real > -0.05).values
    for name in ("eigenvalue_real", "eigenvalue_imag"):
        np.testing.assert_allclose(found[name][slow], cells[name][slow], atol=1e-4, rtol=0)


def test_the_growth_rate_solves_the_euler_lotka_equation():
    found = theory(model="daphnia_constant_food", grid={"food": [5e4, 8.8e4, 1e5, 1e6]}, theory=NO_CURVES)
    rates = [
        brentq(lambda r, food=food: formulae.daphnia_r0(food, 0.1 + r) - 1, -0.3, 2) for food in found.food.values[1:]
    ]
    np.testing.assert_allclose(found.growth_rate, [np.nan, *rates], atol=1e-7)
    assert float(found.R0[0]) == 0


def test_no_root_is_missed_beside_a_long_chain():
    """At low death rates dozens of roots line the axis. The rightmost varies smoothly."""
    found = theory(
        model="daphnia_chemostat",
        grid={"mu": np.linspace(0.036, 0.05, 15), "supply": [7.8e5, 1.53e6]},
        theory=NO_CURVES,
    )
    assert (found.eigenvalue_real > 0.1).all()
    assert (abs(found.eigenvalue_real.diff("mu", 2)) < 1e-2).all()  # a skipped root makes 0.4
    nearly_immortal = theory(
        model="daphnia_chemostat", grid={"mu": [0.002, 0.01, 0.034], "supply": [6.2e4, 1e5, 2e6]}, theory=NO_CURVES
    )
    assert (nearly_immortal.eigenvalue_real > 0).all()


def boundaries(found, parameter):
    return list(zip(words(found.boundary_kind), found[f"boundary_{parameter}"].values, strict=True))


def test_tritrophic_steady_state_and_thresholds():
    found = theory(model="tritrophic", grid={"capacity": [5e-6, 5e-5, 2e-4, 3e-4]})
    assert found.steady_states.values.tolist() == [0, 1, 3, 2]
    state = found.isel(capacity=-1)
    expected = [1.5612757e-4, 1.27032702e-4, 2.76129173e-4]
    np.testing.assert_allclose(
        [state.resource_steady, state.predator_steady, state.consumer_births_steady], expected, rtol=1e-4
    )
    thresholds = [("existence", 8.85690312e-6), ("fold", 8.84814664e-5), ("existence", 2.53602314e-4)]
    assert [point for point in boundaries(found, "capacity") if point[0] != "hopf"] == [
        (kind, pytest.approx(at, rel=1e-4)) for kind, at in thresholds
    ]
    assert [name for name in words(found.boundary_species) if name != "none"] == ["consumer", "predator"]
    assert "existence boundary of predator" in [text.get_text() for text in found.sweep.plot().legends[0].texts]


def test_egg_cannibalism_roots_and_hopf_point():
    found = theory(model="egg_cannibalism", grid={"beta": [2, 4, 30, 200]})
    assert boundaries(found, "beta") == [
        ("existence", pytest.approx(np.e, rel=1e-5)),
        ("hopf", pytest.approx(70.9394, rel=1e-5)),
    ]
    assert float(found.boundary_period[1]) == pytest.approx(3.09706, rel=1e-5)
    root = lambertw((2 - np.log(found.beta.values[1:])) * np.e) - 1
    np.testing.assert_allclose(found.eigenvalue_real[1:] + 1j * found.eigenvalue_imag[1:], root, atol=1e-5)


def test_roots_beyond_the_reach_of_an_endless_life_get_a_flag_and_a_bound():
    found = theory(model="egg_cannibalism", parameters={"beta": np.exp(2)})  # the only root is -1
    assert words(found.theory_status) == ["eigenvalue_is_bound"]
    assert -1 < float(found.eigenvalue_real[0]) < 0
    assert np.isnan(found.eigenvalue_imag[0])


def test_the_stability_of_the_stage_structured_biomass_model_is_settled():
    """Adults live without end at a low death rate, and juveniles die faster. The state is PSPManalysis' own."""
    model = tomllib.loads("""
        duration = 1
        parameters = { muj = 0, q = 0.5 }
        define = { eats = "where(adult, q, 1) * size * R / (3 + R)", net = "0.5 * eats - 0.1 * size" }
        environment.R = { initial = 30, rate = "0.1 * (30 - R) - intake" }
        [population.consumer]
        stages.adult = "size >= 1"
        states.size = { birth = 0.01, rate = "where(adult, 0, net)" }
        mortality = "0.015 + where(adult, 0, muj)"
        fecundity = "where(adult, net / 0.01, 0)"
        sums.intake = "eats"
        initial = [{ number = 1 }]
    """)
    found = theory(model=model, grid={"q": [0.5, 0.55, 1.42], "muj": [0, 0.027, 0.1, 0.22, 0.3]}, theory=NO_CURVES)
    assert set(np.ravel(words(found.theory_status))) == {"solved", "eigenvalue_is_bound"}
    np.testing.assert_allclose(found.R_steady[0, ::2], [2.0099553, 2.4068079, 6.1970778], rtol=1e-6)


@pytest.mark.slow
def test_deb_steady_states():
    found = theory(model="deb_daphnia", grid={"mu": list(formulae.DEB_STEADY)})
    food, eggs, _ = np.transpose(list(formulae.DEB_STEADY.values()))
    np.testing.assert_allclose(found.food_steady, food, rtol=1e-4)
    np.testing.assert_allclose(found.daphnia_births_steady, eggs, rtol=1e-4)


def test_both_branches_of_subcritical_cannibalism():
    found = theory(model="cannibalism", grid={"beta": [1.5, 2.3, 3]})
    fold = minimize_scalar(formulae.cannibalism_beta, (0.5, 1.5, 2.5), args=(5,))
    branches = [brentq(lambda a: formulae.cannibalism_beta(a, 5) - 2.3, *ends) for ends in ((fold.x, 5), (0, fold.x))]
    np.testing.assert_allclose(found.adults_steady_all[1, :3], [*branches, np.nan], rtol=1e-6)
    assert np.sign(found.eigenvalue_real_all[1, :2]).values.tolist() == [-1, 1]
    assert boundaries(found, "beta") == [
        ("fold", pytest.approx(fold.fun, rel=1e-4)),
        ("existence", pytest.approx(np.e, rel=1e-4)),
    ]


def test_stages_and_implicit_variables():
    found = theory(model="stage_structured", parameters={"beta": 4}, grid={"juvenile_share": [0, 0.5, 1]})
    expected = [formulae.stage_structured_state(share, 4) for share in (0, 0.5, 1)]
    np.testing.assert_allclose(np.column_stack([found.food_steady, found.consumer_births_steady]), expected, rtol=1e-6)
    found = theory(model="nursery_competition")
    np.testing.assert_allclose([found.larvae_steady[0], found.eggs_steady[0]], formulae.nursery_state(20, 6), rtol=1e-6)


def test_the_jump_terms_give_the_period_at_which_a_simulation_rings():
    """Growth, mortality and feeding all jump at maturation here."""
    parameters = {"juvenile_share": 1, "beta": 8}
    root = theory(model="stage_structured", parameters=parameters).isel(point=0)
    ringing = sweep.simulate("stage_structured", parameters, duration=260, every=0.05).food.sel(time=slice(160, None))
    swing = ringing.values - float(ringing[-1500:].mean())
    peaks = np.flatnonzero((swing[1:-1] > swing[2:]) & (swing[1:-1] > swing[:-2]))
    assert 2 * np.pi / (0.05 * np.diff(peaks).mean()) == pytest.approx(float(root.eigenvalue_imag), rel=5e-3)
    decay = np.log(np.ptp(swing[peaks[-2] : peaks[-1]]) / np.ptp(swing[peaks[0] : peaks[1]])) / (
        0.05 * (peaks[-2] - peaks[0])
    )
    assert decay == pytest.approx(float(root.eigenvalue_real), abs=1e-3)


def test_curves_of_a_model_without_a_structured_population():
    found = theory(model="predator_prey", grid={"mu": np.linspace(0.05, 0.3, 7), "K": np.geomspace(1e4, 1e6, 9)})
    curves = found.sweep.table("boundaries")
    prey = curves.mu / (7e-6 * (0.5 - curves.mu))
    np.testing.assert_allclose(curves.K, np.where(curves.kind == "hopf", 2 * prey + 1 / 7e-6, prey), rtol=3e-4)
    assert sorted(curves.groupby("curve").kind.first()) == ["existence", "hopf"]
    assert set(curves.species[curves.kind == "existence"]) == {found.attrs["outputs"].split()[1]}
    assert all(
        part.mu.is_monotonic_increasing or part.mu.is_monotonic_decreasing for _, part in curves.groupby("curve")
    )


def test_the_stable_distribution():
    found = theory(model="daphnia_chemostat", theory={"distribution": 50}).isel(point=0)
    age, final = found.daphnia_age_steady, 6.6 * 7e-6 * found.food_steady / (1 + 7e-6 * found.food_steady)
    np.testing.assert_allclose(age, np.linspace(0, 70, 50), atol=1e-6)
    np.testing.assert_allclose(found.daphnia_length_steady, final - (final - 0.8) * np.exp(-0.17 * age), rtol=1e-5)
    np.testing.assert_allclose(
        found.daphnia_density_steady, found.daphnia_births_steady * np.exp(-0.1 * age), rtol=1e-6
    )


def test_a_point_that_cannot_be_solved_gets_a_flag_and_no_numbers():
    found = theory(model="daphnia_chemostat", grid={"decay": [0, 0.5]}, theory=NO_CURVES)  # food without bound
    assert words(found.theory_status) == ["not_converged", "solved"]
    assert np.isnan([found.food_steady[0], found.eigenvalue_real[0]]).all()


def test_a_model_out_of_scope_is_told_why(cli, tmp_path):
    status, text = cli("theory", "random_growth", "--set", "theory.distribution=10")
    assert (status, "diffusion" in text) == (2, True)
    assert not list(tmp_path.iterdir())


def test_one_competitor_replaces_the_other_where_their_critical_food_levels_meet():
    found = theory(model="daphnia_competition", grid={"mu_small": [0.2, 0.4]})
    meeting = brentq(lambda mu: formulae.critical_food(mu, 2.0) - formulae.critical_food(0.15), 0.2, 0.4, xtol=1e-7)
    assert boundaries(found, "mu_small") == [("existence", pytest.approx(meeting, rel=1e-4))]
