import itertools
import os
import re
from pathlib import Path

import pytest

from sweep._backends import nvrtc
from tests.support import GALLERY

pytest.importorskip("cuda.bindings")

ARCHITECTURES = ["sm_75", "sm_80", "sm_90", "sm_120"]
CASES = [("daphnia_chemostat", "sm_80"), ("daphnia_logistic", "sm_120")]
# Between them, these have every feature of the language.
MODELS = ["cannibal_window", "deb_daphnia", "egg_predation", "predator_prey", "prey_predator_patches"]
MODELS += ["quiescent_cells", "random_growth", "seasonal_breeder", "shaded_forest", "two_habitats"]
if os.environ.get("SWEEP_TEST_EVERY_ARCHITECTURE"):  # takes some ten minutes
    CASES = [(model, architecture) for model in GALLERY for architecture in ARCHITECTURES]
    MODELS = GALLERY


@pytest.mark.parametrize(("model", "architecture"), CASES)
@pytest.mark.slow
def test_the_gallery_compiles_and_daphnia_spills_little(cli, model, architecture):
    status, text = cli("compile", model, "--arch", architecture)
    assert status == 0, text
    assert 16 < int(re.search(r"registers +(\d+)", text)[1]) <= 255
    if model.startswith("daphnia_"):
        assert int(re.search(r"(\d+) bytes stored", text)[1]) <= 256


@pytest.mark.parametrize(("model", "architecture"), list(zip(MODELS, itertools.cycle(ARCHITECTURES))))
@pytest.mark.slow
def test_every_feature_compiles_without_optimising(cli, monkeypatch, model, architecture):
    monkeypatch.setattr(nvrtc, "OPTIONS", (*nvrtc.OPTIONS, "--Ofast-compile=max"))
    status, text = cli("compile", model, "--arch", architecture)
    assert (status, "warning" in text) == (0, False), text


def test_an_unknown_architecture_is_bad_input(cli):
    status, text = cli("compile", "daphnia_chemostat", "--arch", "sm_1")
    assert status == 2
    assert "sm_80" in text


@pytest.mark.slow
def test_tables_functions_and_single_precision_compile(cli):
    Path("light.csv").write_text("time,light\n0,1\n5,2\n")
    Path("model.toml").write_text(
        '[table.light]\nfile = "light.csv"\nperiod = 10\n[population.algae]\ninitial = [{ number = 1 }]\n'
        'states.size = { birth = 1, rate = "light * tanh(size**-0.3) * cos(age)" }\nfecundity = "log(size)"\n'
        'mortality = "erf(size) + atan(age % 2) + log10(size) * log1p(ceil(size)) + expm1(sign(age - 1)) + t % 7 + algae % 3"'
    )
    assert cli("compile", "model.toml", "--precision", "single")[0] == 0
