"""The rightmost root of a steady state's characteristic function, the determinant of its linearised balance.

The turns of that function around a box count the roots within. A rational fit to the same samples says where they are
(AAA; Nakatsukasa et al. 2018, doi:10.1137/16M1106122). A root is the rightmost once a box just to its right is empty.
"""

import contextlib
import warnings

import numpy as np
from numpy.typing import NDArray

from sweep._arrays import Floats
from sweep._errors import UnsolvedError
from sweep._flags import TheoryStatus
from sweep._theory.mesh.balance import Balance, Detail, System
from sweep._theory.mesh.lattice import FINE
from sweep._theory.mesh.newton import Solution, magnitudes, own_terms, variables
from sweep._theory.mesh.state import State

Complexes = NDArray[np.complex128]

# The fit only gives guesses, and each is checked.
warnings.filterwarnings("ignore", "AAA failed to converge|.* Froissart doublets", RuntimeWarning)

_HIGHEST = 30  # frequency, in radians over a mean leg
_TURN_BETWEEN_POINTS = 0.6  # of a leg, in radians at that frequency
_SPACING, _MOST_SAMPLES = 0.7, 120  # on a line at first: radians over the longest mean leg
_WIDE_TURN, _MOST_HALVINGS = 1.0, 16  # between two samples, in radians
_MOST_LINES, _MOST_GUESSES, _MOST_SECANTS = 7, 30, 12
_MARGIN = 0.05  # of a root's real part, by which the empty box keeps clear of it
_SMALL = 0.2  # of the function at a root, as a share of its value nearby
_LOCATED, _SAME = 1e-5, 1e-3  # shares of the size of a root, or of the slowest frequency


class _Characteristic:
    """Scaled to be near 1 at high frequencies, and without the zero root of each conserved number."""

    def __init__(self, system: System, at: State, found: Solution, detail: Detail, highest: float) -> None:
        self._balance, self._highest = Balance(system, at, detail=detail), highest
        self._own, self._variables = own_terms(system, at, found.holds, {}), variables(system, at)
        self._scales, self._conserved, self._offset = magnitudes(system, at), len(found.holds), 0.0
        self._offset = self.logarithm(complex(highest)).real

    def logarithm(self, exponent: complex) -> complex:
        matrix = self._balance.response(exponent) - np.diag(self._own)
        matrix[self._variables, self._variables] -= exponent
        sign, size = np.linalg.slogdet(matrix * self._scales / self._scales[:, None])
        trend = (self._conserved - len(self._variables)) * np.log(exponent + 2 * self._highest)
        return complex(np.log(sign) + size - self._offset + trend - self._conserved * np.log(exponent or 1))

    def root_near(self, guess: complex, scale: float) -> complex | None:
        """By the secant method."""
        old, new = guess + _MARGIN * scale, guess
        old_value = first = self.logarithm(old)
        for _ in range(_MOST_SECANTS):
            value = self.logarithm(new)
            step = (new - old) / (1 - np.exp(old_value - value))
            old, old_value, new = new, value, complex(new - step)
            if not abs(new - guess) < self._highest / 4:
                return None
            # A short step also follows a huge value; a root has a small one.
            if abs(step) < _LOCATED * (abs(new) + scale) and (value - first).real < np.log(_SMALL):
                return complex(new.real, abs(new.imag) if abs(new.imag) > _SAME * scale else 0)
        return None

    def fast_roots(self) -> Complexes:
        """Those beyond the box, where the environment is too fast for the individuals to follow."""
        matrix = (self._balance.response(None) - np.diag(self._own)) * self._scales / self._scales[:, None]
        own, rest = np.array(self._variables, np.intp), np.setdiff1d(np.arange(len(matrix)), self._variables)
        through = matrix[np.ix_(own, rest)] @ np.linalg.solve(matrix[np.ix_(rest, rest)], matrix[np.ix_(rest, own)])
        roots = np.linalg.eigvals(matrix[np.ix_(own, own)] - through)
        return np.asarray(roots[(roots.imag > self._highest) | (roots.real > self._highest)], complex)


