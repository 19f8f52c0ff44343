"""A model has one meaning: with each feature of the language, a run comes to rest where the theory says."""

import tomllib

import numpy as np
import pytest

from tests.support import run, theory, words
from tests.theory.features import FEATURES, NAMES


def stable(states, name):
    return states[f"{name}_steady_all"].where(states.eigenvalue_real_all < 0).max("steady_state")


def assert_rests_at(runs, states, outputs):
    assert set(np.ravel(words(runs.regime))) == {"equilibrium"}
    for name in outputs:
        np.testing.assert_allclose(runs[f"{name}_mean"], stable(states, name), 5e-3, 1e-12, False, err_msg=name)


@pytest.fixture(scope="module")
def both():
    """A point for each feature, and a last one with none."""
    points = dict(zip(NAMES, np.eye(len(NAMES), len(NAMES) + 1), strict=True))
    content = {"model": tomllib.loads(FEATURES) | {"parameters": dict.fromkeys(NAMES, 0)}, "points": points}
    return run(content, record={"series": "none"}), theory(content)


@pytest.mark.xdist_group("agreement")
@pytest.mark.parametrize("feature", NAMES)
def test_a_feature(both, feature):
    runs, states = (found.isel(point=NAMES.index(feature)) for found in both)
    outputs = runs.attrs["outputs"].split()
    assert_rests_at(runs, states, outputs)
    without = both[1].isel(point=-1)
    assert any(abs(stable(states, x) - stable(without, x)) > 0.02 * stable(states, x) for x in outputs)


@pytest.mark.slow
def test_a_stage_stays_on_in_a_record_and_in_a_provision():
    """`early` is reached at age 1, and left behind at age 2 by the state that began it.

    So the egg spends 2 of its reserve, and must begin with 2 more than the 1 to which an adult's returns.
    It dies at age 5.
    """
    model = """
        duration = 300
        cohort_interval = 0.02
        [population.animals]
        stages.early = "x >= 1"
        states.x = { birth = 0, rate = "where(age < 1.5, 1, -1)" }
        states.reserve = { birth = "egg", rate = "where(age < 3, where(early, -1, 0), 1 - reserve)" }
        states.record = { highest = "where(early, age, 0)" }
        provision.egg = { state = "reserve", match = "reserve", when = "age >= 3", guess = 5 }
        fecundity = "where(age >= 3, reserve / (1 + animals), 0)"
        dies_when = "record > 5"
        initial = [{ number = 1, reserve = 3 }]
        """
    content = {"model": tomllib.loads(model)}
    states = theory(content)
    np.testing.assert_allclose([states.R0[0], states.animals_steady[0]], [2, 1], rtol=5e-3)
    assert_rests_at(run(content, run={"duration": 3000}), states, ["animals", "animals_births"])


def test_jumps_events_and_tables_against_the_rates_that_they_stand_for(tmp_path):
    """A fission into newborns is a death and two births, and a frequent small cull is a death rate."""
    (tmp_path / "warmth.csv").write_text("time,warmth\n0,1.5\n1,1.5\n")
    cells = {"states": {"size": {"birth": 1, "rate": "warmth / (1 + cells)"}}, "initial": [{"number": 1}]}
    division = {"rate": "2 * (size > 2)", "daughters": 2, "set": {"size": 1}}
    simulated = {
        "table": {"warmth": {"file": "warmth.csv", "period": 1}},
        "population": {"cells": cells | {"jumps": {"division": division}}},
        "event": {"cull": {"every": 0.01, "population": {"cells": {"survival": "exp(-0.002)"}}}},
    }
    rates = {"mortality": "0.2 + 2 * (size > 2)", "fecundity": "4 * (size > 2)"}
    states = theory(model={"parameters": {"warmth": 1.5}, "population": {"cells": cells | rates}, "duration": 1})
    runs = run(model=simulated, run={"duration": 150, "cohort_interval": 0.1, "retries": 0, "stop_early": False})
    for name in ("cells", "cells_births"):
        np.testing.assert_allclose(runs[name][:, -1], states[f"{name}_steady"], 5e-3, equal_nan=False)
