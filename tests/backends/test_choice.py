"""Whether a GPU is worth using."""

import pytest

from sweep import _api
from sweep._cluster import choice
from tests.emulator.cards import A100, T4


def chemostat(side):
    grid = {"mu": {"linear": [0.05, 0.4, side]}, "supply": {"log": [4e4, 2e6, side]}}
    return _api.load({"model": "daphnia_chemostat", "grid": grid}, {})


@pytest.mark.parametrize(
    ("side", "card", "cores", "backend", "reason"),
    [
        (1000, A100, 8, "cuda", "an estimated"),
        (1000, A100, 128, "cpu", "is worth about"),
        (1000, T4, 8, "cpu", "is worth about"),
        (128, A100, 8, "cpu", "must seem 1.5 times as fast"),
        (40, A100, 8, "cpu", "an estimated"),
        (4, A100, 8, "cpu", "too few"),
    ],
)
def test_auto_weighs_the_card_and_the_sweep_against_the_cores(monkeypatch, side, card, cores, backend, reason):
    monkeypatch.setattr(choice, "_pilot", lambda *_: ([1e-3, 2e-3], set()))
    chosen, why = choice.weigh(chemostat(side), card, 1, cores)
    assert chosen == backend
    assert reason in why


def test_the_pilot_runs_points_from_all_over_the_sweep(monkeypatch):
    seen, run = [], choice.Simulator.run
    monkeypatch.setattr(choice.Simulator, "run", lambda *given: seen.append(given[2][0]) or run(*given))
    monkeypatch.setattr(choice, "_PILOT_SECONDS", float("inf"))
    assert len(choice._pilot(choice.Simulator.of(chemostat(1000)), chemostat(1000).points)[0]) == 16
    spreads = [len(set(column)) for column in zip(*seen, strict=True)]
    assert sorted(spreads)[-2:] == [16, 16]
