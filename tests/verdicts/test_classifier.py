"""The classifier on made-up signals, with no model behind them."""

import ctypes
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sweep._backends.compiler import library
from sweep._codegen.interface import enumeration
from sweep._codegen.source import assemble
from sweep._flags import Regime

CELLS = 30_000
INTERFACE = f"using real = double;\nconstexpr int SPAN_CELLS = {CELLS}, SCRATCH_ROWS = 0, SCRATCH_ROW = 0;\n"
FOUND = ("regime", "time", "period", "left", "mean", "max", "is_noisy", "is_near_rest")
T = np.arange(20_001.0)
NOISE = np.random.default_rng(0).uniform(-1, 1, len(T))


def wave(period):
    return np.sin(2 * np.pi * T / period)


def classify(population, resource=1.0, total=1.0, *, forcing=0, life=0, watched_from=0, near_rest=False):
    source = assemble(str(Path(__file__).with_name("signals.cpp")), {"interface.hpp": INTERFACE + enumeration(Regime)})
    samples = np.column_stack(np.broadcast_arrays(resource, population, total, T)[:3]).astype(float)
    given, memory, found = np.array([forcing, life, watched_from, near_rest], float), np.empty(CELLS), np.empty(8)
    first, *others = (ctypes.c_void_p(x.ctypes.data) for x in (samples, given, memory, found))
    library(source).classify(first, ctypes.c_longlong(len(T)), *others)
    return SimpleNamespace(**dict(zip(FOUND, found, strict=True)) | {"regime": Regime(int(found[0])).name})


@pytest.mark.parametrize("shape", [1, wave(37.3)], ids=["node", "focus"])
@pytest.mark.parametrize("decay_time", [20, 200, 1500])
def test_what_is_left_bounds_the_distance_from_rest(shape, decay_time):
    found = classify(2 + shape * np.exp(-T / decay_time))
    assert found.regime == "equilibrium"
    assert abs(found.mean / 2 - 1) <= 2 * found.left <= 2e-3
    assert found.time < 14 * decay_time


def test_a_run_with_a_witness_stops_sooner_but_not_before_it_may():
    signal = 2 + np.exp(-T / 50)
    watched, brief, late = (classify(signal, watched_from=time).time for time in (0, 1, 450))
    assert brief < 450 <= late < watched


@pytest.mark.parametrize("drift", [3e-6, -3e-6])
def test_a_slow_drift_under_a_quick_decay_is_no_rest(drift):
    found = classify(2 + np.exp(-T / 10) + drift * T)
    assert (found.regime, found.is_noisy) == ("undecided", False)


def test_a_mode_that_grows_from_next_to_nothing_is_waited_for():
    found = classify(2 + 1e-3 * np.exp(-T / 20) + wave(41.7) / np.sqrt(1 + 1e8 * np.exp(-T / 100)), watched_from=1)
    assert (found.regime, found.max) == ("cycles", pytest.approx(3, rel=3e-3))


def test_no_verdict_comes_before_the_lives_have_passed():
    assert classify(2).time < 100 < 1250 <= classify(2, life=1000).time


@pytest.mark.parametrize(("noise", "regime"), [(1e-6, "equilibrium"), (3e-4, "equilibrium"), (5e-3, "undecided")])
def test_level_noise_is_rest_only_while_it_is_small(noise, regime):
    found = classify(1 + noise * NOISE)
    assert (found.regime, found.is_noisy) in [(regime, regime != "equilibrium"), ("irregular", noise > 1e-3)]


def test_a_fall_to_nothing_and_one_to_a_small_level():
    assert classify(np.exp(-T / 100)).regime == "extinction"
    assert classify(1 / (1 + T / 100)).regime == "undecided"
    found = classify(0.02 + np.exp(-T / 100))
    assert (found.regime, found.mean) == ("equilibrium", pytest.approx(0.02, rel=2e-3))


def test_a_population_that_dies_out_beside_a_cycle():
    assert classify(np.exp(-T / 100), resource=2 + wave(41.7)).regime == "extinction"


def test_a_running_total_takes_away_no_verdict():
    assert classify(2 + np.exp(-T / 50), total=8 * T).regime == "equilibrium"
    assert classify(2 + wave(41.7), total=8 * T + wave(41.7)).regime == "cycles"
    assert classify(2 + np.exp(-T / 50), resource=8 * T).regime == "undecided"


def test_a_cycle_stops_after_a_few_periods():
    found = classify(2 + wave(83.1) * (1 - np.exp(-T / 30)))
    assert (found.regime, found.period, found.mean) == ("cycles", pytest.approx(83.1, 1e-4), pytest.approx(2, 1e-4))
    assert found.time < 12 * 83.1


@pytest.mark.parametrize(("second", "multiple"), [(0.1, 2), (0.1 * np.exp(-T / 300), 1)], ids=["lasting", "fading"])
def test_a_doubled_period_counts_only_if_it_lasts(second, multiple):
    found = classify(2 + wave(41.7) + second * wave(2 * 41.7))
    assert (found.regime, found.period) == ("cycles", pytest.approx(multiple * 41.7, rel=1e-3))


def test_a_swing_that_fades_slowly_is_no_cycle():
    found = classify(2 + wave(41.7) * np.exp(-T / 1e5))
    assert (found.regime, found.is_noisy) == ("undecided", False)


def test_a_swing_that_pauses_on_its_way_is_followed_to_its_end():
    """It is least at time 500, and 5% more in the end."""
    found = classify(2 + wave(83.1) * (1 - 0.05 * np.exp(-(((T - 500) / 1500) ** 2))))
    assert (found.regime, found.max) == ("cycles", pytest.approx(3, rel=3e-3))


def test_a_forced_cycle_has_a_whole_multiple_of_the_forcing_period():
    found = classify(3 + wave(40) + 0.3 * wave(120), forcing=40)
    assert (found.regime, found.period) == ("cycles", 120)


def test_swings_that_never_repeat_are_mostly_irregular_and_never_a_cycle():
    heights = (np.interp(T, 50 * np.arange(401), NOISE[first : first + 401]) for first in range(0, 8000, 400))
    regimes = [classify(3 + wave(41.7) * (1 + 0.5 * x)).regime for x in heights]
    assert set(regimes) <= {"irregular", "undecided"}
    assert regimes.count("irregular") > 15


def test_a_slow_spiral_may_stop_near_rest():
    signal = 2 + wave(41.7) * np.exp(-T / 5000)
    found = classify(signal, near_rest=True)
    assert (classify(signal).regime, found.regime, found.is_near_rest) == ("undecided", "equilibrium", True)
    assert (found.max - 2, found.mean) == (pytest.approx(0.08, abs=0.02), pytest.approx(2, rel=1e-2))
