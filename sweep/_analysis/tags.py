"""The names beside the points of a figure, set so that they do not cover each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from sweep._analysis import lettering

_MOST_TAGS = 40
_GAP, _MARK = 4, 3  # in points: from a point to its name, and the radius of its mark
_SIDES = [(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1.5), (0, -1.5), (1.5, 0), (-1.5, 0)]
_OFFSETS = [(_GAP * reach * x, _GAP * reach * y) for reach in (1, 3.5) for x, y in _SIDES]


def _move(tag: Annotation, x: float, y: float) -> Bbox:
    across, up = (int(np.sign(offset)) for offset in (x, y))
    tag.set(position=(x, y), ha=("center", "left", "right")[across], va=("center", "bottom", "top")[up])
    return tag.get_window_extent()


def _common_area(one: Bbox, other: Bbox) -> float:
    common = Bbox.intersection(one, other)
    return 0 if common is None else common.width * common.height


@dataclass
class Tags:
    _by_axes: dict[Axes, list[Annotation]] = field(default_factory=dict)

    def add(self, axes: Axes, x: Any, y: Any, names: Sequence[str]) -> None:
        """Unless they are too many to read."""
        for name, *point in zip(names, x, y, strict=True) if 0 < len(names) <= _MOST_TAGS else []:
            if name and np.isfinite(point).all():
                tag = axes.annotate(
                    lettering.typeset(name), (point[0], point[1]), _OFFSETS[0], textcoords="offset points"
                )
                tag.set(size="small", color="black", in_layout=False)
                tag.set_bbox({"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1})
                self._by_axes.setdefault(axes, []).append(tag)

    def spread(self) -> None:
        """Each takes the first place that is free and inside its axes, or else the best. The figure must be whole."""
        for figure in {axes.figure.figure for axes in self._by_axes}:
            figure.draw_without_rendering()
        for axes, tags in self._by_axes.items():
            radius = _MARK * axes.figure.dpi / 72
            taken = [Bbox([at - radius, at + radius]) for at in axes.transData.transform([tag.xy for tag in tags])]
            for tag in tags:
                costs = []
                for offset in _OFFSETS:
                    box = _move(tag, *offset).padded(radius / 4)
                    outside = box.width * box.height - _common_area(box, axes.bbox)
                    costs.append(round(outside + sum(_common_area(box, other) for other in taken)))
                    if not costs[-1]:
                        break
                taken.append(_move(tag, *_OFFSETS[int(np.argmin(costs))]))
