"""No command loses an input or a result, or passes off the results of one sweep as another's."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep._api import load
from sweep._plan import identity
from tests.store.comparing import QUICK, contents
from tests.support import ROOT, run, theory, words

PREDATOR_PREY = (ROOT / "configs" / "models" / "predator_prey.toml").read_text()


def test_an_export_never_replaces_an_input(cli, monkeypatch):
    Path("in").mkdir()
    Path("in/lakes.csv").write_text(points := "mu\n0.1\n0.2\n")
    Path("in/lakes.toml").write_text('model = "predator_prey"\npoints = "lakes.csv"')
    assert cli("run", "in/lakes.toml")[0] == 0
    assert [cli("export", "lakes.zarr")[0] for _ in range(2)] == [0, 0]  # a namesake that is its own export
    assert cli("export", "lakes.zarr", "-o", "in/lakes.csv")[0] == 2
    monkeypatch.chdir("in")
    status, text = cli("export", "../lakes.zarr")
    assert (status, "lakes.csv: the sweep reads this file" in text) == (2, True)
    assert Path("lakes.csv").read_text() == points


@pytest.mark.parametrize(
    ("name", "content"),
    [("light.csv", "time,light\n"), ("light.csv", "time,prey,predator,K,mu\n"), ("founders.csv", "number\n")],
    ids=["a table that was edited since", "a table that was once an export", "cohorts"],
)
def test_the_same_holds_for_the_other_inputs(whole, name, content):
    text, files = (
        whole.sweep_text + '\n[initial]\ncohorts.animals = "founders.csv"',
        {"light.csv": "time,prey,predator,K,mu\n"},
    )
    dataset = whole.assign_attrs(sweep_text=text, model_files=json.dumps(files))
    Path(name).write_text(content)
    with pytest.raises(sweep.InputError, match="the sweep reads this file"):
        dataset.sweep.export(name)


def test_the_store_that_a_sweep_starts_from_is_not_overwritten(whole):
    with pytest.raises(sweep.InputError, match="which the sweep reads"):
        run(QUICK, "out.zarr", initial={"run": "out.zarr", "at": {"K": 1e5, "mu": 0.1}}, overwrite=True)
    assert sweep.open_store("out.zarr").identical(whole)


def test_the_theory_joins_runs_of_any_settings_in_either_order(whole):
    other = {"run": {"duration": 9000}, "record": {"samples": 3}}
    simulated = run(QUICK, "a.zarr", **other).load()
    both = theory(QUICK, "a.zarr")
    assert both[list(simulated)].equals(simulated)
    assert both.R0.equals(whole.R0)
    assert float(both.sweep.rerun(K=1e5, mu=0.1).time[-1]) == 9000
    theory(QUICK, "b.zarr")
    assert run(QUICK, "b.zarr", **other).equals(both)

    runs, written = contents("b.zarr", "prey_mean/c*"), Path("b.zarr/R0/c.0.0").stat().st_mtime_ns
    assert theory(QUICK, "b.zarr", overwrite=True).equals(both)
    assert contents("b.zarr", "prey_mean/c*") == runs
    assert Path("b.zarr/R0/c.0.0").stat().st_mtime_ns > written


def test_an_old_store_outlasts_a_kernel_that_does_not_compile(whole, monkeypatch):
    before = contents("out.zarr")
    monkeypatch.setenv("SWEEP_CPU", "no_such_processor")
    with pytest.raises(sweep.SweepError, match="did not compile"):
        run(QUICK, "out.zarr", overwrite=True)
    assert contents("out.zarr") == before
    with pytest.raises(sweep.SweepError, match="did not compile"):
        run(QUICK, "out.zarr", trust={"cells": "boundary"})
    assert sweep.open_store("out.zarr").equals(whole)


def test_a_changed_section_redoes_its_layer_alone():
    content = QUICK | {"grid": {"K": [1e5, 1.1e5], "mu": [0.1, 0.15]}, "run": {}}
    assert (run(content, "out.zarr", trust={}, attractors={"along": "K"}).trust_held == 1).all()
    kept, carried = contents("out.zarr", "prey_mean/c*"), contents("out.zarr", "regime_up/c*")
    changed = {"trust": {"cells": "boundary"}, "attractors": {"along": "mu"}}
    found = run(content, "out.zarr", **changed)
    assert found.identical(run(content, **changed))
    assert (found.trust_held == -1).all()
    assert kept.items() <= contents("out.zarr").items()
    assert not carried.items() & contents("out.zarr").items()


def test_another_number_of_ages_redoes_the_distribution_alone():
    content = {"model": "daphnia_chemostat", "grid": {"mu": [0.15]}}
    theory(content, "out.zarr", theory={"distribution": 4})
    kept = contents("out.zarr", "R0/c*")
    assert theory(content, "out.zarr", theory={"distribution": 6}).identical(
        theory(content, theory={"distribution": 6})
    )
    assert kept.items() <= contents("out.zarr").items()


def test_new_labels_are_taken_up_and_nothing_is_computed(whole):
    edits = [('units = "cells/ml"\ninitial', 'description = "algae"\ninitial'), ('time_unit = "d"', 'time_unit = "h"')]
    edits += [("predator death rate", "losses"), ("r * prey * (1 - prey / K)", "(1 - prey / K) * (prey * r)")]
    text = PREDATOR_PREY.replace('/d"', '/h"')
    for old, new in edits:
        text = text.replace(old, new)
    Path("model.toml").write_text(text)
    chunks = contents("out.zarr", "*/c.*")
    run(QUICK, "out.zarr", model="model.toml", description="Renamed")
    found = xr.open_zarr("out.zarr")
    assert contents("out.zarr", "*/c.*") == chunks
    assert (found.title, found.model_text, found.mu.long_name, found.time.units) == ("Renamed", text, "losses", "h")
    assert (found.prey_steady.long_name, "units" in found.prey_mean.attrs) == ("algae at the steady state", False)


def test_a_refusal_says_what_differs(whole):
    Path("model.toml").write_text(PREDATOR_PREY.replace("(v * f - mu)", "(v * f - 2 * mu)"))
    changes = {"parameters": {"r": 0.4}, "run": {"duration": 500}, "grid": {"K": [1e5, 4e5], "mu": [0.1, 0.2, 0.45]}}
    with pytest.raises(sweep.InputError) as refusal:
        run(QUICK, "out.zarr", model="model.toml", **changes)
    assert str(refusal.value).splitlines()[1:7] == [
        "  the model differs in variables.predator.rate",
        "  value 2 of its mu is 0.15, not 0.2",
        "  its r is 0.5, not 0.4",
        "  its run.duration is 20000.0, not 500.0",
        "To go on with its own sweep: sweep run out.zarr -o out.zarr",
        "To keep it, add: -o out-2.zarr",
    ]
    with pytest.raises(sweep.InputError, match=r"add: -o out-2\.zarr --reuse out\.zarr"):
        run(QUICK, "out.zarr", grid=changes["grid"])
    with pytest.raises(sweep.InputError, match=r"--set r=0\.5\n.*add: -o out-2\.zarr\n.*all that it holds is deleted"):
        theory(QUICK, "out.zarr", parameters=changes["parameters"])


def test_the_order_of_events_is_meaning_and_that_of_parameters_is_not():
    events = {"double": {"every": 1, "set": {"x": "a * x"}}, "add": {"every": 1, "set": {"x": "x + b"}}}
    model = {
        "duration": 9,
        "parameters": {"a": 2, "b": 1},
        "environment": {"x": {"initial": 1, "rate": "-x"}},
        "event": events,
    }
    first, *others = (
        load({"model": model | {key: dict(reversed(model[key].items())) for key in keys}}, {})
        for keys in ([], ["parameters"], ["event"])
    )
    assert [list(identity.of_model(first, x)) for x in others] == [
        [],
        ["the model differs in the order or number of events"],
    ]
    assert [identity.digest(first) == identity.digest(x) for x in others] == [True, False]


@pytest.mark.parametrize("url", ["s3://bucket/x.zarr", "gs://bucket/x.zarr", "simplecache::s3://bucket/x.zarr"])
def test_urls_are_refused(whole, cli, url):
    commands = [("run", "out.zarr", "-o", url), ("run", "out.zarr", "--reuse", url), ("run", url), ("info", url)]
    for command in (*commands, ("export", "out.zarr", "-o", f"{url}.csv")):
        status, text = cli(*command)
        assert (status, f"{url}" in text, "URLs are not supported" in text) == (2, True, True), text
    with pytest.raises(sweep.InputError, match="URLs"):
        run(QUICK, Path(url))
    assert os.listdir() == ["out.zarr"]  # noqa: PTH208


def test_a_missing_sweep_file_is_not_taken_from_the_gallery(cli):
    for name in ("satiation.toml", "mine/configs/satiation.toml", "configs/satiation", "configs/satiation.toml"):
        status, text = cli("check", name)
        assert (status, f"{name}: there is no such file" in text) == (2, True)


def test_a_cell_of_joined_stores_is_rerun_with_its_own_parameters_or_not_at_all(whole):
    first, second = whole[["regime", "predator_mean", "sweep_origin"]], run(QUICK, parameters={"r": 0.25})
    second, cell = second[list(first)], {"K": 1e5, "mu": 0.1}
    joined = xr.concat([first, second], pd.Index([0.5, 0.25], name="r"), data_vars="all")
    for r, part in ((0.5, first), (0.25, second)):
        np.testing.assert_allclose(
            joined.sweep.rerun(r=r, **cell).predator_mean, part.predator_mean.sel(cell), rtol=1e-3
        )
    with pytest.raises(sweep.InputError, match="a value for r"):
        joined.sweep.rerun(cell)
    unnamed = xr.concat([first, second], "case", data_vars="all").isel(case=1)
    for dataset in (unnamed, xr.concat([first.isel(K=[1]), second.isel(K=[0])], "K", data_vars="all")):
        with pytest.raises(sweep.InputError, match="other parameters"):
            dataset.sweep.rerun(cell)


def test_an_old_store_outlasts_a_sweep_that_fails_everywhere(whole):
    before, model = contents("out.zarr"), {"duration": 9, "environment": {"x": {"initial": 1, "rate": "sqrt(-x)"}}}
    with pytest.raises(sweep.SweepError, match="failed at every point"):
        run(model=model, output="out.zarr", overwrite=True)
    assert contents("out.zarr") == before
    assert os.listdir() == ["out.zarr"]  # noqa: PTH208


def test_overwriting_names_what_it_drops(whole, cli):
    Path("plain.toml").write_text(whole.sweep_text.replace("[trust]", "").replace("trust = {}", ""))
    text = cli("run", "plain.toml", "-o", "out.zarr", "--reuse", "out.zarr", "--overwrite")[1]
    assert "drops its trust check, which" in text
    assert "drops its runs, which" in cli("theory", "plain.toml", "-o", "out.zarr", "--set", "r=0.4", "--overwrite")[1]


def test_info_gives_the_largest_change_of_the_trust_check(cli):
    found = run({"model": "daphnia_chemostat", "grid": {"mu": [0.15, 0.2]}}, "out.zarr", trust={})
    assert f"changed by up to {found.trust_change.max():.2%}" in cli("info", "out.zarr")[1]


@pytest.mark.parametrize("settings", [{"duration": 9000}, {"accuracy": 0.02}, {"stop_early": False}])
def test_a_joined_cell_of_other_settings_is_not_rerun(whole, settings):
    names = ["regime", "sweep_origin"]
    more = run(QUICK, grid={"K": [1e5, 4e5], "mu": [0.2]}, run=settings)
    joined = xr.concat([whole[names], more[names]], "mu")
    assert words(joined.sweep.rerun(K=1e5, mu=0.45).regime) == words(whole.regime.sel(K=1e5, mu=0.45))
    with pytest.raises(sweep.InputError, match=r"another \[run\]"):
        joined.sweep.rerun(K=1e5, mu=0.2)


def test_a_model_that_is_laid_over_a_store_replaces_its_own(whole):
    Path("model.toml").write_text(text := PREDATOR_PREY.replace("(v * f - mu)", "(v * f - 2 * mu)"))
    assert load("out.zarr", {"model": "model.toml"}).model.text == text


def test_a_cell_to_start_from_needs_its_store():
    with pytest.raises(sweep.InputError, match=r"initial\.at: .* `run` names"):
        load(QUICK, {"initial": {"at": {"K": 1e5}}})


def test_an_export_without_a_name_spares_a_namesake(whole, cli):
    Path("out.csv").write_text(counts := "lake,count\nA,3\n")
    status, text = cli("export", "out.zarr")
    assert (status, "not an export" in text, Path("out.csv").read_text()) == (2, True, counts)
    assert cli("export", "out.zarr", "-o", "out.csv")[0] == 0


def test_an_input_is_spared_though_its_sweep_has_greek_keys_and_its_copy_is_trimmed(whole):
    dataset = whole.assign_attrs(
        sweep_text=whole.sweep_text + "\n[parameters]\nμ = 1", model_files=json.dumps({"a.csv": "time,prey\n0,1\n"})
    )
    whole.sweep.export("a.csv", table="series")
    with pytest.raises(sweep.InputError, match="the sweep reads this file"):
        dataset.sweep.export("a.csv")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ["coexisting", "regime_refined"])
def test_a_later_layer_does_not_delete_a_variable_that_the_user_added(whole, cli, name):
    whole.assign({name: 2 * whole.prey_mean})[[name]].to_zarr("out.zarr", mode="a")
    with pytest.raises(sweep.InputError, match="another program"):
        run(QUICK, "out.zarr", attractors={"along": "K"}, refine={"depth": 1})
    np.testing.assert_array_equal(sweep.open_store("out.zarr")[name], 2 * whole.prey_mean)
    assert f"variable '{name}', which" in cli("run", "out.zarr", "-o", "out.zarr", "--overwrite")[1]
