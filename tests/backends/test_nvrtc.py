import os
import re

import pytest

from tests.support import GALLERY

pytest.importorskip("cuda.bindings")

ARCHITECTURES = ["sm_75", "sm_80", "sm_90", "sm_120"]
# By default the models take the architectures in turn, which keeps the suite short.
EVERY_PAIR = bool(os.environ.get("SWEEP_TEST_EVERY_ARCHITECTURE"))
CASES = [
    (model, architecture)
    for index, model in enumerate(GALLERY)
    for turn, architecture in enumerate(ARCHITECTURES)
    if EVERY_PAIR or model == "daphnia_chemostat" or index % len(ARCHITECTURES) == turn
]


@pytest.mark.parametrize(("model", "architecture"), CASES)
def test_the_gallery_compiles_and_daphnia_spills_nothing(cli, model, architecture):
    status, text = cli("compile", model, "--arch", architecture)
    assert status == 0, text
    assert 16 < int(re.search(r"registers +(\d+)", text)[1]) <= 255
    if model in ("daphnia_chemostat", "daphnia_logistic", "daphnia_fast_food", "daphnia_constant_food"):
        assert " 0 bytes stored, 0 bytes loaded" in text


def test_an_unknown_architecture_is_bad_input(cli):
    status, text = cli("compile", "daphnia_chemostat", "--arch", "sm_1")
    assert status == 2
    assert "sm_80" in text
