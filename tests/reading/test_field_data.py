"""Forcing tables as field data come, and lists of points with labels: the right values, or a message."""

from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep._api import load
from sweep._language.loader import load_model, with_formulas
from sweep._plan.points import cross, point_list, read_grid, regions, tied_values
from sweep._reading.section import Section
from sweep._store.provenance import attributes, draft_from
from tests.reading.tables import HERE, forced, series

SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%y", "%d-%b-%y"]
SPELLINGS += ["%d%b%Y", "%A, %B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%d %B %Y %H:%M"]


@settings(max_examples=150)
@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)),
    st.lists(st.integers(1, 40), min_size=1, max_size=5),
    st.sampled_from(SPELLINGS),
)
def test_dates_are_read_right_or_called_ambiguous(first, gaps, spelling):
    days = np.cumsum([0, *gaps]).tolist()
    text = "Date;temp\n" + "".join(f"{first + timedelta(day):{spelling}};{day}\n" for day in days)
    try:
        found = series(text)
    except sweep.InputError as error:
        assert "ambiguous" in str(error)
        assert spelling[:2] != "%Y"
        found = series(text, date_order="dmy" if spelling[1] == "d" else "mdy")
    assert found == dict(zip(days, days, strict=True))


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("time,Temp (°C)\n0,4\n1,NA\n2,\n3,#N/A\n4\n5,8", {}, {0: 4, 5: 8}),
        ("time (days) sal [g kg-1] Temp (°C)\n0 1 4\n5 2 8", {}, {0: 4, 5: 8}),
        ("time,Temp (°C),Temp (°F)\n0,4,39\n5,8,46", {"value": "Temp (°F)"}, {0: 39, 5: 46}),
        ("time,temp (sd),temp\n0,1,4\n5,2,8", {}, {0: 4, 5: 8}),
        ("time,temp\n15,4\n45,8", {}, {0: 4, 15: 4, 45: 8}),
        ("time,temp\n15,4\n45,8", {"period": 100}, {15: 4, 45: 8, 115: 4}),
        ("date,temp\n2024-02-28,NA\n2024-02-29,4\n2024-03-02,8\n,", {}, {0: 4, 1: 4, 3: 8}),
        ("date,temp\n15/1/2024,8\n1/1/2024,4", {"time_unit": "wk"}, {0: 4, 2: 8}),
        ("date,temp\nJan 2024,4\n2024-03,8", {}, {0: 4, 60: 8}),
        ("date,time,temp\n2024-01-01,23:30,4\n2024-01-02,1:00,8", {"time_unit": "h"}, {0: 4, 1.5: 8}),
        ("date,temp\n2024-03-31T01:00+01:00,4\n2024-03-31T04:00+02:00,8", {"time_unit": "hours"}, {0: 4, 2: 8}),
        ('time,temp\n0,980.5\n1,"1,250"\n2,"1,250.5"', {}, {0: 980.5, 1: 1250, 2: 1250.5}),
        ("time;temp\n0;1.250,5\n1.000;1 250,5\n2000;0,5", {}, {0: 1250.5, 1000: 1250.5, 2000: 0.5}),
    ],
)
def test_tables(text, keys, expected):
    assert series(text, **keys) == expected


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("date,temp\n01/02/2024,4\n01/03/2024,8", {}, "line 2.*1 Feb 2024 or 2 Jan 2024.*table.temp.date_order"),
        ("date,temp\n24/01/15,4\n24/01/16,8", {}, "ambiguous"),
        ("date,temp\n13/01/2024,4\n01/14/2024,8", {}, "line 3.*not a date"),
        ("date,temp\n2023-02-28,4\n2023-02-29,8", {}, "line 3.*not a date: that month has no such day"),
        ("time,Temp (°C),Temp (°F)\n0,4,39\n5,8,46", {}, r"'Temp \(°F\)'.*value = .Temp \(°C\)"),
        ("time,temp\nd,°C\n0,4\n1,8", {}, "line 2.*a row of units"),
        ("date,temp\nMar-24,4\nApr-24,8", {}, "line 2.*expected a number or a date"),
        ("date,temp\n2024-01-01,4\n2024-01-01,8", {}, "line 3: times must increase, but 2024-01-01 follows"),
        ("date,temp\n2024-01-01,4\n2024-01-02,8", {"time_unit": "generations"}, "needs a `time_unit`"),
        ("date,temp\n2024-01-01 00:00Z,4\n2024-01-02,8", {}, "time zone"),
        ("date,temp\n45296,4\n45297,8", {}, "format it as dates"),
        ("time (h),temp\n0,4\n1,8", {}, "the times are in h"),
        ("time,temp\n0,4\n,5\n1,8", {}, "line 3: this value has no time"),
        ("time,temp\n0,4\n1,<0.5", {}, "line 3, column 'temp'"),
        ("time,temp\n0,4\n1,NA", {}, "at least 2 rows"),
        ('time,temp\n0,"1,250"\n1,"1,300"', {}, "grouped in thousands"),
        ("date,temp\n2024-01-01,1,250.5\n2024-01-02,2,250.5", {}, "line 2: there are 3 cells"),
        ("time,Tmp (°C)\n0,4\n1,8", {}, "no column 'temp' for table.temp.value"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(text, keys, cause):
    with pytest.raises(sweep.InputError, match=cause):
        series(text, **keys)


def test_calendar_years_are_not_taken_for_a_late_start():
    series("time,temp\n1990,4\n2020,8")
    with pytest.raises(sweep.InputError, match="covers only 1990 to 2020"):
        load({"model": forced()}, {})


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")


def test_workbooks():
    lake = [["Lake survey"], [], ["Date", "Temp\n(°C)"], [date(2024, 1, 2), 1.125], [date(2024, 1, 3)]]
    lake += [[datetime(2024, 1, 4, 12), 1e-5]]
    workbook(sites=[["site", "mu"], ["Å, 1", 0.1], ["B", 0.125]], lake=lake, sums=[["time", "temp"], [0, "=1+1"]])
    with pytest.warns(UserWarning, match="the first sheet, 'sites'"):
        points = load({"model": "daphnia_chemostat", "points": "book.xlsx"}, {}).points
    assert (points.values["mu"].tolist(), points.labels) == ([0.1, 0.125], {"site": ["Å, 1", "B"]})
    found = load({"model": forced("book.xlsx#lake")}, {})
    for file, cause in [("book.xlsx#Lakes", "did you mean 'lake'"), ("book.xlsx#sums", r"line 2.*'=1\+1'")]:
        with pytest.raises(sweep.InputError, match=cause):
            load({"model": forced(file)}, {})
    Path("book.xlsx").write_bytes(Path("book.xlsx").read_bytes()[:-100])
    with pytest.raises(sweep.InputError, match="cannot be read as an"):
        load({"model": forced("book.xlsx")}, {})
    (table,) = draft_from(attributes(found), "store").model.tables
    assert (table.times, table.values) == ((0, 2.5), (1.125, 1e-5))


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("Site name,mu,plot\nA,0.1,\n=B²,0.2,S1", {"Site_name": ["A", "=B²"], "plot": ["", "S1"]}),
        ("mu,site\n0.1,mu\n0.2,NA", {"site": ["mu", "NA"]}),
        ('"","mu"\n"north",0.1\n"south",0.2', {"label": ["north", "south"]}),
        ('"mu"\n"north" 0.1\n"south" 0.2', {"label": ["north", "south"]}),
        ('"","mu (1/d)",notes\n"1",0.1\n"2",0.2', {}),
    ],
)
def test_labels(text, labels):
    Path("points.csv").write_text(text, "utf-8")
    points = load({"model": "daphnia_chemostat", "points": "points.csv"}, {}).points
    assert (points.values["mu"].tolist(), points.labels) == ([0.1, 0.2], labels)


