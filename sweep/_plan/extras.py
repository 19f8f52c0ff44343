"""The sections of a sweep file that ask for more than one run of each point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep import _limits
from sweep._language.parser import normal_name
from sweep._plan.points import Points, plane
from sweep._reading.section import Section

_MOST_REFINED_CELLS = 10**8


@dataclass(frozen=True)
class Extras:
    near_steady_state: bool
    along: str | None  # the axis along which final states are carried
    trust: str | None  # "all" or "boundary"
    depth: int  # of refinement
    curves: bool
    distribution: int  # ages at which the steady state's distribution is tabulated
    slurm: dict[str, Any] | None


def _require_ordered(points: Points, names: list[str], section: Section) -> None:
    if not points.is_grid:
        section.place.fail("this needs a [grid], in which points have neighbours")
    for name in names:
        if not is_ordered(points, name):
            section.place.fail(f"the values of '{name}' must be in order")


def is_ordered(points: Points, name: str) -> bool:
    return len(set(np.sign(np.diff(points.values[name])))) <= 1


def read_extras(root: Section, points: Points) -> Extras:
    attractors = root.section("attractors").allow(("near_steady_state", "along"))
    along = None
    if "along" in attractors:
        _require_ordered(points, [], attractors)
        along = Section(attractors.place, {"along": normal_name(attractors.text("along"))}).choice("along", points.dims)
        _require_ordered(points, [along], attractors)

    trust = root.section("trust").allow(("cells",))
    cells = trust.choice("cells", ("all", "boundary"), "all") if "trust" in root else None
    if cells == "boundary":
        _require_ordered(points, [], trust)

    refine = root.section("refine").allow(("depth",))
    depth = refine.integer("depth", 0, 12) if "refine" in root else 0
    if depth:
        _require_ordered(points, list(points.dims), refine)
        if np.prod([(length - 1) * 2.0**depth + 1 for length in points.shape]) > _MOST_REFINED_CELLS:
            (refine.place / "depth").fail(f"the refined grid would have more than {_MOST_REFINED_CELLS:,} cells")

    theory = root.section("theory").allow(("curves", "distribution"))
    distribution = theory.integer("distribution", 2, _limits.TABLE_ROWS) if "distribution" in theory else 0
    slurm = root.section("slurm")
    if "slurm" in root:
        slurm.integer("jobs", 1, 10**5)
    return Extras(
        near_steady_state=attractors.flag("near_steady_state", False),
        along=along,
        trust=cells,
        depth=depth,
        curves=theory.flag("curves", True)
        and points.is_grid
        and points.size > 1
        and all(is_ordered(points, points.dims[k]) for k in plane(points.shape)),
        distribution=distribution,
        slurm=dict(slurm.data) if "slurm" in root else None,
    )
