"""A model that asks what cannot be fails, and names the cause. One that only touches the limit runs."""

import math
import tomllib

import numpy as np
import pytest

import sweep
from tests.support import run, theory, words


def outcomes(found):
    return [" ".join(cell) for cell in zip(*(words(found[x]) for x in ("regime", "reason", "culprit")), strict=True)]


def test_a_negative_jump_rate():
    """The rate of the second jump is negative only where nobody is left."""
    model = tomllib.loads("""
        duration = 60
        parameters = { supply = 1 }
        [population.a]
        recruitment = 1
        mortality = 1
        dies_when = "age >= 30"
        jumps.net = { rate = "(a - b) / a", to = "b" }
        jumps.idle = { rate = "1e-9 * (30 - age)", to = "b" }
        initial = [{ number = 1 }]
        [population.b]
        recruitment = "supply"
        mortality = 1
    """)
    found = run(model=model, grid={"supply": [0.4, 3]})
    assert outcomes(found) == ["equilibrium converged none", "failed negative_rate population.a.jumps.net.rate"]
    np.testing.assert_allclose([found.a_mean[0], found.b_mean[0]], [0.8, 0.6], rtol=5e-3)


def test_mothers_beyond_the_range_of_a_provision():
    """An egg costs e times the mothers' reserve, which comes to be `fed`."""
    model = tomllib.loads("""
        duration = 300
        parameters = { fed = 0.02 }
        [population.p]
        stages.born = "age >= 1"
        states.reserve = { birth = "yolk", rate = "where(born, fed, 0) - reserve" }
        mortality = 0.5
        fecundity = "where(born, 7 * fed / yolk / (1 + p), 0)"
        initial = [{ number = 1, reserve = "2.7 * fed" }]
        provision.yolk = { state = "reserve", match = "reserve", when = "born", range = [0.01, 0.03], guess = 0.05 }
    """)
    found = run(model=model, grid={"fed": [0.02, 0.3]})
    assert outcomes(found) == ["equilibrium converged none", "failed out_of_range population.p.provision.yolk.range"]
    assert float(found.p_mean[0]) == pytest.approx(14 * math.exp(-1.5) - 1, rel=0.01)


DIFFUSING = """
duration = 40
cohort_interval = 0.02
parameters = { born = 0.5, founder = 0.7, shrunk = 1 }
[population.p]
recruitment = 1
states.size = { birth = "born", rate = 1, variance = 0.05, min = 0.5 }
dies_when = "size >= 1"
jumps.shrink = { rate = 0.1, set.size = "shrunk * size" }
initial = [{ number = 1, size = "founder" }]
"""


def test_arrivals_outside_the_range_of_a_diffusing_state():
    """A founder beyond the end that kills is simply dead."""
    points = {"born": [0.5, 0.1, 0.5, 0.5], "founder": [2, 0.7, 0.1, 0.7], "shrunk": [1, 1, 1, 0.5]}
    found = run(model=tomllib.loads(DIFFUSING), points=points)
    assert outcomes(found) == ["equilibrium converged none", *["failed out_of_range population.p.states.size"] * 3]
    lifetime = 0.5 - 0.025 * (1 - math.exp(-20))
    assert float(found.p_mean[0]) == pytest.approx(lifetime, rel=5e-3)
    found = theory(model=tomllib.loads(DIFFUSING), grid={"born": [0.5, 0.1]}, theory={"curves": False})
    assert words(found.theory_status) == ["solved", "not_converged"]
    with pytest.raises(sweep.InputError, match=r"size = 0\.1, which is below its lower end 0\.5"):
        run(model=tomllib.loads(DIFFUSING.replace('birth = "born"', "birth = 0.1")))


def test_a_negative_jump_rate_on_a_mesh():
    """With the rate `least` + exp(-age), the mean stay is an integral that has a closed form at 0."""
    jump = {"rate": "least + exp(-age)", "to": "b"}
    populations = {"a": {"recruitment": 1, "mortality": 1, "jumps": {"go": jump}}, "b": {"mortality": 1}}
    model = {"duration": 60, "parameters": {"least": 0}, "population": populations}
    found = theory(model=model, grid={"least": [0, -0.2]}, theory={"curves": False})
    assert words(found.theory_status)[1] == "not_converged"
    np.testing.assert_allclose(found.a_steady, [1 - 1 / math.e, np.nan], rtol=1e-3)
