"""Lists of points and of observations: every column counts, in its own units."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep._analysis.observed import _columns
from sweep._api import load

FRAME = pd.DataFrame({"site": ["A", "B"], "mu": [0.1, 0.2], "supply": [1e5, 2e5]})
VALUES = {"mu": [0.1, 0.2], "supply": [1e5, 2e5]}


def listed(points, model="daphnia_chemostat", **content):
    if isinstance(points, str):
        Path("points.csv").write_text(points, "utf-8")
        points = "points.csv"
    found = load({"model": model, "points": points, **content}, {}).points
    return {name: values.tolist() for name, values in found.values.items()}, found.labels


@pytest.mark.parametrize(
    "points",
    [
        FRAME.set_index("mu"),
        FRAME.set_index(["site", "mu", "supply"]),
        FRAME.set_index("mu", drop=False),
        FRAME.set_index(["site", "mu"]).supply,
        FRAME.rename_axis("point"),
        FRAME.rename(columns={"mu": "mu (per day)"}).set_index("mu (per day)"),
        FRAME.set_index("mu").to_xarray(),
        FRAME.rename_axis("row").to_xarray().drop_vars("row"),
    ],
)
def test_named_levels_of_an_index_are_columns(points):
    assert listed(points) == (VALUES, {"site": ["A", "B"]})


def test_the_cells_of_a_dataset():
    cells = xr.Dataset({"decay": (("mu", "supply"), [[1, 2], [3, 4]])}, VALUES)
    expected = {"mu": [0.1, 0.1, 0.2, 0.2], "supply": [1e5, 2e5] * 2, "decay": [1, 2, 3, 4]}
    assert listed(cells.to_dataframe()) == (expected, {})
    assert list(listed(FRAME.set_index(pd.date_range("2024", periods=2, name="day")))[1]) == ["site", "day"]
    assert listed(FRAME.drop(columns="site").rename_axis("id"), labels=["id"]) == (VALUES, {"id": ["0", "1"]})


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (FRAME.rename(columns={"supply": "suply"}).set_index("suply"), "did you mean 'supply'"),
        (FRAME.set_index("mu").assign(mu=0.3), "both a column and a level"),
        ({"mu": [0.1, 0.2], "suply": [1e5, "NA"]}, "did you mean 'supply'"),
        ("mu,suply\n0.1,default\n0.2,2e5", "did you mean 'supply'"),
        ("mu (1/yr),supply\n36,1e5", 'the header says 1/yr.*write units = "1/yr" in parameters.mu'),
        ({"mu (1/yr)": [36]}, "the header says 1/yr"),
        ("mu,lj [cm]\n0.1,0.25", "lj: the header says cm, but the model has mm"),
        ("site,mu\nA,0.1\nB,0.2\nTotal,0.3", "line 4: the row 'Total' adds up"),
        ("site,mu\nA,1\nB,2\nNorth total,3\nC,4", "line 4: the row 'North total' adds up"),
        ({"site": ["A", "B", "Sum"], "mu": [0.1, 0.2, 0.3]}, r"points\[3\]: the row 'Sum' adds up"),
    ],
)
def test_what_would_be_misread_is_refused(points, cause):
    with pytest.raises(sweep.InputError, match=cause):
        listed(points)


@pytest.mark.parametrize(
    "text",
    [
        "site,mu (per day)\nA,0.1\nB,0.2\nC,0.4",
        "ban,mu\nnone,0.1\npartial,0.2\ntotal,0.4",
        "year,mu\ndry,0.1\nwet,0.2\naverage,0.4",
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_is_meant_is_run(text):
    assert listed(text)[0] == {"mu": [0.1, 0.2, 0.4]}


def test_a_code_for_a_missing_parameter():
    def model(**keys):
        return {"duration": 1, "parameters": {"T": {"value": 1, **keys}}, "environment": {"x": {"value": "T"}}}

    with pytest.raises(sweep.InputError, match=r"line 3: -999 looks like a code.*min = -999"):
        listed("T\n-4\n-999\n12", model())
    assert listed("T\n-4\n-999\n12", model(min=-999))[0] == {"T": [-4, -999, 12]}
    assert listed("T\n-100\n-99\n9999", model())[0] == {"T": [-100, -99, 9999]}


STORE = xr.Dataset({"food_mean": ("mu", [1.0], {"units": "cells/ml"})}, {"mu": ("mu", [0.1], {"units": "1/d"})})


def test_observations_in_a_frames_index():
    columns, labels = _columns(FRAME.set_index(["site", "mu"]), ["mu", "supply"], STORE)
    assert ({name: values.tolist() for name, values in columns.items()}, labels) == (VALUES, ["A", "B"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mu (1/yr),food\n36,1", "mu: the header says 1/yr, but the figure has 1/d"),
        ("mu,food (cells/l)\n0.1,1", r"head it 'food \(cells/ml\)'"),
        ("time,food\n202401,1\n202402,2", "write them like 2024-02"),
    ],
)
def test_observations_that_would_be_misplaced(text, cause):
    Path("seen.csv").write_text(text)
    with pytest.raises(sweep.InputError, match=cause):
        _columns("seen.csv", ["time", "mu", "food"], STORE)


@pytest.mark.parametrize(
    "content",
    [
        {"model": "daphnia_chemostat", "initial": {"cohorts": {"daphnia": "start.csv"}}},
        {"model": {"extends": "daphnia_chemostat", "population": {"daphnia": {"initial": "start.csv"}}}},
    ],
)
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("number,length (cm)\n1,0.1", 'write units = "cm" in population.daphnia.states.length'),
        ("number (1/l),length\n1,1", "number: the header says 1/l, but the model has 1/ml"),
        ("number,age (wk)\n1,1", "age: the header says wk, but the model has d"),
        ("number,length\n1,2\n1,-999", "line 3: -999 looks like a code"),
        ("class,number,length\nsmall,1,1\nlarge,2,3\nTotal,3,4", "line 4: the row 'Total' adds up"),
    ],
)
def test_initial_cohorts_that_would_be_misread(content, text, cause):
    Path("start.csv").write_text("number (ind/ml),length (mm),age (days)\n1,2,3")
    assert load(content, {}).start is not None
    Path("start.csv").write_text(text)
    with pytest.raises(sweep.InputError, match=cause):
        load(content, {})
