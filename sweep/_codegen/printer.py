"""Printing expressions as C++. No text from a model file is ever printed: only numbers and indices."""

import math
import re
from collections import Counter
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
    "log1p": "log1p({})",
    "expm1": "expm1({})",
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
_PLAIN = ("add", "sub", "mul", "neg", "abs", "min", "max", "where", "ge", "gt", "eq", "and", "or", "not")
_COSTS = {"div": 5, "sqrt": 8}
_WORTH_A_TEST = 16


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


def _thirds(node: Expr) -> int | None:
    """Of a small power of a cube root, as between a volume, an area and a length."""
    if node.op != "pow" or node.args[1].op != "number" or not abs(thirds := 3 * node.args[1].value) < 9:
        return None
    return round(thirds) if abs(thirds - round(thirds)) < 1e-14 and round(thirds) % 3 else None


def _operation(node: Expr, args: list[str], kind: str) -> str:
    if node.op == "table":
        table = f"table_{node.value}"
        return f"look_up({table}_times, {table}_values, sizeof {table}_times / sizeof(double), {args[0]})"
    if node.op == "mul" and node.args[0] is node.args[1]:
        return f"squared({args[0]})"  # which is never negative, also as a range
    if kind == "Pack" and (thirds := _thirds(node)):
        return f"power_in_thirds<{thirds}>({args[0]})"
    return _extreme(node, *args) if node.op in ("min", "max") else _FORMS[node.op].format(*args)


def cost(nodes: Iterable[Expr]) -> int:
    """Roughly, in multiplications."""
    return sum(_COSTS.get(node.op, 1 if node.op in _PLAIN else 20) for node in nodes if node.args)


def _optional_branches(roots: list[Expr], is_given: Callable[[Expr], bool]) -> dict[Expr, list[Expr]]:
    """For each `where` whose first branch is costly, the nodes that nothing else needs. They do not nest."""
    nodes, found = list(walk(roots, is_given)), dict[Expr, list[Expr]]()
    uses = Counter([*roots, *(arg for node in nodes if not is_given(node) for arg in node.args)])
    taken: set[Expr] = set()
    for choice in reversed(nodes):
        if choice.op != "where" or is_given(choice) or choice in taken:
            continue
        own, own_uses = [], Counter([choice.args[1]])
        for node in reversed(list(walk([choice.args[1]], is_given))):
            if own_uses[node] == uses[node] and not is_given(node):
                own.append(node)
                own_uses.update(node.args)
        if cost(own) >= _WORTH_A_TEST:
            found[choice] = own[::-1]
            taken.update(own)
    return found


def function(signature: str, result: Shape, kind: str, given: Callable[[Expr], str | None]) -> str:
    """A function that returns an expression, or nested lists of them, computed in the type `kind`.

    `given` has the code for the nodes that the function receives instead of computing them. A pack skips a costly
    branch that none of its cohorts takes, as juveniles do the fecundity.
    """

    def is_given(node: Expr) -> bool:
        return given(node) is not None

    names: dict[Expr, str] = {}
    lines: list[str] = []
    optional = _optional_branches(_flat(result), is_given) if kind == "Pack" else {}
    postponed = {node for own in optional.values() for node in own}

    def define(node: Expr, indent: str) -> None:
        if node.op == "number":
            names[node] = f"{kind}({literal(node.value)})"
        elif node.op == "switch":
            names[node] = f"switches[{node.value}]"
        else:
            code = given(node) or _operation(node, [names[arg] for arg in node.args], kind)
            names[node] = f"v{len(lines)}"
            lines.append(f"{indent}const {'auto' if node.is_condition else kind} {names[node]} = {code};")

    for node in walk(_flat(result), is_given):
        if node in optional:
            condition, branch, other = node.args
            names[node] = f"v{len(lines)}"
            lines += [f"  Pack {names[node]} = {names[other]};", f"  if (is_needed({names[condition]})) {{"]
            for own in optional[node]:
                define(own, "    ")
            lines += [f"    {names[node]} = select({names[condition]}, {names[branch]}, {names[node]});", "  }"]
        elif node not in postponed:
            define(node, "  ")

    def packed(shape: Shape) -> str:
        return names[shape] if isinstance(shape, Expr) else braces(map(packed, shape)) if shape else "{}"

    template, _, declaration = signature.rpartition("\n")
    head = f"static KERNEL_INLINE {_with_optional_parameters(declaration)} {{"
    return "\n".join([template, head, *lines, f"  return {packed(result)};", "}"]).lstrip()
