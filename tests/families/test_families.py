"""A short draw from each family. `python -m benchmarks verdicts` makes the long one."""

from dataclasses import replace

import pytest

from tests.families.judging import FAMILIES, repeat, trial
from tests.support import words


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


def test_a_short_season_is_resolved_where_the_twin_agrees_by_chance():
    point = {"year": 1, "peak": 0.464877, "width": 0.0209497, "beta": 110.12189, "mu": 0.799153, "crowding": 1}
    point |= {"catch": 0.389842, "start": 1, "n0": 0.261}
    found = repeat("breeding_season", parameters=point, run={"duration": 500, "cohort_interval": 0.07})
    assert float(found.fish_max[0]) == pytest.approx(2.9071, rel=5e-3)


def test_a_twin_with_its_mothers_in_one_cohort_vouches_for_nothing():
    point = {"dilution": 0.534871, "K": 1.029189, "food0": 1, "half": 3.042738, "growth": 4.042738, "intake": 4.042738}
    point |= {"mu": 4.022375, "mu_young": 1.560518, "n0": 0.100526, "Lj": 0.703523, "beta": 625.1934}
    found = repeat("roach", parameters=point, run={"duration": 150, "cohort_interval": 0.065})
    assert words(found.regime) == ["undecided"] or float(found.roach_mean[0]) == pytest.approx(0.11951, rel=1e-2)
