"""Files as people save them give the clean file's result, or a message that names the cause."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep._api import load
from sweep._reading.table import read_table

CLEAN = {"mu": [0.1, 0.25], "supply": [100000, 2.5e5]}


def read(text, known=("mu", "supply", "K", "k")):
    return {name: list(column) for name, column in read_table(text, "points.csv", known).items()}


@pytest.mark.parametrize(
    "text",
    [
        "mu,supply\n0.1,100000\n0.25,2.5e5",
        "mu;supply\n0,1;100000\n0,25;2,5E+05\n",
        "mu;supply\n0.1;100000\n0.25;250000\n",
        "mu\tsupply\n0,1\t100000\n0,25\t250000\n",
        "mu,supply,Remarks\n0.1,100000,control\n# a comment\n0.25,250000,\n",
        "sep=;\nmu;supply\n0,1;100000\n0,25;250000\n",
        'mu,supply\n"0,1",100000\n"0,25",250000\n',
        '"","mu","supply"\n"1",0.1,1e+05\n"2",0.25,250000\n',
        '"mu" "supply"\n"1" 0.1 1e+05\n"2" 0.25 250000\n',
        "mu supply\n1a 0.1 1e+05\n1b 0.25 250000\n",
        ",mu,supply\n0,0.1,100000.0\n1,0.25,250000.0\n",
        "Unnamed: 0,mu,supply\n0,0.1,100000.0\n1,0.25,250000.0\n",
        "Runs for mu, March 2024\n\nmu,supply\n\n0.1,100000\n,\n0.25,250000\n\n",
        " MU , Supply ,,\n 0.1 , 100000,,\n0.25,\u00a0250000,,\n",
    ],
)
def test_dialects(text):
    assert read(text) == CLEAN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mu,supply\n0,1,100000\n0,25,250000", "line 2: there are 3 cells"),
        ("mu;supply\n0,1;100.000", "line 2, column 'supply'"),
        ("mu\tsupply\n1\t100,000", "grouped in thousands"),
        ("mu;supply\n1;100.000", "grouped in thousands"),
        ("mu,suply\n0.1,1", "did you mean 'supply'"),
        ("mu,mu\n0.1,1", "twice"),
        ("mu,supply\n0.1,NA", "line 2, column 'supply': expected a number, found 'NA'"),
        ("mu,supply\n0.1,1\n0.2", "line 3, column 'supply'"),
        ("mu,supply\n0.1,1\ntotal,1", "line 3, column 'mu'"),
        ("mu,supply\n#N/A,1\n0.2,2", "line 2, column 'mu'"),
        ("0.1,1\n0.2,2", "must name the columns"),
        ("mu,supply\n", "no rows"),
        ("mu\n1,5\n2,5", "decimal mark"),
        ("", "empty"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(text, cause):
    with pytest.raises(sweep.InputError, match=cause):
        read(text)


def test_one_column_with_decimal_commas_and_names_that_differ_by_case():
    assert read("mu\n0,1\n0,25") == {"mu": [0.1, 0.25]}
    assert read("k,K\n1,2") == {"k": [1], "K": [2]}


@given(st.text(alphabet='mu,;\t\n"0123.e- x\0', max_size=40))
def test_no_text_crashes_the_reader(text):
    try:
        columns = read("mu" + text)
    except sweep.InputError as error:
        assert str(error).startswith("points.csv: ")
    else:
        assert len(columns["mu"]) > 0


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, newline):
    Path("points.csv").write_text("Données\nmu,supply\n0.1,1e5\n0.25,2.5e5\n", encoding, newline=newline)
    Path("sweep.toml").write_text(
        'description = "é, 5 µm"\nmodel = "daphnia_chemostat"\npoints = "points.csv"\n', encoding, newline=newline
    )
    found = load("sweep.toml", {})
    assert found.description == "é, 5 µm"
    assert {name: values.tolist() for name, values in found.points.values.items()} == CLEAN


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_designs_are_seeded_and_fill_their_ranges(method):
    def design(seed):
        ranges = {"mu": {"linear": [0.1, 0.5]}, "supply": {"log": [1e4, 1e6]}}
        return load(
            {"model": "daphnia_chemostat", "design": {"method": method, "points": 16, "seed": seed, "ranges": ranges}},
            {},
        ).points.values

    assert (design(1)["mu"] == design(1)["mu"]).all()
    assert (design(1)["mu"] != design(2)["mu"]).all()
    assert sorted((design(1)["mu"] - 0.1) // 0.025) == list(range(16))
    assert (design(1)["supply"] < 1e5).sum() == 8
