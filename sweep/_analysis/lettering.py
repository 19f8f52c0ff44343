"""The words and numbers on a figure."""

import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib.axis import Axis, XAxis
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullFormatter

from sweep._analysis import view

_MATHS = re.compile(r"(\$(?=\S)[^$]{1,200}(?<=\S)\$(?!\d))")
_POWER = re.compile(r"\b([^\W\d]+)(?:\^|\*\*)?(-?\d)\b")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_GREEK = {"alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"}
_GREEK |= {"nu", "xi", "omicron", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega"}
_LONGEST_DESCRIPTION = 90
_ENOUGH_TICKS, _MOST_TICKS = 3, 9


def _is_maths(part: str) -> bool:
    try:
        return bool(_MATHS.fullmatch(part) and MathTextParser("path").parse(part))
    except (ValueError, RecursionError):
        return False


def typeset(text: str, width: int = 1000) -> str:
    """A user's text in lines. What is valid mathtext between dollar signs is set as that, and all else as it stands."""
    parts = _MATHS.split(text)
    maths = [part for part in parts if _is_maths(part)]
    masked = "".join("\0\0" if part in maths else part.replace("$", r"\$") for part in parts)
    lines = [line for given in masked.split("\n") for line in textwrap.wrap(given, width, break_long_words=False)]
    return re.sub("\0\0", lambda _: maths.pop(0) if maths else "", "\n".join(lines))


def with_powers(text: str) -> str:
    """With a power of ten for each e+05."""
    return re.sub(r"(?<=\d)e([+-]\d+)", lambda match: "×10" + str(int(match[1])).translate(_SUPERSCRIPTS), text)


def with_units(text: str, array: xr.DataArray) -> str:
    def raised(match: re.Match[str]) -> str:
        return match[0] if match[1].isupper() else match[1] + match[2].translate(_SUPERSCRIPTS)  # but not in O2

    units = array.attrs.get("units", "")
    return f"{text} ({units if '$' in units else _POWER.sub(raised, units)})" if units else text


def _is_symbol(name: str) -> bool:
    """Like K, n0, lj or mu_small. A word after a description would read as a part of it."""
    stem = name.split("_")[0].rstrip("0123456789").lower()
    return stem in _GREEK or (len(stem) <= 2 and "_" not in name) or len(stem) == 1


def label(name: str, array: xr.DataArray) -> str:
    """Of a parameter, an output or a state: its description, and its name if that is a symbol that it lacks."""
    description = view.description(name, array)
    if len(description) > _LONGEST_DESCRIPTION and not _MATHS.search(description):
        return with_units(name, array)
    is_named = _MATHS.search(description) or re.search(rf"\b{re.escape(name)}\b", description)
    return with_units(f"{description}, {name}" if _is_symbol(name) and not is_named else description, array)


def _is_written_out(low: float, high: float) -> bool:
    return low > 5e-4 and high < 2e4


def _choices(low: float, high: float) -> Iterator[Sequence[float]]:
    """Of round numbers, the better first."""
    for digits in ((1, 2, 5), (1, 3), (1,)):
        yield LogLocator(subs=digits, numticks=999).tick_values(low, high)
    yield from (
        MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high) for count in (6, 4, 3) if high < 10 * low
    )
    exponents = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    yield from (10 ** exponents[exponents % stride == 0] for stride in (2, 3, 5, 10, 20, 50, 100))


class _RoundNumbers(Locator):
    """As many as a logarithmic axis has room for, however short it is."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        space, is_level = self.axis.get_tick_space() + 0.5, isinstance(self.axis, XAxis)

        def fits(ticks: list[float]) -> bool:
            """Matplotlib's space counts labels that are three times the font's size in width, or twice in height."""
            letters = max(len(f"{x:g}") for x in ticks) if _is_written_out(low, high) else 5
            needed = 0.21 * (letters + 0.6) if is_level else 0.8
            return len(ticks) <= _MOST_TICKS and all(np.diff(np.log(ticks)) / np.log(high / low) * space >= needed)

        within = ([x for x in ticks if low * (1 - 1e-9) <= x <= high * (1 + 1e-9)] for ticks in _choices(low, high))
        fitting = [ticks for ticks in within if ticks and fits(ticks)]
        return max(fitting, key=lambda ticks: min(len(ticks), _ENOUGH_TICKS), default=[low])


def _power_of_ten(value: float) -> str:
    digits, exponent = f"{value:.5e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g}{{\times}}"
    return rf"$\mathdefault{{{factor}10^{{{int(exponent)}}}}}$"


def number_logarithmically(axis: Axis) -> None:
    def written(value: float, _: int | None) -> str:
        return f"{value:g}" if _is_written_out(*sorted(axis.get_view_interval())) else _power_of_ten(value)

    axis.set_major_locator(_RoundNumbers())
    axis.set_major_formatter(FuncFormatter(written))
    axis.set_minor_formatter(NullFormatter())
