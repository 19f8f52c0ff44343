"""The surface that a figure is drawn on: a figure of its own, or the user's axes. It follows the user's `rcParams`."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from sweep._analysis import legends, lettering, view
from sweep._analysis.observed import Observed, Panel, lay_over
from sweep._analysis.tags import Tags
from sweep._errors import InputError
from sweep._reading.section import Place, Section, plain

_BOUNDARIES = {  # the label, the dashes and the weight of each kind
    "existence": ("existence boundary", "--", 0.8),
    "hopf": ("stability (Hopf) boundary", "-", 0.8),
    "fold": ("fold", ":", 1.1),
}
_EXISTENCE_COLOURS = ("#7a0177", "#00441b", "#a50f15", "#08306b")  # dark, to show on any regime
_LETTER = 0.53 / 72  # its width in inches, for each point of a font's size
_NARROW = 4.5  # inches, below which a legend takes smaller letters
_TAKEN_BY = {
    "swap": "maps over two parameters, of the kinds regime, period and amplitude, and the kind phase",
    "clim": "maps of a quantity, such as period, amplitude or --var R0, and the kind distribution",
}
_MOST_INCHES, _MOST_DPI, _MOST_PIXELS = 100, 2400, 3e8


@dataclass(frozen=True)
class Options:
    """What a user may choose for a figure."""

    ax: Any = None  # Matplotlib's axes, or one for each panel
    title: str | None = None  # empty for none
    figsize: Sequence[float] | None = None  # in inches
    dpi: float | None = None
    swap: bool = False
    clim: Sequence[float] | None = None
    observed: Observed | None = None

    def __post_init__(self) -> None:
        given = Section(
            Place("plot"), plain({"figsize": self.figsize, "dpi": self.dpi, "clim": self.clim}, Place("plot"))
        )
        size = given.get("figsize", [6, 6])
        if not (
            isinstance(size, list) and len(size) == 2 and all(1 <= given.place.number(x) <= _MOST_INCHES for x in size)
        ):
            (given.place / "figsize").fail(f"expected a width and a height, from 1 to {_MOST_INCHES} inches")
        if not 10 <= (dpi := given.number("dpi", 100)) <= _MOST_DPI or size[0] * size[1] * dpi**2 > _MOST_PIXELS:
            (given.place / "dpi").fail(f"must be from 10 to {_MOST_DPI}, and give at most {_MOST_PIXELS:,.0f} pixels")
        if "clim" in given:
            given.range("clim")
        if not all(isinstance(axes, Axes) for axes in self.axes):
            (given.place / "ax").fail("expected Matplotlib's axes, or a list of them")
        if self.axes and "figsize" in given:
            (given.place / "figsize").fail("with `ax`, the figure is yours, and so is its size")

    @property
    def axes(self) -> list[Axes]:
        return [] if self.ax is None else list(np.ravel(np.array(self.ax, object)))


def preferred(key: Any, ours: Any) -> Any:
    """The user's setting, where that is not Matplotlib's default."""
    return mpl.rcParams[key] if mpl.rcParams[key] != mpl.rcParamsDefault[key] else ours


def weight(share: float) -> float:
    return share * float(mpl.rcParams["lines.linewidth"])


def _letter_width(size: Any) -> float:
    return _LETTER * FontProperties(size=size).get_size_in_points()


def swatch(colour: str, label: str) -> Patch:
    return Patch(facecolor=colour, edgecolor="0.4", linewidth=0.5, label=lettering.typeset(label))


@dataclass
class Canvas:
    figure: Figure
    options: Options = field(default_factory=Options)
    tags: Tags = field(default_factory=Tags)
    _grid: Any = None
    _panels: list[Panel] = field(default_factory=list)
    _heeded: set[str] = field(default_factory=set)

    def swapped(self, x: str, y: str) -> tuple[str, str]:
        self._heeded.add("swap")
        return (y, x) if self.options.swap else (x, y)

    def colour_limits(self) -> Sequence[float] | None:
        self._heeded.add("clim")
        return self.options.clim

    def panels(self, shown: Any, size: tuple[float, float], **sharing: Any) -> "np.ndarray[Any, Any]":
        """Axes for the places of a table where `shown` is true, in their order. `size` is that of each."""
        shown, given = np.asarray(shown, bool), self.options.axes
        if given and len(given) != shown.sum():
            raise InputError(
                f"ax: this figure has {shown.sum()} panels; give so many axes, or choose by `var` or `sel`"
            )
        if given:
            self._grid = np.full(shown.shape, None)
            self._grid[shown] = given
        else:
            rows, columns = shown.shape
            ours = max(size[0] * columns + 0.8, 6.4), size[1] * rows + 1.4
            self.figure.set_layout_engine("constrained")
            self.figure.set_size_inches(
                *(preferred("figure.figsize", ours) if self.options.figsize is None else self.options.figsize)
            )
            self._grid = np.where(shown, self.figure.subplots(rows, columns, squeeze=False, **sharing), None)
            for index in np.flatnonzero(~shown)[::-1]:
                self.figure.axes[index].remove()
        return np.asarray(self._grid[shown])

    def panel(self, size: tuple[float, float]) -> Axes:
        axes: Axes = self.panels([[True]], size)[0]
        return axes

    def lettered(self, axes: Axes, which: str, text: str) -> str:
        """In lines that fit along a side of the axes."""
        inches = axes.bbox.size[int(which == "y")] / self.figure.dpi
        return lettering.typeset(text, max(int(0.95 * inches / _letter_width(mpl.rcParams["axes.labelsize"])), 14))

    def set_axis(self, axes: Axes, which: str, label: str, array: xr.DataArray) -> None:
        axes.set(**{f"{which}label": self.lettered(axes, which, label)})
        if view.is_log(array):
            axes.set(**{f"{which}scale": "log"})
            lettering.number_logarithmically(axes.xaxis if which == "x" else axes.yaxis)
        elif getattr(axes, f"get_{which}scale")() == "linear":
            axes.ticklabel_format(
                axis="x" if which == "x" else "y",
                scilimits=preferred("axes.formatter.limits", (-3, 4)),
                useOffset=False,
                useMathText=True,
            )

    def show(
        self,
        axes: Axes,
        x: tuple[str, xr.DataArray],
        y: tuple[str, xr.DataArray],
        *,
        is_framed: bool = False,
        facets: Mapping[str, tuple[xr.DataArray, int]] | None = None,
    ) -> None:
        """Say which two quantities the axes show, by name and with their attributes."""
        for which, (name, array) in (("x", x), ("y", y)):
            self.set_axis(axes, which, lettering.label(name, array), array)
        self._panels.append(Panel(axes, x[0], y[0], is_framed, dict(facets or {})))

    def label_outer(self) -> None:
        """Leave out the labels that a panel below or to the left repeats. The user's axes may lie anywhere."""
        for (row, column), axes in np.ndenumerate(self._grid) if not self.options.axes else []:
            if axes is None:
                continue
            is_lowest = row + 1 == len(self._grid) or self._grid[row + 1, column] is None
            axes.tick_params(labelbottom=is_lowest)
            axes.set(xlabel=axes.get_xlabel() if is_lowest else "", ylabel="" if column else axes.get_ylabel())

    def colour_bar(self, shown: Any, axes: Sequence[Axes], label: str, **style: Any) -> Any:
        assert axes[0].figure is not None
        bar = axes[0].figure.colorbar(shown, ax=list(axes), **style)
        bar.set_label(self.lettered(bar.ax, "y", label))
        return bar

    def finish(self, dataset: xr.Dataset, handles: Sequence[Artist] = ()) -> None:
        options = self.options
        for name, is_given in (("swap", options.swap), ("clim", options.clim is not None)):
            if is_given and name not in self._heeded:
                raise InputError(f"{name}: this does not apply to such a figure, only to {_TAKEN_BY[name]}")
        if options.observed is not None:
            handles = [*handles, *lay_over(self._panels, options.observed, dataset, self.tags)]
        self._add_title(dataset)
        if handles:
            self._add_legend(list({handle.get_label(): handle for handle in handles}.values()))
        self.tags.spread()

    def _add_title(self, dataset: xr.Dataset) -> None:
        title, size = self.options.title, preferred("figure.titlesize", "medium")
        if self.options.axes:
            if title is not None:
                self.options.axes[0].set_title(lettering.typeset(title))
            return
        if title is None:
            ours = textwrap.shorten(dataset.attrs["title"] or dataset.attrs["model_name"], 200)
            title = f"{ours}\n{lettering.with_powers(view.fixed_by_selection(dataset))}"
        if title:
            letters = int(self.figure.get_figwidth() / _letter_width(size))
            self.figure.suptitle(lettering.typeset(title, letters), fontsize=size)

    def _add_legend(self, handles: list[Artist]) -> None:
        axes = self.options.axes[-1] if self.options.axes else None
        is_narrow = (axes or self.figure).bbox.width / self.figure.dpi < _NARROW
        ours: dict[str, Any] = {
            "fontsize": "x-small" if is_narrow else "small",
            "columnspacing": 1.2,
            "handletextpad": 0.5,
        }
        ours |= {"labelspacing": 0.3, "borderpad": 0.2} if is_narrow else {}
        style = {key: preferred(f"legend.{key}", value) for key, value in ours.items()}
        if axes is None:
            legends.below_figure(self.figure, handles, style | {"frameon": False})
        elif preferred("legend.loc", None) is None:
            legends.below_axes(axes, handles, style | {"frameon": False})
        else:
            axes.legend(handles=handles, framealpha=preferred("legend.framealpha", 1), **style)


