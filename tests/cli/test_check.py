"""`sweep check` warns of what is valid but seldom meant, and of nothing else."""

import warnings
from pathlib import Path

import pytest

from tests.support import GALLERY


@pytest.fixture
def warned(cli):
    def check(subject):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert cli("check", subject)[0] == 0
        return [str(warning.message) for warning in caught]

    return check


def variant(changes):
    Path("model.toml").write_text(f'extends = "daphnia_chemostat"\n{changes}', "utf-8")
    return "model.toml"


@pytest.mark.parametrize("name", GALLERY)
def test_the_gallery_draws_none(warned, name):
    assert warned(name) == []


def test_a_swept_parameter_that_nothing_uses(warned):
    variant('parameters.idle = 1\ndefine.twice = "2 * idle"')
    Path("sweep.toml").write_text('model = "model.toml"\ngrid = { idle = [1, 2], n0 = [1, 2], kappa = [0.3, 0.4] }')
    assert warned("sweep.toml") == ["sweep.toml: idle: this parameter is swept, but nothing in the model uses it"]


@pytest.mark.parametrize(
    ("mortality", "cause"),
    [
        ("mu - 0.3", "negative (-0.2)"),
        ("0.1 * daphnia - 1e-6 * food", "negative (-0.2)"),
        ("mu - 0.2 * length", "negative (-0.06)"),
        ("mu - 0.04 * length", "at the age"),
        ("mu - 0.02 * length", None),  # nobody grows to 5 mm on this food
        ("mu - 0.001 * age", None),  # all die at 70
    ],
)
def test_a_negative_mortality(warned, mortality, cause):
    found = warned(variant(f'population.daphnia.mortality = "{mortality}"'))
    assert [cause in message and "daphnia.mortality" in message for message in found] == [True] * bool(cause)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ("grid = { mu = [0.3, 0.1, 0.2], decay = [0.1, 0.4] }", "at mu = 0.1, decay = 0.4, it is negative (-0.1)"),
        ("points = { mu = [0.1, 0.2, 0.9], decay = [0.1, 0.6, 1] }", "at mu = 0.2, decay = 0.6, it is negative (-0.1)"),
        ("points = { mu = [0.1, 0.9], decay = [0.1, 1] }", None),
        ('parameters.decay = "3 * mu"\ngrid.mu = [0.2, 0.4]', "at mu = 0.2, it is negative (-0.1)"),
        ("parameters.decay = 0.4\ngrid.n0 = [1, 2]", "it is negative (-0.1)"),
    ],
)
def test_a_mortality_that_is_negative_at_the_points_of_a_sweep(warned, points, cause):
    variant('population.daphnia.mortality = "mu - decay / 2"')
    Path("sweep.toml").write_text(f'model = "model.toml"\n{points}')
    assert [cause in message for message in warned("sweep.toml")] == [True] * bool(cause)
