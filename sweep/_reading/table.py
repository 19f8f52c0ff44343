"""Tables in CSV files, in the dialects of spreadsheets, R and pandas.

Each delimiter is tried. A file is accepted if it has exactly one reading, so none is misread.
"""

import csv
import functools
import io
import json
import math
import re
from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

from sweep._errors import InputError, suggestion
from sweep._reading.alignment import blanks_under, is_under, places_under
from sweep._reading.columns import TOTAL
from sweep._reading.numbers import Numbers, clean, is_missing, is_number

_DELIMITERS = (",", ";", "\t", "|", " ")
_ROW_NAMES = {"", "unnamed: 0", "...1", "x", "index", "row.names", "rownames", "rowname"}
_WITH_UNITS = re.compile(r"(.+?)[\s_]*[(\[](.*)[)\]]")
_MOST_LINES_ABOVE = 50
_MOST_COLUMNS = 500
_MOST_HEADER_CHARACTERS = 200

Row = tuple[int, list[str]]  # with its line


class Columns(dict[str, "array[float]"]):
    """The columns of numbers, by their known names."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: dict[str, list[str]] = {}  # those of text: by their known names, or else by their headers
        self.units: dict[str, str] = {}  # that a header adds to a known name
        self.header: list[str] = []
        self.titles: dict[str, str] = {}  # the whole header of each known name
        self.lines = array("q")


class _Misfit(Exception):
    """The file does not read with one delimiter. `evidence` says how far it did."""

    def __init__(self, message: str, evidence: tuple[int, int]) -> None:
        super().__init__(message)
        self.evidence = evidence


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Without blank rows, comments and empty cells at the end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not clean(cells[-1]):
                cells.pop()
            if cells and not re.match(r"#+(\s|$)", cells[0]):  # but #N/A is a cell gone wrong
                yield reader.line_num, cells
    except csv.Error as error:
        raise _Misfit(f"line {reader.line_num}: {error}", (0, 0)) from None


def _folded(name: str) -> str:
    return re.sub(r"[\s_]+", "_", clean(name)).casefold()


class Names:
    """Finds a header cell among the known names: as it is spelt, or else in any case if that is clear."""

    def __init__(self, known: Collection[str]) -> None:
        self.known = known
        self._exact = {clean(name): name for name in known}
        counts = Counter(map(_folded, known))
        self._loose = {_folded(name): name for name in known if counts[_folded(name)] == 1}

    def _match(self, cell: str) -> str | None:
        return self._exact.get(clean(cell)) or self._loose.get(_folded(cell))

    def of(self, header: list[str]) -> list[tuple[str | None, str]]:
        """For each cell, its name and its units. A name that stands alone in one cell is not sought in the others."""
        alone = [self._match(cell) for cell in header[:_MOST_COLUMNS]]
        found: list[tuple[str | None, str]] = []
        for cell, name in zip(header, alone, strict=False):
            parts = None if name or len(cell) > _MOST_HEADER_CHARACTERS else _WITH_UNITS.fullmatch(clean(cell))
            bare = self._match(parts[1]) if parts else None
            found.append((bare, parts[2]) if parts and bare and bare not in alone else (name, ""))
        return found


@dataclass(frozen=True)
class _Request:
    names: Names
    others: bool
    gaps: bool
    as_text: Collection[str]
    remedy: str
    missing: Collection[str] | None


def _header(text: str, delimiter: str, known: Names) -> Row:
    """The row above the numbers that names most columns. Titles may stand above it."""
    best: Row | None = None
    places: list[int] = []
    for line, cells in islice(_rows(text, delimiter), _MOST_LINES_ABOVE):
        under = [cells[place] for place in places if place < len(cells)]
        if best and all(is_number(clean(cell)) for cell in (under if len(under) == len(places) > 0 else cells)):
            break
        if delimiter == " ":  # units belong to the name before them
            cells = re.split(
                r"\0", re.sub(r"\0(?=[(\[])|\0(?=[^(\[]*[)\]])", " ", "\0".join(cells[: _MOST_COLUMNS + 1]))
            )
        named = [place for place, (name, _) in enumerate(known.of(cells)) if name]
        if len(named) >= len(places):
            best, places = (line, cells), named
    if not best:
        raise _Misfit("the file is empty", (0, 0))
    if len(best[1]) > _MOST_COLUMNS:
        raise _Misfit(f"line {best[0]}: there are more than {_MOST_COLUMNS} columns", (0, 0))
    return best


def _is_row_name(cell: str, header: list[str]) -> bool:
    return cell == "1" or not (is_number(clean(cell)) or header[0].lower() == "date")


class _ShortRows:
    """Refuses a row with fewer cells than names, between spaces, unless the `needed` first ones are surely in place."""

    def __init__(self, text: str, header: Row, needed: int) -> None:
        self._text, (self._header_line, self._header), self._needed = text, header, needed

    @functools.cached_property
    def _lines(self) -> list[str]:
        return ["", *self._text.split("\n")]

    @functools.cached_property
    def _ends_in_remarks(self) -> bool:
        rows = (cells for line, cells in _rows(self._text, " ") if line > self._header_line)
        last = [clean(cells[-1]) for cells in rows if len(cells) == len(self._header)]
        return bool(last) and not any(is_number(cell) or is_missing(cell) for cell in last)

    @functools.cached_property
    def _blanks(self) -> dict[int, int]:
        """By their lines, the needed names with nothing under them, where most lines have something there."""
        first, lines = self._header_line + 1, self._lines
        found = blanks_under(lines[self._header_line], self._header[: self._needed], lines[first:])
        return {first + k: name for name, some in enumerate(found) if 4 * len(some) < len(lines) - first for k in some}

    def _check_whole(self, line: int, cells: list[str]) -> None:
        """A remark of two words can make up the number of cells."""
        name, width = self._blanks.get(line, -1), len(self._header)
        texts = self._lines[self._header_line], self._header, self._lines[line], cells
        if name >= 0 and self._ends_in_remarks and any(is_under(*texts, name, k) for k in range(name + 1, width)):
            raise ValueError(f"line {line}: nothing stands under '{self._header[name]}'; write NA in each empty cell")

    def check(self, line: int, cells: list[str]) -> None:
        width = len(self._header)
        if len(cells) == width:
            return self._check_whole(line, cells)
        places = places_under(self._lines[self._header_line], self._header, self._lines[line], cells)
        if places is not None and all(place == k for k, place in enumerate(places[: self._needed])):
            return
        lacks_only_remark = len(cells) == width - 1 and is_number(clean(cells[-1])) and self._ends_in_remarks
        if places is None and (len(cells) == 1 or lacks_only_remark):
            return
        remedy = "write NA in each empty cell, and no space in a name"
        if places:
            filled = " ".join(dict(zip(places, cells, strict=True)).get(place, "NA") for place in range(width))
            remedy = f"write NA in each empty cell, as in: {filled[:_MOST_HEADER_CHARACTERS]}"
        raise ValueError(
            f"line {line}: there are {len(cells)} cells under {width} column names, with only spaces between; {remedy}"
        )


def _body(text: str, delimiter: str, header_line: int, header: list[str], needed: int) -> Iterator[Row]:
    """The rows below the header, at its width, and then with the row's name if that has no header, as from R."""
    width, short_rows = len(header), _ShortRows(text, (header_line, header), needed)
    row_names: set[str] | None = None
    for index, (line, cells) in enumerate(row for row in _rows(text, delimiter) if row[0] > header_line):
        if index == 0 and len(cells) == width + 1 and _is_row_name(cells[0], header):
            row_names = set()
        if row_names is not None:
            if cells[0] in row_names or len(cells) != width + 1:
                cause = f"there are {len(cells) - 1} cells after the row's name, under {width} column names"
                raise ValueError(f"line {line}: {cause}; write NA in each empty cell, and no row's name twice")
            row_names.add(cells[0])
            yield line, [*cells[1:], cells[0]]
        elif len(cells) > width:
            raise ValueError(
                f"line {line}: there are {len(cells)} cells under {width} column names; "
                "put a cell that holds a comma in quotes, or separate the cells by semicolons"
            )
        else:
            if delimiter == " ":
                short_rows.check(line, cells)
            yield line, cells + [""] * (width + 1 - len(cells))


