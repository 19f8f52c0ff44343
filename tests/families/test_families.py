"""A short draw from each family. `python -m benchmarks verdicts` makes the long one."""

from dataclasses import replace

import pytest

from tests.families.judging import BASIC, FAMILIES, repeat, trial
from tests.support import words


@pytest.mark.parametrize(
    "family", [name if name in BASIC else pytest.param(name, marks=pytest.mark.slow) for name in FAMILIES]
)
def test_no_verdict_is_wrong_and_few_are_withheld(family):
    structure = replace(FAMILIES[family].STRUCTURES[0], patience=1)
    results = trial(family, structure, seed=1, batches=4, size=6)
    wrong = [str(result) for result in results if result.fault]
    assert not wrong, "\n".join(wrong)
    clear_cut = [result for result in results if result.truth.clear_cut]
    withheld = [str(result) for result in clear_cut if result.undecided]
    assert len(clear_cut) >= len(results) / 3
    assert len(withheld) <= 2, "\n".join(withheld)


def test_a_short_season_is_resolved_where_two_rungs_agree_by_chance():
    point = {"year": 1, "peak": 0.464877, "width": 0.0209497, "beta": 110.12189, "mu": 0.799153, "crowding": 1}
    point |= {"catch": 0.389842, "start": 1, "n0": 0.261}
    found = repeat("breeding_season", parameters=point, run={"duration": 500, "cohort_interval": 0.07})
    assert float(found.fish_max[0]) == pytest.approx(2.9071, rel=5e-3)


def test_a_run_with_its_mothers_in_one_cohort_vouches_for_nothing():
    point = {"dilution": 0.534871, "K": 1.029189, "food0": 1, "half": 3.042738, "growth": 4.042738, "intake": 4.042738}
    point |= {"mu": 4.022375, "mu_young": 1.560518, "n0": 0.100526, "Lj": 0.703523, "beta": 625.1934}
    found = repeat("roach", parameters=point, run={"duration": 150, "cohort_interval": 0.065})
    assert words(found.regime) == ["undecided"] or float(found.roach_mean[0]) == pytest.approx(0.11951, rel=1e-2)


def test_a_refinement_takes_shorter_steps_than_its_run():
    """With half as many in an interval, its peaks would be further off. The values are the oracle's."""
    point = {"dilution": 0.532062, "K": 4.484309, "food0": 1, "half": 4.380965, "growth": 5.380965, "intake": 5.380965}
    point |= {"mu": 2.115651, "mu_young": 2.58717, "n0": 0.0893508, "q": 0.555855, "beta": 814.25}
    found = repeat("juveniles_and_adults", parameters=point, run={"duration": 150})
    assert words(found.regime) == ["cycles"]
    assert [found.period.item(), found.adults_max.item()] == pytest.approx([1.09016, 0.084507], rel=5e-3)
