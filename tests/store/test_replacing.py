"""Whoever stalls, dies or reads while a store is replaced, the results of two sweeps are never mixed or lost."""

import os
import shutil
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep._cluster.borrowing import Borrowing
from sweep._store import staging
from sweep._store.store import Store
from tests.store.comparing import QUICK, contents
from tests.support import run, theory

OTHER = {"parameters": {"r": 0.25}}


@pytest.fixture
def between_renames(whole, monkeypatch):
    """What a kill leaves, after the old store was set aside. Gives the content of the new one."""
    rename = Path.rename

    def killed(path, target):
        if Path(target).name == "out.zarr":
            raise SystemExit
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "rename", killed)
        run(QUICK, "out.zarr", overwrite=True, **OTHER)
    assert sorted(os.listdir()) == [".out.zarr.next", ".out.zarr.old"]  # noqa: PTH208
    return sweep.open_store(".out.zarr.next").load()


@pytest.mark.parametrize(
    "command",
    [
        *(f"{verb} out.zarr" for verb in ("info", "plot", "report", "export", "check", "run")),
        "theory out.zarr -o other.zarr",
        "run new.toml -o out.zarr",
        "run new.toml --reuse out.zarr",
        "info link.zarr",
    ],
)
def test_every_command_completes_an_interrupted_overwrite(between_renames, cli, command):
    Path("new.toml").write_text(between_renames.sweep_text)
    Path("link.zarr").symlink_to("out.zarr")
    chunks = sorted(contents(".out.zarr.next", "*/c.*").values())
    status, text = cli(*command.split())
    assert status == 0, text
    assert sorted(contents("out.zarr", "*/c.*").values()) == chunks
    assert xr.open_zarr("out.zarr").identical(between_renames)
    assert not list(Path().glob(".out.zarr*"))


def test_an_unfinished_successor_is_not_taken_for_a_store_that_was_deleted(whole, cli):
    Path("out.zarr").rename(".out.zarr.next")
    assert "no such store" in cli("info", "out.zarr")[1]


@pytest.mark.parametrize("moment", ["c.0.0", ".group.json"], ids=["a worker", "the launcher"])
def test_one_that_stalls_just_before_its_rename_cannot_write(whole, monkeypatch, moment):
    """Meanwhile, a launcher that has taken it for dead puts another store in the place of its own."""
    replace, stalled = Path.replace, []

    def stall(path, target):
        if target.name == moment and not stalled:
            staging.revoke_all(Path("mine.zarr"))
            shutil.rmtree("mine.zarr")
            stalled.append(contents(shutil.copytree("out.zarr", "mine.zarr")))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", stall)
    with pytest.raises(sweep.SweepError, match="was replaced"):
        run(QUICK, "mine.zarr", workers=1, **OTHER)
    assert [contents("mine.zarr")] == stalled


def test_an_open_dataset_does_not_read_the_store_that_replaced_its_own():
    first = run(QUICK, "out.zarr", trust={})
    theory(QUICK, "out.zarr")
    run(QUICK, "out.zarr", trust={"cells": "boundary"})
    assert first.prey_mean.notnull().all()
    with pytest.raises(sweep.SweepError, match="replaced since it was opened"):
        first.trust_held.load()
    run(QUICK, "out.zarr", overwrite=True, **OTHER)
    with pytest.raises(sweep.SweepError, match="replaced since it was opened"):
        first.predator_mean.load()


def test_no_cell_is_taken_from_a_store_that_replaced_the_lender(whole, monkeypatch):
    run(QUICK, "other.zarr", **OTHER)
    compute = Borrowing.compute

    def late(job, block, engine):
        shutil.copytree("other.zarr", "out.zarr", dirs_exist_ok=True)
        return compute(job, block, engine)

    monkeypatch.setattr(Borrowing, "compute", late)
    with pytest.raises(sweep.SweepError, match="replaced since it was opened"):
        run(QUICK, "new.zarr", reuse="out.zarr", workers=1)
    assert not Store.open("new.zarr")["regime"].read().any()
