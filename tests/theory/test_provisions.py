"""A provision is solved far beyond its range, and the theory says where it is not."""

import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sweep import _api
from sweep._language.expression import evaluator, leaf
from sweep._plan.provision import parameter_rows
from tests.support import ROOT, theory, words


def test_mothers_outside_the_range_get_their_provision_or_a_flag():
    """An egg spends 2 of its reserve. Its mother's is her wealth, so R0 = 10 / (wealth + 2)."""
    model = """
        duration = 1
        parameters = { wealth = 1 }
        [population.animals]
        states.reserve = { birth = "egg", rate = "where(age < 2, -1, 0)" }
        fecundity = "where(age >= 4, 10 / egg, 0)"
        dies_when = "age >= 5"
        initial = [{ number = 1, reserve = 3 }]
        [population.animals.provision.egg]
        state = "reserve"
        match = "where(age > 3.5, wealth, reserve)"
        when = "age >= 3"
        range = [0.9, 1]
        guess = 5
    """
    found = theory(model=tomllib.loads(model), points={"wealth": [-3, -1, 0.95, 4, 1000]})
    assert words(found.theory_status) == ["no_provision", "solved", "solved", "solved", "no_provision"]
    np.testing.assert_allclose(found.R0, [np.nan, 10, 10 / 2.95, 10 / 6, np.nan], rtol=1e-5)


@pytest.mark.parametrize("given", ["range = [0.01, 0.4]", ""])
def test_the_egg_of_daphnia_needs_no_good_range(given):
    """No hatchling has a reserve density below 0.15."""
    text = (ROOT / "configs" / "models" / "deb_daphnia.toml").read_text().replace("range = [0.2, 1]", given)
    sweep = _api.load({"model": tomllib.loads(text)}, {})
    row, p = parameter_rows(sweep.lowered, sweep.fixed, 1)[0], sweep.fixed
    values = {leaf("parameter", name): value for name, value in zip(sweep.model.inputs, row, strict=True)}
    provision = evaluator([sweep.model.populations[0].broods[0].states["U"]])

    def embryo(_, y):
        (length, reserve, maturity), v, g = y, p["v"], p["g"]
        e = v * reserve / length**3
        mobilised = length**2 * g * e * (1 + length * p["kM"] / v) / (g + e)
        growth = (v * e - p["kM"] * g * length) / (3 * (g + e))
        return [growth, -mobilised, (1 - p["kappa"]) * mobilised - p["kJ"] * maturity]

    def hatching(_, y):
        return y[2] - p["Hb"]

    hatching.terminal = True
    for e in (0.2, 0.6, 1):
        (egg,) = provision(values | {leaf("state", "L"): 1.0, leaf("state", "U"): e / p["v"]})
        length, reserve, _ = solve_ivp(embryo, (0, 50), [1e-3, egg, 0], events=hatching, rtol=1e-10, atol=1e-14).y[
            :, -1
        ]
        assert p["v"] * reserve / length**3 == pytest.approx(e, abs=2e-5)
