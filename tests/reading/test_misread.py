"""A table that would be misread is refused, with the line that lets it through. One that only looks so is read."""

import re
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import sweep
from sweep._language.loader import load_model
from tests.reading.tables import HERE, forced, series

DAYS = np.arange(366)
SEASON = 10 - 9 * np.cos(DAYS / 58)
RAIN = np.random.default_rng(1).exponential(size=366).round(1) * (DAYS % 5 == 2)
VISITS = np.random.default_rng(2).exponential(3, size=80).cumsum().round(2)


def text_of(times, values):
    return "time,temp\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


def column(values):
    return text_of(range(len(values)), values)


def without(first, last, values=SEASON):
    kept = (first > DAYS) | (last < DAYS)
    return text_of(DAYS[kept], values[kept])


def blanked(first, last, values=SEASON):
    return column(["NA" if first <= day <= last else value for day, value in enumerate(values)])


def pulses(offsets, heights, every, count, end):
    times = [5 + every * pulse + offset for pulse in range(count) for offset in offsets]
    return text_of([0, *times, end], [heights[0], *heights * count, heights[-1]])


def advice(text, cause, **keys):
    """The keys that the refusal says to write."""
    with pytest.raises(sweep.InputError, match=cause) as refusal:
        series(text, **keys)
    return keys | tomllib.loads(re.search(r"write (\w+ = .*?) in \[table\.temp\]", str(refusal.value))[1])


@pytest.mark.parametrize(
    "code",
    ["-999", "-9999.0", "-99.9", "-9.99", "999.0", "99.9", "-32768", "9.96921e36", "-999.900024", "-888", "-10000"],
)
def test_a_code_is_a_gap_or_a_value_as_the_model_says(code):
    text = column([10, 11, 12, 13, code, 15, 16])
    assert series(text, **advice(text, "line 6: .* looks like a code")) == {k: 10 + k for k in (0, 1, 2, 3, 5, 6)}
    assert series(text, missing=[])[4] == float(code)


def test_one_code_does_not_excuse_another():
    text = column([10, "MM", 12, -999, 14, 9999, 16])
    with pytest.raises(sweep.InputError, match=r'write missing = \["MM"\]'):
        series(text)
    keys = advice(text, "9999 looks", **advice(text, "-999 looks", missing=["mm"]))
    assert series(text, **keys) == {0: 10, 2: 12, 4: 14, 6: 16}
    assert series("time;temp\n0;1,5\n1;-999,0\n999;2", missing=["-999", 999]) == {0: 1.5, 999: 2}


@pytest.mark.parametrize(
    "values",
    [
        [62, 71, 99, 80, 64, 75],  # humidity
        [1013, 999, 999.9, 1020],  # air pressure
        [-80, -99, -95, -60],  # a potential
        [0, 0, 0, 99, 0, 0, 0],
        [10, 99.9, 10],
        [99, 99],
        [1e21, 5e22],
    ],
)
def test_values_that_only_look_like_codes(values):
    assert list(series(column(values)).values()) == values


@pytest.mark.parametrize("word", ["none", "ND"])
def test_a_word_that_may_mean_zero_is_not_bridged(word):
    with pytest.raises(sweep.InputError, match=f"line 3.*found '{word}'"):
        series(column([5, word, 5]))


