"""What the colours of a map mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.colorbar import Colorbar
from matplotlib.colors import FuncNorm, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.ticker import MaxNLocator

from sweep._analysis import lettering, view
from sweep._analysis.canvas import preferred
from sweep._arrays import Floats
from sweep._flags import Regime
from sweep._layers.attractors import STARTS

# For cells without a value. No usual colour map has these.
_BLANKS = view.COLOURS | {"equilibrium": "#d3ecfa", "cycles": "#fbe3b5", "unbounded": "#8c510a", "undecided": "#6e6e6e"}
_BLANKS |= {"extinction": "#bdbdbd"}
_MULTIPLES = ("#0072b2", "#e69f00", "#009e73", "#c2a5f5", "#d55e00", "#56b4e9", "#999933", "#332288")
_MORE, _UNLOCKED = "#882255", "#a6dba0"
_WHOLE = 1e-3  # by which a multiple may miss a whole number
_OF_INVASION = re.compile(r"(^|_)(R0|growth_rate|generation_time)$")
_OF_STEADY_STATE = re.compile(r"_(steady|stable)$|^eigenvalue_")
_OUTLIERS = 0.03  # the share on either side of a centre that may lie beyond the colours
_FAR = 4  # and so does all that is further out than so many times that side's median


@dataclass(frozen=True)
class Scale:
    norm: Normalize
    cmap: str
    extend: str
    ticks: Sequence[float] = ()

    def painted(self, values: xr.DataArray) -> xr.DataArray:
        """Matplotlib would leave out what is infinite, or has no logarithm. Those lie beyond the ends."""
        return values.clip(1e-300 if isinstance(self.norm, LogNorm) else -1e300, 1e300)

    def number(self, bar: Colorbar) -> None:
        if self.ticks:
            bar.set_ticks(list(self.ticks), labels=[f"{tick:g}".replace("-", "\u2212") for tick in self.ticks])
            bar.minorticks_off()
        elif isinstance(self.norm, LogNorm):
            lettering.number_logarithmically(bar.ax.yaxis)


def _ends_about_zero(values: Floats) -> tuple[float, float]:
    """A side without values mirrors the other."""
    below, above = (
        float(min(np.quantile(x, 1 - _OUTLIERS), _FAR * np.median(x))) if x.size else 0
        for x in (-values[values < 0], values[values > 0])
    )
    return -(below or above or 1), above or below or 1


def _round_values(end: float) -> list[float]:
    """Between 0 and the end."""
    return [float(x) for x in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*sorted((0, end))) if 0 < x / end <= 1]


def _round_ratios(end: float) -> list[float]:
    """Between 1 and the end."""
    decades = float(np.log10(end))
    if abs(decades) < 0.5:
        return [round(1 + x, 12) for x in _round_values(end - 1)]
    if abs(decades) > 3:
        return [10.0**x for x in _round_values(decades)]
    digits = (1, 2, 5) if abs(decades) < 1.2 else (1, 3)
    values = (float(f"{digit}e{exponent}") for exponent in range(-3, 4) for digit in digits)
    return [x for x in values if 0 < np.log10(x) / decades <= 1]


def _about_one(low: float, high: float) -> Normalize:
    """Logarithmic on each side, with 1 in the middle."""
    below, above = -np.log(low), np.log(high)

    def forward(x: Any) -> Any:
        logarithm = np.log(np.maximum(x, 1e-300))
        return logarithm / np.where(logarithm < 0, below, above)

    return FuncNorm((forward, lambda y: np.exp(y * np.where(y < 0, below, above))), low, high)


def scale(name: str, values: Floats, limits: Sequence[float] | None) -> Scale:
    """R0 is centred on 1, and a rate of growth on 0, so that the colour changes where the outcome does."""
    finite = values[np.isfinite(values)]
    least, most = (float(finite.min()), float(finite.max())) if finite.size else (0, 1)
    is_ratio, is_rate = bool(re.search("(^|_)R0$", name)), bool(re.search("(^|_)growth_rate$|^eigenvalue_real$", name))
    if limits is not None:
        low, high = map(float, limits)
    elif is_ratio:
        low, high = np.exp(_ends_about_zero(np.log(finite[finite > 0])))
    else:
        low, high = _ends_about_zero(finite) if is_rate else (least, most)
    extend = [["neither", "max"], ["min", "both"]][int(least < low)][int(most > high)]
    centred = preferred("image.cmap", "RdBu_r")
    if is_ratio and 0 < low < 1 < high:
        return Scale(_about_one(low, high), centred, extend, [*_round_ratios(low), 1, *_round_ratios(high)])
    if (is_ratio or is_rate) and low < is_ratio < high:
        ticks = [is_ratio + x for x in (*_round_values(low - is_ratio), 0, *_round_values(high - is_ratio))]
        return Scale(TwoSlopeNorm(float(is_ratio), low, high), centred, extend, ticks)
    return Scale((LogNorm if 0 < 20 * low < high else Normalize)(low, high), mpl.rcParams["image.cmap"], extend)


def blanks(dataset: xr.Dataset, name: str, values: xr.DataArray) -> view.Categories:
    """Why cells have no value. The index of the others is NaN."""
    greys = [_BLANKS["extinction"], _BLANKS["undecided"]]
    if _OF_STEADY_STATE.search(name) and "steady_states" in dataset:
        index = (dataset["steady_states"] != 0).where(values.isnull())
        return view.Categories(
            index, ["no steady state", "none stable" if name.endswith("_stable") else "not found"], greys
        )
    if _OF_INVASION.search(name) or "regime" not in dataset:
        return view.Categories(xr.zeros_like(values).where(values.isnull()), ["no value"], greys[:1])
    start = name.rpartition("_")[2]
    regime = dataset[f"regime_{start}" if start in STARTS and view.has_flags(dataset, f"regime_{start}") else "regime"]
    return view.Categories(regime.where(values.isnull()), [x.name for x in Regime], [_BLANKS[x.name] for x in Regime])


def is_whole(multiple: xr.DataArray) -> xr.DataArray:
    return (abs(multiple - multiple.round()) < _WHOLE * multiple.round()) & (multiple > 0)


def multiples(dataset: xr.Dataset) -> view.Categories:
    """Cycles by their number of forcing periods, and then the other regimes."""
    multiple, most = dataset["forcing_multiple"], len(_MULTIPLES)
    names = [
        "1 forcing period",
        *(f"{k} periods" for k in range(2, most + 1)),
        f"more than {most}",
        "no whole multiple",
    ]
    others = blanks(dataset, "forcing_multiple", multiple)
    index = (multiple.round() - 1).clip(max=most).where(is_whole(multiple), most + 1)
    index = index.where(multiple.notnull(), others.index + len(names)).astype(int)
    return view.Categories(index, names + others.names, [*_MULTIPLES, _MORE, _UNLOCKED, *others.colours])


def flags(array: xr.DataArray) -> view.Categories:
    words, palette = view.flag_words(array), [*view.COLOURS.values(), *_MULTIPLES[-2:], _MORE, _UNLOCKED]
    shown = np.unique(array)
    # Where there are more meanings than colours, only those that occur take one.
    ranks = range(len(words)) if len(words) <= len(palette) else [int(np.sum(shown < code)) + 1 for code in words]
    return view.Categories(array - min(words), list(words.values()), [palette[rank % len(palette)] for rank in ranks])
