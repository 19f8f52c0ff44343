"""A short draw from each family. `python -m benchmarks verdicts` makes the long one."""

from dataclasses import replace

import pytest

from tests.families.judging import FAMILIES, trial


@pytest.mark.parametrize("family", FAMILIES)
def test_no_verdict_is_wrong_and_few_are_withheld(family):
    structure = replace(FAMILIES[family].STRUCTURES[0], patience=1)
    results = trial(family, structure, seed=1, batches=4, size=6)
    wrong = [str(result) for result in results if result.fault]
    assert not wrong, "\n".join(wrong)
    clear_cut = [result for result in results if result.truth.clear_cut]
    withheld = [str(result) for result in clear_cut if result.undecided]
    assert len(clear_cut) >= len(results) / 3
    assert len(withheld) <= 2, "\n".join(withheld)
