"""A sheet of an Excel workbook as CSV text, so that one reader serves both and a store can keep it."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from sweep._errors import InputError, suggestion

_MOST_INFLATION = 4  # of the limit on the text, for the XML that holds it
_ZERO_AS_A_DATE = datetime.time()


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # which some programs state wrongly
    yield from sheet.iter_rows(values_only=True)


def _chosen(book: Any, wanted: str, file: str) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted:
        if wanted not in titles:
            raise InputError(f"{file}: there is no sheet '{wanted}'{suggestion(wanted, titles)}")
        return wanted
    shown = [title for title in titles if book[title].sheet_state == "visible"]
    filled = [title for title in shown if any(cell is not None for row in _rows(book[title]) for cell in row)]
    if len(filled) > 1:
        warnings.warn(
            f"{file}: the first sheet, '{filled[0]}', is read; to choose, end the file's name in #{filled[1]}",
            stacklevel=2,
        )
    return str((filled or titles)[0])


def _claims_results(archive: zipfile.ZipFile) -> bool:
    """Whether a workbook says that its formulas are computed. Libraries that write formulas ask for that on loading.

    openpyxl reports that request for every workbook that does not deny it.
    """
    books = (archive.read(name) for name in archive.namelist() if name.lower().endswith("workbook.xml"))
    settings = re.search(rb"<(?:\w+:)?calcPr\b[^>]*", next(books, b""))
    return settings is not None and not re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings[0])


def _line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(" ".join(x.split()) if isinstance(x, str) else x for x in cells)
    return line.getvalue()


def _text(data: bytes, sheet: str, file: str, most_bytes: int) -> str:
    """A formula that was never computed stands as itself, as it must pass for neither a gap nor 0."""
    import openpyxl  # type: ignore[import-untyped, unused-ignore]

    too_large = InputError(f"{file}: the sheet is larger than the limit of {most_bytes // 2**20} MB")
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > _MOST_INFLATION * most_bytes:
        raise too_large
    values, formulas = (openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=x) for x in (True, False))
    sheet, is_computed = _chosen(values, sheet, file), _claims_results(archive)
    lines: list[str] = []
    with_formulas, size = {}, 0
    for row, written in zip(_rows(values[sheet]), _rows(formulas[sheet]), strict=True):
        pairs = [(cell, getattr(formula, "text", formula)) for cell, formula in zip(row, written, strict=True)]
        if results := [cell for cell, formula in pairs if cell != formula]:
            is_computed = is_computed or any(result and result != _ZERO_AS_A_DATE for result in results)
            with_formulas[len(lines)] = "" if is_computed else _line(formula for _, formula in pairs)
        # A formula that holds "" may have that for its result.
        lines.append(_line(formula if cell is None and '""' not in str(formula) else cell for cell, formula in pairs))
        if (size := size + len(lines[-1])) > most_bytes:
            raise too_large
    return "".join(line if is_computed else with_formulas.get(row, line) for row, line in enumerate(lines))


def sheet_as_csv(data: bytes, sheet: str, file: str, most_bytes: int) -> str:
    """Without a name, the first sheet that is not empty. Each row keeps its number as a line."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return _text(data, sheet, file, most_bytes)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged archive or its XML may raise
        raise InputError(f"{file}: cannot be read as an .xlsx workbook ({error}); save it as .xlsx or as CSV") from None
