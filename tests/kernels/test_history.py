"""What individuals keep of their past through a jump, against renewal theory."""

import math
import tomllib

import numpy as np
import pytest

import sweep
from tests.support import run, theory

# Plants grow at the rate 1, and are grazed back to nothing at the rate 1.
GRAZED = """
duration = 60
cohort_interval = 0.02
[population.plants]
recruitment = 1
states.size = { birth = 0, rate = 1 }
mortality = 0.5
jumps.graze = { rate = 1, set.size = 0 }
"""


def ever_reached(size):
    """From the Laplace transform of the time to the first span of that length without grazing."""
    return 2 * 1.5 * math.exp(-1.5 * size) / (0.5 + math.exp(-1.5 * size))


@pytest.mark.parametrize(("solve", "suffix"), [(run, "mean"), (theory, "steady")])
def test_stages_survive_a_jump_in_whatever_order_they_come(solve, suffix):
    stages = 'stages = { a = "size >= first", b = "size >= 1" }\nsums = { in_a = "a", in_b = "b" }'
    model = tomllib.loads(GRAZED + stages) | {"parameters": {"first": 1}}
    found = solve(model=model, points={"first": [0.5, 2]})
    np.testing.assert_allclose(found[f"in_a_{suffix}"], [ever_reached(0.5), ever_reached(2)], rtol=3e-3)
    np.testing.assert_allclose(found[f"in_b_{suffix}"], ever_reached(1), rtol=3e-3)


def test_a_record_survives_a_jump():
    record = 'states.best = { highest = "size" }\nsums = { once_tall = "best >= 1", all_bests = "best" }'
    found = run(model=tomllib.loads(GRAZED + record)).isel(point=0)
    assert float(found.once_tall_mean) == pytest.approx(ever_reached(1), rel=0.01)
    assert float(found.all_bests_mean) == pytest.approx(2 * math.log(3), rel=3e-3)  # the integral of `ever_reached`


def test_what_a_jump_does_not_keep_is_not_reported():
    unread = 'states.best = { highest = "size" }\nstages.adult = "size >= 1"\nsums.biomass = "size"'
    cell = sweep.simulate(tomllib.loads(GRAZED + unread), duration=5, frames=3, retries=0)
    assert np.isfinite(cell.plants_size).all()
    assert all(np.isnan(cell[f"plants_{name}"]).all() for name in ("age", "best", "adult"))
    with pytest.raises(sweep.InputError, match="does not keep its age"):
        cell.sweep.plot("distribution", var="age")
    for key in ("age", "best", "adult"):
        with pytest.raises(sweep.InputError, match=f"nothing used {key} in that run"):
            sweep.simulate(tomllib.loads(GRAZED + unread + f'\nsums.used = "{key}"'), initial=cell)
    later = sweep.simulate(tomllib.loads(GRAZED + unread), duration=1, retries=0, initial=cell)
    assert float(later.plants_number.sum()) == pytest.approx(2 - 2 * math.exp(-3), rel=1e-3)


def test_an_age_that_matters_is_kept():
    cell = sweep.simulate(tomllib.loads(GRAZED + 'sums.ages = "age"'), duration=30, retries=0)
    assert float((cell.plants_age * cell.plants_number).sum()) == pytest.approx(4, rel=3e-3)
