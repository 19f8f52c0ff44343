"""Units as ecologists write them, like `cells/ml/d` or `g m-2`, and whether two of them certainly differ.

Only the units in the tables below are known. A general registry takes many names of organisms for units: `hares` for
hecto-ares, `cats` for a pressure, `slugs` for a mass. Any other word is kept as it is, and cancels against itself.
"""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple


class _Measure(NamedTuple):
    """A known unit: its size in SI units, and its powers of time, length, mass, amount and temperature."""

    size: float
    dimension: tuple[int, ...] = ()


_TIME, _LENGTH, _AREA, _VOLUME, _MASS = (1,), (0, 1), (0, 2), (0, 3), (0, 0, 1)
_ENERGY, _PRESSURE, _TEMPERATURE = (-2, 2, 1), (-2, -1, 1), (0, 0, 0, 0, 1)
_DAY, _YEAR = 86400, 365.25 * 86400

_PREFIXES = {"p": ("pico", 1e-12), "n": ("nano", 1e-9), "μ": ("micro", 1e-6), "u": ("micro", 1e-6)}
_PREFIXES |= {"m": ("milli", 1e-3), "c": ("centi", 1e-2), "d": ("deci", 0.1), "h": ("hecto", 100)}
_PREFIXES |= {"k": ("kilo", 1e3), "M": ("mega", 1e6), "G": ("giga", 1e9)}
# The symbol and the names of each unit, and the prefixes that it takes.
_UNITS = {
    "s sec second": (_Measure(1, _TIME), "m"),
    "min minute": (_Measure(60, _TIME), ""),
    "h hr hour": (_Measure(3600, _TIME), ""),
    "d day": (_Measure(_DAY, _TIME), ""),
    "wk week": (_Measure(7 * _DAY, _TIME), ""),
    "month mo mth": (_Measure(_YEAR / 12, _TIME), ""),
    "yr y a year annum": (_Measure(_YEAR, _TIME), "kM"),
    "decade": (_Measure(10 * _YEAR, _TIME), ""),
    "m meter metre": (_Measure(1, _LENGTH), "nμumcdk"),
    "in inch inches": (_Measure(0.0254, _LENGTH), ""),
    "ft foot feet": (_Measure(0.3048, _LENGTH), ""),
    "mi mile": (_Measure(1609.344, _LENGTH), ""),
    "ha hectare": (_Measure(1e4, _AREA), ""),
    "acre": (_Measure(4046.8564224, _AREA), ""),
    "l L liter litre": (_Measure(1e-3, _VOLUME), "pnμumcd"),
    "g gram": (_Measure(1e-3, _MASS), "pnμumkM"),
    "t tonne": (_Measure(1e3, _MASS), "kMG"),
    "lb pound": (_Measure(0.45359237, _MASS), ""),
    "oz ounce": (_Measure(0.45359237 / 16, _MASS), ""),
    "mol": (_Measure(1, (0, 0, 0, 1)), "pnμumk"),
    "M molar": (_Measure(1e3, (0, -3, 0, 1)), "pnμum"),
    "J joule": (_Measure(1, _ENERGY), "μumkMG"),
    "cal calorie": (_Measure(4.184, _ENERGY), "k"),
    "W watt": (_Measure(1, (-3, 2, 1)), "μumk"),
    "Pa pascal": (_Measure(1, _PRESSURE), "hkM"),
    "bar": (_Measure(1e5, _PRESSURE), "md"),
    "K kelvin": (_Measure(1, _TEMPERATURE), ""),
    "°C celsius": (_Measure(1, _TEMPERATURE), ""),
    "°F fahrenheit": (_Measure(5 / 9, _TEMPERATURE), ""),
    "% percent": (_Measure(0.01), ""),
    "hundred": (_Measure(100), ""),
    "thousand": (_Measure(1e3), ""),
    "million": (_Measure(1e6), ""),
    "billion": (_Measure(1e9), ""),
}
_COUNTS = ("#", "ind", "indiv", "individual", "cell", "egg", "number", "no", "No", "count", "unit", "dimensionless")

