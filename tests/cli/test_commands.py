import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from tests.support import GALLERY, ROOT, process


def test_run_info_and_plot_as_a_user_types_them():
    Path("my sweep é.toml").write_text(
        'model = "daphnia_chemostat"\n[grid]\nmu = [0.06, 0.2]\nsupply = [4e4, 2e5]\ndecay = [1, 2]'
    )
    done = process("run", "my sweep é.toml", "--set", "decay=0.5", "--set", "run.duration=3000")
    assert done.stdout == "my sweep é.zarr: 2 extinction, 1 equilibrium, 1 cycles\n"
    assert re.search(r"^back end: (cpu|cuda) on .*\(.+\)$", done.stderr, re.MULTILINE)
    assert re.search(r"^run: 4 of 4 points \(100%\), [\d,]+ points/s, 00:00 left$", done.stderr, re.MULTILINE)
    assert "\r" not in done.stderr
    attrs = xr.open_zarr("my sweep é.zarr").attrs
    assert (json.loads(attrs["parameters"])["decay"], "duration = 3000" in attrs["sweep_text"]) == (0.5, True)
    assert "progress: 4 of 4 points" in process("info", "my sweep é.zarr").stdout
    assert process("plot", "my sweep é.zarr").stdout == "my sweep é.png\n"


def test_info_counts_failures_by_reason(cli):
    cli(
        "run",
        "daphnia_chemostat",
        "--set",
        "grid.mu=[0.1, 0.2]",
        "--set",
        "grid.supply=[1e5]",
        "--set",
        "run.max_cohorts=20",
    )
    assert (
        "2 failed (too_many_cohorts in population.daphnia), as at mu = 0.1, supply = 100000:\n    raise [run] max_cohorts"
        in cli("info", "daphnia_chemostat.zarr")[1]
    )


def test_models_lists_and_prints(cli):
    assert [line.split()[0] for line in cli("models")[1].splitlines()] == GALLERY
    assert cli("models", "satiation")[1] == (ROOT / "configs" / "models" / "satiation.toml").read_text()
    assert cli("models", "satation") == (2, "error: the gallery has no model 'satation'; did you mean 'satiation'?\n")


def test_check_states_points_memory_and_disk(cli):
    status, text = cli("check", ROOT / "configs" / "daphnia_chemostat.toml")
    assert status == 0
    assert all(part in text for part in ("16,384 (128 mu x 128 supply)", "memory", "107 MB"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("run", "missing.toml"), "missing.toml: cannot be read"),
        (("run", ROOT / "configs" / "models" / "satiation.toml"), "this is a model file"),
        (("run", "satiation", "--set", "meal"), "expected NAME=VALUE"),
        (("run", "satiation", "--set", "meel=1"), "did you mean 'meal'"),
        (("run", "satiation", "--set", "meal=big"), "expected a number"),
        (("run", "satiation", "--workers", "0"), "workers"),
        (("run", "satiation", "--scheduler", "missing.json"), "neither a scheduler file"),
        (("info", "missing.zarr"), "no such store"),
        (("plot", "."), "not a store"),
    ],
)
def test_bad_arguments(cli, arguments, cause):
    status, text = cli(*arguments)
    assert (status, cause in text) == (2, True), text


@pytest.mark.parametrize("imports", ["sweep, xarray", "xarray, sweep"])
def test_the_accessor_is_there_in_either_order_of_import(imports):
    code = f"import {imports}; print(xarray.Dataset(attrs={{'sweep_format': 1}}).sweep.plot.__name__)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "plot\n"
