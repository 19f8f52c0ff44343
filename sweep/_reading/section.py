"""TOML tables, read so that every complaint names the file and the key."""

import math
import os
import re
import tomllib
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from sweep._errors import InputError, suggestion

_REQUIRED: Any = object()


def brief(value: Any) -> str:
    text = "a huge integer" if isinstance(value, int) and value.bit_length() > 200 else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


@dataclass(frozen=True)
class Place:
    """A key in a file."""

    file: str
    key: str = ""

    def __truediv__(self, key: str | int) -> "Place":
        if isinstance(key, int):
            return Place(self.file, f"{self.key}[{key + 1}]")
        return Place(self.file, f"{self.key}.{key[:80]}" if self.key else key[:80])

    def __str__(self) -> str:
        return f"{self.file}: {self.key}" if self.key else self.file

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self}: {cause}")

    def warn(self, cause: str) -> None:
        warnings.warn(f"{self}: {cause}", stacklevel=2)

    def number(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float):
            self.fail(f"expected a number, found {brief(value)}")
        if abs(value) > 1.7e308 or math.isnan(value):
            self.fail(f"expected a finite number, found {brief(value)}")
        return float(value)

    def integer(self, value: Any, least: int, most: int) -> int:
        number = self.number(value)
        if not number.is_integer() or not least <= number <= most:
            self.fail(f"expected a whole number from {least} to {most:,}, found {brief(value)}")
        return int(number)


@dataclass(frozen=True)
class Section:
    """A table and its place."""

    place: Place
    data: Mapping[str, Any]

    @classmethod
    def of(cls, place: Place, value: Any) -> "Section":
        if not isinstance(value, Mapping):
            place.fail(f"expected a table of keys and values, found {brief(value)}")
        return cls(place, value)

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def __iter__(self) -> Iterator[str]:
        return iter(self.data)

    def __len__(self) -> int:
        return len(self.data)

    def allow(self, keys: Collection[str]) -> "Section":
        for key in self.data:
            if key not in keys:
                (self.place / key).fail(f"unknown key{suggestion(key, keys)}")
        return self

    def at_most(self, most: int) -> "Section":
        if len(self) > most:
            self.place.fail(f"there are {len(self):,} entries, and the limit is {most:,}")
        return self

    def get(self, key: str, default: Any = _REQUIRED) -> Any:
        if key not in self.data and default is _REQUIRED:
            (self.place / key).fail("this key is required")
        return self.data.get(key, default)

    def section(self, key: str) -> "Section":
        return Section.of(self.place / key, self.get(key, {}))

    def sections(self) -> Iterator[tuple[str, "Section"]]:
        return ((key, self.section(key)) for key in self.data)

    def entry(self, key: str) -> "Section":
        """A table with the key `value`, for which the bare value will do."""
        value = self.get(key)
        return Section(self.place / key, value if isinstance(value, Mapping) else {"value": value})

    def rows(self, key: str, most: int) -> list["Section"]:
        rows = self.get(key, [])
        if not isinstance(rows, list) or len(rows) > most:
            (self.place / key).fail(f"expected a list of at most {most} tables, like [{{ ... }}]")
        return [Section.of(self.place / key / index, row) for index, row in enumerate(rows)]

    def number(self, key: str, default: Any = _REQUIRED) -> float:
        return (self.place / key).number(self.get(key)) if key in self or default is _REQUIRED else float(default)

    def positive(self, key: str, default: Any = _REQUIRED) -> float:
        value = self.number(key, default)
        if value <= 0:
            (self.place / key).fail(f"must be positive, found {value:g}")
        return value

    def integer(self, key: str, least: int, most: int, default: Any = _REQUIRED) -> int:
        return (self.place / key).integer(self.get(key, default), least, most)

    def text(self, key: str, default: Any = _REQUIRED) -> str:
        value = self.get(key, default)
        if not isinstance(value, str):
            (self.place / key).fail(f"expected text in quotes, found {brief(value)}")
        return value

    def flag(self, key: str, default: bool) -> bool:
        value = self.get(key, default)
        if not isinstance(value, bool):
            (self.place / key).fail(f"expected true or false, found {brief(value)}")
        return value

    def choice(self, key: str, choices: Collection[str], default: Any = _REQUIRED) -> str:
        value = self.text(key, default)
        if value not in choices:
            (self.place / key).fail(f"{brief(value)} is not allowed{suggestion(value, choices)}")
        return value

    def range(self, key: str) -> tuple[float, float]:
        value = self.get(key)
        if not isinstance(value, list) or len(value) != 2:
            (self.place / key).fail(f"expected [low, high], found {brief(value)}")
        low, high = ((self.place / key).number(end) for end in value)
        if low >= high:
            (self.place / key).fail(f"the low end {low:g} must be below the high end {high:g}")
        return low, high


# TOML wants a key with letters beyond ASCII in quotes. People write μ = 0.1, so quote it for them.
_STRING_COMMENT_OR_WORD = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{3,5}|\'\'\'.*?'{3,5}|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|#[^\n]*|([\w\u0300-\u036f]+)|([\u00a0\u202f])''',
    re.DOTALL,
)
_MANY_DOTS = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){64}""")


def _mend(match: re.Match[str]) -> str:
    if match[2]:
        return " "
    return f'"{match[1]}"' if match[1] and not match[1].isascii() else match[0]


def _hint(line: str) -> str:
    if re.search("[“”‘’]", line):
        return '; use straight quotes (")'
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write numbers with a decimal point"
    if "\\" in line:
        return "; write paths with / or in single quotes"
    return ""


def parse_toml(text: str, file: str) -> Section:
    if _MANY_DOTS.search(text):
        raise InputError(f"{file}: a key is nested too deeply")
    try:
        return Section(Place(file), tomllib.loads(text if text.isascii() else _STRING_COMMENT_OR_WORD.sub(_mend, text)))
    except RecursionError:
        raise InputError(f"{file}: lists or tables are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        quoted = f": {line.strip()[:100]}" if line else ""
        raise InputError(f"{file}: not valid TOML: {error}{quoted}{_hint(line)}") from None


def plain(value: Any, place: Place) -> Any:
    """Python values, NumPy arrays and paths included, as TOML would give them."""
    if isinstance(value, Mapping):
        return {str(key): plain(item, place / str(key)) for key, item in value.items() if item is not None}
    if hasattr(value, "__array__"):
        value = value.__array__().tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, place) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, str | int | float):
        place.fail(f"expected a number, text, list or dict, found {brief(value)}")
    return value


def as_toml(content: Mapping[str, Any], file: str) -> str:
    """The text of the equivalent file. Only inline tables can stand between values, as the axes of a grid must."""
    import tomlkit

    def inline(value: Any) -> Any:
        if isinstance(value, list) and any(isinstance(item, dict) for item in value):
            (rows := tomlkit.array()).extend(map(inline, value))
            return rows
        if isinstance(value, dict):
            (table := tomlkit.inline_table()).update({key: inline(item) for key, item in value.items()})
            return table
        return value

    sections = {
        key: {name: inline(item) for name, item in value.items()} if isinstance(value, dict) else inline(value)
        for key, value in plain(content, Place(file)).items()
    }
    return tomlkit.dumps(sections)