_FACTOR = re.compile(r"(°?[^\W\d_]+|[%#])(?:\^|\*\*)?(-?\d)?")
# The sign for degrees is also spelt out, and is some other character in a file that was decoded wrongly.
_DEGREES = r"(?:^|(?:°|\bo|\b[dD]eg(?:rees?)?|^[^\0-\x7f]{1,2})[ _]?)(C|F)(?:elsius|ahrenheit)?\b"
_AMOUNT = r"\b([pnμumk]?(?:g|mol))"
_RESPELT: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (_DEGREES, r"°\1"),
    (r"\bper\b|\ban? (?=hour|day|week|month|year)", "/"),
    (r"\^[({](-?\d)[)}]", r"^\1"),
    (_AMOUNT + r"(?=[A-Z])", r"\1 "),  # as in mgC
    # Letters that only look like units:
    (r"(?i)\bchl[ -]a\b", "chla"),
    (r"\b([a-z]\.){2,}", lambda match: match[0].replace(".", "").upper()),  # m a.s.l.
    (_AMOUNT + r" (K|Mg)\b(?!\^?-)", lambda match: f"{match[1]} {'potassium' if match[2] == 'K' else 'magnesium'}"),
]
_LONGEST = 60


def _tables() -> tuple[dict[str, str], dict[str, _Measure]]:
    """The symbol for each spelling, and the measure of each symbol."""
    symbols: dict[str, str] = {}
    measures = {}
    for spellings, (measure, prefixes) in _UNITS.items():
        names = spellings.split()
        for short, (long, size) in [("", ("", 1.0)), *((prefix, _PREFIXES[prefix]) for prefix in prefixes)]:
            symbol = short.replace("u", "μ") + names[0]
            measures[symbol] = measure._replace(size=size * measure.size)
            symbols |= {start + name: symbol for name in names for start in (short, long)}
    return symbols, measures


_SYMBOLS, _MEASURES = _tables()


@dataclass(frozen=True)
class Unit:
    """A product of powers of known units and of unknown words."""

    powers: dict[str, float]

    def __mul__(self, other: Unit) -> Unit:
        total = {name: self.powers.get(name, 0) + other.powers.get(name, 0) for name in self.powers | other.powers}
        return Unit({name: power for name, power in total.items() if abs(power) > 1e-9})

    def __pow__(self, exponent: float) -> Unit:
        return PURE * Unit({name: round(power * exponent, 9) for name, power in self.powers.items()})

    def __truediv__(self, other: Unit) -> Unit:
        return self * other**-1

    def __str__(self) -> str:
        shown = {name: power for name, power in self.powers.items() if not name.startswith("?")}
        spelt = {name: name + (f"{abs(power):g}" if abs(power) != 1 else "") for name, power in shown.items()}
        above = " ".join(text for name, text in spelt.items() if shown[name] > 0)
        return "/".join([above or "1", *(text for name, text in spelt.items() if shown[name] < 0)])

    @property
    def words(self) -> list[str]:
        """The factors that are not known."""
        return [name for name in self.powers if name not in _MEASURES]

    @property
    def time(self) -> Unit:
        """The factors that are units of time."""
        return Unit({name: power for name, power in self._known().items() if _MEASURES[name].dimension == _TIME})

    @property
    def size(self) -> float:
        """Of the known factors, in SI units."""
        logarithm = sum(power * math.log(_MEASURES[name].size) for name, power in self._known().items())
        return math.exp(min(max(logarithm, -700), 700))

    @property
    def has_dimension(self) -> bool:
        """Whether the known factors have one."""
        total: Counter[int] = Counter()
        for name, power in self._known().items():
            total.update({base: power * own for base, own in enumerate(_MEASURES[name].dimension)})
        return any(abs(power) > 1e-6 for power in total.values())

    @property
    def is_scaled_number(self) -> bool:
        """Whether the known factors come to a number other than 1, as in `%` or `d/yr`."""
        return not (self.has_dimension or math.isclose(self.size, 1, rel_tol=1e-6))

    def _known(self) -> dict[str, float]:
        return {name: power for name, power in self.powers.items() if name in _MEASURES}


