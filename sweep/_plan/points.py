"""The points of a sweep. A grid is held as its axes and is never built whole."""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep import _limits
from sweep._arrays import Floats
from sweep._errors import suggestion
from sweep._language.expression import evaluator, leaf, leaves
from sweep._language.loader import check_value
from sweep._language.model import Model, Parameter
from sweep._language.names import normal_keys
from sweep._language.parser import normal_name
from sweep._language.spelling import resembled
from sweep._reading.columns import of_frame, refuse_totals, require_units
from sweep._reading.gaps import code_among
from sweep._reading.numbers import is_number
from sweep._reading.section import Place, Section, brief
from sweep._reading.table import Names, read_table

Region = tuple[slice, ...]

POINT = "point"
_AS_A_LABEL = 'to keep it as a label, put labels = ["{}"] in the sweep file'


@dataclass(frozen=True)
class Points:
    """The values of the swept parameters: the axes of a grid, or the columns of a list and any axes that cross it."""

    values: dict[str, Floats]
    is_grid: bool
    logarithmic: frozenset[str] = frozenset()
    labels: dict[str, list[str]] = field(default_factory=dict)  # the columns of text in a list
    crossed: tuple[str, ...] = ()  # the axes that follow the dimension of a list

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.values) if self.is_grid else (POINT, *self.crossed)

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = {self.dim_of(name): len(values) for name, values in self.values.items()}
        return tuple(lengths.get(dim, 1) for dim in self.dims)

    def dim_of(self, name: str) -> str:
        return name if self.is_grid or name in self.crossed else POINT

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def is_ordered(self, name: str) -> bool:
        return len(set(np.sign(np.diff(self.values[name])))) <= 1

    def within(self, region: Region) -> dict[str, Floats]:
        """The parameters of the points in a region, flattened."""
        ranges = (np.arange(*part.indices(length)) for part, length in zip(region, self.shape, strict=True))
        indices = dict(zip(self.dims, np.meshgrid(*ranges, indexing="ij"), strict=True))
        return {name: values[indices[self.dim_of(name)].ravel()] for name, values in self.values.items()}

    def extremes(self, most: int) -> list[dict[str, float]]:
        """Up to `most` points: a grid's corners, at each point of a short list or at those that bound a long one."""
        ends = {
            dim: {
                int(end(x))
                for name, x in self.values.items()
                if self.dim_of(name) == dim
                for end in (np.argmin, np.argmax)
            }
            for dim in self.dims
        }
        if not self.is_grid and self.shape[0] <= most >> len(self.crossed):
            ends[POINT] = set(range(self.shape[0]))
        corners = list(itertools.product(*map(sorted, ends.values())))
        spread = np.linspace(0, len(corners) - 1, min(most, len(corners))).round().astype(int)
        indices = (dict(zip(self.dims, corners[k], strict=True)) for k in spread)
        return [{name: float(x[at[self.dim_of(name)]]) for name, x in self.values.items()} for at in indices]

    def at(self, name: str, position: NDArray[Any]) -> Floats:
        """The values of a grid's axis at fractional indices, in the axis' own scale."""
        axis, indices = self.values[name], np.arange(len(self.values[name]))
        if name not in self.logarithmic:
            return np.asarray(np.interp(position, indices, axis))
        between = np.exp(np.interp(position, indices, np.log(axis)))
        return np.asarray(np.where(position % 1 == 0, axis[position.astype(int)], between))


@dataclass(frozen=True)
class Tied:
    """The values of a parameter that is an expression of others, along the dimensions in which they vary."""

    parameter: Parameter
    dims: tuple[str, ...]
    values: Floats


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