def test_labels_from_python_and_misspelt_parameters_that_are_none():
    frame = pd.DataFrame({"mu": [0.1, 0.2], "site": ["A", None]})
    assert load({"model": "daphnia_chemostat", "points": frame}, {}).points.labels == {"site": ["A", ""]}
    Path("points.csv").write_text("mu,suply\n0.1,NA\n0.2,1e5")
    for points in ("points.csv", {"mu": [0.1], "suply": [1]}, {"mu": [0.1], "suply": ["1"]}):
        with pytest.raises(sweep.InputError, match="did you mean 'supply'"):
            load({"model": "daphnia_chemostat", "points": points}, {})


def test_a_list_crossed_with_a_grid_and_parameters_tied_to_both():
    plain = load_model("daphnia_chemostat", Path(), HERE)
    model = with_formulas(plain, Section(HERE, {"lj": "lb + 10 * mu", "lm": "lj * gamma", "decay": 1}))
    listed = point_list({"mu": [0.1, 0.3, 0.2], "supply": [1, 2, 3]}, model, HERE)
    points = cross(listed, read_grid(Section(HERE, {"lb": [1, 2]}), model), HERE)
    assert (points.dims, points.shape) == (("point", "lb"), (3, 2))
    rows = [row for part in regions(points.shape, (2, 2)) for row in zip(*points.within(part).values(), strict=True)]
    assert rows == [(mu, supply, lb) for mu, supply in [(0.1, 1), (0.3, 2), (0.2, 3)] for lb in (1, 2)]
    tied = tied_values(model, {"gamma": 2}, points, HERE)["lm"]
    assert (tied.dims, tied.values.tolist()) == (("point", "lb"), [[4, 6], [8, 10], [6, 8]])

    with pytest.raises(sweep.InputError, match="lm: -10 is below the minimum"):
        tied_values(model, {"gamma": -2}, points, HERE)
    with pytest.raises(sweep.InputError, match="mu: this parameter is in the list"):
        cross(listed, read_grid(Section(HERE, {"mu": [1]}), model), HERE)
    for formula, cause in [("food", "parameters only"), ("2 * lj", "circular"), ("2 * lbb", "did you mean 'lb'")]:
        with pytest.raises(sweep.InputError, match=rf"sweep\.toml: lj: .*{cause}"):
            with_formulas(plain, Section(HERE, {"lj": formula}))


