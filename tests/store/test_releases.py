"""The stores of earlier releases open whole, and their results are kept apart from today's."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep._api import load
from sweep._layers.simulation import Simulation
from sweep._layers.theory import Theory
from sweep._plan.snapshot import Snapshot
from sweep._simulate.simulator import RunJob
from tests.store.comparing import QUICK, advised, contents, rewrite, unpack
from tests.support import run, words


def test_an_unfinished_store_of_format_1_resumes_and_keeps_its_cells_apart(cli):
    unpack("format-1-unfinished")
    old, kept = sweep.open_store("old.zarr").load(), contents("old.zarr", "*/c.[01].*")
    assert words(old.regime) == [["extinction", "cycles"], ["extinction", "equilibrium"], *[["pending"] * 2] * 2]
    assert [cli(command, "old.zarr")[0] for command in ("plot", "export")] == [0, 0]
    assert words(old.sweep.rerun(mu=0.15, supply=2e5).regime) == "equilibrium"
    assert cli(*advised(cli("info", "old.zarr", "--verify")[1], "to go on"))[0] == 0

    resumed, fresh = sweep.open_store("old.zarr").load(), run("old.zarr")
    assert kept.items() <= contents("old.zarr").items()
    assert resumed.isel(mu=[2, 3]).drop_vars("sweep_origin").equals(fresh.isel(mu=[2, 3]).drop_vars("sweep_origin"))
    assert np.isnan(resumed.verdict_error[:2]).all()
    status, text = cli("info", "old.zarr", "--verify")
    assert (status, "4 cells were computed by older numerics" in text, "mu = 0.15, supply" in text) == (0, True, True)
    assert "reused 4 of 8" in cli(*advised(text, "to renew them"))[1]
    assert sweep.open_store("old-2.zarr").identical(fresh)


def test_damage_to_a_store_of_format_1_is_found_and_mended(cli):
    unpack("format-1")
    lost = [Path("old.zarr", name) for name in ("food_mean/c.1.0", "food_max_up/c.0.1", "trust_change/c.0.0")]
    lost[0].write_bytes(lost[0].read_bytes()[:-3])
    for file in lost[1:]:
        file.unlink()
    status, text = cli("info", "old.zarr", "--verify")
    assert (status, text.count("damaged: "), all(str(file) in text for file in lost)) == (1, 3, True)
    assert cli("export", "old.zarr")[0] == 1
    assert cli(*advised(text, "to mend them"))[0] == 0
    assert "2 cells were computed by older numerics" in cli("info", "old.zarr", "--verify")[1]


def test_a_store_of_format_1_opens_whole(cli):
    unpack("format-1")
    old, before = sweep.open_store("old.zarr").load(), contents("old.zarr")
    assert old.drop_vars("sweep_origin").identical(xr.open_zarr("old.zarr"))
    assert words(old.regime) == [["extinction", "cycles"], ["extinction", "equilibrium"]]
    assert float(old.food_steady[1, 1]) == pytest.approx(132555.093, rel=1e-6)
    assert {"food", "regime_near", "regime_up", "coexisting", "trust_held", "regime_refined", "boundary_kind"} <= set(
        old
    )
    assert float(old.sweep.rerun(mu=0.06, supply=2e5).period) == pytest.approx(float(old.period[0, 1]), rel=1e-3)
    for command in ("info", "plot", "report", "export"):
        assert cli(command, "old.zarr")[0] == 0
    assert "already done" in cli("run", "old.zarr", "-o", "old.zarr")[1]
    assert contents("old.zarr") == before

    metadata = json.loads(Path("old.zarr/zarr.json").read_text())
    metadata["attributes"]["parameters"] = json.dumps(json.loads(old.parameters) | {"decay": 0.123})
    Path("old.zarr/zarr.json").write_text(json.dumps(metadata))
    joined = xr.concat([old, sweep.open_store("old.zarr")], "decay", data_vars="all")
    with pytest.raises(sweep.InputError, match="other parameters"):
        joined.isel(decay=1).sweep.rerun(mu=0.06, supply=2e5)

    metadata["attributes"]["sweep_format"] = 99
    Path("old.zarr/zarr.json").write_text(json.dumps(metadata))
    assert "upgrade" in cli("info", "old.zarr")[1]


def test_a_store_of_format_2_opens_whole(cli):
    old, before = unpack("format-2"), contents("old.zarr")
    assert old.identical(xr.open_zarr("old.zarr"))
    assert words(old.regime) == [["extinction", "cycles"], ["extinction", "equilibrium"]]
    assert {"trust_held", "regime_refined", "invasion_R0", "growth_rate_sensitivity", "daphnia_density_steady"} <= set(
        old
    )
    assert float(old.sweep.rerun(mu=0.06, supply=2e5).period) == pytest.approx(float(old.period[0, 1]), rel=1e-2)
    for command in (("info", "--verify"), ("plot",), ("report",), ("export",), ("export", "-o", "old.nc")):
        assert cli(command[0], "old.zarr", *command[1:])[0] == 0
    assert xr.load_dataset("old.nc").equals(old)
    assert pd.read_csv("old.csv").regime.tolist() == np.ravel(words(old.regime)).tolist()
    assert contents("old.zarr") == before


@pytest.mark.parametrize("name", ["format-1", "format-2"])
@pytest.mark.slow
def test_one_command_computes_every_older_layer_again(cli, name):
    """Also the layers that the store's sweep no longer asks for."""
    old = unpack(name)
    rewrite("old.zarr", sweep_text=old.sweep_text.partition("[record]")[0])
    text = cli("info", "old.zarr")[1]
    for layer in ("runs: 4", "theory: 4", "other starts: 4", "trust check: 4", "refined map: 9"):
        assert f"{layer} cells were computed by older numerics: all of them" in text
    status, text = cli(*advised(text, "to renew them"))
    assert status == 0
    for part in ("run", "near steady state", "trust check", "theory"):
        assert f"{part}: reused 0 of 4 points from old.zarr: it was computed by older numerics" in text
    assert "older numerics" not in cli("info", "old-2.zarr")[1]
    new = sweep.open_store("old-2.zarr")
    assert set(old) - set(new) == set()
    np.testing.assert_allclose(new.R0, old.R0, rtol=1e-2)


