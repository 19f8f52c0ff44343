"""A damaged store yields an error that names the file, never a number, and can be mended."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import sweep
from sweep._store.dataset import _Checked
from sweep._store.store import Store
from tests.store.comparing import QUICK, advised, contents
from tests.support import run


def flip(file):
    data = bytearray(file.read_bytes())
    data[-6] ^= 1
    file.write_bytes(data)


HARMS = {
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-9]),
    "emptied": lambda file: file.write_bytes(b""),
    "one bit": flip,
    "deleted": Path.unlink,
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", ["prey_mean/c.1.0", "regime/c.0.0", "mu/c.0"])
def test_no_command_reads_through_damage(whole, cli, name, harm):
    HARMS[harm](file := Path("out.zarr", name))
    for command in (("export",), ("export", "-o", "all.nc"), ("report",), ("info", "--verify")):
        status, text = cli(command[0], "out.zarr", *command[1:])
        assert (status, str(file) in text) == (1, True), text
    assert [path.name for path in Path().iterdir()] == ["out.zarr"]
    if harm != "deleted":
        with pytest.raises(ValueError, match="checksum"):
            xr.open_zarr("out.zarr").load()


def test_a_lost_chunk_is_also_noticed_by_zarrs_synchronous_reads(whole):
    checked = _Checked(Store.open("out.zarr"))
    assert checked.get_sync("period/c.1.0").to_bytes() == Path("out.zarr/period/c.1.0").read_bytes()
    Path("out.zarr/period/c.1.0").unlink()
    with pytest.raises(sweep.SweepError, match="is missing"):
        checked.get_sync("period/c.1.0")


def test_verifying_names_every_piece_and_computes_only_those_again(whole, cli):
    hit = ["prey/c.1.0.0", "trust_change/c.1.0", "time/c.0", "K/c.0", "R0/c.1.0", "boundary_mu/c.0", "period/zarr.json"]
    for name, harm in zip(hit, [*HARMS.values()] * 2, strict=False):
        harm(Path("out.zarr", name))
    shutil.rmtree("out.zarr/prey_steady")
    spared = contents("out.zarr", "prey_m*/c.0.0")
    status, text = cli("info", "out.zarr", "--verify")
    assert (status, text.count("damaged: ")) == (1, len(hit) + 3)
    assert [name for name in hit if f"out.zarr/{name}" not in text] == []
    assert cli(*advised(text, "to mend them"))[0] == 0
    assert sweep.open_store("out.zarr").identical(whole)
    assert spared.items() <= contents("out.zarr").items()
    assert cli("info", "out.zarr", "--verify")[0] == 0


def test_a_resume_does_not_count_a_deleted_chunk_as_done(whole):
    Path("out.zarr/period/c.1.0").unlink()
    assert run(QUICK, "out.zarr").equals(whole)


def test_the_runs_of_a_refinement_are_verified_too(cli):
    expected = run(QUICK, "out.zarr", refine={"depth": 1}).load()
    flip(file := Path("out.zarr/refinement/1-1/prey_mean/c.0"))
    assert f"{file} fails its checksum" in cli("info", "out.zarr", "--verify")[1]
    assert run("out.zarr", "out.zarr", verify=True).identical(expected)
    shutil.rmtree("out.zarr/refinement")
    assert "out.zarr/refinement is missing" in cli("info", "out.zarr", "--verify")[1]
    assert run(QUICK, "out.zarr", verify=True).equals(expected)
    assert file.exists()
    assert cli("info", "out.zarr", "--verify")[0] == 0


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_attributes_outlast_xarray_and_damage(whole, cli):
    mine = (xr.open_zarr("out.zarr").prey_mean * 2).rename("mine")
    mine.to_zarr("out.zarr", mode="a")
    expected, chunks = whole.assign(mine=mine), contents("out.zarr", "*/c.*")
    assert sweep.open_store("out.zarr").attrs == whole.attrs
    HARMS["truncated"](Path("out.zarr/zarr.json"))
    assert cli(*advised(cli("info", "out.zarr")[1], "to mend them"))[0] == 0
    assert xr.open_zarr("out.zarr").identical(expected)
    assert contents("out.zarr", "*/c.*") == chunks


def test_a_damaged_listing_without_a_copy_is_named_and_never_overwritten(whole, cli):
    for file in (Path("out.zarr/zarr.json"), *Path("out.zarr").glob("*/.group.json")):
        HARMS["truncated"](file)
    for command in (("info", "out.zarr"), ("run", "predator_prey", "-o", "out.zarr", "--overwrite")):
        status, text = cli(*command)
        assert (status, "out.zarr/zarr.json is damaged" in text) == (1, True)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_what_a_user_has_added_or_copied_with_xarray_is_no_damage(whole, cli):
    mine = xr.Dataset({"ratio": whole.prey_mean / 2, "count": 3}, attrs=whole.attrs).drop_vars(["K", "mu"])
    mine.drop_encoding().to_zarr("out.zarr", mode="a")
    assert cli("run", "out.zarr", "-o", "out.zarr", "--verify")[0] == 0
    assert (sweep.open_store("out.zarr").ratio == whole.prey_mean / 2).all()
    opened = xr.open_zarr("out.zarr")
    opened.assign(mine=2 * opened.period)[["mine"]].to_zarr("out.zarr", mode="a")
    assert cli("info", "out.zarr", "--verify")[0] == 0
    whole.to_zarr("copy.zarr")
    assert cli("export", "copy.zarr")[0] == 0
    assert "written by another program" in cli("info", "copy.zarr")[1]
