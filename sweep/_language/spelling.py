"""Telling a misspelt name from a new one, in a model that extends another."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from sweep._language.model import Model
from sweep._language.parser import normal_name
from sweep._reading.section import Place

# What these sections name does nothing unless an expression uses it. An output, an event or a jump acts by itself.
_PASSIVE = ("parameters", "define", "table", "stages", "feels", "random", "provision")
_ACTIVE = ("environment", "population", "sums", "states", "event", "jumps")
_SHORTEST_WORD = 4  # in which one letter less or more seldom makes another name


def _is_one_edit(one: str, other: str) -> bool:
    """Whether a letter is left out, added or replaced, or two have changed places."""
    start = next((k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), min(len(one), len(other)))
    a, b = one[start:], other[start:]
    return a != b and (a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:]))


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"\d+|[^\W\d_][^\W\d_A-Z]*", name)]


def _is_slip(name: str, known: str) -> bool:
    """`surfce` is one for `surface`. Names in a series are not, like `spray2` and `spray1`, or `massJ` and `massA`."""
    if len(known) > 1 and name.replace("_", "").lower() == known.replace("_", "").lower():
        return True
    words, others = _words(name), _words(known)
    changed = [(a, b) for a, b in zip(words, others, strict=False) if a != b]
    if len(words) != len(others) or len(changed) != 1:
        return False
    a, b = changed[0]
    return (
        a.isalpha()
        and a[0] == b[0]
        and a[:-1] != b[:-1]
        and max(len(a), len(b)) >= _SHORTEST_WORD
        and _is_one_edit(a, b)
    )


def _in_latin(name: str) -> str:
    """In lower case, with Greek letters spelt out."""
    spelt = re.sub("[\u03b1-\u03c9]", lambda letter: unicodedata.name(letter[0]).split()[-1], name.lower())
    return spelt.lower()


def resembled(name: str, known: Collection[str]) -> list[str]:
    """The known names for which a name may be meant, the nearest first."""
    same = [other for other in known if _in_latin(other) == _in_latin(name)]
    near = [other for other in known if min(len(name), len(other)) > 1 and _is_one_edit(name, other)]
    return same or difflib.get_close_matches(name[:100], known, 1) or near


def _keys(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        yield normal_name(key)
        yield from _keys(value) if isinstance(value, Mapping) else ()


def lookalikes(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, str]:
    """The keys that the changes add, each with a name of the base for which it may be meant."""
    everywhere = dict.fromkeys(_keys(base))

    def within(old: Mapping[str, Any], new: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
        known = {normal_name(key): value for key, value in old.items()}
        kept = [name for name in known if new.get(name) is not False]
        for given, value in new.items():
            key = normal_name(given)
            if isinstance(value, Mapping) and isinstance(known.get(key, {} if key in _PASSIVE else None), Mapping):
                yield from within(known.get(key, {}), value, (*path, key))
            elif key not in known and path and path[-1] in (*_PASSIVE, *_ACTIVE):
                meant = [name for name in kept if _is_slip(key, name)] or resembled(key, kept)
                if path[-1] in _PASSIVE:  # it may also stand in the wrong section
                    meant += [name for name in everywhere if _is_slip(key, name)]
                yield from ((".".join((*path, key)), name) for name in meant[:1])

    return dict(within(base, changes, ()))


def refuse_misspellings(model: Model) -> None:
    """Refuse a new name that nothing uses and that resembles an old one, which it would leave as it was.

    The model must have a sweep's ties in it, as these may be all that uses a new parameter.
    """
    for key, meant in model.lookalikes.items():
        section, name = key.split(".")[-2:]
        is_used = name in model.used and section not in ("event", "jumps")
        if not is_used and (section in _PASSIVE or _is_slip(name, meant)):
            cause = f"did you mean '{meant}'?" if meant != name else f"that model has its '{name}' elsewhere."
            Place(model.file, key).fail(
                f"this is not in the model that this extends, and no expression uses it; {cause} "
                f'If it is meant, write new = ["{name}"] below `extends`'
            )
