"""What the diagnostics of a run say about the resolution that its model needs.

Errors shrink with the interval only once that resolves a life, its rates and the environment's modes. Until then,
coarser and finer runs can miss the same thing, and agree.
"""

import numpy as np

from sweep._arrays import Floats, Mask
from sweep._lowering.fineness import COARSER
from sweep._plan.settings import Settings
from sweep._simulate.outcome import Outcome

_FIRST_INTERVALS, _MOST_INTERVALS = 2**10, 2**20  # in the duration, where the interval is chosen
_IN_A_GENERATION = (32, 512)  # chosen intervals, at the least and at the most
_FEWEST_IN_A_GENERATION = 10  # of an interval that is given
_IN_THE_FIRST_STAGE, _IN_A_HUMP = 4, 8
_MOST_FOR_A_FEATURE = 8192  # intervals before a hump, or in a generation with a steep rate. Each keeps a cohort
_STEPS_IN_AN_INTERVAL = 4
_LONGEST_TURN = 0.7  # of a mode in one step, in radians or e-folds
_DAMPED = 0.05  # a mode that decays by this share of its size is stable whatever the steps


def first_interval(settings: Settings) -> float:
    return settings.cohort_interval or settings.duration / _FIRST_INTERVALS


def missed(run: Outcome, accuracy: float) -> Floats:
    """The culprit for a hump, a steep rate, a threshold or a tail that the run does not resolve; otherwise -1."""
    steepest = np.where(run["steepness"] > accuracy, run["steepest"], run["lost_in_a_tail"])
    return np.where(run["hump"] >= 0, run["hump"], steepest)


def misses_states(outcome: Outcome) -> Mask:
    """Whether something that matters lies between the classes or the nodes, or beyond them."""
    return np.asarray(((outcome["hump"] >= 0) & (outcome["hump_duration"] == 0)) | (outcome["lost_in_a_tail"] >= 0))


def step_for_modes(outcome: Outcome) -> Floats:
    """The step that the modes of the environment need, where they may have been damped by longer ones; else NaN."""
    modes, size = outcome.results["modes"], max(len(outcome.model.variables), 1)
    jacobians = np.nan_to_num(modes["jacobian"], posinf=0, neginf=0).reshape(*modes.shape, size, size)
    rates = np.linalg.eigvals(jacobians) if size > 1 else jacobians[..., 0]
    unresolved = (np.abs(rates) * modes["step"][..., None] > _LONGEST_TURN) & (rates.real > -_DAMPED * np.abs(rates))
    return np.asarray(_LONGEST_TURN / 2 / np.fmax.reduce(np.where(unresolved, np.abs(rates), np.nan), axis=(1, 2)))


def is_resolved(outcome: Outcome, accuracy: float) -> Mask:
    return np.asarray((missed(outcome, accuracy) < 0) & np.isnan(step_for_modes(outcome)))


@np.errstate(all="ignore")
def shorter_start(run: Outcome, rung: int, start: Floats, settings: Settings) -> Floats:
    """The interval of rung 0 with which to begin again, given what a run has shown; NaN where `start` will do.

    An interval that the user gave stands unless it falls far short.
    """
    used, generation = run["cohort_interval"] * COARSER**rung, run["generation"]
    for_life = np.clip(
        run["first_crossing"] / _IN_THE_FIRST_STAGE, generation / _IN_A_GENERATION[1], generation / _IN_A_GENERATION[0]
    )
    span = np.where(run["hump_age"] > 0, np.minimum(run["hump_age"], generation), generation)
    is_too_steep = (run["steepness"] > settings.accuracy) & (rung >= 0)
    for_features = np.where(is_too_steep, np.maximum(run["cohort_interval"] / 4, span / _MOST_FOR_A_FEATURE), np.nan)
    # A hump that the cohorts miss may hold all births, and then the generation time tells nothing.
    for_humps = run["hump_duration"] / _IN_A_HUMP
    for_humps[(run["hump"] < 0) | (run["hump_age"] >= _MOST_FOR_A_FEATURE * for_humps)] = np.nan
    needed = np.fmin(np.fmin(for_features, for_humps), step_for_modes(run) if rung >= 0 else np.nan)
    wanted = np.fmin(np.fmin(for_life, _STEPS_IN_AN_INTERVAL * run["mean_step"] * COARSER**rung), needed)
    # Fractions of the duration by powers of two do not follow the rounding errors of the run.
    chosen = settings.duration / np.minimum(2 ** np.ceil(np.log2(settings.duration / wanted)), _MOST_INTERVALS)
    is_given = start == settings.cohort_interval
    too_long = (rung <= 0) & np.where(is_given, generation < _FEWEST_IN_A_GENERATION * used, wanted < used / 2)
    return np.where((too_long | (needed < used)) & (chosen < np.minimum(used, start)), chosen, np.nan)
