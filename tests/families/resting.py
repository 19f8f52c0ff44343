"""Whether each run that came to rest did so on a stable state that the theory lists."""

from dataclasses import dataclass

import numpy as np

from sweep import _api
from sweep._lowering.coverage import is_forced
from tests.families.judging import BASIC, draw, model
from tests.support import run, simulation_alone, theory, words

SAME = 0.02  # twice the accuracy of a run
UNFORCED = [
    structure
    for family in BASIC.values()
    for structure in family.STRUCTURES
    if not is_forced(_api.load({"model": model(structure), "run": {"duration": 1}}, {}).model)
]


@dataclass(frozen=True)
class Tally:
    points: int
    at_rest: int
    unsolved: list  # the statuses of those points
    unexplained: list  # the indices of the runs at rest


def tally(source, store, **options):
    with simulation_alone():
        run(source, store, **options)
    found = theory(source, store, **options).load()
    matches = found.eigenvalue_real_all < 0
    for name in found.attrs["outputs"].split():
        means, states = found[f"{name}_mean"], found[f"{name}_steady_all"]
        matches = matches & (abs(states - means) <= SAME * abs(means) + 1e-9 * abs(states).max("steady_state"))
    at_rest = np.array(words(found.regime)) == "equilibrium"
    unsolved = [x for x in np.ravel(words(found.theory_status)) if x not in ("solved", "eigenvalue_is_bound")]
    unexplained = np.argwhere(at_rest & ~matches.any("steady_state").values).tolist()
    return Tally(at_rest.size, int(at_rest.sum()), unsolved, unexplained)


def tally_drawn(structure, store, index, size):
    return tally({"model": model(structure)} | draw(structure, 0, index, size).sweep, store)
