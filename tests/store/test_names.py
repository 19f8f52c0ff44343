"""A name that collides with what a sweep stores is refused before the run. Any other is the model's to use."""

from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep._api import load
from sweep._language.parser import FUNCTIONS
from tests.support import run, theory

EVOLUTION = {"evolution": {"trait": "lj", "range": [2, 3]}}


def daphnia(*outputs):
    return {"extends": "daphnia_chemostat", "environment": {name: {"value": "2 * food"} for name in outputs}}


@pytest.mark.parametrize(
    ("name", "sections"),
    [
        *((name, {}) for name in ("verdict_error", "culprit", "sweep_origin", "food_stable", "generation_time")),
        *((name, {}) for name in ("boundary_species", "daphnia_number", "daphnia_length")),
        ("daphnia_reproductive_value", {"theory": {"distribution": 4}}),
        ("parameter", {"theory": {"sensitivities": True}}),
        ("resident", EVOLUTION),
        ("selection_gradient", EVOLUTION),
        ("trust_held", {"trust": {}}),
        ("regime_up", {"attractors": {"along": "mu"}}),
        ("mu_refined", {"refine": {"depth": 1}}),
    ],
)
def test_a_name_that_the_sweep_stores_is_refused(name, sections):
    for command in (run, theory):
        with pytest.raises(sweep.InputError, match=f"'{name}' collides with a variable of the store"):
            command(model=daphnia(name), grid={"mu": [0.1, 0.2]}, output="out.zarr", **sections)
    assert not Path("out.zarr").exists()


def test_the_names_of_layers_that_are_not_asked_for_are_free(cli):
    names = ("resident", "parameter", "trust_held", "coexisting", "regime_up", "regime_refined")
    content = {"model": daphnia(*names, "daphnia_density_steady"), "grid": {"mu": [0.15, 0.2], "supply": [1e5, 2e5]}}
    run(content, "out.zarr")
    theory(content, "out.zarr")
    found = theory(content, "out.zarr", overwrite=True)
    for name in (*names, "daphnia_density_steady"):
        np.testing.assert_allclose(found[name], 2 * found.food)
        assert found[name].long_name == name
    for command in (("info",), ("plot",), ("plot", "--sel", "mu=0.2"), ("report",), ("export",)):
        assert cli(command[0], "out.zarr", *command[1:])[0] == 0


def test_a_fixed_parameter_may_have_the_name_of_a_dimension():
    model = {
        "duration": 50,
        "parameters": {"time": 2, "k": 1},
        "environment": {"x": {"initial": 1, "rate": "time - k * x"}},
    }
    assert float(run(model=model, grid={"k": [1, 2]}).sweep.rerun(k=1).x_mean) == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_parameter_may_have_the_name_of_any_function(function):
    def header(name):
        call = f"{function}({', '.join(['x'] * {'where': 3, 'min': 2, 'max': 2}.get(function, 1))})"
        model = {
            "duration": 1,
            "parameters": {name: 2},
            "environment": {"x": {"initial": 1, "rate": f"-{name} * {call}"}},
        }
        return load({"model": model}, {}).program.header

    assert header(function) == header("k")
