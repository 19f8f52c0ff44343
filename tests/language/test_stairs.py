"""Functions that jump, in time and in an individual's states, against their integrals by hand or by quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import sweep
from sweep._api import load
from sweep._language.expression import evaluator, leaf
from sweep._language.forcing import Forcing
from sweep._language.loader import load_model
from sweep._language.parser import parse
from sweep._lowering.coverage import obstacle
from sweep._reading.section import Place
from tests.support import run, theory, words

# Recruits grow at a rate of 1 + floor(size) from 1, and so reach size k + 1 at the age 1/2 + ... + 1/(k + 1).
BODIES = {
    "classes": ("floor(age)", np.floor),
    "begun": ("ceil(max(age / width, 0.5))", lambda age: np.ceil(age / 0.7)),
    "odd": ("floor(age) % 2", lambda age: np.floor(age) % 2),
    "brief": ("age % width < 0.03", lambda age: age % 0.7 < 0.03),
    "phase": ("sqrt(age % 1)", lambda age: np.sqrt(age % 1)),
    "signed": ("2 + sign(age - 2)", lambda age: 2 + np.sign(age - 2)),
    "smooth": (
        "erf(age) + atan(age) + log1p(age) + log10(2 + age) - expm1(-age)",
        lambda age: erf(age) + np.arctan(age) + np.log1p(age) + np.log10(2 + age) - np.expm1(-age),
    ),
}
STAIRS = {
    "duration": 60,
    "cohort_interval": 0.02,
    "parameters": {"width": 0.7, "b": 4},
    "population": {
        "p": {
            "mortality": 1,
            "fecundity": f"b * ({BODIES['brief'][0]}) + b * floor(age / width) * erf(b / 4) / (1 + p)",
            "sums": {name: text for name, (text, _) in BODIES.items()},
            "initial": [{"number": 1}],
        }
    },
}


def lifetime(body):
    jumps = np.unique(np.concatenate([np.arange(41.0), np.arange(57) * 0.7, np.arange(57) * 0.7 + 0.03]))
    return sum(quad(lambda age: body(age) * np.exp(-age), *ends)[0] for ends in pairwise(jumps))


@pytest.mark.slow
def test_the_jumps_of_a_life_are_thresholds():
    brief, later = 4 * lifetime(BODIES["brief"][1]), 4 * erf(1) / np.expm1(0.7)
    number = later / (1 - brief) - 1
    steady = theory(model=STAIRS, theory={"sensitivities": True}).squeeze()
    simulated = run(model=STAIRS, run={"retries": 0}).squeeze()
    assert (words(steady.theory_status), words(simulated.regime)) == ("solved", "equilibrium")
    assert float(steady.R0) == pytest.approx(brief + later, rel=1e-6)
    for name, (_, body) in BODIES.items():
        assert float(steady[f"{name}_steady"]) == pytest.approx(number * lifetime(body), rel=1e-5), name
        assert float(simulated[f"{name}_mean"]) == pytest.approx(number * lifetime(body), rel=2e-3), name

    near = theory(model=STAIRS, points={"width": [0.699, 0.701, 0.7, 0.7], "b": [4, 4, 3.999, 4.001]}).growth_rate
    expected = np.diff(near)[::2] / 0.002
    np.testing.assert_allclose(steady.growth_rate_sensitivity.sel(parameter=["width", "b"]), expected, rtol=1e-3)


def test_stairs_in_time_in_growth_and_at_events():
    model = {
        "environment": {
            "summers": {"initial": 0, "rate": "t % 1 < 0.013"},
            "teeth": {"initial": 0, "rate": "sqrt(t % 0.7) + floor(t)"},
            "now": {"value": "t % 1"},
        },
        "population": {
            "p": {
                "states": {"x": {"birth": 1, "rate": "floor(x)"}, "marks": {"birth": 0, "rate": 0}},
                "sums": {"size": "x", "marked": "marks"},
                "initial": [{"number": 1}],
            }
        },
        "event": {"count": {"every": 0.1, "population": {"p": {"set": {"marks": "marks + floor(10 * age)"}}}}},
    }
    found = sweep.simulate(model, duration=2.2, cohort_interval=0.0125)
    at = found.sel(time=2.1, method="nearest")
    assert float(at.summers) == pytest.approx(3 * 0.013, rel=1e-6)
    assert float(at.teeth) == pytest.approx(2 * 0.7**1.5 + 1.2, rel=2e-3)
    assert float(at["size"]) == pytest.approx(5 + 5 * (2.1 - 25 / 12), rel=2e-3)
    assert float(at.marked) == pytest.approx(sum(range(22)))
    np.testing.assert_allclose(found.now, found.time.round(9) % 1, atol=1e-9)


def forced_by(term):
    return {"parameters": {"year": 12}, "environment": {"x": {"initial": 1, "rate": f"{term} - x"}}}


@pytest.mark.parametrize(
    ("term", "periods"),
    [
        ("t % 365", {365}),
        ("(100 < (t - 3) % 365 < 200)", {365}),
        ("(2 * t / year) % 1", {6}),
        ("floor(t) % 7", {1, 7}),
        ("sin(t % year)", {12}),
        ("t - year * floor(t / year)", {12}),
        ("ceil(t / 5) - t / 5", {5}),
        ("sign(cos(pi * t))", {2}),
        ("floor(t / year)", None),
        ("t + t % 3", None),
        ("t**2 % 3", None),
        ("3 % t", None),
    ],
)
def test_the_period_is_found_from_the_form(term, periods):
    forcing = Forcing(load_model(forced_by(term), None, Place("test")))
    found = None if forcing.drifts else evaluator(forcing.periods)({leaf("parameter", "year"): 12})
    assert (found and set(np.round(found, 9))) == periods


def test_a_season_by_remainder_is_the_forcing_of_runs_and_theory():
    """The sine alone repeats after half a year."""
    model = {
        "duration": 400,
        "population": {
            "p": {
                "fecundity": "1.5 + sin(4 * pi * t / 3) + 30 * (t % 3 < 0.03)",
                "mortality": "1 + p",
                "initial": [{"number": 1}],
            }
        },
    }
    found = run(model=model).squeeze()
    assert (words(found.regime), float(found.period), float(found.forcing_multiple)) == ("cycles", pytest.approx(3), 1)
    assert float(found.p_mean) == pytest.approx(0.8, rel=0.01)
    assert float(theory(model=model).growth_rate.squeeze()) == pytest.approx(0.8, rel=3e-3)


def test_the_theory_refuses_a_threshold_that_it_cannot_locate():
    population = {"fecundity": "exp(age % 1) > 2", "initial": [{"number": 1}]}
    assert "cannot be located" in obstacle(
        load({"model": {"duration": 1, "population": {"p": population}}}, {}).lowered
    )


def test_a_model_may_have_the_names_of_later_functions():
    def header(low, side, variable):
        model = {
            "duration": 1,
            "parameters": {low: 0.1},
            "define": {side: f"where({variable} > {low}, 1, -1)"},
            "environment": {variable: {"initial": 1, "rate": f"{side} - {variable} * max({variable}, {low})"}},
        }
        return load({"model": model}, {}).program.header

    assert header("floor", "sign", "erf") == header("low", "side", "x")


@pytest.mark.parametrize("operators", ["+-", "*/"])
def test_a_long_sum_or_product_is_not_nested(operators):
    random = np.random.default_rng(1)
    values, signs = random.uniform(0.5, 2, 900).round(2), random.choice([1, -1], 900)
    text = "x" + "".join(f"{operators[int(sign < 0)]}(x*{value})" for sign, value in zip(signs, values, strict=True))
    x = leaf("parameter", "x")
    (found,) = evaluator([parse(text, Place("test"), lambda _: x)])({x: 1})
    assert found == pytest.approx(1 + signs @ values if operators == "+-" else np.prod(values**signs), rel=1e-11)
