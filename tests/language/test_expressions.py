"""Whatever the expression compiler accepts must compile and equal NumPy's value; all else is a clean error."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erf

import sweep
from sweep._codegen.simulation import simulation_program
from sweep._language.calculus import derivative
from sweep._language.expression import as_number, evaluator, leaf
from sweep._language.loader import load_model
from sweep._language.parser import parse
from sweep._lowering import lower
from sweep._reading.section import Place

VALUES = {"a": 1.37, "lambda": -0.61, "μ": 2.93, "x": 0.83}
UNARY = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "abs": np.abs,
    "-": np.negative,
}
UNARY |= {"log10": np.log10, "log1p": np.log1p, "expm1": np.expm1, "erf": erf, "atan": np.arctan}
UNARY |= {"floor": np.floor, "ceil": np.ceil, "sign": np.sign}
INFIX = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power, "%": np.mod}
LOGIC = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal}
LOGIC |= {"and": np.logical_and, "or": np.logical_or}
TWO = {"min": np.minimum, "max": np.maximum}


def node(text, function, *parts):
    """Text, NumPy's value, and whether every step was moderate, so that rounding cannot matter."""
    with np.errstate(all="ignore"):
        value = float(function(*(np.float64(part[1]) for part in parts)))
    tame = all(part[2] for part in parts) and (np.isnan(value) or value == 0 or 1e-4 < abs(value) < 1e4)
    if function in LOGIC.values() and parts[0][0] != parts[1][0] and np.isclose(parts[0][1], parts[1][1]):
        tame = False
    if function in (np.floor, np.ceil, np.mod) and tame and np.isfinite(value):
        stair = parts[0][1] / (parts[1][1] if function is np.mod else 1)
        tame = abs(stair - round(stair)) > 1e-6 or parts[0][0] in ("2", "3")
    return text.format(*(part[0] for part in parts)), value, tame


def grow(parts):
    return st.one_of(
        st.builds(lambda name, a: node(name + "({})", UNARY[name], a), st.sampled_from(list(UNARY)), parts),
        st.builds(
            lambda op, a, b: node(f"({{}} {op} {{}})", INFIX[op], a, b), st.sampled_from(list(INFIX)), parts, parts
        ),
        st.builds(
            lambda op, a, b: node(f"({{}} {op} {{}})", LOGIC[op], a, b), st.sampled_from(list(LOGIC)), parts, parts
        ),
        st.builds(
            lambda name, a, b: node(name + "({}, {})", TWO[name], a, b), st.sampled_from(list(TWO)), parts, parts
        ),
        st.builds(lambda *abc: node("where({}, {}, {})", np.where, *abc), parts, parts, parts),
        st.builds(lambda a: node("(not {})", np.logical_not, a), parts),
    ).map(lambda made: (f"({made[0]})", *made[1:]))


LEAVES = st.sampled_from(
    [
        (name, value, True)
        for name, value in [*VALUES.items(), *[("x", 0.83)] * 3, ("2", 2), ("0.5", 0.5), ("3", 3), ("pi", np.pi)]
    ]
)
EXPRESSIONS = st.recursive(LEAVES, grow, max_leaves=8).filter(lambda made: made[2] and np.isfinite(made[1]))


def model_with(texts):
    """Each text is used with x as a state, and with a variable in its place, to reach both printers."""
    return {
        "parameters": {name: value for name, value in VALUES.items() if name != "x"},
        "environment": {"y": {"initial": VALUES["x"], "rate": 0}}
        | {f"scalar{k}": {"value": re.sub(r"\bx\b", "y", text)} for k, text in enumerate(texts)},
        "population": {
            "one": {
                "states": {"x": {"birth": VALUES["x"], "rate": 0}},
                "sums": {f"vector{k}": text for k, text in enumerate(texts)},
                "initial": [{"number": 1}],
            }
        },
    }


@pytest.mark.slow
def test_compiled_expressions_equal_numpy():
    """Examples are drawn first and compiled together, as each compilation takes seconds."""
    examples = {}

    @settings(max_examples=600)
    @given(EXPRESSIONS)
    def draw(made):
        examples[made[0]] = made[1]

    draw()
    longest = sorted(examples, key=len, reverse=True)
    varying = [text for text in longest if re.search(r"\bx\b", text)]
    of_each = [[text for text in varying if f"({name}(" in text or f" {name} " in text] for name in (*UNARY, *INFIX)]
    assert all(of_each)
    texts = list(dict.fromkeys([*(text for some in of_each for text in some[:2]), *longest]))[:90]
    assert len(texts) == 90
    for batch in (texts[first::3] for first in range(3)):
        found = sweep.simulate(model_with(batch), duration=1, cohort_interval=1).isel(time=0)
        for k, text in enumerate(batch):
            values = float(found[f"scalar{k}"]), float(found[f"vector{k}"])
            assert values == pytest.approx((examples[text],) * 2, rel=1e-9, abs=1e-11), text