def test_dated_tables_share_their_time_0():
    Path("data.csv").write_text("date,temp\n2024-01-05,4\n2024-01-21,20")
    Path("rain.csv").write_text("date,rain\n2024-01-01,0\n2024-01-21,20")
    model = forced()
    model["table"]["rain"] = {"file": "rain.csv"}
    assert [table.times for table in load_model(model, Path(), HERE).tables] == [(0, 4, 20), (0, 20)]
    Path("rain.csv").write_text("date,rain\n2023-01-01,0\n2024-01-21,20")
    with pytest.raises(sweep.InputError, match=r"table\.temp: .*does not cover the run: time 0 is 2023-01-01"):
        load_model(model, Path(), HERE)


def test_columns_of_numbers_are_labels_only_if_the_sweep_says_so():
    Path("points.csv").write_text("ID,mu,lat (°N)\n007,0.1,52.50\n012,0.2,")
    content = {"model": "daphnia_chemostat", "points": "points.csv"}
    assert load(content, {"labels": ["id", "lat"]}).points.labels == {"id": ["007", "012"], "lat": ["52.50", ""]}
    frame = pd.DataFrame({"mu": [0.1, 0.2], "site": [1, None]})
    assert load(content, {"points": frame, "labels": ["site"]}).points.labels == {"site": ["1", ""]}
    assert load(content | {"labels": ["id"]}, {"grid": {"mu": [0.1]}}).points.labels == {}
    for changes, cause in [
        ({}, r'labels = \["ID"\]'),
        ({"points": frame}, r'labels = \["site"\]'),
        ({"labels": ["id", "lat", "plot"]}, "no column 'plot'"),
        ({"labels": ["mu"]}, "is a parameter"),
        ({"labels": "id"}, "expected a list"),
    ]:
        with pytest.raises(sweep.InputError, match=cause):
            load(content, changes)
