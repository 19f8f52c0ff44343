"""What is valid in a model, but seldom meant."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sweep._language.expression import (
    AGE,
    TIME,
    ZERO,
    Expr,
    as_number,
    evaluator,
    leaf,
    leaves,
    number,
    rewrite,
    total,
    walk,
)
from sweep._language.model import Model, Population, state

_MOST_STEPS = 300
_LAST_HAZARD = 10  # which hardly anyone survives


def unused(model: Model, names: Iterable[str]) -> list[str]:
    used = {node.value for node in leaves([written.value for written in model.written], "parameter")}
    return [name for name in names if name not in used]


def _when_rare(model: Model, population: Population, values: Mapping[str, float], expr: Expr) -> Expr:
    """In terms of an individual's states alone, if it lives from time 0 in the initial environment, with no others."""
    initial = {variable.name: variable.initial for variable in model.variables}

    def rule(node: Expr) -> Expr:
        if node.op in ("variable", "stage"):
            return rewrite((initial if node.op == "variable" else population.stages)[node.value], rule)
        if node.op == "parameter" and node.value in values:
            return number(values[node.value])
        return AGE if node is TIME else ZERO if node.op in ("sum", "felt") else node

    return rewrite(expr, rule)


def _life(model: Model, population: Population, values: Mapping[str, float]) -> Iterator[tuple[float, float]]:
    """The ages and the mortalities of the first founder or a newborn, as far as they can be told without a run."""
    from scipy.integrate import LSODA

    def prepared(exprs: Iterable[Expr]) -> list[Expr]:
        return [_when_rare(model, population, values, expr) for expr in exprs]

    def reads_only(exprs: list[Expr], known: list[Expr]) -> bool:
        given = (node for node in walk(exprs) if not node.args or node.op == "table")
        return all(node in known or node.op in ("number", "truth") for node in given)

    states, (mortality,) = [state(key) for key in population.rates], prepared([population.mortality])
    if mortality.op == "number":
        yield 0, mortality.value
        return
    first = {"age": ZERO} | next(iter(population.founders), (population.recruits or population.broods)[0].states)
    start = prepared(first.get(key, leaf("unknown")) for key in ("age", *population.rates))
    if not (reads_only(start, []) and reads_only([mortality], [AGE, *states])):
        return
    age, *at_start = (float(expr.value) for expr in start)

    def at(exprs: list[Expr]) -> Any:
        evaluate = evaluator(exprs)
        return lambda age, y: np.array(evaluate({AGE: age, **dict(zip(states, y, strict=False))}), float)

    yield age, at([mortality])(age, at_start)[0]
    ends = [population.dies_when, *(jump.when for jump in population.jumps if jump.when)]
    *growth, ending = prepared([*population.rates.values(), total(map(as_number, ends))])
    if model.events or not reads_only([*growth, ending], [AGE, *states]) or not np.isfinite(at_start).all():
        return
    span, fate = model.duration or 1e6, at([mortality, ending])
    solver = LSODA(at([*growth, mortality]), age, [*at_start, 0.0], age + span, max_step=span / 100)
    for _ in range(_MOST_STEPS):
        solver.step()
        rate, has_ended = fate(solver.t, solver.y)
        if solver.status != "running" or has_ended or not solver.y[-1] < _LAST_HAZARD:
            return
        yield solver.t, rate


def negative_mortality(model: Model, population: Population, values: Mapping[str, float]) -> str | None:
    for age, rate in _life(model, population, values):
        if rate < 0:
            return (
                f"it is negative ({rate:.3g}{f' at the age {age:.3g}' if age else ''}), so numbers grow without births"
            )
    return None
