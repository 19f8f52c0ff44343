"""Tables of numbers in CSV files, in the dialects of spreadsheets, R and pandas.

Each delimiter is tried. A file is accepted if it has exactly one reading, so none is misread.
"""

import csv
import io
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

from sweep._errors import InputError, suggestion

Columns = dict[str, "array[float]"]

_DELIMITERS = (",", ";", "\t", "|", " ")
_ROW_NAMES = {"", "unnamed: 0", "...1", "x", "index", "row.names", "rownames", "rowname"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MOST_LINES_ABOVE = 50
_MOST_COLUMNS = 500


class _Misfit(Exception):
    """The file does not read with one delimiter. `evidence` says how far it did."""

    def __init__(self, message: str, evidence: tuple[int, int]) -> None:
        super().__init__(message)
        self.evidence = evidence


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u200b", "").replace("\ufeff", "")
    return cell.strip()


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and cells, without blank rows, comments and empty cells at the end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [_clean(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not re.match(r"#+(\s|$)", cells[0]):  # but #N/A is a cell gone wrong
                yield reader.line_num, cells
    except csv.Error as error:
        raise _Misfit(f"line {reader.line_num}: {error}", (0, 0)) from None


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "_", _clean(name)).casefold()


class _Names:
    """Finds a header cell among the known names: as it is spelt, or else in any case if that is clear."""

    def __init__(self, known: Collection[str]) -> None:
        self.known = known
        self._exact = {_clean(name): name for name in known}
        counts = Counter(map(_folded, known))
        self._loose = {_folded(name): name for name in known if counts[_folded(name)] == 1}

    def match(self, cell: str) -> str | None:
        return self._exact.get(cell) or self._loose.get(_folded(cell))


@dataclass
class _Numbers:
    """Reads numbers, and watches that the file keeps to one decimal mark."""

    delimiter: str
    mark: str = ""
    proven: bool = False  # some number cannot have been grouped in thousands
    doubt: str = ""

    def read(self, cell: str, where: str) -> float:
        if not _NUMBER.fullmatch(cell):
            raise ValueError(f"{where}: expected a number, found {repr(cell[:40]) if cell else 'nothing'}")
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark:
            if self.mark not in ("", mark):
                raise ValueError(f"{where}: '{cell}' mixes decimal points and commas with the lines above")
            self.mark = mark
            if not self.proven:
                self.proven = not _GROUPED.fullmatch(cell)
                self.doubt = self.doubt or f"{where}: '{cell}'"
        value = float(cell.replace(",", "."))
        if abs(value) > 1.7e308:
            raise ValueError(f"{where}: '{cell}' is too large")
        return value

    def finish(self) -> None:
        usual = "," if self.delimiter == ";" else "."
        if self.mark not in ("", usual) and not self.proven:
            raise ValueError(f"{self.doubt} may be a decimal or be grouped in thousands; write it without grouping")


def _header(rows: Iterator[tuple[int, list[str]]], known: _Names) -> tuple[int, list[str]]:
    """The row above the numbers that names most columns. Titles may stand above it."""
    candidates: list[tuple[int, int, list[str]]] = []
    for line, cells in islice(rows, _MOST_LINES_ABOVE):
        if candidates and all(_NUMBER.fullmatch(cell) for cell in cells):
            break
        candidates.append((sum(known.match(cell) is not None for cell in cells[:_MOST_COLUMNS]), line, cells))
    if not candidates:
        raise _Misfit("the file is empty", (0, 0))
    _, line, cells = max(candidates)
    if len(cells) > _MOST_COLUMNS:
        raise _Misfit(f"line {line}: there are more than {_MOST_COLUMNS} columns", (0, 0))
    return line, cells


def _read(text: str, delimiter: str, known: _Names, others: bool) -> Columns:
    header_line, header = _header(_rows(text, delimiter), known)
    names = [known.match(cell) for cell in header]
    matched = sum(name is not None for name in names)
    first_row = next((cells for line, cells in _rows(text, delimiter) if line > header_line), [])
    for index, (cell, name) in enumerate(zip(header, names, strict=True)):
        # A column of remarks cannot be a misspelt one of numbers.
        is_text = len(first_row) == len(header) and bool(re.match(r"[^\W\d]{3}", first_row[index]))
        if name is None and not (matched and (others or is_text or (index == 0 and cell.lower() in _ROW_NAMES))):
            cause = (
                "the first row must name the columns" if _NUMBER.fullmatch(cell) else f"unknown column '{cell[:60]}'"
            )
            raise _Misfit(f"line {header_line}: {cause}{suggestion(cell, known.known)}", (matched, len(header) > 1))
        if name is not None and name in names[:index]:
            raise _Misfit(f"line {header_line}: the column '{name}' stands twice", (matched, 1))

    columns: Columns = {name: array("d") for name in names if name}
    numbers = _Numbers(delimiter)
    labels: set[str] | None = None  # R's write.table gives the row names no header
    line = header_line
    try:
        for index, (line, cells) in enumerate(row for row in _rows(text, delimiter) if row[0] > header_line):
            if index == 0 and len(cells) == len(header) + 1 and _is_row_name(cells[0]):
                labels = set()
            if labels is not None:
                if cells[0] in labels or len(cells) != len(header) + 1:
                    raise ValueError(f"line {line}: there are {len(cells)} cells under {len(header)} column names")
                labels.add(cells.pop(0))
            if len(cells) > len(header):
                raise ValueError(
                    f"line {line}: there are {len(cells)} cells under {len(header)} column names; "
                    "with decimal commas, separate the cells by semicolons"
                )
            for position, name in enumerate(names):
                if name:
                    cell = cells[position] if position < len(cells) else ""
                    columns[name].append(numbers.read(cell, f"line {line}, column '{name}'"))
        numbers.finish()
    except ValueError as error:
        raise _Misfit(str(error), (matched, line)) from None
    if line == header_line:
        raise _Misfit("there are no rows of numbers below the header", (matched, line))
    return columns


def _is_row_name(cell: str) -> bool:
    return cell == "1" or not _NUMBER.fullmatch(cell)


def read_table(text: str, file: str, known: Collection[str], *, others: bool = False) -> Columns:
    """The columns, under their names in `known`. With `others`, further columns are passed over."""
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text = "\n" + text[declared.end() :]
    readings: list[Columns] = []
    names = _Names(known)
    misfits: list[_Misfit] = []
    for delimiter in [declared[1]] if declared else _DELIMITERS:
        try:
            columns = _read(text, delimiter, names, others)
        except _Misfit as misfit:
            misfits.append(misfit)
            continue
        if len(columns) > 1:
            return columns
        if columns not in readings:
            readings.append(columns)
    if len(readings) > 1:
        raise InputError(f"{file}: a comma may be a decimal mark or follow a row name; use decimal points")
    if not readings or (misfits and max(misfit.evidence[0] for misfit in misfits) > 1):
        raise InputError(f"{file}: {max(misfits, key=lambda misfit: misfit.evidence)}")
    return readings[0]
