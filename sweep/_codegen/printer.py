"""Printing expressions as C++. No text from a model file is ever printed: only numbers and indices."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

from sweep._language.calculus import hazards
from sweep._language.expression import Expr, walk
from sweep._language.model import Table

_FORMS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "pow": "power({}, {})",
    "abs": "magnitude({})",
    "exp": "exponential({})",
    "log": "logarithm({})",
    "sqrt": "square_root({})",
    "sin": "sine({})",
    "cos": "cosine({})",
    "tanh": "hyperbolic_tangent({})",
    "log10": "decimal_logarithm({})",
    "log1p": "logarithm_of_one_plus({})",
    "expm1": "exponential_less_one({})",
    "erf": "error_function({})",
    "atan": "arc_tangent({})",
    "floor": "round_down({})",
    "whole": "round_down({})",
    "mod": "modulo({}, {})",
    "confine": "confined({}, {})",
    "zigzag": "zigzag({})",
    "where": "select({}, {}, {})",
    "ge": "{} >= {}",
    "gt": "{} > {}",
    "eq": "{} == {}",
    "and": "{} && {}",
    "or": "{} || {}",
    "not": "!{}",
}


def literal(value: float) -> str:
    if math.isnan(value):
        return "not_a_number()"
    return f"({math.copysign(1, value)} * infinity())" if math.isinf(value) else repr(value)


def braces(items: Iterable[object]) -> str:
    return "{{" + ", ".join(map(str, items)) + "}}"


def bits(indices: Iterable[int]) -> str:
    return f"{sum(1 << index for index in set(indices)):#x}ull"


def constants(**values: int | bool | str) -> list[str]:
    """Compile-time members. A string is a set of switches."""
    kinds = {int: "int", bool: "bool", str: "unsigned long long"}
    return [f"static constexpr {kinds[type(value)]} {name} = {str(value).lower()};" for name, value in values.items()]


def predicate(name: str, indices: Iterable[int]) -> str:
    test = " || ".join(f"k == {index}" for index in indices) or "false"
    return f"static KERNEL_INLINE constexpr bool {name}([[maybe_unused]] int k) {{ return {test}; }}"


def lookup(kind: str, name: str, values: Sequence[object]) -> str:
    chain = "".join(f"k == {index} ? {value} : " for index, value in enumerate(values))
    return f"static KERNEL_INLINE constexpr {kind} {name}([[maybe_unused]] int k) {{ return {chain}0; }}"


def struct(name: str, members: Iterable[str]) -> str:
    body = "\n".join("  " + line for member in members for line in member.split("\n"))
    return f"struct {name} {{\n{body}\n}};\n"


def table_data(tables: list[Table]) -> str:
    return "".join(
        f"KERNEL_TABLE double table_{index}_{part}[] = {{{', '.join(map(repr, getattr(table, part)))}}};\n"
        for index, table in enumerate(tables)
        for part in ("times", "values")
    )


def _extreme(node: Expr, a: str, b: str) -> str:
    """min or max. The plain instruction passes on a NaN in its first argument only, which often suffices."""
    plain, careful = ("larger", "maximum") if node.op == "max" else ("smaller", "minimum")
    first, second = map(hazards, node.args)
    if second <= first and node.args[0].op != "number":
        return f"{plain}({a}, {b})"
    return f"{plain}({b}, {a})" if first <= second else f"{careful}({a}, {b})"


Shape = Expr | Sequence["Shape"]


def _flat(shape: Shape) -> list[Expr]:
    return [shape] if isinstance(shape, Expr) else [expr for part in shape for expr in _flat(part)]


def _with_optional_parameters(declaration: str) -> str:
    """Which of its parameters a function needs depends on the model."""
    return re.sub(r"(\(|, )(?=const |double |Range )", r"\1[[maybe_unused]] ", declaration)


def function(signature: str, result: Shape, kind: str, given: Callable[[Expr], str | None]) -> str:
    """A function that returns an expression, or nested lists of them, computed in the type `kind`.

    `given` has the code for the nodes that the function receives instead of computing them.
    """
    names: dict[Expr, str] = {}
    lines: list[str] = []
    for node in walk(_flat(result), lambda node: given(node) is not None):
        code = given(node)
        if node.op == "number":
            names[node] = f"{kind}({literal(node.value)})"
            continue
        if node.op == "switch":
            names[node] = f"switches[{node.value}]"
            continue
        if code is None:
            args = [names[arg] for arg in node.args]
            if node.op == "table":
                table = f"table_{node.value}"
                code = f"look_up({table}_times, {table}_values, sizeof {table}_times / sizeof(double), {args[0]})"
            elif node.op == "mul" and node.args[0] is node.args[1]:
                code = f"squared({args[0]})"  # which is never negative, also as a range
            else:
                code = _extreme(node, *args) if node.op in ("min", "max") else _FORMS[node.op].format(*args)
        names[node] = f"v{len(lines)}"
        lines.append(f"  const {'auto' if node.is_condition else kind} {names[node]} = {code};")

    def packed(shape: Shape) -> str:
        return names[shape] if isinstance(shape, Expr) else braces(map(packed, shape)) if shape else "{}"

    template, _, declaration = signature.rpartition("\n")
    head = f"static KERNEL_INLINE {_with_optional_parameters(declaration)} {{"
    return "\n".join([template, head, *lines, f"  return {packed(result)};", "}"]).lstrip()
