"""The codes in a store. Their numbers are part of the format: add at the end, never reorder."""

from enum import IntEnum
from typing import Any

from numpy.typing import NDArray

from sweep._arrays import Mask


class Regime(IntEnum):
    pending = 0
    extinction = 1
    equilibrium = 2
    cycles = 3
    irregular = 4
    unbounded = 5
    undecided = 6
    failed = 7


def is_decided(regime: NDArray[Any]) -> Mask:
    return (regime > Regime.pending) & (regime < Regime.undecided)


class Reason(IntEnum):
    none = 0
    converged = 1
    time_limit = 2
    died_out = 3
    overflow = 4
    underflow = 5
    not_finite = 6
    step_too_small = 7
    step_budget = 8
    too_many_cohorts = 9
    negative_rate = 10
    no_solution = 11
    bad_schedule = 12
    no_steady_state = 13
    unconfirmed = 14
    theory_failed = 15
    out_of_range = 16


class TheoryStatus(IntEnum):
    pending = 0
    solved = 1
    eigenvalue_is_bound = 2
    eigenvalue_not_found = 3
    not_converged = 4
    birth_states_differ = 5
    incomplete = 6
    no_provision = 7


class Boundary(IntEnum):
    existence = 1
    hopf = 2
    fold = 3


class Singular(IntEnum):
    none = 0
    css = 1
    branching = 2
    repeller = 3
    garden_of_eden = 4
    degenerate = 5


class Answer(IntEnum):
    unknown = -1
    no = 0
    yes = 1


FORCED = "theory_is_forced"  # the attribute of a store whose theory has looked for no steady states

# What to do about cells that are undecided or have failed.
ADVICE = {
    Reason.time_limit: "the run had not settled when its time was up; raise [run] duration",
    Reason.unconfirmed: "raise [run] retries or accuracy; if a rate is named, shorten cohort_interval or raise classes",
    Reason.underflow: "a species came back from below 1e-250, and how far below is not known",
    Reason.not_finite: "a rate became NaN or infinite; look for a division by zero, or a log or sqrt of a negative",
    Reason.step_too_small: "no step was short enough; a variable may blow up in finite time",
    Reason.step_budget: "the run needed too many steps; raise [run] steps_per_interval",
    Reason.too_many_cohorts: "raise [run] max_cohorts or the cohort interval",
    Reason.negative_rate: "a birth rate, a jump's rate or a number became negative; if 0 is meant, write max(..., 0)",
    Reason.no_solution: "an implicit equation has no root near its last value; give it min and max",
    Reason.out_of_range: (
        "a probability must lie within 0 and 1, a variance or a number of daughters not below 0, a mother within a "
        "provision's `range`, and an arrival within the ends of a state that diffuses"
    ),
    Reason.bad_schedule: "an event's `every` is not positive, or its `first` is negative",
}
