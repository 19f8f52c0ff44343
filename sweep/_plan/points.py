"""The points of a sweep. A grid is held as its axes and is never built whole."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep import _limits
from sweep._language.loader import check_value
from sweep._language.model import Model
from sweep._language.names import normal_keys
from sweep._reading.section import Place, Section, brief
from sweep._reading.table import read_table

Floats = NDArray[np.float64]
Region = tuple[slice, ...]

POINT = "point"


@dataclass(frozen=True)
class Points:
    """The values of the swept parameters: the axes of a grid, or the columns of a list."""

    values: dict[str, Floats]
    is_grid: bool
    logarithmic: frozenset[str] = frozenset()

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.values) if self.is_grid else (POINT,)

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(map(len, self.values.values()))
        return lengths if self.is_grid else lengths[:1] or (1,)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def is_ordered(self, name: str) -> bool:
        return len(set(np.sign(np.diff(self.values[name])))) <= 1

    def within(self, region: Region) -> dict[str, Floats]:
        """The parameters of the points in a region, flattened."""
        if not self.is_grid:
            return {name: column[region[0]] for name, column in self.values.items()}
        axes = [axis[part] for axis, part in zip(self.values.values(), region, strict=True)]
        return {name: mesh.ravel() for name, mesh in zip(self.values, np.meshgrid(*axes, indexing="ij"), strict=True)}

    def at(self, name: str, position: NDArray[Any]) -> Floats:
        """The values of a grid's axis at fractional indices, in the axis' own scale."""
        axis, indices = self.values[name], np.arange(len(self.values[name]))
        if name not in self.logarithmic:
            return np.asarray(np.interp(position, indices, axis))
        between = np.exp(np.interp(position, indices, np.log(axis)))
        return np.asarray(np.where(position % 1 == 0, axis[position.astype(int)], between))


def plane(shape: Sequence[int]) -> list[int]:
    """The axes in which maps are drawn and curves are traced: the two longest, in their order."""
    return sorted(axis for axis in sorted(range(len(shape)), key=lambda axis: -shape[axis])[:2] if shape[axis] > 1)


def block_shape(shape: Sequence[int], size: int, whole: int | None = None) -> tuple[int, ...]:
    """A box of at most about `size` points, filled from the last axis. The axis `whole` is not cut."""
    block = [1] * len(shape)
    for axis in sorted(range(len(shape)), key=lambda axis: (axis != whole, -axis)):
        pieces = 1 if axis == whole else -(-shape[axis] // max(size, 1))
        block[axis] = -(-shape[axis] // pieces)
        size //= block[axis]
    return tuple(block)


def regions(shape: Sequence[int], block: Sequence[int]) -> Iterator[Region]:
    for corner in itertools.product(*(range(0, length, step) for length, step in zip(shape, block, strict=True))):
        yield tuple(slice(start, min(start + step, end)) for start, step, end in zip(corner, block, shape, strict=True))


def shape_of(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def _check_range(model: Model, name: str, values: Floats, place: Place) -> Floats:
    if not np.isfinite(values).all():
        place.fail("the values must be finite")
    for value in (values.min(), values.max()):
        check_value(model.parameters[name], value, place)
    return values


def _spacing(section: Section, *, counted: bool) -> tuple[bool, float, float, int]:
    """`{ linear = [from, to, count] }` or the same with `log`."""
    if len(section.allow(("linear", "log"))) != 1:
        section.place.fail("give either `linear` or `log`")
    scale = next(iter(section))
    place, given = section.place / scale, section.get(scale)
    if not isinstance(given, list) or len(given) != 2 + counted:
        place.fail(f"expected [from, to{', count' * counted}], found {brief(given)}")
    start, stop = place.number(given[0]), place.number(given[1])
    count = (place / 2).integer(given[2], 1, _limits.AXIS_POINTS) if counted else 2
    if scale == "log" and min(start, stop) <= 0:
        place.fail("both ends of a log range must be positive")
    if (start == stop) != (count == 1):
        place.fail("a range of one point must start and end on it" if count == 1 else "the range is empty")
    return scale == "log", start, stop, count


def _looks_logarithmic(axis: Floats) -> bool:
    if len(axis) < 3 or axis.min() <= 0:
        return False
    return bool(np.std(np.diff(np.log(axis))) / np.ptp(np.log(axis)) < 0.5 * np.std(np.diff(axis)) / np.ptp(axis))


def read_grid(section: Section, model: Model) -> Points:
    axes, logarithmic = {}, set()
    for name in (section := normal_keys(section).allow(model.parameters).at_most(_limits.DIMENSIONS)):
        given, place = section.get(name), section.place / name
        if isinstance(given, Mapping):
            is_log, start, stop, count = _spacing(section.section(name), counted=True)
            with np.errstate(all="ignore"):
                axis = (np.geomspace if is_log else np.linspace)(start, stop, count)
        elif isinstance(given, list) and given:
            axis, is_log = np.array([place.number(value) for value in given]), False
        else:
            place.fail(f"expected a list of values, or a range like {{ linear = [0, 1, 50] }}, found {brief(given)}")
        if len(np.unique(_check_range(model, name, axis, place))) < len(axis):
            place.fail("a value stands twice")
        axes[name] = axis
        logarithmic |= {name} if is_log or (isinstance(given, list) and _looks_logarithmic(axis)) else set()
        if (size := math.prod(map(len, axes.values()))) > _limits.POINTS:
            section.place.fail(f"the grid has at least {size:,} points, and the limit is {_limits.POINTS:,}")
    return Points(axes, bool(axes), frozenset(logarithmic))


def point_list(columns: Mapping[str, Any], model: Model, place: Place) -> Points:
    section = normal_keys(Section(place, {str(name): columns[name] for name in columns})).allow(model.parameters)
    try:
        values = {name: np.array(section.get(name), dtype=np.float64, ndmin=1) for name in section}
    except (TypeError, ValueError):
        place.fail("every column must be a list of numbers")
    shapes = {column.shape for column in values.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not 0 < shape[0] <= _limits.AXIS_POINTS:
        place.fail(f"the columns must have one length, from 1 to {_limits.AXIS_POINTS:,}")
    values = {name: _check_range(model, name, column, place / name) for name, column in values.items()}
    return Points(
        values, False, frozenset(name for name, column in values.items() if 0 < column.min() < column.max() / 30)
    )


def read_points(text: str, file: str, model: Model) -> Points:
    return point_list(read_table(text, file, model.parameters), model, Place(file))


def read_design(section: Section, model: Model) -> Points:
    """A seeded space-filling design."""
    from scipy.stats import qmc

    section.allow(("method", "points", "seed", "ranges"))
    engine = {"sobol": qmc.Sobol, "latin_hypercube": qmc.LatinHypercube}
    method, count = section.choice("method", engine), section.integer("points", 1, _limits.AXIS_POINTS)
    ranges = normal_keys(section.section("ranges")).allow(model.parameters)
    if not 0 < len(ranges) * count <= 10 * _limits.AXIS_POINTS:
        ranges.place.fail(f"give at least one range, and at most {10 * _limits.AXIS_POINTS:,} values in all")
    spacings = {name: _spacing(entry, counted=False) for name, entry in ranges.sections()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that Sobol points are best in powers of two is in the manual
        unit = engine[method](len(ranges), rng=section.integer("seed", 0, 2**53, 0)).random(count)
    columns = {}
    for (name, (is_log, start, stop, _)), share in zip(spacings.items(), unit.T, strict=True):
        _check_range(model, name, np.array([start, stop]), ranges.place / name)
        columns[name] = start * (stop / start) ** share if is_log else start + (stop - start) * share
    return Points(columns, False, frozenset(name for name, spacing in spacings.items() if spacing[0]))


def on_boundary(labels: NDArray[Any]) -> NDArray[np.bool_]:
    """The cells of a grid that differ from a neighbour along any axis."""
    boundary = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        cells, marks = np.moveaxis(labels, axis, 0), np.moveaxis(boundary, axis, 0)
        differ = cells[1:] != cells[:-1]
        marks[1:] |= differ
        marks[:-1] |= differ
    return boundary
