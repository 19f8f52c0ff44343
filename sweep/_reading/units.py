"""Units as ecologists write them, like `cells/ml/d` or `g m-2`. What is not understood is unknown, and never wrong."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pint import UnitRegistry
    from pint.facets.plain import PlainUnit as Unit

_FACTOR = re.compile(r"(°?[^\W\d]+|%)(?:\^|\*\*)?(-?\d)?")
_SPELLINGS = {"wk": "week", "y": "year", "mo": "month", "%": "percent"}
_COUNTS = ("ind", "egg", "unit", "units")  # and any longer word that is no unit, such as cells or prey
_ELEMENTS = ("C", "N", "P", "S", "H", "ppt")  # to pint, these are coulomb, newton, poise and their like
_LONGEST = 60


@functools.cache
def _registry() -> UnitRegistry[Any]:
    import pint

    return pint.UnitRegistry()


def _known(word: str) -> str | None:
    import pint

    if word in _COUNTS or word in _ELEMENTS:
        return "dimensionless" if word in _COUNTS else None
    try:
        return _registry().get_name(_SPELLINGS.get(word, word)) or "dimensionless"
    except (pint.PintError, AttributeError):
        return "dimensionless" if word.islower() and len(word) > 3 else None


@functools.lru_cache(maxsize=1024)
def unit(text: str) -> Unit | None:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace(" per ", "/").strip()
    text = re.sub("^(per |/)", "1/", re.sub("[·.]", " ", text))
    is_plain = re.fullmatch(r"(1|u)?([ */()]|(?<=[ */(])u)*", _FACTOR.sub("u", text)) and "**" not in _FACTOR.sub(
        "", text
    )
    # In g/m2 d, the day may be meant above the line or below.
    if not (text and is_plain) or len(text) > _LONGEST or re.search(r"/ *[^/( ]+ +[^/* ]", text):
        return None
    names = {match[1]: _known(match[1]) for match in _FACTOR.finditer(text)}
    if None in names.values():
        return None
    try:
        found: Unit = _registry().parse_units(_FACTOR.sub(lambda match: f"{names[match[1]]}**{match[2] or 1}", text))
        _registry().get_root_units(found)
    except Exception:  # pint reports bad syntax by errors of many kinds
        return None
    return found


def dimensionless() -> Unit:
    return _registry().parse_units("")


def ratio(one: Unit, other: Unit) -> float | None:
    """How many of the other make one, if both measure the same."""
    if one.dimensionality != other.dimensionality:
        return None
    scale: Any = _registry().get_root_units(one / other)[0]
    return float(scale)


def are_same(one: Unit, other: Unit) -> bool:
    return math.isclose(ratio(one, other) or 0, 1, rel_tol=1e-9)


def differ(one: str, other: str) -> bool:
    """Whether both are understood, and are not the same."""
    if not (one and other) or one == other:
        return False
    first, second = unit(one), unit(other)
    return first is not None and second is not None and not are_same(first, second)


def seconds_in(text: str) -> float | None:
    found, second = unit(text), unit("s")
    return ratio(found, second) if found is not None and second is not None else None
