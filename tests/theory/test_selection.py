"""Growing populations, their sensitivities, and evolution, against closed forms."""

import tomllib

import numpy as np
import pytest
from scipy.optimize import brentq

import sweep
from tests.support import theory, words

# Two foods, in chemostats. An adult eats them at the rates x^shape and (1 - x)^shape, and breeds on what it eats.
# Mothers pass on their `vigour`, which comes to be 1 + inherited.
MODEL = tomllib.loads("""
    duration = 100
    parameters = { x = 0.4, shape = 1, supply = 2, decay = 1, mu = 0.5, tau = 1, inherited = 0.2, allee = 0 }
    environment.A = { initial = 1, rate = "supply - decay * A - A * on_A" }
    environment.B = { initial = 1, rate = "supply - decay * B - B * on_B" }
    [population.p]
    states.vigour = { birth = "(1 + inherited + vigour) / 2", rate = 0 }
    mortality = "mu"
    fecundity = "where(age >= tau, vigour * (x**shape * A + (1 - x)**shape * B) * (1 - allee / (1 + on_A + on_B)), 0)"
    sums.on_A = "where(age >= tau, x**shape, 0)"
    sums.on_B = "where(age >= tau, (1 - x)**shape, 0)"
    initial = [{ number = 1, vigour = 1 }]
""")
EVOLUTION = {"trait": "x", "range": [0.2, 0.9], "points": 5}


def growth_rate(x, shape, supply, decay, mu, tau, inherited, allee):
    fecundity = (1 + inherited) * (x**shape + (1 - x) ** shape) * supply / decay * (1 - allee)
    return brentq(lambda s: fecundity * np.exp(-s * tau) - s, 0, 10, xtol=1e-15) - mu


def test_the_growing_population_and_its_sensitivities():
    given = MODEL["parameters"] | {"shape": 1.5}
    options = {"sensitivities": True, "distribution": 40, "curves": False}
    found = theory(model=MODEL, parameters={"shape": 1.5}, grid={"mu": [0.5, 1.2]}, theory=options)
    for mu in found.mu.values:
        cell, at = found.sel(mu=mu), given | {"mu": mu}
        total = growth_rate(**at) + mu
        assert float(cell.generation_time) == pytest.approx(1 + 1 / total, rel=1e-6)
        for name, value in at.items():
            slope = (growth_rate(**at | {name: value + 1e-6}) - growth_rate(**at | {name: value - 1e-6})) / 2e-6
            assert float(cell.growth_rate_sensitivity.sel(parameter=name)) == pytest.approx(slope, rel=1e-5), name
        age = cell.p_age_growing
        np.testing.assert_allclose(cell.p_density_growing, total * np.exp(-total * age), rtol=1e-5, equal_nan=False)
        np.testing.assert_allclose(cell.p_reproductive_value, np.exp(total * np.minimum(age, 1)), rtol=1e-5)
    bars = found.sweep.plot("elasticity", mu=0.5).axes[0]
    widths = {name.get_text(): bar.get_width() for name, bar in zip(bars.get_yticklabels(), bars.patches, strict=True)}
    assert widths["mu"] == pytest.approx(-0.5)


def test_specialists_branch_and_generalists_stay(cli):
    """By symmetry x = 1/2 is singular. Mutants invade there if the trade-off is convex, and are neutral if it is straight."""
    found = theory(
        model=MODEL, grid={"shape": [0.5, 1, 1.3, 9]}, evolution=EVOLUTION, theory={"curves": False}, output="x.zarr"
    )
    assert words(found.evolution_status) == ["solved"] * 4
    assert words(found.singular_kind[:, 0]) == ["css", "degenerate", "branching", "none"]
    np.testing.assert_allclose(found.singular_trait[:3, :2], [[0.5, np.nan]] * 3, rtol=1e-7)
    assert words(found.singular_stable[:3, 0]) == ["yes"] * 3

    def foods(x, adults):
        return 2 / (1 + np.array([x, 1 - x]) ** 1.3 * adults)

    def offspring(mutant, food):
        return 1.2 * 2 * np.exp(-0.5) * (mutant**1.3 * food[0] + (1 - mutant) ** 1.3 * food[1])

    cell = found.sel(shape=1.3)
    for x in found.resident.values:
        food = foods(x, brentq(lambda adults, x=x: offspring(x, foods(x, adults)) - 1, 0, 100))
        np.testing.assert_allclose(cell.invasion_R0.sel(resident=x), offspring(found.mutant, food), rtol=1e-6)
        slope = (offspring(x + 1e-6, food) - offspring(x - 1e-6, food)) / 2e-6
        assert float(cell.selection_gradient.sel(resident=x)) == pytest.approx(slope, rel=1e-5)
    labels = [text.get_text() for text in found.sweep.plot("invasibility", shape=1.3).legends[0].texts]
    assert labels == ["mutant invades", "mutant dies out", "branching point"]
    assert cli("plot", "x.zarr", "--kind", "singular", "-o", "singular.png")[0] == 0


