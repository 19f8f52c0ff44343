"""What is missing from a record: values that are codes for a gap, and gaps that are too long to bridge."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

_NINES = re.compile(r"-?99+\.(0|9+)|-9\.99+")
_OTHER_CODES = (-999.25, -6999, -7777, -8888, 7777, 8888, -32767, -32768, 32767, 65535)
_FILL_VALUES = 1e20  # and beyond, as NetCDF and GRIB files have them
# A code is a value if another value comes within this share of it. Measurements are more often 999 than -999.
_NEAR_A_NEGATIVE_CODE, _NEAR_A_POSITIVE_CODE = 0.1, 0.5

_FAR_BELOW = 10  # times the largest value. In a record that is otherwise positive, any such whole number is a code

_FEW_KNOTS = 30  # so many rows may be a profile that was drawn, and not measured
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 12, 5  # the intervals around a gap that show the spacing there
_UNEVEN = 3  # the ratio of their quartiles, beyond which they show none
_LONG = 10  # spacings
# Fewer spacings are long if they are this share of the whole table. A value that is held is worse than a line.
_LARGE_SHARE, _LONG_IF_BRIDGED, _LONG_IF_HELD = 0.1, 5, 3


def _looks_like_a_code(value: float) -> bool:
    value = float(f"{value:.7g}")  # as it was before single precision
    return abs(value) >= _FILL_VALUES or value in _OTHER_CODES or bool(_NINES.fullmatch(repr(value)))


def code_among(values: Iterable[float], *, only_negative: bool = False) -> float | None:
    """A value like -999 that lies far beyond all others."""
    column = list(map(float, values))
    ends = (min(column, default=0.0),) if only_negative else (min(column), max(column))
    rest = [value for value in column if value != ends[0]]
    if ends[0] < -99 and ends[0].is_integer() and rest and 0 < min(rest) <= max(rest) < -ends[0] / _FAR_BELOW:
        return ends[0]
    if not any(map(_looks_like_a_code, ends)):
        return None
    others = [value for value in set(column) if not _looks_like_a_code(value)]
    low, high = ends[0], ends[-1]
    is_below = min(others, default=0) > low * (1 - _NEAR_A_NEGATIVE_CODE)
    if low < 0 and _looks_like_a_code(low) and is_below and (others or low > -_FILL_VALUES):
        return low
    # A pulse, or a profile of few knots, may well rise to 99 per cent.
    is_percentage = high < 100 and not (any(others) and len(column) > _FEWEST_NEIGHBOURS)
    is_above = max(others, default=high) < high * (1 - _NEAR_A_POSITIVE_CODE)
    return high if high > 0 and _looks_like_a_code(high) and is_above and not (only_negative or is_percentage) else None


def _quartiles(intervals: Sequence[float]) -> tuple[float, float]:
    ordered = sorted(intervals)
    return ordered[len(ordered) // 4], ordered[len(ordered) * 3 // 4]


def _is_long(length: float, spacing: float, span: float, least: float) -> bool:
    return length > (least if length > _LARGE_SHARE * span else _LONG) * spacing * (1 + 1e-6)


class Knots:
    """The times and values of a table, which may be a record that was measured or a profile that was drawn."""

    def __init__(self, times: Sequence[float], values: Sequence[float]) -> None:
        self._times, self._values = times, values
        self._intervals = [later - earlier for earlier, later in pairwise(times)]
        self._are_few = len(times) <= _FEW_KNOTS
        rests = (length for length, ends in zip(self._intervals, pairwise(values), strict=True) if not any(ends))
        self._shortest_rest = min(rests, default=math.inf)

    def _lists_zeros(self, spacing: float) -> bool:
        """A record of rain has a row for each dry day. A profile has none between its pulses."""
        return self._shortest_rest <= _UNEVEN * spacing

    def _around(self, row: int) -> list[float]:
        first = max(0, min(row - _NEIGHBOURS // 2, len(self._intervals) - _NEIGHBOURS - 1))
        return self._intervals[first:row] + self._intervals[row + 1 : first + _NEIGHBOURS + 1]

    def long_gaps(self, blank: Collection[int], *, is_periodic: bool) -> Iterator[tuple[int, float]]:
        """The intervals, by their first row, that are many times the spacing around them; each with that spacing.

        Those in `blank` hold rows without a value. Any other may be a flat stretch or a ramp of a profile.
        """
        shortest, span = min(self._intervals), self._times[-1] - self._times[0]
        for row, length in enumerate(self._intervals):
            if length <= _LONG_IF_BRIDGED * shortest:
                continue
            around, ends = self._around(row), self._values[row : row + 2]
            least, spacing = _quartiles(around)
            is_even = spacing <= _UNEVEN * least
            if row in blank:
                is_record = is_even or not self._are_few
            elif self._are_few:  # a profile rests at 0, and its first and last knots only extend it
                is_inside = is_periodic or 0 < row < len(self._intervals) - 1
                is_record = is_even and is_inside and len(around) >= _FEWEST_NEIGHBOURS and all(ends)
            else:
                is_record = ends[0] != ends[1] or (is_even and (any(ends) or self._lists_zeros(spacing)))
            if is_record and _is_long(length, spacing, span, _LONG_IF_BRIDGED):
                yield row, spacing

    def late_start(self, *, is_blank: bool) -> float | None:
        """The spacing, if the first time is many times that. `is_blank` says that rows without a value precede it."""
        spacing = max(self._intervals) if self._are_few else _quartiles(self._intervals[:_NEIGHBOURS])[1]
        may_be_drawn = self._are_few or not (self._values[-1] or self._lists_zeros(spacing))
        if self._values[0] == 0 and may_be_drawn and not is_blank:  # a profile rests at 0 until it begins
            return None
        return spacing if _is_long(self._times[0], spacing, self._times[-1], _LONG_IF_HELD) else None
