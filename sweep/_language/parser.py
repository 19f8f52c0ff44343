"""From the text of an expression to its graph. The text is parsed, never evaluated."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NoReturn

from sweep import _limits
from sweep._language.calculus import hazards
from sweep._language.expression import ONE, ZERO, Expr, apply, as_condition, as_number, ceiling, leaf, number, where
from sweep._reading.section import Place, brief

# They are functions only where they are called, so a model may have names like them.
FUNCTIONS = (
    *("abs", "atan", "ceil", "cos", "erf", "exp", "expm1", "floor", "log", "log10", "log1p"),
    *("max", "min", "sign", "sin", "sqrt", "tanh", "where"),
)
RESERVED = frozenset({"and", "or", "not", "t", "age", "pi"})

# What other languages call the very same functions. A name that is only spelt much alike is another function.
_SYNONYMS = {"ifelse": "where", "if": "where", "ln": "log", "arctan": "atan", "ceiling": "ceil", "sgn": "sign"}
_SYNONYMS |= {"fabs": "abs", "pmax": "max", "pmin": "min", "maximum": "max", "minimum": "min"}
_OPERATORS = {"mod": "%", "pow": "**", "power": "**"}

_NUMBER_OR_NAME = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|([^\W\d]\w*)")
_SUM, _PRODUCT = ("add", "sub"), ("mul", "div")
_CHAINS: dict[type, tuple[str, str]] = {ast.Add: _SUM, ast.Sub: _SUM, ast.Mult: _PRODUCT, ast.Div: _PRODUCT}
_HINTS = (
    (r"\^", "write ** for a power, as in length**2"),
    ("[²³¹⁰-⁹]", "write ** for a power, as in length**2"),
    ("%%", "write % for a remainder"),
    (r"&", "write `and` instead of &"),
    (r"\|", "write `or` instead of |"),
    (r"!(?!=)", "write `not` instead of !"),
    (r"(?<![<>=!])=(?!=)", "write == to compare"),
    (r"\bif\b.*\belse\b", "write where(condition, value, otherwise)"),
)


def normal_name(name: str) -> str:
    """One spelling for letters that look alike, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(name: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d]\w*", name)) and len(name) <= _limits.NAME_CHARACTERS


def _power(base: Expr, exponent: Expr) -> Expr:
    """Small whole powers become products."""
    if exponent.op != "number" or base.op == "number":
        return apply("pow", base, exponent)
    if exponent.value == 0.5:
        return apply("sqrt", base)
    if not exponent.value.is_integer() or abs(exponent.value) > 16:
        return apply("pow", base, exponent)
    result = ONE
    for digit in f"{int(abs(exponent.value)):b}":
        result = result * result * (base if digit == "1" else ONE)
    return ONE / result if exponent.value < 0 else result


def _sign(x: Expr) -> Expr:
    neither = ZERO * x if hazards(x) else ZERO  # zero, or not a number
    return where(apply("gt", x, ZERO), ONE, where(apply("gt", ZERO, x), -ONE, neither))


def _joined(op: str, operands: list[Expr], inverse: str = "", inverted: Sequence[bool] = ()) -> Expr:
    """From left to right, or by halves where that would make a deep graph. Some operands may take the inverse."""

    def join(a: tuple[Expr, bool], b: tuple[Expr, bool]) -> tuple[Expr, bool]:
        return apply(op if a[1] == b[1] else inverse, a[0], b[0]), a[1]

    parts = list(zip(operands, inverted or [False] * len(operands), strict=True))
    if len(parts) + max(operand.depth for operand in operands) > _limits.EXPRESSION_DEPTH // 2:
        while len(parts) > 1:
            parts = [reduce(join, parts[first : first + 2]) for first in range(0, len(parts), 2)]
    return reduce(join, parts)[0]


def _advice(function: str) -> str:
    name = _SYNONYMS.get(function.lower(), function.lower())
    if name in _OPERATORS:
        return f"write a {_OPERATORS[name]} b"
    return f"did you mean '{name}'?" if name in FUNCTIONS else f"the functions are {', '.join(sorted(FUNCTIONS))}"


def _compare(operator: ast.cmpop, a: Expr, b: Expr) -> Expr | None:
    match operator:
        case ast.Gt() | ast.GtE():
            return apply("gt" if isinstance(operator, ast.Gt) else "ge", a, b)
        case ast.Lt() | ast.LtE():
            return apply("gt" if isinstance(operator, ast.Lt) else "ge", b, a)
        case ast.Eq():
            return apply("eq", a, b)
        case ast.NotEq():
            return apply("not", apply("eq", a, b))
    return None


