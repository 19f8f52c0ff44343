"""A store, an export and a report keep only what repeats the run, and a store never brings a [slurm] section."""

import json
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import sweep
from sweep._api import load
from sweep._simulate.simulator import Simulator
from sweep._store import provenance
from sweep._store.trimming import trimmed
from tests.store.comparing import GRID, QUICK, advised, contents, rewrite, unpack
from tests.support import GALLERY, run

SLURM = (
    '# hidden: ask the bursar\n[slurm]  # hidden\njobs = 1\naccount = "hidden"\n# job_script_prologue = ["hidden"]\n'
)
MODEL = """duration = 40
cohort_interval = 0.5
parameters.k = 1
table.light = {{ file = "{0}/a/light.csv", period = 10 }}
table.shade = {{ file = "{0}/b/light.csv", value = "light", period = 10 }}
environment.x = {{ initial = 1, rate = "light - shade - k * x" }}
"""


def shared(cli, store):
    """All the bytes of its NetCDF file and its report."""
    assert (cli("export", store, "-o", "all.nc")[0], cli("report", store, "-o", "all.html")[0]) == (0, 0)
    return Path("all.nc").read_bytes() + Path("all.html").read_bytes()


def stored(store):
    return b"".join(data for data, _ in contents(store).values())


def test_nothing_private_is_kept_and_the_store_still_repeats_its_sweep(cli, tmp_path):
    home = tmp_path / "hidden"
    for folder, values in (("a", (3, 5)), ("b", (1, 2))):
        (home / folder).mkdir(parents=True)
        text = "A hidden survey\n# hidden\nwho,time,light,nest\nhidden,0,{},hidden\nhidden,5,{},hidden\n"
        (home / folder / "light.csv").write_text(text.format(*values))
    (home / "model.toml").write_text(f"# copied from {home}/draft.toml\n" + MODEL.format(home))
    (home / "sweep.toml").write_text(f'model = "{home}/model.toml"\ngrid.k = [1, 2]\n{SLURM}')
    first = run(home / "sweep.toml", "out.zarr", workers=1).load()
    shutil.rmtree(home)
    assert b"hidden" not in stored("out.zarr") + shared(cli, "out.zarr")
    np.testing.assert_allclose(first.x_mean, [2.5, 1.25], rtol=1e-2)
    assert run("out.zarr").identical(first)


@pytest.mark.parametrize(
    "text",
    [
        'slurm = { jobs = 1, account = "hidden" }',
        'slurm.jobs = 1\nslurm.account = "hidden"',
        '[slurm]\njobs = 1\n[run]\n[slurm.scheduler_options]\nhost = "hidden"',
        '# [slurm]\n# account = "hidden"',
        '# account = "hidden"',
        'points = "/hidden/lakes.csv"',
        "points = 'C:\\hidden\\lakes.xlsx#2020'",
        '[initial]\nrun = "/hidden/old.zarr/"\ncohorts.fish = "~/hidden/fish.csv"',
        '[model.table.light]\nfile = "/hidden/light.csv"',
        "# see `/home/hidden/notes.txt`",
        "# from D:\\hidden",
    ],
)
def test_every_spelling_is_left_out_of_the_sweep(text):
    kept = trimmed({"sweep_text": f'description = "μ"\n{text}', "model_text": "duration = 1", "model_files": "{}"})
    assert ("hidden" in kept["sweep_text"], 'description = "μ"' in kept["sweep_text"]) == (False, True)


def test_other_texts_keep_their_comments():
    for name in GALLERY:
        text = load(name, {}).model.text + "\n# in mg/l/d, as at https://example.org/a/b\n"
        attrs = {"sweep_text": 'points = "in/lakes.csv"  # of 2020', "model_text": text, "model_files": "{}"}
        assert trimmed(attrs) == attrs


