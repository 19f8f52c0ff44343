"""Numbers in the cells of a table, with either decimal mark, and perhaps grouped in thousands."""

import re
import unicodedata
from dataclasses import dataclass

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
# Not "none" or "ND", which are often 0: no dose, or not detected.
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "missing"}
_MISSING |= {"-", "--", "–", "—", ".", "?"}
_OTHER_MARK = {",": ".", ".": ","}


def clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u200b", "").replace("\ufeff", "")
    return cell.strip()


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def found_instead(cell: str) -> str:
    """The end of a message about a cell that does not hold what was expected."""
    if cell.startswith("="):
        return (
            f"found the formula {cell[:40]!r}, which nothing has computed; "
            "open the file in a spreadsheet program, recalculate it and save it"
        )
    return f"found {repr(cell[:40]) if cell else 'nothing'}"


@dataclass
class Numbers:
    """Reads those of one file, and watches that it keeps to one decimal mark.

    Alone, 1,250 may be either. It is read as a decimal unless `grouping` is given. If another number then shows that
    the file groups so, as 1,250.5 does, that sets `grouping`, and the file must be read again.
    """

    delimiter: str
    grouping: str = ""
    _mark: str = ""
    _is_proven: bool = False  # some number cannot have been grouped in thousands
    _doubt: str = ""
    _mixed: str = ""

    def read(self, cell: str, where: str) -> float:
        is_plain, grouped = _PLAIN.fullmatch(cell), _GROUPED.fullmatch(cell)
        if not (is_plain or grouped):
            raise ValueError(f"{where}: expected a number, {found_instead(cell)}")
        digits, mark = cell, "," if "," in cell else "." if "." in cell else ""
        if grouped and (not is_plain or grouped[1] == self.grouping):
            digits, mark = cell.replace(grouped[1], ""), _OTHER_MARK.get(grouped[1], grouped[2] or "")
            self.grouping = self.grouping or (grouped[1] if grouped[1] in _OTHER_MARK else "")
            grouped = None
        if mark:
            if self._mark not in ("", mark):
                self._mixed = self._mixed or f"{where}: '{cell}'"
            self._mark, self._is_proven = mark, self._is_proven or not grouped
            self._doubt = self._doubt or f"{where}: '{cell}'"
        value = float(digits.replace(",", "."))
        if abs(value) > 1.7e308:
            raise ValueError(f"{where}: '{cell}' is too large")
        return value

    def finish(self) -> None:
        if self._mixed:
            raise ValueError(
                f"{self._mixed} mixes decimal points and commas with the lines above; write it without grouping"
            )
        usual = "," if self.delimiter == ";" else "."
        if self._mark not in ("", usual) and not self._is_proven:
            raise ValueError(f"{self._doubt} may be a decimal or be grouped in thousands; write it without grouping")
