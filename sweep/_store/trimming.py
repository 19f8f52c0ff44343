"""What a store, an export or a report keeps of a sweep's files: only what repeats the run.

That leaves out the Slurm section, the folders of absolute paths, and all of a table but the columns that the model
reads. It goes by the texts alone, so it also serves a store whose model would now be refused. What cannot be read,
and so cannot be trimmed, is left out.
"""

import contextlib
import copy
import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any

from sweep._errors import InputError
from sweep._language.parser import normal_name
from sweep._reading import dates
from sweep._reading.numbers import clean
from sweep._reading.section import Place, Section, as_toml, parse_toml
from sweep._reading.table import read_table

LENDER = "reusing"  # the attribute of an unfinished store that has the name of the one that it takes cells from

_ABSOLUTE = re.compile(r"(~\w*|[A-Za-z]:)?[/\\]")
_PATH_IN_TEXT = r"(?<![\w/\\.)])(?!(?<=:)//\w)((~\w*|[a-z]:)[/\\]|[/\\]+[\w.-]+[/\\])"  # but not a URL
_SLURM_KEY = r"\b(account|project|queue|job_\w+|\w+_directory)\s*="
_PRIVATE_COMMENT = re.compile(rf"^[^#\n]*#.*(slurm|sbatch|{_SLURM_KEY}|{_PATH_IN_TEXT})", re.IGNORECASE | re.MULTILINE)

Content = dict[str, Any]


def _tables(content: Any, *keys: str) -> Iterator[tuple[str, Content]]:
    """The tables under some keys, with their names."""
    for key in keys:
        content = content.get(key) if isinstance(content, dict) else None
    return ((name, x) for name, x in (content.items() if isinstance(content, dict) else ()) if isinstance(x, dict))


def _without_folder(path: Any) -> Any:
    return PureWindowsPath(path).name if isinstance(path, str) and _ABSOLUTE.match(path) else path


def _file_names(paths: Iterable[str]) -> dict[str, str]:
    """For each path the name that is kept. Namesakes from different folders get a number for a folder."""
    names = {path: path for path in paths if _without_folder(path) == path}
    for path in (path for path in paths if path not in names):
        name = _without_folder(path)
        names[path] = f"{len(names) + 1}/{name}" if name in names.values() else name
    return names


def _rename_files(model: Any, names: Mapping[str, str]) -> None:
    for part, key in (("table", "file"), ("population", "initial")):
        for _, entry in _tables(model, part):
            if isinstance(path := entry.get(key), str):
                entry[key] = names.get(path) or _without_folder(path)


def _trim_sweep(sweep: Content, names: Mapping[str, str]) -> None:
    sweep.pop("slurm", None)
    _rename_files(sweep.get("model"), names)
    initial = dict(_tables(sweep)).get("initial", {})
    cohorts = dict(_tables(initial)).get("cohorts", {})
    for table, keys in ((sweep, ("model", "points")), (initial, ("run",)), (cohorts, list(cohorts))):
        table.update({key: _without_folder(table[key]) for key in keys if key in table})


def _text(text: str, content: Content, kept: Content) -> str:
    """A text that holds anything private is written anew, without its comments, as those may tell of it."""
    return text if kept == content and not _PRIVATE_COMMENT.search(text) else as_toml(kept, "text")


def _csv(columns: Mapping[str, Sequence[object]], delimiter: str = ",") -> str:
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n")
    writer.writerows([columns, *zip(*columns.values(), strict=False)])
    return text.getvalue()


def _measured(text: str, name: str, entry: Section) -> dict[str, list[str]]:
    """The cells of the times and the values of one table of a model, under their headers."""
    value = entry.text("value", normal_name(name))
    clocks = [entry.text("time")] if "time" in entry else list(dates.TIME_COLUMNS)
    known = [*(clock for clock in clocks if clock != value), value]
    columns = read_table(text, name, known, others=True, gaps=True, as_text=known)
    used = [clock for clock in clocks if clock in columns.texts and clock != value][:1]
    if used and dates.written_times(columns.texts, used[0]) != list(map(clean, columns.texts[used[0]])):
        used.insert(0, "date")  # which gives the days to times of day
    return {columns.titles[key]: columns.texts[key] for key in (*used, value) if key in columns.texts}


def _founders(text: str, name: str, entry: Section) -> dict[str, list[str]]:
    known = ["number", "age", *map(normal_name, (*entry.section("states"), *entry.section("stages")))]
    return {key: list(map(repr, column)) for key, column in read_table(text, name, known).items()}


def _trim_file(path: str, text: str, model: Content) -> str:
    columns: dict[str, list[str]] = {}
    for name, entry in _tables(model, "population"):
        if entry.get("initial") == path:
            columns |= _founders(text, name, Section(Place(path), entry))
    delimiter = ","
    for name, entry in _tables(model, "table"):
        if entry.get("file") == path:
            columns |= (own := _measured(text, name, Section(Place(path), entry)))
            # Semicolons say that 1,250 is a decimal, so they stay if the file has them.
            with contextlib.suppress(InputError):
                delimiter = ";" if _measured(f"sep=;\n{text}", name, Section(Place(path), entry)) == own else ","
    return _csv(columns, delimiter)


def content_of(text: str) -> Content:
    """That of a stored TOML text, or none if it cannot be read."""
    try:
        return dict(parse_toml(text, "text").data)
    except InputError:
        return {}


def trimmed(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of a store or a dataset, without what is not needed to repeat its sweep."""
    kept = {key: value for key, value in attrs.items() if key != LENDER}
    if not {"model_text", "model_files", "sweep_text"} <= set(attrs):
        return kept
    files, model = json.loads(attrs["model_files"]), content_of(attrs["model_text"])
    names, texts = _file_names(files), {}
    for path, text in files.items():
        with contextlib.suppress(InputError):
            texts[names[path]] = _trim_file(path, text, model)
    kept["model_files"] = json.dumps(texts)
    for key, trim in (("model_text", _rename_files), ("sweep_text", _trim_sweep)):
        content = content_of(attrs[key])
        trim(rest := copy.deepcopy(content), names)
        kept[key] = _text(attrs[key], content, rest) if content else ""
    return kept
