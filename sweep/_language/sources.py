"""Finding a model's text: in the gallery, in a file, or in several of which each extends the next."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep import _limits, _resources
from sweep._errors import suggestion
from sweep._language.parser import normal_name
from sweep._language.spelling import lookalikes
from sweep._reading.section import Place, Section, as_toml, brief, parse_toml
from sweep._reading.text import read_text

# The keys that each form of an environment variable has.
_FORMS = {"rate": {"rate", "initial"}, "value": {"value"}, "equation": {"equation", "initial", "min", "max"}}
_MOST_EXTENSIONS = 20


@dataclass(frozen=True)
class Source:
    text: str
    file: str  # as messages name it
    folder: Path
    # The keys that it adds to a model that it extends, each with one of that model's that it resembles.
    lookalikes: dict[str, str] = field(default_factory=dict)


def locate(name: str, folder: Path, place: Place) -> Path:
    path = _resources.MODELS / f"{name}.toml" if name in _resources.gallery() else folder / name
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        hint = "" if name.endswith(".toml") else suggestion(name, _resources.gallery())
        place.fail(f"'{name[:200]}' is neither a gallery model nor a file{hint}")
    return path


def read_source(path: Path) -> Source:
    return Source(read_text(path, _limits.TOML_BYTES), str(path), path.parent)


def _has_value(keys: tuple[str, ...]) -> bool:
    """Whether a bare value stands there for a table with the key `value`."""
    return keys[:-1] == ("parameters",) or (len(keys) == 4 and keys[0] == "population" and keys[2] in ("sums", "feels"))


def _laid_over(base: Any, changes: Any, keys: tuple[str, ...] = ()) -> Any:
    if _has_value(keys) and isinstance(base, Mapping) != isinstance(changes, Mapping):
        base, changes = (x if isinstance(x, Mapping) else {"value": x} for x in (base, changes))
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    merged = dict(base)
    if keys[:-1] == ("environment",):
        for form in _FORMS.keys() & changes.keys() - base.keys():
            foreign = set().union(*_FORMS.values()) - _FORMS[form]
            merged = {key: value for key, value in merged.items() if key not in foreign or key in changes}
    spelt: dict[str, str] = {normal_name(key): key for key in merged}
    for given, value in changes.items():
        key = spelt.get(normal_name(given), str(given))
        if value is False and key in merged and keys != ("define",):
            del merged[key]
        else:
            merged[key] = _laid_over(merged[key], value, (*keys, key)) if key in merged else value
    return merged


def _new_names(root: Section) -> set[str]:
    """Those that a model says are no misspellings."""
    names = root.get("new", [])
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        (root.place / "new").fail(f'expected a list of names, like ["mu2"], found {brief(names)}')
    return set(map(normal_name, names))


def _moved(root: Section, folder: Path) -> dict[str, Any]:
    """The content of a model that lies in another folder, with the names of its files as seen from this one."""
    files = {
        part: {
            name: {key: (folder / entry.text(key)).as_posix()}
            for name, entry in root.section(part).sections()
            if isinstance(entry.get(key, None), str)
        }
        for part, key in (("table", "file"), ("population", "initial"))
    }
    return dict(_laid_over(root.data, {part: named for part, named in files.items() if named}))


def flattened(source: Source, within: tuple[Path, ...] = ()) -> Source:
    """The model as one text, which a store can keep and which needs no other."""
    root = parse_toml(source.text, source.file)
    if "extends" not in root:
        return source
    name, place = root.text("extends"), root.place / "extends"
    path = locate(name, source.folder, place)
    if path.resolve() in within:
        place.fail(f"'{name}' comes to extend itself")
    if len(within) == _MOST_EXTENSIONS:
        place.fail(f"more than {_MOST_EXTENSIONS} models extend one another")
    base = flattened(read_source(path), (*within, path.resolve()))
    content = parse_toml(base.text, base.file)
    if "model" in content:
        place.fail(f"'{name}' is a sweep file; name its model")
    changes = {key: value for key, value in root.data.items() if key not in ("extends", "new")}
    merged = _laid_over(_moved(content, Path(name).parent), changes)
    file = f"{source.file} (which extends {name if name in _resources.gallery() else base.file})"
    meant = _new_names(root)
    similar = base.lookalikes | lookalikes(content.data, changes)
    doubtful = {key: name for key, name in similar.items() if key.rpartition(".")[2] not in meant}
    return Source(as_toml(merged, file), file, source.folder, doubtful)