@pytest.mark.parametrize(
    ("text", "keys", "gap"),
    [
        (without(100, 200), {}, 102),
        (blanked(100, 115), {}, 17),
        (without(101, 199, RAIN), {}, 100),
        (text_of([0, 10, 20, 30, 300, 310, 320, 330], [1, 2, 3, 4, 4, 3, 2, 1]), {"period": 340}, 270),
        (column([4, 5, *["NA"] * 20, 6, 7]), {}, 21),
        (text_of([*VISITS[:40], *VISITS[40:] + 100], SEASON[:80]), {}, VISITS[40] + 100 - VISITS[39]),
        (without(150, 365), {"period": 365}, 216),
        (blanked(0, 100), {"period": 366}, 102),
        (text_of(range(4, 10), [8, 12, 16, 18, 17, 13]), {"period": 12}, 7),
        (without(0, 59), {}, 60),
        (without(0, 59, RAIN), {}, 60),
        (blanked(0, 299), {}, 300),
        (text_of([80, 100, 120, 140, 160], [5, 0, 0, 0, 0]), {}, 80),
    ],
    ids=lambda value: "" if isinstance(value, str) else None,
)
def test_a_long_gap_is_filled_only_up_to_max_gap(text, keys, gap):
    allowed = advice(text, f"a gap of {gap:.6g},", **keys)
    assert gap <= allowed["max_gap"] <= 1.01 * gap
    assert max(np.diff(list(series(text, **allowed)))) == pytest.approx(gap)
    with pytest.raises(sweep.InputError, match="more than `max_gap`"):
        series(text, **keys, max_gap=0.99 * gap)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (blanked(100, 106), {}),
        (without(0, 6), {}),
        (text_of(DAYS[DAYS % 7 < 5], SEASON[DAYS % 7 < 5]), {}),  # on working days
        (column([value if day % 30 == 0 else "" for day, value in enumerate(SEASON)]), {}),  # monthly, in a daily file
        (text_of([*np.arange(48) / 24, *range(2, 50)], SEASON[:96]), {}),  # hourly, and then daily
        (text_of(VISITS, SEASON[:80]), {}),
        (text_of([-300, *range(40)], SEASON[:41]), {}),  # before the run
        (text_of([0, 3, 7, 7.1, 7.2, 1000], [0, 0, 0, 20, 0, 0]), {}),
        (text_of([80, 81, 82, 200], [0, 5, 0, 0]), {}),
        (text_of([50, 51, 200], [20, 25, 25]), {}),
        (text_of([0, 0.25, 0.5, 1, 2, 4, 8, 12, 24, 48, 500], np.exp(-np.arange(11))), {}),
        (text_of([*range(11), 365], [*0.5 ** np.arange(11), 0]), {}),
        (text_of([*range(11), 365], [*range(10, 21), 20]), {}),
        (text_of([100, 101, 102, 103, 104], [20, 25, 30, 25, 20]), {"period": 365}),
        (text_of(range(120, 161), 400 - np.arange(-20, 21) ** 2), {"period": 365}),  # a season of spawning
        (pulses([0, 0.01, 1, 1.01], [2, 5, 5, 2], 7, 20, 2000), {}),
        (pulses([0, 1, 2], [1, 5, 1], 30, 3, 100), {}),
        (pulses([0, 1, 2, 3, 4], [0, 8, 4, 2, 0], 30, 12, 2000), {}),
    ],
    ids=lambda value: "" if isinstance(value, str) else None,
)
def test_short_gaps_and_profiles_are_read_as_they_stand(text, keys):
    rows = [row.split(",") for row in text.split()[1:]]
    given = {float(time): float(value) for time, value in rows if value not in ("", "NA")}
    assert given.items() <= series(text, **keys).items()


@pytest.mark.parametrize(
    ("title", "value", "units"),
    [
        ("temp (°F)", "temp", "°C"),
        ("Temp [deg F]", "temp", "degC"),
        ("temp (F)", "temp", "C"),
        ("temp (¡F)", "temp", "°C"),  # from an old Macintosh
        ("temp (K)", "temp", "°C"),
        ("Temp (°F)", "Temp (°F)", "°C"),
        ("Temp, °F (LGR S/N: 1)", "Temp, °F (LGR S/N: 1)", "°C"),
        ("temp_degF", "temp_degF", "°C"),
        ("depth_cm", "depth_cm", "m"),
        ("temp (in)", "temp", "mm/d"),
        ("temp (µg C/l)", "temp", "mg C l-1"),
        ("temp (ugC/l)", "temp", "mgC/l"),
        ("temp (mg K/l)", "temp", "g/l"),
        ("temp (hares/ha)", "temp", "hares/km2"),
    ],
)
def test_a_header_in_other_units(title, value, units):
    text = f"time;{title}\n0;50\n1;59"
    assert series(text, **advice(text, "the header says", value=value, units=units)) == {0: 50, 1: 59}


@pytest.mark.parametrize(
    ("title", "units"),
    [
        ("temp (min)", "°C"),
        ("temp (surface)", "°C"),
        ("temp (oC)", "degrees Celsius"),
        ("temp (1m)", "°C"),
        ("level (m a.s.l.)", "m"),
        ("yield (g d.m./m2)", "g/m2"),
        ("salt (mg Mg/l)", "mg/l"),
        ("food (mgC/l)", "mg C l-1"),
        ("temp_a", "°C"),
        ("temp_min", "°C"),
        ("rain (mm)", "mm/d"),
        ("rain (l/m2)", "mm"),
        ("prey (hares)", "rats"),
        ("dose (ppm)", "mg/l"),
        ("dose (µg/ml)", "mg L-1"),
    ],
)
def test_a_header_that_may_agree(title, units):
    assert series(f"time;{title}\n0;5\n1;6", value=title, units=units) == {0: 5, 1: 6}


def test_a_table_without_units_has_those_of_its_header():
    Path("data.csv").write_text("time,temp (°F)\n0,50\n1,59", "utf-8")
    model = forced() | {"parameters": {"base": {"value": 5, "units": "°C"}}, "define": {"warmth": "temp - base"}}
    with pytest.raises(sweep.InputError, match="terms in °F and in °C"):
        load_model(model | {"environment": {"x": {"value": "warmth"}}}, Path(), HERE)


@pytest.mark.parametrize("title", ["Time (h)", "hours", "time_h", "year"])
def test_times_in_other_units(title):
    with pytest.raises(sweep.InputError, match=r"the times are in .* 'time \(d\)'"):
        series(f"{title},temp\n0,4\n1,8", time=title)


def test_months_without_a_separator():
    text = "time,temp\n202311,4\n202312,5\n202401,6\n202402,7"
    assert series(text, **advice(text, "202311 look like months")) == {0: 4, 30: 5, 61: 6, 92: 7}
    assert list(series(text, time_unit="month")) == pytest.approx([0, 1, 2, 3], abs=0.03)
    assert list(series("time (s),temp\n200001,4\n200002,5", time_unit="s", period=2)) == [200001, 200002, 200003]
    with pytest.raises(sweep.InputError, match="would be read as numbers"):
        series("time,temp\n202312,4\n202313,5", date_order="ym")
    assert series("time,temp\n20240131.0,4\n,\n20240201.0,5") == {0: 4, 1: 5}