def _check_range(parameter: Parameter, values: Floats, place: Place) -> Floats:
    if not np.isfinite(values).all():
        place.fail("the values must be finite")
    for value in (values.min(), values.max()):
        check_value(parameter, value, place)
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
        if len(np.unique(_check_range(model.parameters[name], axis, place))) < len(axis):
            place.fail("a value stands twice")
        axes[name] = axis
        logarithmic |= {name} if is_log or (isinstance(given, list) and _looks_logarithmic(axis)) else set()
        if (size := math.prod(map(len, axes.values()))) > _limits.POINTS:
            section.place.fail(f"the grid has at least {size:,} points, and the limit is {_limits.POINTS:,}")
    return Points(axes, bool(axes), frozenset(logarithmic))


def _label_names(columns: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Under names that a store can hold."""
    labels: dict[str, list[str]] = {}
    for title, column in columns.items():
        name = re.sub(r"\W+", "_", normal_name(title)).strip("_")[: _limits.NAME_CHARACTERS] or "label"
        while name in labels:
            name += "_"
        labels[name] = column
    return labels


def _refuse_code(parameter: Parameter, values: Floats, row_place: Callable[[int], Place]) -> None:
    """A positive value like 9999 is a usual way to say "never"."""
    if parameter.low == -math.inf and (code := code_among(values[values < 0].tolist(), only_negative=True)):
        row_place(int(values.argmin())).fail(
            f"{code:g} looks like a code for a missing {parameter.name}; delete the row, or, if it is a value, "
            f"write min = {code:g} in the model's parameters.{parameter.name}"
        )


def _refuse_misspelt(labels: Mapping[str, list[str]], unlisted: Collection[str], place: Place) -> None:
    """Some text among the numbers of a misspelt parameter must not turn it into a label."""
    for title, column in labels.items():
        if (meant := resembled(title, unlisted)) and any(map(is_number, column)):
            (place / title).fail(f"unknown column; did you mean '{meant[0]}'? ({_AS_A_LABEL.format(title[:60])})")


def _listed(
    section: Section,
    labels: Mapping[str, list[str]],
    model: Model,
    titles: Collection[str],
    row_place: Callable[[int], Place],
) -> Points:
    """The labels among the `titles` are the ones that the sweep declares."""
    place, section = section.place, normal_keys(section).allow(model.parameters)
    try:
        values = {name: np.array(section.get(name), dtype=np.float64, ndmin=1) for name in section}
    except (TypeError, ValueError):
        place.fail("every column of a parameter must be a list of numbers")
    if not values:
        place.fail("no column names a parameter")
    shapes = {column.shape for column in values.values()} | {(len(column),) for column in labels.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not 0 < shape[0] <= _limits.AXIS_POINTS:
        place.fail(f"the columns must have one length, from 1 to {_limits.AXIS_POINTS:,}")
    values = {name: _check_range(model.parameters[name], column, place / name) for name, column in values.items()}
    for name, column in values.items():
        _refuse_code(model.parameters[name], column, row_place)
    refuse_totals(values, labels, row_place)
    undeclared = {title: column for title, column in labels.items() if title not in titles}
    _refuse_misspelt(undeclared, [name for name in model.parameters if name not in values], place)
    logarithmic = frozenset(name for name, column in values.items() if 0 < column.min() < column.max() / 30)
    return Points(values, False, logarithmic, _label_names(labels))


def declared_labels(root: Section, model: Model) -> list[str]:
    """The columns of a list that are labels whatever they hold."""
    titles, place = root.get("labels", []), root.place / "labels"
    if not (isinstance(titles, list) and all(isinstance(title, str) for title in titles)):
        place.fail(f'expected a list of columns, like ["site"], found {brief(titles)}')
    if titles and "points" not in root:
        place.fail("these are columns of `points`, and the sweep has none")
    for title in (title for title in titles if normal_name(title) in model.parameters):
        place.fail(f"'{title}' is a parameter, so it cannot be a label")
    return list(titles)


def _require_labels(titles: Sequence[str], found: Collection[str], header: Collection[str], place: Place) -> None:
    for title in (title for title in titles if title not in found):
        place.fail(f"there is no column '{title[:60]}', which `labels` names{suggestion(title, header)}")


def _as_label(cell: Any) -> str:
    if isinstance(cell, float):  # as a data frame holds whole numbers with gaps
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    return "" if cell is None or str(cell) in ("<NA>", "NaT") else str(cell)


def _may_be_a_number(cell: Any) -> bool:
    return is_number(cell) if isinstance(cell, str) else isinstance(cell, Number) or not _as_label(cell)


def point_list(columns: Mapping[str, Any], model: Model, place: Place, titles: Sequence[str] = ()) -> Points:
    """A column of text is a label, unless it has a parameter's name. So are those among the `titles`."""
    numbers, labels = of_frame(columns, place), {}
    _require_labels(titles, numbers, numbers, place)
    for title, (known, units) in zip(list(numbers), Names(model.parameters).of(list(numbers)), strict=False):
        if known and units and title not in titles:
            require_units(units, model.parameters[known].units, place / title, f"parameters.{known}")
            numbers[known] = numbers.pop(title)
    if POINT not in (*model.parameters, *titles) and np.asarray(numbers.get(POINT, "")).dtype.kind in "iu":
        del numbers[POINT]  # the rows of an earlier list
    for name in [name for name in numbers if normal_name(name) not in model.parameters]:
        cells = np.array(numbers[name], dtype=object, ndmin=1).tolist()
        if name not in titles and all(map(_may_be_a_number, cells)):
            (place / name).fail(f"unknown key{suggestion(name, model.parameters)} ({_AS_A_LABEL.format(name[:60])})")
        labels[name] = [cell if isinstance(cell, str) else _as_label(cell) for cell in cells]
        del numbers[name]
    return _listed(Section(place, numbers), labels, model, titles, lambda row: place / row)


def read_points(text: str, file: str, model: Model, titles: Sequence[str] = ()) -> Points:
    columns = read_table(text, file, [*model.parameters, *titles], as_text=titles, remedy=_AS_A_LABEL)
    _require_labels(titles, columns.texts, columns.header, Place(file))
    for name in columns.units.keys() & columns.keys():
        require_units(columns.units[name], model.parameters[name].units, Place(file, name), f"parameters.{name}")
    section = Section(Place(file), columns)
    return _listed(section, columns.texts, model, titles, lambda row: Place(file, f"line {columns.lines[row]}"))


def cross(listed: Points, grid: Points, place: Place) -> Points:
    """Each point of a list at each cell of a grid, which stands at `place`."""
    for name in grid.values:
        if name in listed.values:
            (place / name).fail("this parameter is in the list of points too")
    if (size := listed.size * grid.size) > _limits.POINTS:
        place.fail(f"with the list, there are {size:,} points, and the limit is {_limits.POINTS:,}")
    logarithmic = listed.logarithmic | grid.logarithmic
    return replace(listed, values=listed.values | grid.values, logarithmic=logarithmic, crossed=tuple(grid.values))


def tied_values(model: Model, fixed: Mapping[str, float], points: Points, place: Place) -> dict[str, Tied]:
    """The dimensions and the checked values of each parameter that is an expression, at `place`, of others."""
    found = {}
    for parameter, expr in model.formulas:
        swept = [node.value for node in leaves([expr], "parameter") if node.value in points.values]
        shape = {dim: n for dim, n in zip(points.dims, points.shape, strict=True) if dim in map(points.dim_of, swept)}
        if math.prod(shape.values()) > _limits.AXIS_POINTS:
            (place / parameter.name).fail(f"this would take more than {_limits.AXIS_POINTS:,} different values")
        given: dict[str, Any] = dict(fixed)
        for name in swept:
            given[name] = points.values[name].reshape([-1 if dim == points.dim_of(name) else 1 for dim in shape])
        (values,) = evaluator([expr])({leaf("parameter", name): value for name, value in given.items()})
        values = _check_range(parameter, np.asarray(values, float), place / parameter.name)
        found[parameter.name] = Tied(parameter, tuple(shape), values)
    return found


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
        _check_range(model.parameters[name], np.array([start, stop]), ranges.place / name)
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