def _is_text(cells: list[str]) -> bool:
    """Labels or remarks, which cannot be a misspelt column of numbers."""
    given = [cell for cell in map(clean, cells) if not is_missing(cell)]
    return bool(re.match(r"[^\W\d]{3}", cells[0])) or 2 * sum(map(is_number, given)) <= len(given)


def _check_header(
    line: int, header: list[str], names: list[str | None], texts: Collection[int], request: _Request
) -> None:
    matched = sum(name is not None for name in names)
    for index, (cell, name) in enumerate(zip(header, names, strict=True)):
        is_spare = request.others or index in texts or (index == 0 and cell.lower() in _ROW_NAMES)
        if name is None and not (matched and is_spare):
            cause = "the first row must name the columns" if is_number(cell) else f"unknown column '{cell[:60]}'"
            hint = suggestion(cell, request.names.known)
            if matched and request.remedy and cell:
                hint += f" ({request.remedy.format(cell[:60])})"
            raise _Misfit(f"line {line}: {cause}{hint}", (matched, len(header) > 1))
        if name is not None and name in names[:index]:
            if (other := header[names.index(name)]) == cell:
                raise _Misfit(f"line {line}: the column '{name}' stands twice", (matched, 1))
            remedy = f", or {request.remedy.format(other[:60])}" if request.remedy and request.others else ""
            cause = f"the column '{name}' stands twice, as '{other[:60]}' and '{cell[:60]}'; rename one{remedy}"
            raise _Misfit(f"line {line}: {cause}", (matched, 1))