def boundary_style(dataset: xr.Dataset, kind: str, curve: xr.Dataset) -> dict[str, Any]:
    """With a white edge, to show on any colour. The existence boundaries of several species each have a name."""
    label, dashes, share = _BOUNDARIES[kind]
    edge = withStroke(linewidth=weight(share + 1), foreground="white")
    style = {"color": "black", "linestyle": dashes, "linewidth": weight(share), "label": label, "path_effects": [edge]}
    names = view.flag_words(dataset["boundary_species"]) if "boundary_species" in curve else {}
    shown = [k for k in np.unique(dataset["boundary_species"]) if k >= 0] if names else []
    if len(shown) < 2 or (species := int(curve["boundary_species"][0])) < 0:
        return style
    colour = _EXISTENCE_COLOURS[shown.index(species) % len(_EXISTENCE_COLOURS)]
    return style | {"color": colour, "label": lettering.typeset(f"{label} of {view.called(dataset, names[species])}")}


def boundaries(dataset: xr.Dataset, free: Sequence[str]) -> list[tuple[str, xr.Dataset]]:
    """The kind and the points of each curve that lies in the slice where only `free` vary."""
    if not view.has_flags(dataset, "boundary_kind"):
        return []
    points = dataset[[name for name, x in dataset.data_vars.items() if "boundary_point" in x.dims]].load()
    inside = np.ones(points.sizes["boundary_point"], bool)
    for name in set(dataset.attrs["swept"].split()) - set(free):
        inside &= np.isclose(points[f"boundary_{name}"].values, dataset[name].values.item(), rtol=1e-12, atol=0)
    words, numbers = view.flag_words(points["boundary_kind"]), points["boundary_curve"].values
    curves = [points.isel(boundary_point=inside & (numbers == number)) for number in np.unique(numbers[inside])]
    return [(words[int(curve["boundary_kind"][0])], curve) for curve in curves]
