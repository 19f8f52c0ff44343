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


def is_under(header_line: str, header: Sequence[str], line: str, cells: Sequence[str], cell: int, name: int) -> bool:
    (start, end), (left, right) = _spans(line, cells)[cell], _spans(header_line, header)[name]
    return left < end and start < right


def places_under(header_line: str, header: Sequence[str], line: str, cells: Sequence[str]) -> list[int] | None:
    """The column of each cell, if that is clear: each stands under one name, and no two under the same."""
    if "  " not in header_line.rstrip():  # nothing is aligned, and one space parts the cells, also empty ones
        parts = line.split(" ")
        is_exact = len(parts) == len(header) and [*filter(None, parts)] == list(cells)
        return [place for place, part in enumerate(parts) if part] if is_exact else None
    names, places = _spans(header_line, header), []
    for start, end in _spans(line, cells):
        above = [place for place, (left, right) in enumerate(names) if left < end and start < right]
        if len(above) != 1 or above[0] in places:
            return None
        places += above
    return places
