"""Rewrites that keep rounding from deciding what happens at an event."""

from sweep._language.calculus import derivative
from sweep._language.expression import TIME, Expr, apply, leaf, number, remainder, rewrite, substitute, with_args

# Ages and sizes gather rounding errors with every step. Times are computed afresh.
TIE = {"double": 1e-9, "single": 3e-5}
_TIME_TIE = 1e-14
_LEAST_FACTOR = 1e-270  # just below the floor at which the kernel holds densities


def _size(*terms: Expr) -> Expr:
    first, *others = (apply("abs", term) for term in terms)
    return sum(others, first)


def _on_the_clock(switch: Expr) -> Expr:
    """A switch on time alone as it reads the kernel's clock, with ties that fall as in exact arithmetic."""
    if switch.op == "floor":
        exact = apply("floor", switch.args[0] + _size(switch.args[0]) * _TIME_TIE)
    else:
        a, b = switch.args
        margin = _size(a, b, TIME * derivative(a - b, TIME)) * _TIME_TIE
        exact = {
            "ge": apply("ge", a - b, -margin),
            "gt": apply("gt", a - b, margin),
            "eq": apply("ge", margin, _size(a - b)),
        }[switch.op]
    return substitute(exact, {TIME: leaf("clock")})


def clock_readings(jumping: list[Expr]) -> dict[Expr, Expr]:
    """What stands for each term that jumps in time. Those within another must come before it."""
    readings: dict[Expr, Expr] = {}
    for node in jumping:
        args = [substitute(arg, readings) for arg in node.args]
        if node.op == "mod":
            quotient = apply("floor", node.args[0] / node.args[1])
            readings[quotient] = _on_the_clock(apply("floor", args[0] / args[1]))
            readings[node] = remainder(args[0], args[1], readings[quotient])
        else:
            readings[node] = _on_the_clock(with_args(node, args))
    return readings


def tolerant_equality(root: Expr, tie: float) -> Expr:
    """`age == 3` holds for an age that was added up from tenths."""

    def rule(node: Expr) -> Expr:
        if node.op != "eq" or not node.is_individual or node.args[0] is node.args[1]:
            return node
        return apply("ge", _size(*node.args) * tie, _size(node.args[0] - node.args[1]))

    return rewrite(root, rule) if tie else root


def without_underflow(root: Expr) -> Expr:
    """An exponential that rounds to zero in an event would wipe a species out for good."""

    def rule(node: Expr) -> Expr:
        return apply("max", node, number(_LEAST_FACTOR)) if node.op == "exp" and not node.is_constant else node

    return rewrite(root, rule)