def _number(cell: str, where: str, numbers: Numbers, request: _Request) -> float:
    if request.gaps and (is_missing(cell) or cell.casefold() in (request.missing or ())):
        return math.nan
    try:
        return numbers.read(cell, where)
    except ValueError as error:
        if request.missing is None or is_number(cell) or cell.startswith("="):
            raise
        remedy = f"if that stands for a gap, write missing = [{json.dumps(cell[:40])}]"
        raise ValueError(f"{error}; {'delete that row' if TOTAL.fullmatch(cell) else remedy}") from None


def _read(text: str, delimiter: str, request: _Request, grouping: str = "") -> Columns:
    header_line, header = _header(text, delimiter, request.names)
    found = request.names.of(header)
    names = [name for name, _ in found]
    _check_header(header_line, header, names, range(len(header)), request)
    columns, numbers = Columns(), Numbers(delimiter, grouping)
    columns.header, columns.units = header, {name: units for name, units in found if name and units}
    columns.titles = {name: title for name, title in zip(names, header, strict=True) if name}
    needed = max(place for place, name in enumerate(names) if name or not request.others) + 1
    numeric = {place: name for place, name in enumerate(names) if name and name not in request.as_text}
    columns.update({name: array("d") for name in numeric.values()})
    texts: dict[int, list[str]] = {
        place: []
        for place, name in enumerate([*names, None])
        if name in request.as_text or not (name or request.others)
    }
    line, matched = header_line, len(names) - names.count(None)
    try:
        for line, cells in _body(text, delimiter, header_line, header, needed):
            columns.lines.append(line)
            for place, column in texts.items():
                column.append(cells[place])
            for place, name in numeric.items():
                columns[name].append(_number(clean(cells[place]), f"line {line}, column '{name}'", numbers, request))
        if numbers.grouping != grouping:
            return _read(text, delimiter, request, numbers.grouping)
        numbers.finish()
    except ValueError as error:
        is_first = len(columns.lines) == 1 and line == columns.lines[0]
        is_wordy = is_first and not any(is_number(clean(cell)) or re.search(r"\d\d", cell) for cell in cells)
        hint = "; if this is a row of units, delete it, or put them in the header, as in 'Temp (°C)'" * is_wordy
        raise _Misfit(f"{error}{hint}", (matched, line)) from None
    if line == header_line:
        raise _Misfit("there are no rows of numbers below the header", (matched, line))

    labels = [place for place, column in texts.items() if _is_text(column)]
    _check_header(header_line, header, names, labels, request)
    for place, (title, known) in enumerate(zip([*header, ""], [*names, None], strict=True)):
        if known in request.as_text or (place in labels and any(texts[place])):
            key = known or ("label" if title.lower() in ("", "unnamed: 0", "...1") else title)
            columns.texts[f"{key} {place + 1}" if key in columns.texts else key] = texts[place]
    return columns


def read_table(
    text: str,
    file: str,
    known: Collection[str],
    *,
    others: bool = False,
    gaps: bool = False,
    as_text: Collection[str] = (),
    remedy: str = "",
    missing: Collection[str] | None = None,
) -> Columns:
    """The columns that are `known`, and any of text.

    With `others`, all further columns are passed over. With `gaps`, a missing number is NaN. The known columns that are
    `as_text` are left as they stand. `remedy` says how to name a column that is unknown or in doubt; its header
    goes in the braces. `missing` has further words for a gap, where the user can give some.
    """
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text = "\n" + text[declared.end() :]
    readings: list[Columns] = []
    words = None if missing is None else {clean(word).casefold() for word in missing}
    request = _Request(Names(known), others, gaps, as_text, remedy, words)
    misfits: list[_Misfit] = []
    for delimiter in [declared[1]] if declared else _DELIMITERS:
        try:
            columns = _read(text, delimiter, request)
        except _Misfit as misfit:
            misfits.append(misfit)
            continue
        if len(columns) + sum(name in columns.texts for name in as_text) > 1:
            return columns
        if columns not in readings:
            readings.append(columns)
    if len(readings) > 1 and not gaps:
        raise InputError(f"{file}: a comma may be a decimal mark or follow a row name; use decimal points")
    if not readings or (misfits and max(misfit.evidence[0] for misfit in misfits) > 1):
        raise InputError(f"{file}: {max(misfits, key=lambda misfit: misfit.evidence)}")
    return readings[0]