def test_the_elementary_functions_over_their_range():
    functions = {name: UNARY[name] for name in ("exp", "expm1", "sin", "cos", "tanh", "erf", "atan")}
    functions |= {name: UNARY[name] for name in ("floor", "ceil", "sign")}
    environment = {
        f"{name}_": {"value": f"{name}(min(x, 200))" if "exp" in name else f"{name}(x)"} for name in functions
    }
    environment |= {
        "log_": {"value": "log(abs(x))"},
        "log10_": {"value": "log10(abs(x))"},
        "log1p_": {"value": "log1p(max(x, -0.999))"},
        "decade": {"value": "floor(log10(abs(x)))"},
        "remainder": {"value": "x % 0.75"},
        "opposite": {"value": "x % -n"},
        "power": {"value": "abs(x)**-1.7"},
        "signed": {"value": "tanh(x)**n"},
    }
    x = np.concatenate([np.geomspace(1e-12, 1e8, 300), -np.geomspace(1e-12, 700, 300)])
    x = np.concatenate([x, np.arange(-7, 0, 0.125), np.arange(7, 0, -0.125), 10.0 ** np.arange(9)])
    model = {"parameters": {"x": 0, "n": 3}, "environment": environment, "duration": 1, "cohort_interval": 1}
    found = sweep.run(model=model, points={"x": x}, record={"series": "full"}, backend="cpu", progress=False).isel(
        time=0
    )
    for name, function in functions.items():
        np.testing.assert_allclose(found[f"{name}_"], function(np.minimum(x, 200) if "exp" in name else x), rtol=1e-13)
    np.testing.assert_allclose(
        [found.log_, found.power, found.signed], [np.log(abs(x)), abs(x) ** -1.7, np.tanh(x) ** 3], rtol=1e-13
    )
    np.testing.assert_allclose(
        [found.log10_, found.log1p_, found.decade, found.remainder, found.opposite],
        [np.log10(abs(x)), np.log1p(np.maximum(x, -0.999)), np.floor(np.log10(abs(x))), x % 0.75, x % -3],
        rtol=1e-13,
    )


@settings(max_examples=200)
@given(EXPRESSIONS)
def test_derivatives_equal_differences(made):
    x = leaf("parameter", "x")
    expr = as_number(
        parse(
            made[0], Place("test"), lambda name: x if name == "x" else parse(VALUES.get(name, np.pi), Place(""), None)
        )
    )
    values, slope = np.broadcast_arrays(
        *evaluator([expr, derivative(expr, x)])({x: 0.83 + np.array([-1e-6, 0, 1e-6])}), np.zeros(3)
    )[:2]
    left, right = np.diff(values) / 1e-6
    if np.isfinite(slope[1]) and np.isclose(left, right, rtol=1e-3, atol=1e-6):
        assert slope[1] == pytest.approx((left + right) / 2, rel=1e-4, abs=1e-5)


TOKENS = [
    *[
        "x",
        "a",
        "1",
        "2.5",
        "1e999",
        "0x1",
        "1_0",
        "1j",
        "(",
        "(",
        ")",
        ")",
        ",",
        "+",
        "-",
        "*",
        "/",
        "**",
        "//",
        "%",
        "^",
        "<",
        ">=",
        "==",
        "=",
        "!",
        ".",
        "[",
        "]",
        "'",
        '"',
        "#",
        ";",
        "\\",
        ":",
        "@",
        "é",
        "²",
        "and",
        "or",
        "not",
        "if",
        "else",
        "in",
    ]
]


@settings(max_examples=400)
@given(
    st.one_of(
        st.text(max_size=30),
        st.lists(st.sampled_from([*TOKENS, "where", "min", "exp", "age", "t", " ", "\n"]), max_size=9).map("".join),
    )
)
def test_any_text_is_accepted_or_refused_cleanly(text):
    model = {
        "parameters": {"a": 1},
        "population": {"p": {"states": {"x": {"birth": 1, "rate": text}}, "initial": [{"number": 1}]}},
    }
    try:
        header = simulation_program(lower(load_model(model, None, Place("test")))).header
    except sweep.InputError as error:
        assert str(error).startswith("model: population.p.states.x.rate: ")
    else:
        assert header.isascii()
