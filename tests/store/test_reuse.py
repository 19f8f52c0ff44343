"""A store with reused cells equals one computed afresh, and only the other cells are computed."""

from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep._api import load
from sweep._simulate.simulator import Simulator
from sweep._store.reuse import _Finder
from sweep._theory.lives import TheoryJob
from tests.store.comparing import GRID, QUICK, advised, contents
from tests.support import run, theory, words


@pytest.fixture
def computed(monkeypatch):
    """The numbers of points that were simulated, and that were analysed."""
    counts, simulate, analyse = {"run": [], "theory": []}, Simulator.run, TheoryJob.compute

    def counted_run(self, engine, rows, *more, **options):
        counts["run"].append(len(rows))
        return simulate(self, engine, rows, *more, **options)

    def counted_theory(self, block, engine):
        counts["theory"].append(block.size)
        return analyse(self, block, engine)

    monkeypatch.setattr(Simulator, "run", counted_run)
    monkeypatch.setattr(TheoryJob, "compute", counted_theory)
    return lambda: {kind: sum(sizes) for kind, sizes in counts.items()}


def test_one_more_row_takes_runs_trust_and_theory(whole, computed):
    larger = QUICK | {"grid": {"mu": [0.1, 0.12, 0.15, 0.45], "K": GRID["K"]}, "trust": {}}
    before, found = contents("out.zarr"), run(larger, "new.zarr", reuse="out.zarr")
    assert computed() == {"run": 2 + 2, "theory": 2}
    assert contents("out.zarr") == before
    run(larger, "fresh.zarr")
    assert found.identical(theory(larger, "fresh.zarr"))


def test_cells_are_found_by_their_values_to_rounding(whole, computed):
    points = {"mu": [0.45, 0.15 + 3e-17, 0.15 + 1e-8, 0.1], "r": [0.5, 0.5, 0.5, 0.4]}
    content = {"model": "predator_prey", "record": QUICK["record"], "parameters": {"K": 4e5}}
    found = run(content, "list.zarr", points=points, reuse="out.zarr")
    assert computed()["run"] == 2
    np.testing.assert_array_equal(found.prey[:2], whole.prey.sel(K=4e5, mu=[0.45, 0.15]))
    back = run(content, grid={"r": [0.4, 0.5], "mu": [0.1, 0.45]}, reuse="list.zarr")
    assert computed()["run"] == 2 + 2
    np.testing.assert_array_equal(back.prey_mean.values.diagonal(), found.prey_mean[[3, 0]])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("run.accuracy=0.005", "its run.accuracy is 0.01, not 0.005"),
        ("record.samples=9", "its record.samples is 8, not 9"),
    ],
)
def test_nothing_is_taken_from_other_settings(whole, cli, change, cause):
    text = cli("run", "out.zarr", "--set", change, "--reuse", "out.zarr", "-o", "new.zarr")[1]
    assert f"run: reused 0 of 6 points from out.zarr: {cause}" in text
    assert "theory: reused 6 of 6 points" in text


def test_unconfirmed_cells_are_named_and_not_taken(cli, computed):
    run(QUICK, "hasty.zarr", run={"retries": 0})
    assert "6 cells are unconfirmed" in cli("info", "hasty.zarr")[1]
    assert np.isfinite(run(QUICK, reuse="hasty.zarr").verdict_error).all()
    assert computed()["run"] == 6 + 6


# x comes to rest at 1, at a speed of its own. The event moves that rest to 2.
LATE = {
    "duration": 100,
    "parameters": {"speed": 1, "at": 1e9},
    "environment": {"x": {"initial": 3, "rate": "speed * (aim - x)"}, "aim": {"initial": 1, "rate": 0}},
    "event": {"shift": {"first": "at", "every": 1e9, "set": {"aim": 2}}},
}


def test_the_advised_command_gives_undecided_cells_longer_and_overlooks_no_late_event(cli):
    short = run(model=LATE, grid={"speed": [0.05, 2], "at": [150, 1e9]}, output="my runs.zarr")
    assert words(short.regime) == [["undecided"] * 2, ["equilibrium"] * 2]
    status, text = cli(*advised(cli("info", "my runs.zarr")[1], "to try those again"))
    assert (status, "reused 1 of 4 points" in text) == (0, True), text
    found = sweep.open_store("my runs-2.zarr")
    assert words(found.regime) == [["equilibrium"] * 2] * 2
    np.testing.assert_allclose(found.x_mean, [[2, 1], [2, 1]], rtol=1e-2)
    sets = ("--set", "speed=2", "--set", "at=150", "--set", "run.duration=400", "--set", "record.series=none")
    text = cli("run", "my runs.zarr", *sets, "--reuse", "my runs.zarr", "-o", "late.zarr")[1]
    assert "reused 0 of 1 points from my runs.zarr: the model has an event" in text


def test_a_store_can_be_its_own_source_and_stays_until_its_successor_is_whole(whole, computed, monkeypatch):
    larger, before = QUICK | {"grid": GRID | {"K": [1e5, 2e5, 4e5]}}, contents("out.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(TheoryJob, "compute", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(larger, "out.zarr", reuse="out.zarr", overwrite=True)
    assert contents("out.zarr") == before
    found = run(larger, "out.zarr", reuse="out.zarr", overwrite=True)
    assert computed() == {"run": 3, "theory": 3}
    assert found.R0.sel(K=GRID["K"]).equals(whole.R0)
    assert [path.name for path in Path().iterdir()] == ["out.zarr"]


def test_a_long_list_in_any_order_finds_the_points_of_a_grid():
    """The grid passes through zero, where its rounding is absolute."""
    model = LATE | {"duration": 1}
    grid = load({"model": model, "grid": {"speed": {"linear": [0.7, -0.3, 301]}, "at": {"log": [1, 1e9, 3]}}}, {})
    cells = np.random.default_rng(0).permutation(301 * 3)
    points = {"speed": np.round(0.7 - cells // 3 / 300, 14), "at": 10 ** (4.5 * (cells % 3))}
    assert (_Finder(grid)(points, len(cells)) == cells).all()
    listed = _Finder(load({"model": model}, {"points": points}))
    assert (cells[listed(grid.points.within((slice(0, 301), slice(0, 3))), len(cells))] == np.arange(len(cells))).all()


def test_an_interrupted_reuse_is_advised_to_go_on_reusing(whole, cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Simulator, "run", lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(QUICK, "new.zarr", grid=GRID | {"K": [1e5, 2e5, 4e5]}, reuse="out.zarr")
    assert advised(cli("info", "new.zarr")[1], "to go on")[-2:] == ["--reuse", "out.zarr"]
