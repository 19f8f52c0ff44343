"""From the text of an expression to its graph. The text is parsed, never evaluated."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any, NoReturn

from sweep import _limits
from sweep._errors import suggestion
from sweep._language.expression import ONE, Expr, apply, as_condition, as_number, leaf, number, where
from sweep._reading.section import Place, brief

FUNCTIONS = ("abs", "cos", "exp", "log", "max", "min", "sin", "sqrt", "tanh", "where")
RESERVED = frozenset({*FUNCTIONS, "and", "or", "not", "t", "age", "pi"})

_NUMBER_OR_NAME = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|([^\W\d]\w*)")
_ARITHMETIC: dict[type, str] = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_HINTS = (
    (r"\^", "write ** for a power, as in length**2"),
    ("[²³¹⁰-⁹]", "write ** for a power, as in length**2"),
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
        stray = re.search(r"[^\w\s.,+\-*/()<>=!]", masked, re.ASCII)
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
            self.too_deep()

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
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return apply(_ARITHMETIC[type(node.op)], self.value(node.left, depth), self.value(node.right, depth))
            case ast.BoolOp():
                op = "and" if isinstance(node.op, ast.And) else "or"
                return reduce(lambda a, b: apply(op, a, b), (as_condition(self.convert(v, depth)) for v in node.values))
            case ast.Compare():
                operands = [self.value(operand, depth) for operand in (node.left, *node.comparators)]
                links = [link for link in map(_compare, node.ops, operands, operands[1:]) if link]
                if len(links) == len(node.ops):
                    return reduce(lambda a, b: apply("and", a, b), links)
            case ast.Call(func=ast.Name(), keywords=[]):
                return self.call(self.spelling(node.func), node.args, depth)
        self.fail(f"'{self.spelling(node)[:40]}' is not part of the model language")

    def call(self, name: str, args: list[ast.expr], depth: int) -> Expr:
        if name not in FUNCTIONS:
            alias = {"ifelse": "where", "ln": "log", "pmax": "max", "pmin": "min"}.get(name, name)
            self.fail(f"unknown function '{name}'{suggestion(alias, FUNCTIONS)}")
        if name in ("min", "max"):
            if len(args) < 2:
                self.fail(f"{name} takes two or more arguments")
            return reduce(lambda a, b: apply(name, a, b), (self.value(arg, depth) for arg in args))
        if len(args) != (3 if name == "where" else 1):
            self.fail(f"{name} takes {'3 arguments' if name == 'where' else '1 argument'}, not {len(args)}")
        if name == "where":
            condition = as_condition(self.convert(args[0], depth))
            return where(condition, self.value(args[1], depth), self.value(args[2], depth))
        return apply(name, self.value(args[0], depth))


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