@pytest.mark.parametrize(
    ("table", "text", "kept"),
    [
        ({}, "hidden;Time (d);LIGHT (lux)\nx;0;1,250\ny;5;2,500\n", "Time (d);LIGHT (lux)\n0;1,250\n5;2,500\n"),
        (
            {},
            "time\tlight\thidden\n0\t1,250.5\tx\n5\tNA\ty\n6\t1,300\tz\n",
            'time,light\n0,"1,250.5"\n5,NA\n6,"1,300"\n',
        ),
        ({}, '"time" "light"\n"hidden" 0 1.250\n"hidden 2" 5 2.500\n', "time,light\n0,1.250\n5,2.500\n"),
        ({}, "sep=|\ntime|date|light\n0|hidden|1\n5|hidden|2\n", "time,light\n0,1\n5,2\n"),
        (
            {},
            "Date,hidden,Time,light\n2020-01-01,x,06:00,1\n2020-01-02,y,18:00,2\n",
            "Date,Time,light\n2020-01-01,06:00,1\n2020-01-02,18:00,2\n",
        ),
        (
            {"time": "day", "value": "L (b)"},
            "time,day,L (a),L (b)\nhidden,0,7,1\nhidden,5,7,2\n",
            "day,L (b)\n0,1\n5,2\n",
        ),
    ],
)
def test_a_table_keeps_its_used_columns_as_they_were_written(table, text, kept):
    Path("light.csv").write_text(text)
    model = {"duration": 1, "time_unit": "d", "table": {"light": {"file": "light.csv", "period": 10} | table}}
    given = load({"model": model | {"environment": {"x": {"value": "light"}}}}, {})
    attrs = provenance.attributes(given)
    assert json.loads(attrs["model_files"]) == {"light.csv": kept}
    assert provenance.draft_from(attrs, "store").model.tables == given.model.tables
    assert trimmed(attrs) == attrs


def test_a_workbook_and_a_file_of_founders_are_trimmed_too():
    book = openpyxl.Workbook()
    for row in (["hidden"], ["time", "light", "hidden", "heat"], [0, 1, "hidden", 3], [5, 2, "hidden", 4]):
        book.active.append(row)
    book.create_sheet("people").append(["hidden"])
    book.save("pond.xlsx")
    Path("snails.csv").write_text("number;nest;size\n2,5;hidden;1,5\n")
    snails = {"initial": "snails.csv", "states": {"size": {"birth": 1, "rate": "light"}}, "mortality": "heat"}
    tables = {name: {"file": "pond.xlsx#Sheet"} for name in ("light", "heat")}
    attrs = provenance.attributes(
        load({"model": {"duration": 1, "table": tables, "population": {"snails": snails}}}, {})
    )
    assert json.loads(attrs["model_files"]) == {
        "pond.xlsx#Sheet": "time,light,heat\n0,1,3\n5,2,4\n",
        "snails.csv": "number,size\n2.5,1.5\n",
    }


def test_a_table_that_would_not_survive_trimming_is_refused_before_the_run(monkeypatch):
    monkeypatch.setattr("sweep._store.trimming._trim_file", lambda *_: "time,light\n0,1\n5,9\n")
    Path("light.csv").write_text("time,light\n0,1\n5,7\n")
    model = {"duration": 1, "table": {"light": {"file": "light.csv"}}, "environment": {"x": {"value": "light"}}}
    with pytest.raises(sweep.InputError, match=r"cannot be taken out of light\.csv"):
        run(model=model, output="out.zarr")
    assert not Path("out.zarr").exists()


def test_a_store_never_brings_its_slurm_section(cli):
    assert "lake-grant" in unpack("format-2").sweep_text
    assert load("old.zarr", {}).slurm is None
    assert load("old.zarr", {"slurm": {"jobs": 2}}).slurm == {"jobs": 2}
    assert b"lake" not in shared(cli, "old.zarr")
    assert cli("run", "old.zarr", "-o", "old.zarr")[0] == 0
    assert b"lake" not in stored("old.zarr")


def test_the_export_of_an_old_store_has_no_unused_field_data(cli):
    assert "observer" in unpack("format-2-refused").model_files
    rewrite("old.zarr", reusing="../../hidden/older.zarr", sweep_text='model = "/hidden/pond.toml"')
    found = shared(cli, "old.zarr")
    assert [word for word in (b"observer", b"reed bed", b"permit", b"hidden") if word in found] == []
    assert b"time,light (lux)\\n0,1\\n2,-999" in found


def test_an_unfinished_store_knows_its_lender_by_name_alone(whole, cli, monkeypatch):
    Path("hidden").mkdir()
    lender = Path("out.zarr").rename("hidden/out.zarr").resolve()
    monkeypatch.setattr(Simulator, "run", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(QUICK, "new.zarr", grid=GRID | {"K": [1e5, 2e5, 4e5]}, reuse=lender)
    assert b"hidden" not in stored("new.zarr")
    text = cli("info", "new.zarr")[1]
    assert ("--reuse" in advised(text, "to go on"), "a store named out.zarr" in text) == (False, True)