def test_an_older_theory_is_kept_when_it_is_asked_for_again(cli):
    for name in ("format-1", "format-2"):
        old, kept = unpack(name, f"{name}.zarr"), contents(f"{name}.zarr", "R0/c.*")
        status, text = cli("theory", f"{name}.zarr", "-o", f"{name}.zarr")
        assert (status, "theory: 4 cells were computed by older" in text, "to renew them" in text) == (0, True, True)
        assert contents(f"{name}.zarr", "R0/c.*") == kept
        assert sweep.open_store(f"{name}.zarr").food_steady.equals(old.food_steady)


def test_an_unfinished_store_of_format_2_resumes_from_its_initial_state(cli):
    old, kept = unpack("format-2-unfinished"), contents("old.zarr", "*/c.[01].*")
    assert words(old.regime)[2:] == [["pending"] * 2] * 2
    assert [cli(command, "old.zarr")[0] for command in ("plot", "report", "export")] == [0, 0, 0]
    start = old.isel(mu=1, supply=1, time=0)
    again = old.sweep.rerun(mu=0.15, supply=2e5).isel(time=0)
    for name in ("food", "daphnia", "surface"):
        assert float(again[name]) == pytest.approx(float(start[name]), rel=1e-6)
    assert cli(*advised(cli("info", "old.zarr", "--verify")[1], "to go on"))[0] == 0

    resumed, fresh = sweep.open_store("old.zarr").load(), run("old.zarr")
    assert kept.items() <= contents("old.zarr").items()
    assert resumed.isel(mu=[2, 3]).drop_vars("sweep_origin").equals(fresh.isel(mu=[2, 3]).drop_vars("sweep_origin"))
    np.testing.assert_allclose(resumed.daphnia.isel(time=0), float(start.daphnia), rtol=1e-6)
    text = cli("info", "old.zarr", "--verify")[1]
    assert "runs: 4 cells were computed by older numerics:\n  mu = 0.06, supply = 40000 to 200000\n  mu = 0.15," in text
    assert "reused 4 of 8" in cli(*advised(text, "to renew them"))[1]
    assert sweep.open_store("old-2.zarr").identical(fresh)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("states.length =", "states.fat = { birth = 0, rate = 1 }\nstates.length ="),
        ("states.length =", 'stages.adult = "length >= lj"\nstates.length ='),
        ("[population.daphnia]", '[environment.heat]\ninitial = 0\nrate = "-heat"\n[population.daphnia]'),
    ],
    ids=["a state", "a stage", "a variable"],
)
@pytest.mark.parametrize("is_signed", [False, True])
def test_an_initial_state_of_another_layout_is_refused(old, new, is_signed):
    stored = unpack("format-2-unfinished")
    layout = {"initial_layout": "food; daphnia(length, age) x 2"} if is_signed else {}
    rewrite("old.zarr", model_text=stored.model_text.replace(old, new), **layout)
    with pytest.raises(sweep.InputError, match="has the states" if is_signed else "saved state does not fit"):
        load("old.zarr", {})


def test_a_signed_initial_state_outlasts_another_number_of_classes():
    unpack("format-2-unfinished")
    stored = run("old.zarr", "new.zarr", grid={"mu": [0.15]}, run={"duration": 1000})
    assert stored.initial_layout == "food; daphnia(length, age) x 2"
    own = load("new.zarr", {})
    (trains,) = Snapshot.unpack(own.program, own.start).trains
    state = json.dumps([*own.start, 1, 3.0, 20.0, 0.5, 1])  # a third train, of one cohort
    rewrite("new.zarr", initial_state=state, initial_layout="food; daphnia(length, age) x 3")
    ((founders, newborns),) = Snapshot.unpack(own.program, load("new.zarr", {}).start).trains
    np.testing.assert_array_equal(founders, np.concatenate([*trains, [[3, 20, 0.5, 1]]]))
    assert len(newborns) == 0
    rewrite("old.zarr", initial_state=state)
    with pytest.raises(sweep.InputError, match="saved state does not fit"):
        load("old.zarr", {})


