"""Text files as editors and spreadsheets save them."""

import codecs
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from sweep._errors import InputError
from sweep._reading.workbook import sheet_as_csv

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVE, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode(data: bytes, name: str) -> str:
    """The text with plain line ends. Bytes that are not Unicode are read as Windows-1252, with a warning."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8" or 0 in data:
            raise InputError(f"{name}: this is not a text file; save it as UTF-8 text") from None
        text = data.decode("cp1252", errors="replace")
        warnings.warn(
            f"{name}: line {line} is not UTF-8, so the file is read as Windows-1252; "
            "save it as UTF-8 if letters come out wrong",
            stacklevel=2,
        )
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file; save it as UTF-8 text")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, most_bytes: int) -> str:
    """A workbook reads as CSV, and `book.xlsx#NAME` names one of its sheets."""
    sheet = ""
    if named := re.fullmatch(r"(.*\.xlsx)#(.+)", path.name, re.IGNORECASE):
        path, sheet = path.with_name(named[1]), named[2]
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is {'a folder, ' if path.is_dir() else ''}not a file")
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {most_bytes // 2**20} MB")
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: this is an .xls workbook, or has a password; save it as plain .xlsx or as CSV")
    return sheet_as_csv(data, sheet, str(path), most_bytes) if data.startswith(_ARCHIVE) else decode(data, str(path))


@dataclass
class Files:
    """The files that a model refers to. Their texts are kept, so that a store can stand in for them."""

    folder: Path | None
    texts: dict[str, str] = field(default_factory=dict)

    def label(self, name: str) -> str:
        return str(self.folder / name) if self.folder else name

    def read(self, name: str, most_bytes: int) -> str:
        if name not in self.texts:
            if self.folder is None:
                raise InputError(f"{name}: the store does not hold this file")
            self.texts[name] = read_text(self.folder / name, most_bytes)
        return self.texts[name]
