"""Expressions as immutable graphs in which equal subexpressions are one object."""

from __future__ import annotations

import hashlib
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import IntFlag
from functools import reduce
from typing import Any

import numpy as np


class Depends(IntFlag):
    """What the value of an expression varies with."""

    NOTHING = 0
    PARAMETERS = 1
    TIME = 2
    SYSTEM = 4  # the environment and the sums
    INDIVIDUAL = 8


_LEAVES = {
    "number": Depends.NOTHING,
    "truth": Depends.NOTHING,
    "parameter": Depends.PARAMETERS,
    "step": Depends.PARAMETERS,
    "time": Depends.TIME,
    "clock": Depends.TIME,
    "table": Depends.TIME,
    "variable": Depends.SYSTEM,
    "unknown": Depends.SYSTEM,
    "sum": Depends.SYSTEM,
    "moment": Depends.SYSTEM,
    "state": Depends.INDIVIDUAL,
    "stage": Depends.INDIVIDUAL,
    "switch": Depends.INDIVIDUAL,
    "draw": Depends.INDIVIDUAL,  # a random variable
    "felt": Depends.INDIVIDUAL,  # a sum that depends on who feels it, by population and name
    "other": Depends.INDIVIDUAL,  # within such a sum: its argument, for the other individual
}
_CONDITIONS = {"truth", "stage", "switch", "ge", "gt", "eq", "and", "or", "not"}


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


# What each operation means.
NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "log10": np.log10,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "erf": _erf,
    "atan": np.arctan,
    "floor": np.floor,
    "mod": np.mod,
    # With these three, `floor` and `mod` are written in terms of thresholds.
    "whole": np.floor,  # whose jumps are no thresholds
    "confine": lambda x, end: np.clip(x, np.minimum(end, 0), np.maximum(end, 0)),  # against rounding alone
    "zigzag": lambda x: 1.5 - np.abs(np.mod(x + 0.5, 2) - 1),  # rises through 1 at even numbers, and falls at odd
    "where": np.where,
    "ge": np.greater_equal,
    "gt": np.greater,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


class Expr:
    """A node. Build one with `leaf`, `number` or `apply`; equal nodes are then identical."""

    __slots__ = ("__weakref__", "args", "depends", "depth", "key", "op", "value")

    def __init__(self, op: str, args: tuple[Expr, ...], value: Any, key: bytes) -> None:
        self.op, self.args, self.value = op, args, value
        self.key = key  # a digest of the structure, the same in every process
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        self.depends: Depends = reduce(Depends.__or__, (arg.depends for arg in args), _LEAVES.get(op, Depends.NOTHING))

    @property
    def is_condition(self) -> bool:
        return self.op in _CONDITIONS

    @property
    def is_individual(self) -> bool:
        return Depends.INDIVIDUAL in self.depends

    @property
    def is_constant(self) -> bool:
        """Whether it is fixed for a whole run."""
        return self.depends <= Depends.PARAMETERS

    @property
    def is_of_time_alone(self) -> bool:
        return self.depends | Depends.PARAMETERS == Depends.TIME | Depends.PARAMETERS

    def __reduce__(self) -> tuple[Any, ...]:
        nodes = list(walk([self]))
        index = {node: position for position, node in enumerate(nodes)}
        return _rebuild, ([(node.op, [index[arg] for arg in node.args], node.value) for node in nodes],)

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, _lift(other))

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, _lift(other))

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, _lift(other))

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, _lift(other))

    def __neg__(self) -> Expr:
        return apply("neg", self)


_nodes: weakref.WeakValueDictionary[bytes, Expr] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def _intern(op: str, args: tuple[Expr, ...], value: Any) -> Expr:
    key = hashlib.blake2b(f"{op}:{value!r}:".encode() + b"".join(arg.key for arg in args), digest_size=16).digest()
    with _lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Expr(op, args, value, key)
        return node


def _rebuild(rows: list[tuple[str, list[int], Any]]) -> Expr:
    nodes: list[Expr] = []
    for op, args, value in rows:
        nodes.append(_intern(op, tuple(nodes[arg] for arg in args), value))
    return nodes[-1]


