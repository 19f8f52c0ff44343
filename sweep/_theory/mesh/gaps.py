"""The parts of the state space that a mesh does not sample, and in which a rate could have a hump unseen.

They are given as lines, each by its two ends. A line spans two gaps, so that a hump at a node lies within one too.
"""

from dataclasses import replace

import numpy as np

from sweep._arrays import Floats, Indices
from sweep._backends.theory import HumpSearch, Trajectories
from sweep._errors import UnsolvedError
from sweep._language.expression import walk
from sweep._lowering.network import Course, Pool
from sweep._theory.mesh.sample import Sample, Scene, felt_table
from sweep._theory.mesh.state import State

_MOST_ORIGINS = 256  # states in which the draws of a population are searched for humps


def between_points(points: Floats) -> Floats:
    return np.stack([points[:-2], points[2:]], axis=1)


def _travel(found: Trajectories, starts: Floats) -> Floats:
    """How far from its start each state is, on average over each leg."""
    time = found.weight * np.exp(-found.hazard)
    sums = [np.bincount(found.leg, time * way, len(starts)) for way in np.abs(found.states - starts[found.leg]).T]
    return np.asarray(np.column_stack(sums) / np.bincount(found.leg, time, len(starts))[:, None])


def _pairs(starts: Floats, legs: Indices, axes: list[int]) -> list[Indices]:
    """Of the legs of one lattice: those that are two apart along an axis."""
    pairs = []
    for axis in axes:
        others = starts[:, [k for k in axes if k != axis]]
        order = legs[np.lexsort([starts[legs, axis], *others[legs].T])]
        first, last = order[:-2], order[2:]
        pairs.append(np.column_stack([first, last])[(others[first] == others[last]).all(axis=1)])
    return pairs


def between_legs(pools: dict[int, tuple[Pool, int]], states: list[str], starts: Floats, found: Trajectories) -> Floats:
    """Where the legs do not get across by themselves. `pools` has those that they start from, and how many."""
    starts = starts[:, : len(states)]
    legs = dict(zip(pools, np.split(np.arange(len(starts)), np.cumsum([n for _, n in pools.values()])), strict=False))
    pairs = [np.empty((0, 2), np.intp)]
    for k, (pool, _) in pools.items():
        pairs += _pairs(starts, legs[k], [states.index(key) for key in pool.axes])
        for back in pool.neighbours:
            if k - 2 * back in pools and k - back in pools and back in pools[k - back][0].neighbours:
                pairs.append(np.array([[legs[k - 2 * back][0], legs[k][0]]]))
    first, last = np.concatenate(pairs).T
    is_open = 2 * _travel(found, starts)[first] < np.abs(starts[last] - starts[first])
    return np.stack([starts[first], np.where(is_open, starts[last], starts[first])], axis=1)


def along_legs(found: Trajectories) -> Floats:
    return np.asarray(between_points(found.states)[found.leg[:-2] == found.leg[2:]])


def _cover(spans: Floats) -> Floats:
    """A few of these intervals, which cover all. Each is the one that reaches furthest from where the last ended."""
    spans = np.sort(spans[np.isfinite(spans).all(axis=1)], axis=1)
    spans = spans[np.argsort(spans[:, 0])]
    spans = spans[spans[:, 1] > np.append(-np.inf, np.maximum.accumulate(spans[:, 1]))[:-1]]
    following, kept, k = np.searchsorted(spans[:, 0], spans[:, 1]) - 1, [], 0
    while k < len(spans):
        kept.append(k)
        k = max(following[k], k + 1)
    return spans[kept]


def between_keys(own: Floats, knots: Floats, widths: Floats) -> Floats:
    """Of a kernel. `own` has the individuals' keys at the ends of lines; the others' lie in tents around the knots."""
    own, tents = _cover(own), knots[:, None] + widths[:, None] * [-1, 1]
    pairs = [(own[:, None], knots[:, None]), (np.unique(own)[:, None, None], tents)]
    return np.concatenate([np.stack(np.broadcast_arrays(*pair), axis=-1).reshape(-1, 2, 2) for pair in pairs])


def refuse_humps(search: HumpSearch, course: Course, scene: Scene, at: State, gaps: Floats, lines: Floats) -> None:
    """Rates are searched in the `gaps` that no leg crosses, and kernels and draws on all `lines` between points."""
    found = search.in_rates(gaps) or search.in_draws(lines[:: len(lines) // _MOST_ORIGINS + 1, 0])
    for k, (feeling, felt) in enumerate(zip(course.life.feelings, course.felt, strict=True)):
        if feeling.kernel and not found:
            read = set(walk([feeling.own_key]))  # of what is felt, it can read only what comes before
            before = course.felt[:k] if any(x.field in read for x in course.felt) else []
            ends = Sample(scene, replace(course, felt=before), lines.reshape(-1, len(course.states)))
            own = ends.value(feeling.own_key).reshape(-1, 2)
            found = search.in_kernel(k, between_keys(own, *felt_table(at, felt.pool)[:2]))
    if found:
        raise UnsolvedError
