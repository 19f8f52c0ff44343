"""A sheet of an Excel workbook as CSV text, so that one reader serves both and a store can keep it."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from sweep._errors import InputError, suggestion

_MOST_INFLATION = 4  # of the limit on the text, for the XML that holds it


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # which some programs state wrongly
    yield from sheet.iter_rows(values_only=True)


def _chosen(book: Any, wanted: str, file: str) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted:
        if wanted not in titles:
            raise InputError(f"{file}: there is no sheet '{wanted}'{suggestion(wanted, titles)}")
        return wanted
    filled = [title for title in titles if any(cell is not None for row in _rows(book[title]) for cell in row)]
    if len(filled) > 1:
        warnings.warn(
            f"{file}: the first sheet, '{filled[0]}', is read; to choose, end the file's name in #{filled[1]}",
            stacklevel=2,
        )
    return str((filled or titles)[0])


def _text(data: bytes, sheet: str, file: str, most_bytes: int) -> str:
    import openpyxl  # type: ignore[import-untyped, unused-ignore]

    too_large = InputError(f"{file}: the sheet is larger than the limit of {most_bytes // 2**20} MB")
    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_INFLATION * most_bytes:
        raise too_large
    values, formulas = (openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=x) for x in (True, False))
    sheet, text = _chosen(values, sheet, file), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row, written in zip(_rows(values[sheet]), _rows(formulas[sheet]), strict=True):
        # A formula that was never computed must not pass for a gap.
        cells = [
            formula if cell is None and _is_uncomputed(formula) else cell
            for cell, formula in zip(row, written, strict=True)
        ]
        writer.writerow(" ".join(cell.split()) if isinstance(cell, str) else cell for cell in cells)
        if text.tell() > most_bytes:
            raise too_large
    return text.getvalue()


def _is_uncomputed(formula: Any) -> bool:
    """Of a cell without a value. A formula that holds "" may have that for its result."""
    return formula is not None and '""' not in str(formula)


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
