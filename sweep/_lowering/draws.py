"""Random variables, replaced by the nodes of a quadrature rule.

A range is cut where a threshold lies within it, or a step in its density or in the states, and each piece gets a rule
of its own. That is Gauss's at even levels and Lobatto's at odd ones. So one of two rungs in a row reaches the ends
of the range, and their errors differ in sign.
"""

import itertools
import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from sweep._language.algebra import solved_for, unfolded
from sweep._language.expression import (
    FALSE,
    ONE,
    ZERO,
    Expr,
    apply,
    inequalities,
    leaf,
    leaves,
    substitute,
    total,
    where,
)
from sweep._language.model import Draw, Model, Population, state
from sweep._lowering.fineness import Level, at_level
from sweep._lowering.life import NO_HISTORY

_MOST_CUTS, _FEWEST_NODES = 3, 5  # of one range, and in one of its pieces
_WITHIN = 1 - 2e-4  # Lobatto's outer nodes stay off the ends, where there may be a threshold or a singularity


def thresholds(model: Model, population: Population) -> list[Expr]:
    """The differences of the two sides of each comparison on its individuals."""
    exprs = [*model.life(population), *map(model.sum_body, population.sums)]
    return [x.args[0] - x.args[1] for x in inequalities(exprs) if x.is_individual]


def _rule(count: int, level: Level) -> list[tuple[float, float]]:
    """Nodes and weights on the range from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count := at_level(count, level))
    if level and level % 2:
        legendre = np.polynomial.Legendre.basis(count)
        nodes = np.array([-1.0, *legendre.deriv().roots(), 1.0])
        weights = 2 / (count * (count + 1) * legendre(nodes) ** 2)
        nodes[[0, -1]] *= _WITHIN
    return list(zip((nodes + 1) / 2, weights / 2, strict=True))


def _within(x: Expr, draw: Draw) -> Expr:
    return apply("and", apply("gt", x, draw.low), apply("gt", draw.high, x))


def _roots(name: str, draw: Draw, distances: list[Expr]) -> list[Expr]:
    """Of the first few thresholds that only parameters set, and that may lie within the range."""
    roots = dict.fromkeys(x for distance in distances if (x := solved_for(distance, leaf("draw", name))))
    is_fixed = draw.low.is_constant and draw.high.is_constant
    return [x for x in roots if is_fixed and x.is_constant and _within(x, draw) is not FALSE][:_MOST_CUTS]


def _cuts(draw: Draw, found: list[Expr]) -> list[Expr]:
    """In order. Where the parameters put a threshold outside the range, its cut is at some even share of it."""
    spacing = (draw.high - draw.low) / (len(found) + 1)
    cuts = [where(_within(x, draw), x, draw.low + spacing * k) for k, x in enumerate(found, 1)]
    for i, j in itertools.combinations(range(len(cuts)), 2):
        cuts[i], cuts[j] = apply("min", cuts[i], cuts[j]), apply("max", cuts[i], cuts[j])
    return cuts


def _nodes(draw: Draw, roots: list[Expr], level: Level) -> list[tuple[Expr, Expr]]:
    """Each value, with its weight."""
    cuts = _cuts(draw, roots)
    count = max(math.ceil(draw.classes / (len(cuts) + 1)), min(draw.classes, _FEWEST_NODES))
    return [
        (low + (high - low) * node, (high - low) * weight if cuts else ONE * weight)
        for low, high in pairwise([draw.low, *cuts, draw.high])
        for node, weight in _rule(count, level)
    ]


def _read(states: dict[str, Expr], draws: Mapping[str, Draw]) -> list[str]:
    names: list[str] = []
    roots = list(states.values())
    while fresh := [node.value for node in leaves(roots, "draw") if node.value not in names]:
        names += fresh
        roots = [draws[name].density for name in fresh]
    return names


class Quadrature:
    """Over the variables that some states read. `distances` are the thresholds of the population that has those."""

    def __init__(self, states: dict[str, Expr], draws: Mapping[str, Draw], distances: list[Expr], level: Level) -> None:
        self._states, self._draws = states, {name: draws[name] for name in _read(states, draws)}
        given = {state(key): expr for key, expr in states.items()}
        on_arrival = [substitute(x, given) for x in distances] if self._draws else []
        self.integrands = [*(draw.density for draw in self._draws.values()), *states.values()] if self._draws else []
        steps = [x for x in inequalities(self.integrands) if leaves([x], "draw")]
        own = [x.args[0] - x.args[1] for x in inequalities(map(unfolded, steps))]
        roots = {name: _roots(name, draw, on_arrival + own) for name, draw in self._draws.items()}
        self._nodes = [_nodes(draw, roots[name], level) for name, draw in self._draws.items()]
        is_cut = all(any(solved_for(x, leaf("draw", name)) in some for name, some in roots.items()) for x in own)
        self.uncut_steps = [] if is_cut else steps

    def neighbours(self) -> list[tuple[int, ...]]:
        """For each of the `variants`: how far back in their list is the previous node of each variable that has one."""
        counts = list(map(len, self._nodes))
        return [
            tuple(math.prod(counts[k + 1 :]) for k, place in enumerate(places) if place)
            for places in itertools.product(*map(range, counts))
        ]

    def variants(self) -> list[tuple[Expr, dict[str, Expr]]]:
        """The states at each node, with the share of that node."""
        if not self._draws:
            return [(ONE, self._states)]
        weighted = []
        for nodes in itertools.product(*self._nodes):
            values = {leaf("draw", name): value for name, (value, _) in zip(self._draws, nodes, strict=True)}
            density = substitute(math.prod((draw.density for draw in self._draws.values()), start=ONE), values)
            margin = density
            for draw in self._draws.values():
                margin = apply("min", margin, draw.high - draw.low)
            weight = where(apply("ge", margin, ZERO), density, NO_HISTORY) * math.prod((x for _, x in nodes), start=ONE)
            weighted.append((weight, {key: substitute(expr, values) for key, expr in self._states.items()}))
        whole = total(weight for weight, _ in weighted)
        return [(weight / whole, drawn) for weight, drawn in weighted]
