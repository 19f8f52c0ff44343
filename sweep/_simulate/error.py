"""The error of a run, from its differences to the coarser runs before it."""

import numpy as np

from sweep._arrays import Floats, Mask
from sweep._flags import Answer, Regime
from sweep._lowering.fineness import COARSER
from sweep._simulate.outcome import Outcome

# Errors scatter about their order with where thresholds fall between cohorts. Roache's 1.25 let some through.
_SAFETY = 1.5
# Two runs show no order, and may agree by chance. A factor of 5.5 let one of 5,000 random points through, 1.1% off.
_WITHOUT_AN_ORDER = 8
_SIGN_SAFETY = 2  # a quantity whose sign decides the regime must exceed its own error this many times


@np.errstate(all="ignore")
def discretisation_error(latest: Floats, earlier: Floats) -> Floats:
    """The grid convergence index (Roache 1994, doi:10.1115/1.2910291) of the worst quantity of each run.

    Each argument has a row for each run, with the signed relative differences of its quantities: `latest` from its
    witness, and `earlier` from that to the witness's own, or NaN if there is none. If errors go as the interval to the
    power p, the ratio of the two is r^p, with r that of the intervals, and the run's error is `latest` / (r^p - 1).
    An observed order above the method's 2 counts as that. Below 1 or above 4, the differences follow no order. The
    error is then taken to be of first order, and at least the difference that second order would have left.
    """
    ratio, own, foreseen = earlier / latest, np.abs(latest), np.abs(earlier) / COARSER**2
    index = _SAFETY * np.where(
        (ratio >= COARSER) & (ratio < COARSER**4),
        np.maximum(own, foreseen) / (np.minimum(ratio, COARSER**2) - 1),
        np.maximum(own / (COARSER - 1), foreseen),
    )
    return np.asarray(np.where(np.isnan(earlier), _WITHOUT_AN_ORDER * own, index).max(axis=1))


def least_error(latest: Floats) -> Floats:
    """What the index would be at the method's order."""
    return np.asarray(_SAFETY * np.abs(latest).max(axis=1) / (COARSER**2 - 1))


@np.errstate(all="ignore")
def swing(run: Outcome) -> Floats:
    """The largest relative range of an output that is no rate of births or of crossings."""
    smooth = [output.kind != "births" and output.name not in run.model.fluxes for output in run.model.outputs]
    low, high = run.of_outputs("min")[:, smooth], run.of_outputs("max")[:, smooth]
    return np.asarray(np.fmax.reduce((high - low) / np.maximum(np.abs(low), np.abs(high)), axis=1))


def _margins(run: Outcome) -> Floats:
    """Columns of positive quantities that pass through zero where the verdict changes; NaN where there is none."""
    species = [output.name in run.model.species for output in run.model.outputs]
    rate, regime = run.of_outputs("growth_rate")[:, species], run["regime"]
    decline = np.where(run.of_outputs("persists")[:, species] == Answer.no, -rate, np.nan)
    growth = np.where(regime == Regime.unbounded, np.fmax.reduce(rate, axis=1, initial=0), np.nan)
    # Past a Hopf point, it is the square of the swing that grows linearly.
    amplitude = np.where((regime == Regime.cycles) | (regime == Regime.irregular), swing(run) ** 2, np.nan)
    # A run that stops near rest reports the rate of its way in. Toward a fold of cycles, its square falls linearly.
    near, margin = run["is_near_rest"] != 0, run["margin"]
    return np.column_stack([decline, growth, amplitude, *np.where([near, ~near], [margin**2, margin], np.nan)])


@np.errstate(all="ignore")
def is_near_an_edge(run: Outcome, witness: Outcome) -> Mask:
    """Two runs can agree on a wrong sign, if the finer is much the nearer to zero."""
    own, other = _margins(run), _margins(witness)
    return np.asarray(np.any((own > 0) & (_SIGN_SAFETY * (other - own) / (COARSER**2 - 1) > own), axis=1))
