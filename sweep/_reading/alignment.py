"""Columns that are separated by spaces. An empty cell leaves no trace there, and the cells after it slide left."""

from collections.abc import Sequence

Span = tuple[int, int]


def _spans(line: str, cells: Sequence[str]) -> list[Span]:
    spans, end = [], 0
    for cell in cells:
        start = line.find(cell.partition(" ")[0], end)
        for word in cell.split():
            end = line.find(word, end) + len(word)
        spans.append((start, end))
    return spans


def blanks_under(header_line: str, header: Sequence[str], lines: Sequence[str]) -> list[list[int]]:
    """For each name, the lines that have nothing under it, though they go on beyond it."""
    return [
        [k for k, line in enumerate(lines) if line[left:right].isspace() and line[right:].strip()]
        for left, right in _spans(header_line, header)
    ]


def _names_above(header_line: str, header: Sequence[str], line: str, cells: Sequence[str]) -> list[list[int]]:
    """For each cell, the places of the names that it overlaps."""
    names = list(enumerate(_spans(header_line, header)))
    return [[k for k, (left, right) in names if left < end and start < right] for start, end in _spans(line, cells)]


def is_under(header_line: str, header: Sequence[str], line: str, cells: Sequence[str], cell: int, name: int) -> bool:
    return name in _names_above(header_line, header, line, cells)[cell]


def places_under(header_line: str, header: Sequence[str], line: str, cells: Sequence[str]) -> list[int] | None:
    """The column of each cell, if that is clear: each stands under one name, and no two under the same."""
    if "  " not in header_line.rstrip():  # nothing is aligned, and one space parts the cells, also empty ones
        parts = line.split(" ")
        is_exact = len(parts) == len(header) and [*filter(None, parts)] == list(cells)
        return [place for place, part in enumerate(parts) if part] if is_exact else None
    above = _names_above(header_line, header, line, cells)
    places = [some[0] for some in above if len(some) == 1]
    return places if len(set(places)) == len(above) else None
