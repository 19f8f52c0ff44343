"""The ladder on made-up runs, whose numbers are given functions of their interval."""

import numpy as np
import pytest

from sweep import _api
from sweep._compare import Quantity, distance, numbers
from sweep._flags import Reason, Regime
from sweep._lowering.fineness import COARSER, COARSEST, at_level
from sweep._simulate.ladder import Ladder
from sweep._simulate.outcome import Outcome

MODEL = {"duration": 1000, "cohort_interval": 1, "environment": {"x": {"initial": 1, "rate": "1 - x"}}}


def climb(value, **settings):
    """`value(interval)` gives the mean of a run at rest, or a dict of its other results. Returns the intervals too."""
    sweep = _api.load({"model": MODEL, "run": settings}, {})
    intervals = []

    def launch(rung, points, resolution, witness):
        intervals.append(interval := resolution.interval.item())
        found = given if isinstance(given := value(interval), dict) else {"mean": given}
        run = Outcome.blank(sweep.model, sweep.program, 1, 0)
        for name in ("mean", "min", "max", "scale", "persists"):
            run["outputs"][name] = found.get("mean", 1) if name != "persists" else 1
        results = {"regime": Regime.equilibrium, "reason": Reason.converged, "cohort_interval": interval}
        results |= {"mean_step": interval, "longest_step": 1, "verdict_time": 100, "period": np.nan, "margin": np.nan}
        results |= {"generation": 1e300, "first_crossing": 1e300, "hump": -1, "lost_in_a_tail": -1}
        for name, x in (results | found).items():
            run.results[name if name != "mean" else "left"] = x if name != "mean" else 0
        return run

    outcome = Outcome.blank(sweep.model, sweep.program, 1, 0)
    Ladder(sweep.settings, outcome, COARSEST if sweep.settings.retries else 0, None, has_levels=False).climb(launch)
    return outcome, intervals


def mean(outcome):
    return outcome.of_outputs("mean").item()


UNDECIDED = {"regime": Regime.undecided, "reason": Reason.time_limit}
JITTER = UNDECIDED | {"is_noisy": 1, "is_statistical": 1}


def test_two_coarse_runs_that_agree_closely_are_enough():
    outcome, intervals = climb(lambda h: 1 + 1e-4 * h**2)
    assert intervals == pytest.approx([COARSER**2, COARSER])
    assert mean(outcome) - 1 < outcome.error.item() < 0.01


@pytest.mark.parametrize("order", [1, 1.5, 2])
@pytest.mark.parametrize("size", [0.003, 0.02, 0.05])
def test_the_error_follows_the_observed_order(order, size):
    outcome, intervals = climb(lambda h: 1 + size * h**order)
    assert 1 < outcome.error.item() / (1 - 1 / mean(outcome)) < 1.7
    assert outcome.error.item() <= 0.01
    np.testing.assert_allclose(np.divide(intervals[:-1], intervals[1:]), COARSER)


@pytest.mark.parametrize("errors", [(0.04, 0.02, 0.0199), (0.03, 0.005, 0.012)], ids=["by chance", "oscillating"])
def test_runs_that_agree_in_no_order_are_not_believed(errors):
    outcome, _ = climb(lambda h: 1 + (errors[rung + 2] if (rung := round(-np.log(h) / np.log(COARSER))) < 1 else 0))
    assert mean(outcome) == 1
    assert np.isfinite(outcome.error)


def test_a_coarse_run_never_decides_alone():
    outcome, intervals = climb(lambda h: {"regime": Regime.cycles, "period": 5} if h > 2 else 1)
    assert (outcome["regime"], len(intervals)) == (Regime.equilibrium, 3)


def test_a_margin_that_would_pass_through_zero_confirms_nothing():
    assert climb(lambda h: {"margin": h**2 + 0.5})[0]["regime"] == Regime.equilibrium
    outcome, _ = climb(lambda h: {"margin": h**2 - 0.5} if h**2 > 0.5 else {"regime": Regime.cycles, "period": 5})
    assert outcome["regime"] == Regime.cycles


def test_a_run_that_jitters_to_its_time_limit_climbs():
    outcome, intervals = climb(lambda h: JITTER if h > 0.5 else 1)
    assert (outcome["regime"], intervals[-1]) == (Regime.equilibrium, pytest.approx(COARSER**-3))


def test_runs_that_are_still_on_their_way_do_not():
    outcome, intervals = climb(lambda _: UNDECIDED)
    assert (outcome["reason"], len(intervals)) == (Reason.time_limit, 2)


def test_a_failure_counts_only_from_the_given_interval_on():
    failed = {"regime": Regime.failed, "reason": Reason.not_finite}
    assert climb(lambda h: failed if h > 1.1 else 1)[0]["regime"] == Regime.equilibrium
    outcome, intervals = climb(lambda _: failed)
    assert (outcome["regime"], intervals[-1]) == (Regime.failed, pytest.approx(1))


def test_an_accuracy_that_the_retries_cannot_reach_is_given_up_at_once():
    outcome, intervals = climb(lambda h: 1 + 0.01 * h**2, accuracy=1e-6)
    assert (outcome["regime"], outcome["reason"], len(intervals)) == (Regime.undecided, Reason.unconfirmed, 3)
    assert climb(lambda h: 1 + 0.01 * h**2, accuracy=1e-6, retries=4)[0].error < 1e-6


def test_without_retries_there_is_one_run_at_the_given_interval():
    outcome, intervals = climb(lambda h: 1 + h, retries=0)
    assert (outcome["regime"], intervals) == (Regime.equilibrium, [1])
    assert np.isnan(outcome.error)


def test_a_life_that_the_interval_does_not_resolve_starts_a_new_ladder():
    _, intervals = climb(lambda _: {"generation": 2})
    assert intervals == pytest.approx(np.array([1, 1000 / 2**14, 1000 / 2**14 / COARSER]) * COARSER**2)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 8, 10, 32])
def test_no_two_rungs_share_their_classes(count):
    counts = [at_level(count, level) for level in range(COARSEST, 5)]
    assert counts == sorted(set(counts))
    assert counts[-COARSEST] == max(count, 3)


def test_any_quantities_can_be_compared():
    def result(peak, day, flag):
        return numbers({"peak": np.array(peak)}) | {"day": Quantity(np.array(day), 365), "flag": Quantity(flag, 0)}

    one = result([2, 2, np.nan, 0], [100, 100, 100, 100], np.array([1, 1, 1, 1]))
    other = result([1, 2, 5, 0], [100, 173, 100, 100], np.array([1, 1, 1, 2]))
    assert distance(one, other).tolist() == [0.5, 0.2, 0, np.inf]