def _scan(function: _Characteristic, line: float, highest: float, slowest: float) -> tuple[int, Complexes]:
    """The number of roots in the box to the right of a line, and guesses of those near the line."""
    from scipy.interpolate import AAA

    up = line + 1j * np.linspace(0, highest, min(int(highest / (_SPACING * slowest)), _MOST_SAMPLES))
    around = [*np.linspace(line, highest, 5)[1:] + 1j * highest, *highest + 1j * np.linspace(highest, 0, 4)[1:]]
    path = np.array([*up, *around])
    values = np.array([function.logarithm(complex(x)) for x in path])
    for _ in range(_MOST_HALVINGS):
        turns = np.angle(np.exp(1j * np.diff(values.imag)))
        if not np.isfinite(values).all():
            break
        if not len(wide := np.flatnonzero(np.hypot(turns, np.diff(values.real) / 2) > _WIDE_TURN)):
            near = path.real == line
            x, y = path[near], np.exp(values[near] - values[near].real.max())
            fit = AAA(np.append(x, x[1:].conj()), np.append(y, y[1:].conj()), rtol=_LOCATED, max_terms=50)
            return round(-turns.sum() / np.pi), fit.roots()
        more = (path[wide] + path[wide + 1]) / 2
        path = np.insert(path, wide + 1, more)
        values = np.insert(values, wide + 1, [function.logarithm(complex(x)) for x in more])
    raise UnsolvedError


class _Finder:
    def __init__(self, system: System, found: Solution) -> None:
        self._system, self._found = system, found
        times, arrivals = found.balance.leg_times()
        if not len(times):
            raise UnsolvedError
        self._highest, self._slowest = _HIGHEST * np.average(1 / times, weights=arrivals), 1 / times.max()
        self._half = found.balance.relaid(FINE / 2)

    def _function(self, at: State, reach: float, frequency: float) -> _Characteristic:
        detail = Detail(min(reach, 0), _TURN_BETWEEN_POINTS / frequency)
        return _Characteristic(self._system, at, self._found, detail, self._highest)

    def _polished(self, guess: complex) -> complex:
        frequency = max(8 * abs(guess), self._highest / 2)
        function = self._function(self._found.state, guess.real, frequency)
        root = function.root_near(guess, self._slowest)
        if root is None or abs(root - guess) > self._slowest + _MARGIN * abs(guess):
            raise UnsolvedError
        return root + (root - guess) / 3 if root.imag else root  # a mesh damps waves, by the square of its cells

    def _best(self, function: _Characteristic, guesses: Complexes, line: float, bounds: Floats) -> complex | None:
        """The rightmost root between the bounds that is no artefact: of the fit, or of where the legs were cut off."""
        guesses = guesses.real + 1j * np.abs(guesses.imag)
        guesses = guesses[(bounds[0] < guesses.real) & (guesses.real < bounds[1]) & (guesses.imag < self._highest)]
        for guess in map(complex, guesses[np.argsort(-guesses.real)][:_MOST_GUESSES]):
            aside = complex(max(line, guess.real + _MARGIN * self._slowest), guess.imag)
            if not (function.logarithm(guess) - function.logarithm(aside)).real < np.log(_SMALL):
                continue
            root = function.root_near(guess, self._slowest)
            if root is None or root.real < bounds[0] or (self._found.holds and abs(root) < _MARGIN * self._slowest):
                continue
            with contextlib.suppress(UnsolvedError):
                self._function(self._half, root.real, self._slowest)
                return root
        return None

    def rightmost(self) -> tuple[complex, TheoryStatus]:
        line = _MARGIN * self._slowest if self._found.holds else 0
        clear, crowded, best = np.inf, -np.inf, None  # no root lies right of `clear`, and some do of `crowded`
        fast = self._function(self._half, 0, self._slowest).fast_roots()
        for _ in range(_MOST_LINES):
            try:
                function = self._function(self._half, line, self._highest)
                count, guesses = _scan(function, line, self._highest, self._slowest)
            except UnsolvedError:
                if clear == np.inf:  # it may have hit a root
                    line += _MARGIN * self._slowest
                else:
                    crowded, line = line, (line + clear) / 2
                continue
            clear, crowded = (line, crowded) if count == 0 else (clear, line)
            if best is None or best.real < crowded:
                best = self._best(function, guesses, line, np.array([crowded, min(clear, self._highest)]))
            if best is None:
                step = max(self._slowest, abs(line))
                line = line + step if clear == np.inf else max((clear + crowded) / 2, line - step)
                continue
            line = best.real + _MARGIN * max(abs(best.real), _MARGIN * self._slowest)
            if clear <= line or count == 1 + (best.imag > 0):
                with contextlib.suppress(UnsolvedError):
                    return max([self._polished(best), *fast], key=np.real), TheoryStatus.solved
                break
        if len(fast) and fast.real.max() >= clear:
            return max(fast, key=np.real), TheoryStatus.solved
        if clear < 0:
            return complex(clear, np.nan), TheoryStatus.eigenvalue_is_bound
        raise UnsolvedError


def rightmost_root(system: System, found: Solution) -> tuple[complex, TheoryStatus]:
    try:
        return _Finder(system, found).rightmost()
    except (UnsolvedError, np.linalg.LinAlgError):
        return complex(np.nan, np.nan), TheoryStatus.eigenvalue_not_found
