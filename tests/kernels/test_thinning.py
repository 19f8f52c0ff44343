"""Fewer cohorts at the same error: pruning, and newborns that share a class."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import sweep
from tests.support import ROOT, run, theory, words

RECRUITS = """
duration = 600
cohort_interval = 0.1
parameters = { late = 1e9, lifespan = 1e9 }
[population.fish]
states.length = { birth = 1, rate = "0.1 * (5 - length)" }
recruitment = 1
mortality = "0.05 + where(age >= late, 0.1, 0)"
dies_when = "age >= lifespan"
sums.mass = "length**3"
sums.years = "age"
"""


def mass(late=np.inf, lifespan=600):
    def of_age(a):
        return (5 - 4 * np.exp(-0.1 * a)) ** 3 * np.exp(-0.05 * a - 0.1 * max(a - late, 0))

    return quad(of_age, 0, lifespan, points=[min(late, lifespan)])[0]


def test_a_long_smooth_life_needs_few_cohorts():
    found = sweep.simulate(tomllib.loads(RECRUITS), stop_early=False, retries=0)
    assert found.fish_number.count() < 400  # of 6,000
    assert float(found.mass[-1]) == pytest.approx(mass(), rel=2e-5)  # the interval alone makes 1e-5


@pytest.mark.parametrize("threshold", ["late", "lifespan"])
def test_a_late_threshold_keeps_its_effect_and_disturbs_no_rest(threshold):
    ages = [60, 120, 180, 210, 240]
    found = run(
        model=tomllib.loads(RECRUITS), grid={threshold: ages}, run={"duration": 1500, "retries": 0, "stop_early": False}
    )
    assert set(words(found.regime)) == {"equilibrium"}
    np.testing.assert_allclose(found.mass_mean, [mass(**{threshold: age}) for age in ages], rtol=2e-5)


def test_what_feeds_a_flux_comes_to_rest():
    content = {"model": "satiation_handling", "grid": {"prey": [15, 50]}}
    assert set(words(run(content).regime)) == {"equilibrium"}


def test_newborns_share_a_class_only_while_they_are_alike():
    """From t = 30 they get half the reserve of their mothers. The first two moments then have closed equations."""
    model = tomllib.loads("""
        cohort_interval = 0.1
        [population.animals]
        states.reserve = { birth = "1 + reserve * (t >= 30) / 2", rate = "1 - reserve / 10" }
        mortality = 0.2
        fecundity = 0.2
        sums.first = "reserve"
        sums.second = "reserve**2"
        initial = [{ number = 1, reserve = 1 }]
        """)

    def change(t, totals):
        first, second = totals
        share = 0.5 * (t >= 30)
        of_newborns = [1 + share * first, 1 + 2 * share * first + share**2 * second]
        return 0.2 * (np.array(of_newborns) - totals) + [1 - first / 10, 2 * first - second / 5]

    alike, unlike = (sweep.simulate(model, duration=end, retries=0, stop_early=False) for end in (29, 60))
    assert np.sum(alike.animals_age.values < 1) <= 11
    assert np.sum(unlike.animals_age.values < 1) > 30
    expected = solve_ivp(change, (0, 60), [1, 1], rtol=1e-9, max_step=0.5).y[:, -1]
    np.testing.assert_allclose([unlike.first[-1], unlike.second[-1]], expected, rtol=1e-3)


def test_newborns_share_a_class_if_they_soon_forget_what_they_inherit():
    def cohorts_under_one_day(relaxing):
        animals = {
            "states": {"reserve": {"birth": "reserve", "rate": f"{relaxing} * (1 - reserve)"}},
            "mortality": 0.2,
            "fecundity": 0.2,
            "sums": {"total": "reserve"},
            "initial": [{"number": 1, "reserve": x} for x in (0.999, 1.001)],
        }
        found = sweep.simulate({"population": {"animals": animals}, "cohort_interval": 0.1}, duration=6, retries=0)
        return np.sum((found.animals_age.values < 1) & (found.animals_number.values > 0))

    assert cohorts_under_one_day(0.3) <= 11 < cohorts_under_one_day(0)


def test_a_slightly_fitter_clone_takes_over():
    """The clones differ by 0.2%, in a trait that no life changes."""
    animals = {
        "states": {
            "l": {"birth": 0.15, "rate": "0.08 / (e + 0.8) * max(e - l, 0)"},
            "e": {"birth": "e", "rate": "0.24 / l * (food / (1 + food) - e)"},
            "trait": {"birth": "trait", "rate": 0},
        },
        "mortality": "0.08 * exp(20 * (1 - trait))",
        "fecundity": "where(l >= 0.45, 3 * e * l * l * (0.8 + l) / (e + 0.8), 0)",
        "dies_when": "age >= 80",
        "sums": {"grazing": "0.1 * food / (1 + food) * l * l", "traits": "trait"},
        "initial": [{"number": 1, "e": 0.8, "trait": 1}, {"number": 0.05, "e": 0.8, "trait": 1.002}],
    }
    food = {"initial": 3, "rate": "0.2 * (3 - food) - grazing"}
    model = {"environment": {"food": food}, "population": {"animals": animals}, "cohort_interval": 0.5}
    found = sweep.simulate(model, duration=2500, retries=0)
    assert float(found.traits[-1] / found.animals[-1]) == pytest.approx(1.002, abs=1e-4)


def test_a_class_that_is_used_now_and_then_keeps_its_adults_apart_from_its_young():
    """Newborns differ for a moment, every 30 days, in a mark that fades. They mature at the age of 12."""
    animals = {
        "states": {
            "size": {"birth": 0, "rate": "min(0.1, 1.5 - size)"},
            "mark": {"birth": "1 + size * (t % 30 > 29)", "rate": "1 - mark"},
        },
        "mortality": 0.02,
        "fecundity": 0.02,
        "sums": {"adults": "size > 1.2", "marks": "mark"},
        "initial": [{"number": 1, "size": 1.5, "mark": 1}],
    }
    model = {"population": {"animals": animals}, "cohort_interval": 0.1}
    found = sweep.simulate(model, duration=300, retries=0, stop_early=False)
    np.testing.assert_allclose(found.adults.sel(time=slice(20, None)), np.exp(-0.02 * 12), rtol=5e-4)


MOTHERS = """
cohort_interval = 0.1
duration = 2000
parameters = { spread = 0.01, steepness = 40, base = 10 }
[population.fish]
states.size = { birth = "base + spread * tanh((age - 20) / 5)", rate = "0.1 * (100 - size) * (age > 3)" }
mortality = "0.05 + 3 * (age < 1) * exp(-steepness * max(size - base, -1))"
fecundity = "10 * (age > 5) / (1 + adults)"
sums.adults = "age > 5"
initial = [{ number = 1, size = "base" }]
"""


def adults(effect):
    """From R0 = 1, where the oldest mothers lower the death rate of their larvae by the factor exp(effect)."""
    return 10 * quad(lambda a: np.exp(-0.05 * a - 3 * np.exp(-effect * np.tanh((a - 20) / 5))), 5, 600)[0] - 1


def test_the_ladder_shows_that_slight_differences_between_newborns_matter():
    found = run(model=tomllib.loads(MOTHERS), points={"spread": [0.015, 0.01], "steepness": [15, 40]})
    assert words(found.regime)[0] == "equilibrium"
    for cell, effect in zip((found.isel(point=0), found.isel(point=1)), (0.225, 0.4), strict=True):
        assert words(cell.regime) == "undecided" or cell.adults_mean == pytest.approx(adults(effect), rel=0.01)


def test_classes_keep_the_variance_of_newborns_that_crowd_at_both_ends():
    found = run(model=tomllib.loads(MOTHERS), parameters={"base": 0}, run={"retries": 0, "duration": 700})
    assert found.adults_mean.item() == pytest.approx(adults(0.4), rel=0.01)


def test_one_class_of_newborns_needs_no_mothers():
    """Without a mother, the state of an egg is undefined."""
    model = {"extends": "deb_daphnia", "population": {"daphnia": {"classes": 1}}}
    assert words(sweep.simulate(model, duration=5, retries=0).reason) == "time_limit"


@pytest.mark.slow
def test_a_state_at_rest_does_not_flit_between_two_methods():
    content = {"model": str(ROOT / "benchmarks" / "models" / "deb_in_length.toml"), "grid": {"mu": [0.09, 0.12, 0.15]}}
    found, states = run(content), theory(content)
    assert set(words(found.regime)) == {"equilibrium"}
    np.testing.assert_allclose(found.X_mean, states.X_steady, rtol=3e-3)


def test_a_quick_state_follows_its_environment_closely():
    """The reserve relaxes by one e-fold in a step."""
    animals = {
        "states": {"reserve": {"birth": 0, "rate": "10 * (2 + sin(t / 5) - reserve)"}},
        "sums": {"total": "reserve"},
        "initial": [{"number": 1}],
    }
    found = sweep.simulate({"population": {"animals": animals}, "cohort_interval": 0.1}, duration=70, retries=0)
    total = found.total.sel(time=slice(5, None))
    np.testing.assert_allclose(total, 2 + np.imag(np.exp(0.2j * total.time) / (1 + 0.02j)), rtol=3e-4)


def test_growth_may_be_undefined_at_the_very_start():
    """Both foods rise from nothing, and the first is always a quarter of the diet."""
    animals = {
        "states": {"size": {"birth": 1, "rate": "-size**2 * algae / (algae + bacteria)"}},
        "sums": {"total": "size"},
        "initial": [{"number": 1}],
    }
    foods = {"algae": {"initial": 0, "rate": 1}, "bacteria": {"initial": 0, "rate": 3}}
    model = {"environment": foods, "population": {"animals": animals}, "cohort_interval": 0.1}
    assert float(sweep.simulate(model, duration=4, retries=0).total[-1]) == pytest.approx(0.5, rel=1e-3)


def test_powers_in_thirds():
    powers = {"root": "1/3", "area": "2/3", "inverse": "-1/3", "more": "4/3"}
    animals = {
        "states": {"v": {"birth": 1, "rate": 0}},
        "sums": {name: f"v**({power})" for name, power in powers.items()},
        "initial": [{"number": 1, "v": "x"}],
    }
    model = {"parameters": {"x": 1}, "population": {"animals": animals}, "duration": 1, "cohort_interval": 1}
    x = np.geomspace(1e-70, 1e70, 301)
    found = run(model=model, points={"x": x}, record={"series": "full"}, run={"retries": 0}).isel(time=0)
    for name, thirds in zip(powers, (1, 2, -1, 4), strict=True):
        np.testing.assert_allclose(found[name], np.cbrt(x) ** thirds, rtol=1e-14)