def test_a_singular_strategy_is_found_on_the_unstable_branch_too():
    found = theory(model=MODEL, parameters={"allee": 1, "shape": 0.5}, evolution=EVOLUTION).isel(point=0)
    np.testing.assert_allclose(found.singular_trait[:3], [0.5, 0.5, np.nan], rtol=1e-7)
    assert sorted(words(found.singular_stable[:2])) == ["no", "yes"]


def test_a_trait_is_checked():
    with pytest.raises(sweep.InputError, match="swept"):
        theory(model=MODEL, grid={"x": [0.3, 0.4]}, evolution=EVOLUTION)
    with pytest.raises(sweep.InputError, match="'resident'"):
        population = {"p": {"mortality": "x", "fecundity": "resident", "initial": [{"number": 1}]}}
        theory(
            model={"duration": 1, "parameters": {"x": 1, "resident": 1}, "population": population}, evolution=EVOLUTION
        )


def test_thresholds_at_one_place_each_have_their_own_derivative():
    """Deaths rise at `tau` and births begin at `ripe`, so exp(-(0.2 + r) ripe - 0.1 (ripe - tau)) = 0.3 + r."""
    population = {"mortality": "0.2 + 0.1 * (age > tau)", "fecundity": "age >= ripe", "initial": [{"number": 1}]}
    model = {"duration": 9, "parameters": {"tau": 1, "ripe": 1}, "population": {"p": population}}
    found = theory(model=model, theory={"sensitivities": True}).isel(point=0)
    rate = brentq(lambda r: np.exp(-0.2 - r) - 0.3 - r, 0, 3, xtol=1e-15)
    expected = np.array([0.1, -0.3 - rate]) / (1 + 1 / (0.3 + rate))
    np.testing.assert_allclose(found.growth_rate_sensitivity.sel(parameter=["tau", "ripe"]), expected, rtol=1e-6)


def test_a_mutant_feels_the_explicit_variables_of_the_resident():
    """The resource is 1 / (1 + a p), through a definition and a tie. A mutant has R0 = a R / (0.1 + 0.1 a^2)."""
    population = {"fecundity": "attack * R", "mortality": "0.1 + 0.1 * a**2", "initial": [{"number": 1}]}
    model = {"duration": 1, "parameters": {"a": 1, "b": 0}, "define": {"attack": "b"}, "population": {"p": population}}
    model["environment"] = {"R": {"value": "1 / (1 + attack * p)"}}
    evolution = {"trait": "a", "range": [0.5, 2], "points": 6}
    found = theory(model=model, parameters={"b": "a"}, evolution=evolution).isel(point=0)
    resident, mutant = (x / (1 + x**2) for x in (found.resident, found.mutant))
    np.testing.assert_allclose(found.invasion_R0, (mutant / resident).transpose("resident", "mutant"), rtol=1e-6)
    assert (float(found.singular_trait[0]), words(found.singular_kind[0])) == (pytest.approx(1, rel=1e-6), "css")


def test_invasion_is_withheld_where_the_resident_cycles():
    """Rosenzweig and MacArthur's steady state, with the prey at 1 / (2 a - 1), is unstable where that is below 1."""
    population = {"fecundity": "a * prey / (1 + prey)", "mortality": 0.5, "initial": [{"number": 1}]}
    model = {"duration": 1, "parameters": {"a": 1}, "population": {"p": population}}
    model["environment"] = {"prey": {"initial": 3, "rate": "prey * (1 - prey / 3 - a * p / (1 + prey))"}}
    found = theory(model=model, evolution={"trait": "a", "range": [0.55, 1.45], "points": 4}).isel(point=0)
    assert words(found.resident_stable) == ["unknown", "yes", "no", "no"]
    np.testing.assert_allclose(found.selection_gradient, [np.nan, 1 / 0.85, np.nan, np.nan], rtol=1e-6)
    assert np.isfinite(found.invasion_R0).any("mutant").values.tolist() == [False, True, False, False]