class _Parser:
    def __init__(self, text: str, place: Place, resolve: Callable[[str], Expr]) -> None:
        self.text, self.place, self.resolve = text, place, resolve

    def fail(self, cause: str) -> NoReturn:
        self.place.fail(f"{cause}, in {brief(self.text)}")

    def spelling(self, node: ast.expr) -> str:
        return self.text[node.col_offset : node.end_col_offset]

    def tree(self) -> ast.expr:
        # Names are masked, so that `lambda` or `μ` is a name like any other; their place finds them again.
        masked = _NUMBER_OR_NAME.sub(
            lambda match: "v" * len(match[1]) if match[1] and match[1] not in ("and", "or", "not") else match[0],
            self.text,
        )
        stray = re.search(r"[^\w\s.,+\-*/%()<>=!]", masked, re.ASCII)
        if stray:
            self.fail(f"the character '{stray[0]}' is not allowed")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(masked, mode="eval").body
        except SyntaxError as error:
            if "too many" in error.msg:
                self.too_deep()
            cause = error.msg if re.search("never closed|unmatched", error.msg) else "an operator or a value is missing"
            self.fail(f"bad syntax: {cause}" + (f" at character {error.offset}" if error.offset else ""))
        except (RecursionError, MemoryError):
            self.fail(f"the expression has thousands of terms, or is nested more than {_limits.EXPRESSION_DEPTH} deep")

    def too_deep(self) -> NoReturn:
        self.fail(f"the expression is nested more than {_limits.EXPRESSION_DEPTH} deep")

    def value(self, node: ast.expr, depth: int) -> Expr:
        return as_number(self.convert(node, depth))

    def convert(self, node: ast.expr, depth: int) -> Expr:
        if depth > _limits.EXPRESSION_DEPTH:
            self.too_deep()
        depth += 1
        match node:
            case ast.Constant(value=int() | float()):
                if not math.isfinite(value := float(self.spelling(node))):
                    self.fail("a number is too large")
                return number(value)
            case ast.Name():
                return self.resolve(self.spelling(node))
            case ast.Attribute(value=ast.Name()):
                return self.resolve(self.spelling(node).replace(" ", ""))
            case ast.UnaryOp(op=ast.USub()):
                return -self.value(node.operand, depth)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.value(node.operand, depth)
            case ast.UnaryOp(op=ast.Not()):
                return apply("not", as_condition(self.convert(node.operand, depth)))
            case ast.BinOp(op=ast.Pow()):
                return _power(self.value(node.left, depth), self.value(node.right, depth))
            case ast.BinOp(op=ast.Mod()):
                return apply("mod", self.value(node.left, depth), self.value(node.right, depth))
            case ast.BinOp() if type(node.op) in _CHAINS:
                return self.chain(node, _CHAINS[type(node.op)], depth)
            case ast.BoolOp():
                op = "and" if isinstance(node.op, ast.And) else "or"
                return _joined(op, [as_condition(self.convert(value, depth)) for value in node.values])
            case ast.Compare():
                operands = [self.value(operand, depth) for operand in (node.left, *node.comparators)]
                links = [link for link in map(_compare, node.ops, operands, operands[1:]) if link]
                if len(links) == len(node.ops):
                    return _joined("and", links)
            case ast.Call(func=ast.Name(), keywords=[]):
                return self.call(self.spelling(node.func), node.args, depth)
        self.fail(f"'{self.spelling(node)[:40]}' is not part of the model language")

    def chain(self, node: ast.expr, ops: tuple[str, str], depth: int) -> Expr:
        """A sum or a product. Python nests its terms to the left, but they stand side by side."""
        links: list[tuple[ast.expr, bool]] = []
        while isinstance(node, ast.BinOp) and _CHAINS.get(type(node.op)) == ops:
            links.append((node.right, isinstance(node.op, ast.Sub | ast.Div)))
            node = node.left
        terms, inverted = zip((node, False), *reversed(links), strict=True)
        return _joined(ops[0], [self.value(term, depth) for term in terms], ops[1], inverted)

    def call(self, name: str, args: list[ast.expr], depth: int) -> Expr:
        if name not in FUNCTIONS:
            self.fail(f"unknown function '{name}'; {_advice(name)}")
        if name in ("min", "max"):
            if len(args) < 2:
                self.fail(f"{name} takes two or more arguments")
            return _joined(name, [self.value(arg, depth) for arg in args])
        if len(args) != (3 if name == "where" else 1):
            self.fail(f"{name} takes {'3 arguments' if name == 'where' else '1 argument'}, not {len(args)}")
        if name == "where":
            condition = as_condition(self.convert(args[0], depth))
            return where(condition, self.value(args[1], depth), self.value(args[2], depth))
        argument = self.value(args[0], depth)
        return _sign(argument) if name == "sign" else ceiling(argument) if name == "ceil" else apply(name, argument)


def parse(source: Any, place: Place, resolve: Callable[[str], Expr]) -> Expr:
    """The graph of an expression or a bare number. `resolve` gives the meaning of a name."""
    if isinstance(source, bool):
        return leaf("truth", source)
    if isinstance(source, int | float):
        return number(place.number(source))
    if not isinstance(source, str):
        place.fail(f"expected an expression in quotes or a number, found {brief(source)}")
    if len(source) > _limits.EXPRESSION_CHARACTERS:
        place.fail(f"the expression is longer than {_limits.EXPRESSION_CHARACTERS:,} characters")
    parser = _Parser(" ".join(normal_name(source).replace("\u2212", "-").split()), place, resolve)
    if not parser.text:
        place.fail("the expression is empty")
    for pattern, hint in _HINTS:
        if re.search(pattern, source):
            parser.fail(hint)
    expr = parser.convert(parser.tree(), 0)
    if expr.depth > _limits.EXPRESSION_DEPTH:
        parser.too_deep()
    return expr