ALIGNED = "time  rain  temp  wind  note\n   0   0.5  10.0   3.0  calm\n"


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (f"{ALIGNED}   1        11.0   3.0  calm", "as in: 1 NA 11.0 3.0 calm"),
        (f"{ALIGNED}   1   0.5         3.0", "as in: 1 0.5 NA 3.0 NA"),
        (f"{ALIGNED}   1   0.5-999.0   3.0  calm", "write NA"),
        ("time rain temp wind\n0 0.5 10.0 3.0\n1 11.0 3.0", "write NA"),
        ("time rain temp wind\n1000 0.5 10.0 3.0\n1001  11.0 3.0", "as in: 1001 NA 11.0 3.0"),
        ("time wind speed temp rain\n0 3.0 10.0 0.5\n1 3.0 11.0 0.5", "no space in a name"),
    ],
)
def test_a_short_row_between_spaces(text, remedy):
    with pytest.raises(sweep.InputError, match=f"line [23]: there are . cells under . column names.*{remedy}"):
        series(text)


def test_a_short_row_whose_remark_has_two_words():
    text = ALIGNED + "".join(f"   {k}   0.5  10.0   3.0  calm\n" for k in range(1, 5))
    with pytest.raises(sweep.InputError, match="line 7: nothing stands under 'temp'"):
        series(text + "   5   0.5         3.0  thin ice")


def test_a_row_of_totals_is_no_gap():
    with pytest.raises(sweep.InputError, match=r"line 4.*delete that row"):
        series("time,temp\n0,1\n1,2\nTotal,3")


def test_a_record_that_begins_long_after_the_run():
    Path("data.csv").write_text("time,temp\n100,1\n101,2")
    with pytest.raises(sweep.InputError, match=r"count its times from 0, or, .* max_gap = 100$"):
        sweep.simulate(forced())
    assert float(sweep.simulate(forced(max_gap=100)).x[-1]) == 1


@pytest.mark.parametrize("row", ["   1   0.5  11.0", "   1   0.5  11.0        gusty", "1 0.5 11 3", "0.5\n1 0 11 3 x"])
def test_a_short_row_whose_columns_are_in_place(row):
    assert series(ALIGNED + row) == {0: 10, 1: 11}
    assert series("time temp wind\n0 10 3\n1 11 \n") == {0: 10, 1: 11}


def formulas(formula, results, settings):
    """A workbook with the stored results of two formulas, and the settings for computing them."""
    book = openpyxl.Workbook()
    for row in [["time", "temp", "raw", "printed"], [0, formula.format(2), 0], [1, formula.format(3), 4]]:
        book.active.append(row)
    book.active["D2"], book.active["D2"].number_format = "=TODAY()", "yyyy-mm-dd"
    book.save("bare.xlsx")
    stored = iter([results[0], 0, results[1]])
    with zipfile.ZipFile("bare.xlsx") as bare, zipfile.ZipFile("book.xlsx", "w") as filled:
        for name in bare.namelist():
            text = re.sub(r"</f><v ?(/>|></v>)", lambda _: f"</f><v>{next(stored)}</v>", bare.read(name).decode())
            filled.writestr(name, re.sub("<calcPr[^>]*>", settings, text))
    return forced("book.xlsx")


ON_LOADING, COMPUTED = '<calcPr calcId="124519" fullCalcOnLoad="1"/>', '<calcPr calcId="191029"/>'


@pytest.mark.parametrize(
    ("formula", "results", "settings"),
    [("=2*C{}", (0, 0), ON_LOADING), ("=2*C{}", (0, 0), ""), ('=IF(C{0}="","",2*C{0})', ("", ""), ON_LOADING)],
)
def test_formulas_that_nothing_has_computed(formula, results, settings):
    with pytest.raises(sweep.InputError, match=r"line 2, column 'temp': .*nothing has computed"):
        load_model(formulas(formula, results, settings), Path(), HERE)
    assert load_model(forced("book.xlsx", value="raw"), Path(), HERE).tables[0].values == (0, 4)


@pytest.mark.parametrize(
    ("formula", "results", "settings"), [("=0*C{}", (0, 0), COMPUTED), ("=2*C{}", (0, 8), ON_LOADING)]
)
def test_formulas_whose_result_is_zero(formula, results, settings):
    assert load_model(formulas(formula, results, settings), Path(), HERE).tables[0].values == results


def test_a_hidden_sheet_is_not_the_first():
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 1), (book.create_sheet("shown"), 2)):
        for row in [["time", "temp"], [0, value], [1, value]]:
            sheet.append(row)
    book.active, book.worksheets[0].sheet_state = 1, "hidden"
    book.save("book.xlsx")
    assert load_model(forced("book.xlsx"), Path(), HERE).tables[0].values == (2, 2)
