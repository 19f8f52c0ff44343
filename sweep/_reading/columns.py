"""Checks that a table of points or of cohorts must pass, and the columns of a data frame."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sweep._reading import units
from sweep._reading.section import Place

TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum)\b.*|.*\btotal:?", re.IGNORECASE)
_ROUNDING = 0.01  # of a total, in a spreadsheet that shows few digits


def of_frame(source: Any, place: Place) -> dict[str, Any]:
    """The columns of a dict, a data frame, a series or a dataset. Named levels of an index are columns too."""
    if hasattr(source, "to_dataframe") and source.sizes:
        frame = source.to_dataframe()
        source = frame.rename_axis([name if name in source.coords else None for name in frame.index.names])
    elif hasattr(source, "to_frame") and source.name is not None and any(source.index.names):
        source = source.to_frame()
    columns = {str(name): source[name] for name in source.keys()}  # noqa: SIM118 (a series iterates over its values)
    for level, name in enumerate(source.index.names if hasattr(source, "columns") else ()):
        if name is not None:
            values = source.index.get_level_values(level)
            if str(name) in columns and list(map(str, values)) != list(map(str, columns[str(name)])):
                place.fail(f"'{name}' is both a column and a level of the index, with other values; drop one")
            columns[str(name)] = values
    return columns


def require_units(stated: str, own: str, place: Place, key: str) -> None:
    """Refuse a column whose header has other units than its `own`, which a model gives in `key`, or as its time's."""
    if units.differ(stated, own):
        line = f'units = "{stated}" in {key}' if key else f"({own}) in the header"
        place.fail(
            f"the header says {stated}, but the model has {own}, and units are not converted; convert the column, "
            f"or, if the model takes it as it stands, write {line}"
        )


def refuse_totals(
    numbers: Mapping[str, Any], labels: Mapping[str, Sequence[str]], place: Callable[[int], Place]
) -> None:
    """Refuse a row that is called a total, and that adds up those above it, or those since the last such row."""
    for column in labels.values():
        start = 0
        for row in (row for row, label in enumerate(column) if TOTAL.fullmatch(label)):
            sums = ((math.fsum(x[first:row]), x[row]) for x in numbers.values() for first in {0, start})
            if row > 1 and any(value and math.isclose(total, value, rel_tol=_ROUNDING) for total, value in sums):
                place(row).fail(
                    f"the row '{column[row][:60]}' adds up those above it; delete it, or rename it if it is meant"
                )
            start = row + 1