def test_a_raised_revision_outdates_its_own_layer_alone(whole, cli, monkeypatch):
    assert "older numerics" not in cli("info", "out.zarr")[1]
    monkeypatch.setattr(Theory, "revision", Theory.revision + 1)
    text = cli("info", "out.zarr")[1]
    assert (text.count("older numerics"), "theory: 6 cells were computed by older" in text) == (1, True)
    text = cli(*advised(text, "to renew them"))[1]
    assert ("run: reused 6 of 6" in text, "theory: reused 0 of 6" in text) == (True, True)
    assert sweep.open_store("out-2.zarr").equals(whole)


def test_the_pieces_of_older_numerics_are_not_joined_to_new_ones(monkeypatch):
    compute, done = RunJob.compute, []
    monkeypatch.setattr("sweep._cluster.workload._MOST_CHUNKS", 1)

    def older(job, block, engine):
        if done:
            raise sweep.SweepError("a worker has failed")
        done.append(fields := compute(job, block, engine))
        return fields | {"prey_mean": 2 * fields["prey_mean"]}

    with monkeypatch.context() as patch:
        patch.setattr(RunJob, "compute", older)
        with pytest.raises(sweep.SweepError, match="has failed"):
            run(QUICK, "out.zarr", workers=1)
    assert len(list(Path("out.zarr/regime").glob(".pieces-*/*.npz"))) == 1
    monkeypatch.setattr(Simulation, "revision", Simulation.revision + 1)
    assert run(QUICK, "out.zarr").identical(run(QUICK))


@pytest.mark.filterwarnings("ignore:.*-999")
@pytest.mark.parametrize("spoilt", [{}, {"model_text": "duration = 'long"}, {"sweep_text": "[run]\nno_such_key = 1"}])
def test_a_store_whose_sweep_is_now_refused_shows_all_that_it_holds(cli, spoilt):
    old = unpack("format-2-refused")
    rewrite("old.zarr", **spoilt)
    assert sweep.open_store("old.zarr").equals(old)
    status, text = cli("info", "old.zarr", "--verify")
    assert (status, "progress: 6 of 6" in text, "as it would now be refused: " in text) == (0, True, True)
    for command in (("plot",), ("plot", "--sel", "culprit=1"), ("report",), ("export",), ("export", "-o", "old.nc")):
        assert cli(command[0], "old.zarr", *command[1:])[0] == 0
    assert cli("export", "old.zarr", "--table", "series")[0] == 0
    np.testing.assert_allclose(pd.read_csv("old.csv").verdict_error, old.verdict_error.values.ravel())

    dataset, cell = sweep.open_store("old.zarr"), {"mu": 0.5, "culprit": 2}
    with pytest.warns(UserWarning, match="shows the recorded series"):
        series, phase = (
            dataset.sweep.plot(kind, var="verdict_error,snails", output="a.png", **cell) for kind in ("series", "phase")
        )
    np.testing.assert_array_equal(series.axes[0].lines[0].get_ydata(), old.verdict_error.sel(cell))
    np.testing.assert_array_equal(phase.axes[0].lines[0].get_ydata(), old.snails.sel(cell))
    with pytest.raises(sweep.InputError):
        dataset.sweep.rerun(cell)
    before = contents("old.zarr")
    assert [cli(command, "old.zarr", "-o", "old.zarr")[0] for command in ("run", "theory")] == [2, 2]
    assert contents("old.zarr") == before


def test_such_a_store_lends_nothing_and_can_be_replaced(whole, cli):
    unpack("format-2")
    rewrite("old.zarr", model_text="duration = -1")
    Path("mended.toml").write_text(whole.sweep_text)
    status, text = cli("run", "mended.toml", "-o", "old.zarr")
    assert (status, "nothing can be added to it" in text) == (2, True)
    assert "its own sweep would now be refused" in cli("run", "mended.toml", "--reuse", "old.zarr")[1]
    assert cli("run", "mended.toml", "-o", "old.zarr", "--overwrite")[0] == 0
    assert sweep.open_store("old.zarr").prey_mean.equals(whole.prey_mean)


def test_joined_stores_of_format_2_are_not_rerun_as_they_do_not_say_their_settings():
    old = unpack("format-2")[["regime", "sweep_origin"]]
    for joined, mu in (
        (xr.concat([old, old.assign_coords(mu=[0.2, 0.3])], "mu"), 0.3),
        (xr.concat([old, old], pd.Index(["short", "long"], name="case"), data_vars="all").sel(case="long"), 0.15),
    ):
        with pytest.raises(sweep.InputError, match=r"another \[run\]"):
            joined.sweep.rerun(mu=mu, supply=2e5)
