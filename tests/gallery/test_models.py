"""Each gallery model against its known values."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from tests.gallery import formulae
from tests.support import GALLERY, ROOT, reference, run, words

WITHIN = 5e-3


@pytest.mark.parametrize("name", [*GALLERY, "daphnia_coexistence"])
@pytest.mark.slow
def test_a_ready_sweep_runs(name, cli):
    """At its first and last points only, as the whole sweeps take minutes."""
    assert cli("check", ROOT / "configs" / f"{name}.toml")[0] == 0
    ends = {key: values[[0, -1]] for key, values in sweep._api.load(name, {}).points.values.items()}
    found = run(name, grid=ends, run={"retries": 0})
    assert not {"failed", "pending"} & set(np.ravel(words(found.regime)))


def test_fast_food_has_the_chemostat_equilibria():
    cells = reference("daphnia_chemostat_map").query("mu > 0.15 and R0 > 2").iloc[::20]
    found = run(model="daphnia_fast_food", points=cells[["mu", "supply"]])
    np.testing.assert_allclose(found.food_mean, cells.food, rtol=WITHIN)
    np.testing.assert_allclose(found.daphnia_mean, cells.daphnia, rtol=WITHIN)


@pytest.mark.parametrize("mu", [0.1, 0.3])
def test_constant_food_grows_or_declines_by_r0(mu):
    food = formulae.critical_food(mu) * np.array([0.5, 0.995, 1.005, 100])
    found = run(model="daphnia_constant_food", parameters={"mu": mu}, grid={"food": food})
    assert words(found.regime) == ["extinction", "extinction", "unbounded", "unbounded"]
    long = run(model="daphnia_constant_food", parameters={"mu": mu, "food": food[-1]}, record={"series": "full"})
    assert (words(long.regime), words(long.reason)) == (["unbounded"], ["overflow"])
    assert not np.isinf(long.daphnia).any()


def test_tritrophic_follows_the_reference_trajectory():
    expected, found = (
        reference("tritrophic_trajectory"),
        sweep.simulate("tritrophic", duration=1000, cohort_interval=0.25, every=25),
    )
    for name in ("resource", "predator", "adult_biomass"):
        np.testing.assert_allclose(found[name], expected[name], rtol=WITHIN)


def test_tritrophic_has_two_attractors_above_the_fold():
    found = run("tritrophic", grid={"capacity": [8e-5, 1.1e-4, 2.6e-4], "predator0": [1e-12, 1e-3]})
    assert words(found.predator_persists) == [["no", "no"], ["no", "yes"], ["yes", "yes"]]
    assert set(np.ravel(words(found.consumer_persists))) == {"yes"}


@pytest.mark.slow
def test_deb_steady_states():
    found = run(model="deb_daphnia", grid={"mu": list(formulae.DEB_STEADY)})
    food, eggs, reserve = np.transpose(list(formulae.DEB_STEADY.values()))
    assert words(found.regime) == ["equilibrium"] * 3
    np.testing.assert_allclose(found.food_mean, food, rtol=WITHIN)
    np.testing.assert_allclose(found.daphnia_births_mean, eggs, rtol=WITHIN)
    assert float(sweep.simulate("deb_daphnia", {"mu": 0.3}, duration=150).daphnia_U[0]) == pytest.approx(
        reserve[2], rel=2e-4
    )


@pytest.mark.slow
def test_deb_daphnia_die_by_shrinking():
    fed, starved = (sweep.simulate("deb_daphnia", {"mu": 0, "capacity": food}, duration=15) for food in (10, 0))
    assert float(starved.daphnia[-1]) == 0 < float(fed.daphnia[-1])


def test_predator_prey_turns_at_its_hopf_point():
    mu = 0.2
    prey = mu / (7e-6 * (0.5 - mu))
    found = run(
        model="predator_prey",
        parameters={"mu": mu},
        grid={"K": [0.9 * prey, *(2 * prey + 1 / 7e-6) * np.array([0.97, 1.03])]},
    )
    assert words(found.regime) == ["equilibrium", "equilibrium", "cycles"]
    assert words(found.predator_persists) == ["no", "yes", "yes"]
    assert float(found.prey_mean[1]) == pytest.approx(prey, rel=WITHIN)


def test_egg_cannibalism_turns_within_two_percent_of_its_hopf_point():
    found = run(model="egg_cannibalism", grid={"beta": [2.5, 10, 0.98 * 70.9394, 1.02 * 70.9394]})
    assert words(found.regime) == ["extinction", "equilibrium", "equilibrium", "cycles"]
    np.testing.assert_allclose(found.adults_mean[1:3], np.log(found.beta[1:3]) - 1, rtol=WITHIN)
    assert float(found.period[3]) == pytest.approx(3.09706, rel=WITHIN)


def test_cannibalism_has_an_allee_effect_only_if_subcritical():
    adults = 2.0
    found = run(
        model="cannibalism",
        parameters={"beta": formulae.cannibalism_beta(adults, 5)},
        grid={"value": [3, 5], "n0": [0.01, 3]},
    )
    assert words(found.regime) == [["extinction", "extinction"], ["extinction", "equilibrium"]]
    assert float(found.adults_mean[1, 1]) == pytest.approx(adults, rel=WITHIN)


def test_stage_structured_steady_states_and_stability_cases():
    found = run(model="stage_structured", grid={"juvenile_share": [0, 0.5, 1], "beta": [4, 80]})
    assert words(found.regime) == [["equilibrium"] * 2, ["equilibrium"] * 2, ["equilibrium", "cycles"]]
    expected = [formulae.stage_structured_state(share, 4) for share in (0, 0.5, 1)]
    np.testing.assert_allclose(
        np.column_stack([found.food_mean[:, 0], found.consumer_births_mean[:, 0]]), expected, rtol=WITHIN
    )


def test_nursery_competition_steady_state():
    found = run(model="nursery_competition", grid={"beta": [6, 20]})
    np.testing.assert_allclose(
        np.column_stack([found.larvae_mean, found.eggs_mean]),
        [formulae.nursery_state(b, 6) for b in (6, 20)],
        rtol=WITHIN,
    )


def test_cell_fission_steady_state_and_conserved_nutrient():
    found = sweep.simulate("cell_fission")
    assert words(found.regime) == "equilibrium"
    assert float(found.nutrient_mean) == pytest.approx(0.3863797, rel=WITHIN)
    np.testing.assert_allclose(found.total_nutrient, 2 + 0.04 * np.exp(-0.5 * found.time), rtol=1e-3)


def test_satiation_functional_response_and_conserved_number():
    found = run(model="satiation", grid={"prey": [5, 20]})
    np.testing.assert_allclose(found.catch_rate_mean, [2.5001, 4.0105], rtol=WITHIN)
    np.testing.assert_allclose(found.predators, 1, rtol=1e-11)


def test_the_species_with_the_lower_critical_food_level_wins():
    deaths = [0.2, 0.4]
    found = run(model="daphnia_competition", grid={"mu_small": deaths})
    levels = np.array([(formulae.critical_food(mu, 2.0), formulae.critical_food(0.15)) for mu in deaths])
    assert levels.argmin(axis=1).tolist() == [0, 1]
    assert (words(found.small_persists), words(found.large_persists)) == (["yes", "no"], ["no", "yes"])
    np.testing.assert_allclose(found.food_mean, levels.min(axis=1), rtol=WITHIN)


def test_the_seasonal_breeder_against_year_classes_in_scipy():
    def rates(t, y):
        resource, (number, length, _) = y[0], y[1:].reshape(3, -1)
        f = resource / (1 + resource)
        supply = 20 * (5 * (1 + 0.5 * np.sin(2 * np.pi * t)) - resource) - 50 * f * (number * length**2).sum()
        return np.concatenate(
            [[supply], -1.2 * number, np.maximum(f - length, 0), (length >= 0.3) * 40 * f * length**2]
        )

    resource, classes, expected = 5, np.array([[10], [0.1], [0]]), []
    for year in range(12):
        y = solve_ivp(rates, (year, year + 1), np.append(resource, classes), "LSODA", rtol=1e-8, atol=1e-10).y[:, -1]
        resource, (number, length, gonads) = y[0], y[1:].reshape(3, -1)
        number, born = number * np.where(length >= 0.3, 0.8, 1), (number * gonads).sum()
        classes = np.array([[*number, born], [*length, 0.1], [0] * (year + 2)])
        expected.append((resource, classes[0].sum()))
    found = sweep.simulate("seasonal_breeder", {"eggs": 40, "harvest": 0.2}, duration=12, every=1)
    np.testing.assert_allclose(np.column_stack([found.resource, found.fish])[1:], expected, rtol=WITHIN)
