"""The short cut past packs that are clear of all thresholds must change no result."""

import numpy as np
import pytest

from sweep._codegen.program import Program
from tests.support import run

AWKWARD = {
    "parameters": {"swing": 0, "adult": 1},
    "define": {"plenty": "2 + swing * sin(t)"},
    "population": {
        "animals": {
            "states": {
                "size": {"birth": "1 + 0.9 * cos(3 * t)", "rate": "0.3 * (plenty - size)"},  # out of order, and shrinks
                "marked": {"birth": "where(2 < t < 2.2, 1, 0)", "rate": 0},
            },
            "mortality": "0.1 + (size < 1.3) + 0.2 * (age > 4) + 0.3 * (size > 0.9 * plenty) + 0.1 * (1 / size < 0.6)",
            "fecundity": "where(age > adult and size > 1.5, 0.5, 0.1)",
            "dies_when": "age >= 9 or size > 1 + plenty or (marked == 1 and t > 6)",
            "sums": {"hungry": "where(size > plenty, 1, 0)", "young": "where(age < 3 + sin(t), size, 0)"},
            "initial": [{"number": 1, "age": (7 * k) % 9, "size": 1.2} for k in range(20)],
        }
    },
}


@pytest.mark.slow
def test_results_are_those_of_looking_at_every_pack(monkeypatch):
    options = {
        "model": AWKWARD,
        "grid": {"swing": [0, 0.3, 1.5], "adult": [0, 0.43, 2.5, 20]},
        "run": {"duration": 20, "cohort_interval": 0.05, "retries": 0},
        "record": {"series": "full", "every": 0.05},
    }
    found, source = run(**options), Program.source

    def without_stretches(program, entry):
        assert "STRETCHES = LANES > 1" in source(program, entry)
        return source(program, entry).replace("STRETCHES = LANES > 1", "STRETCHES = false")

    monkeypatch.setattr(Program, "source", without_stretches)
    expected = run(**options)
    for name in ("animals", "animals_births", "hungry", "young"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-12, equal_nan=False)


def test_empty_cohorts_may_lie_where_the_model_is_undefined():
    """Nobody is born from t = 2 to 6, when a newborn would have a negative size."""
    animals = {
        "states": {"size": {"birth": "where(2 < t < 6, -1, 4)", "rate": 0}},
        "recruitment": "where(2 < t < 6, 0, 1)",
        "mortality": "0.05 * sqrt(size)",
        "sums": {"roots": "sqrt(size)"},
    }
    model = {"population": {"animals": animals}, "duration": 8, "cohort_interval": 0.2}
    found = run(model=model, run={"retries": 0}, record={"series": "full", "every": 1})
    assert found.roots.sel(time=8).item() == pytest.approx(
        20 * (np.exp(-0.6) - np.exp(-0.8) + 1 - np.exp(-0.2)), rel=1e-3
    )
