"""Legends that cover nothing, in as few rows as there is room for."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

_MOST_COLUMNS = 6
_OVERHANG = 0.7  # inches by which a legend may be wider than its axes, whose labels take as much


def _fitted(make: Callable[..., Legend], handles: Sequence[Artist], pixels: float, style: dict[str, Any]) -> Legend:
    for columns in range(min(len(handles), _MOST_COLUMNS), 0, -1):
        legend = make(handles=handles, ncols=columns, **style)
        if columns == 1 or legend.get_window_extent().width <= pixels:
            break
        legend.remove()
    return legend


def below_figure(figure: Figure, handles: Sequence[Artist], style: dict[str, Any]) -> None:
    _fitted(figure.legend, handles, 0.97 * figure.bbox.width, style | {"loc": "outside lower center"})


def below_axes(axes: Axes, handles: Sequence[Artist], style: dict[str, Any]) -> None:
    """Under their label. Where no layout makes room, the axes give it up, as they do for a colour bar."""
    figure, letters = axes.figure.figure, axes.xaxis.get_tightbbox()
    depth = max(axes.bbox.y0 - letters.y0, 0) if letters else 0
    anchor = axes.transAxes + ScaledTranslation(0, -depth / figure.dpi, figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor, "borderaxespad": 0.2}
    legend = _fitted(axes.legend, handles, axes.bbox.width + _OVERHANG * figure.dpi, style | place)
    if figure.get_layout_engine() is None:
        needed = axes.bbox.y0 - depth - legend.get_window_extent().y0
        box, share = axes.get_position(), min(needed / axes.bbox.height, 0.5)
        axes.set_position(box.shrunk(1, 1 - share).anchored("N", box))
        axes.set_in_layout(True)  # for a layout that comes later
