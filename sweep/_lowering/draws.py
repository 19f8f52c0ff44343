"""Random variables, replaced by the nodes of a Gauss-Legendre rule."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from sweep._language.expression import ONE, ZERO, Expr, apply, leaf, leaves, substitute, total, where
from sweep._language.model import Draw
from sweep._lowering.fineness import at_level
from sweep._lowering.life import NO_HISTORY


def variants(states: dict[str, Expr], draws: Mapping[str, Draw], level: int) -> list[tuple[Expr, dict[str, Expr]]]:
    """The states at each node of the variables that they read, with the share of that node."""
    names: list[str] = []
    roots = list(states.values())
    while fresh := [node.value for node in leaves(roots, "draw") if node.value not in names]:
        names += fresh
        roots = [draws[name].density for name in fresh]
    if not names:
        return [(ONE, states)]

    weighted = []
    rules = [zip(*np.polynomial.legendre.leggauss(at_level(draws[x].classes, level)), strict=True) for x in names]
    for nodes in itertools.product(*rules):
        values = {
            leaf("draw", name): draws[name].low + (draws[name].high - draws[name].low) * ((node + 1) / 2)
            for name, (node, _) in zip(names, nodes, strict=True)
        }
        density = substitute(math.prod((draws[name].density for name in names), start=ONE), values)
        weight = where(apply("ge", density, ZERO), density, NO_HISTORY) * math.prod(weight for _, weight in nodes)
        weighted.append((weight, {key: substitute(expr, values) for key, expr in states.items()}))
    whole = total(weight for weight, _ in weighted)
    return [(weight / whole, drawn) for weight, drawn in weighted]
