"""A model that only shows a table, and what it reads from a text."""

from pathlib import Path

from sweep._language.loader import load_model
from sweep._reading.section import Place

HERE = Place("sweep.toml")


def forced(file="data.csv", time_unit="d", **keys):
    table = {"temp": {"file": file, **keys}}
    return {"time_unit": time_unit, "duration": 1, "table": table, "environment": {"x": {"value": "temp"}}}


def series(text, **keys):
    Path("data.csv").write_text(text, "utf-8")
    (table,) = load_model(forced(**keys), Path(), HERE).tables
    return dict(zip(table.times, table.values, strict=True))
