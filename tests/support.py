"""What many tests need."""

import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import sweep
from sweep._simulate.finishing import Finisher

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
GALLERY = sorted(path.stem for path in (ROOT / "configs" / "models").glob("*.toml"))
DAPHNIA_MAPS = [("daphnia_chemostat", "supply"), ("daphnia_logistic", "K")]
SMALL = {"model": "daphnia_chemostat", "grid": {"mu": [0.06, 0.2, 0.35], "supply": [4e4, 2e5]}}


def reference(name):
    return pd.read_csv(DATA / f"{name}.csv")


def run(source=None, output=None, **options):
    return sweep.run(source, output, **{"progress": False, "backend": "cpu"} | options)


def simulation_alone():
    """Within this the theory finishes no run, so that a test of the simulation does not test the theory instead."""
    return mock.patch.object(Finisher, "of", return_value=None)


def theory(source=None, output=None, **options):
    return sweep.theory(source, output, progress=False, **options)


def words(flags):
    """The meanings of a flag variable's values, as nested lists."""
    meaning = dict(zip(flags.attrs["flag_values"], flags.attrs["flag_meanings"].split(), strict=True))
    return np.vectorize(meaning.get, otypes=[object])(flags.values).tolist()


def order(steps, errors):
    """The fitted order of convergence."""
    return np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]


def command(*arguments):
    return [sys.executable, "-m", "sweep", *map(str, arguments)]


def process(*arguments, cwd=None, **environment):
    return subprocess.run(
        command(*arguments), cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=300
    )