PURE = Unit({})


def unknown(key: str, *, may_be_scaled: bool) -> Unit:
    """Units that are not given. If they may be scaled, they may be thousands, or hide a prefix."""
    return Unit({("?" if may_be_scaled else "??") + key: 1})


def _may_be_scaled(word: str) -> bool:
    """A plain noun, like `hares`, is not. An abbreviation, like `ppm`, or `psu` and other such units, may be."""
    if word.startswith("?"):
        return not word.startswith("??")
    is_prefixed = word.startswith(tuple(name for name, _ in _PREFIXES.values()))
    return is_prefixed or not (len(word) > 2 and word[1:].islower() and re.search("[aeio]|u.", word))


def _factor(word: str) -> Unit:
    singular = word[:-1] if len(word) > 2 and word.endswith("s") else word
    for spelling in (word, singular, *([word.lower(), singular.lower()] if len(word) > 2 else [])):
        if spelling in _SYMBOLS:
            return Unit({_SYMBOLS[spelling]: 1})
        if spelling in _COUNTS:
            return PURE
    return Unit({singular: 1})


def _product(tokens: list[str]) -> Unit | None:
    """Takes tokens from the end of the list, up to a closing bracket."""
    found, is_below = PURE, False
    while tokens and (token := tokens.pop()) != ")":
        operator = token if token in "*/" else ""
        # In g/m2 d, the day may be meant above the line or below.
        if (is_below and not operator) or (operator and not tokens):
            return None
        token, is_below = tokens.pop() if operator else token, operator == "/"
        if match := _FACTOR.fullmatch(token):
            factor: Unit | None = _factor(match[1]) ** int(match[2] or 1)
        elif token == "(":
            factor = _product(tokens)
        else:  # `1 m` is a depth
            factor = PURE if token == "1" and tokens[-1:] in ([], ["/"], [")"]) else None
        if factor is None:
            return None
        found = found / factor if is_below else found * factor
    return found


@functools.lru_cache(maxsize=1024)
def unit(text: str) -> Unit | None:
    """None for a text that is not understood."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()
    if not text or len(text) > _LONGEST or text.count("(") != text.count(")"):
        return None
    for pattern, replacement in _RESPELT:
        text = re.sub(pattern, replacement, text)
    tokens = [x[0] for x in re.finditer(rf"{_FACTOR.pattern}|\d+|[^\s.·⋅]", text)][::-1]
    found = _product(tokens)
    return None if tokens else found


def differ_in_size(one: Unit, other: Unit) -> bool:
    """Whether the two measure the same, and certainly in different units."""
    ratio = one / other
    if ratio.words and ratio.time.is_scaled_number:
        return True
    return ratio.is_scaled_number and not any(map(_may_be_scaled, ratio.words))


def differ_in_kind(one: Unit, other: Unit) -> bool:
    """Whether the two certainly measure different things."""
    ratio = one / other
    return ratio.has_dimension and not ratio.words


def differ_in_zero(one: Unit, other: Unit) -> bool:
    return {str(one), str(other)} == {"K", "°C"}


def differ(stated: str, own: str) -> bool:
    """Whether a column whose header has the `stated` units certainly does not hold values in the `own` ones."""
    one, other = unit(stated), unit(own)
    if one is None or other is None or (stated.lower() == "min" and not other.time.powers):  # a minimum
        return False
    if differ_in_size(one, other) or differ_in_zero(one, other):
        return True
    if not (one.time.powers and other.time.powers):  # daily rain is headed `mm`, and is a rate
        one, other = (x / x.time if sum(x.time.powers.values()) == -1 else x for x in (one, other))
    return differ_in_size(one, other) or (differ_in_kind(one, other) and PURE not in (one, other))


def seconds_in(text: str) -> float | None:
    """None unless the text is a unit of time."""
    found = unit(text)
    return _MEASURES[str(found)].size if found and found == found.time and [*found.powers.values()] == [1] else None