def leaf(op: str, value: Any = None, *args: Expr) -> Expr:
    return _intern(op, args, value)


def number(value: float) -> Expr:
    return leaf("number", float(value))


def _lift(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


ZERO, ONE = number(0), number(1)
TRUE, FALSE = leaf("truth", True), leaf("truth", False)
TIME, AGE = leaf("time"), leaf("state", "age")


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    """A simpler node of the same value. 0 * x stays, because x may be NaN."""
    first, last = args[0], args[-1]
    if op == "where":
        if first.op == "truth":
            return args[1] if first.value else last
        if first.op == "not":
            return apply(op, first.args[0], last, args[1])
        return last if args[1] is last else None
    if op in ("and", "or"):
        for one, other in ((first, last), (last, first)):
            if one.op == "truth":
                return other if one.value == (op == "and") else one
    if op in ("neg", "not") and first.op == op:
        return first.args[0]
    if (op in ("add", "sub") and last is ZERO) or (op in ("mul", "div", "pow") and last is ONE):
        return first
    if (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    return None


def apply(op: str, *args: Expr) -> Expr:
    if all(arg.op in ("number", "truth") for arg in args):
        with np.errstate(all="ignore"):
            value = NUMPY[op](*(arg.value for arg in args))
        return leaf("truth", bool(value)) if op in _CONDITIONS else number(value)
    return _simplified(op, args) or _intern(op, args, None)


def where(condition: Expr, yes: Expr, no: Expr) -> Expr:
    return apply("where", condition, yes, no)


def ceiling(expr: Expr) -> Expr:
    return ZERO - apply("floor", -expr)


def remainder(dividend: Expr, divisor: Expr, quotient: Expr) -> Expr:
    """`dividend % divisor`, given the whole quotient. It is smooth for as long as that is held still."""
    return apply("confine", dividend - divisor * quotient, divisor)


def total(terms: Iterable[Expr]) -> Expr:
    return reduce(Expr.__add__, terms, ZERO)


def as_number(expr: Expr) -> Expr:
    return where(expr, ONE, ZERO) if expr.is_condition else expr


def as_condition(expr: Expr) -> Expr:
    return expr if expr.is_condition else apply("not", apply("eq", expr, ZERO))


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Every node once, arguments first. The arguments of a node for which `stop` holds are left out."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if not (stop and stop(node)):
                stack.extend((arg, False) for arg in reversed(node.args))


def leaves(roots: Iterable[Expr], op: str) -> list[Expr]:
    return [node for node in walk(roots) if node.op == op]


def inequalities(roots: Iterable[Expr]) -> list[Expr]:
    return [node for node in walk(roots) if node.op in ("ge", "gt")]


def with_args(node: Expr, args: Iterable[Expr]) -> Expr:
    if node.op in _LEAVES:
        return leaf(node.op, node.value, *args)
    return apply(node.op, *args)


def rewrite(root: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every node, after rewriting its arguments."""
    done: dict[Expr, Expr] = {}
    for node in walk([root]):
        done[node] = rule(with_args(node, (done[arg] for arg in node.args)))
    return done[root]


def substitute(root: Expr, replacements: Mapping[Expr, Expr]) -> Expr:
    done: dict[Expr, Expr] = {}
    for node in walk([root], replacements.__contains__):
        done[node] = replacements.get(node) or with_args(node, (done[arg] for arg in node.args))
    return done[root]


def evaluator(roots: list[Expr]) -> Callable[[Mapping[Expr, Any]], list[Any]]:
    """A function that computes the expressions with NumPy, given the values of their leaves."""
    nodes = list(walk(roots))

    def evaluate(given: Mapping[Expr, Any]) -> list[Any]:
        values: dict[Expr, Any] = {}
        with np.errstate(all="ignore"):
            for node in nodes:
                if node.args:
                    values[node] = NUMPY[node.op](*[values[arg] for arg in node.args])
                else:
                    values[node] = node.value if node.op in ("number", "truth") else given[node]
        return [values[root] for root in roots]

    return evaluate
