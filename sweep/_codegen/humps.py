"""The members by which a kernel searches rates for humps."""

from collections.abc import Callable

from sweep._codegen.hoisting import Hoister
from sweep._codegen.printer import Shape, constants, lookup, predicate
from sweep._language.expression import ZERO, Expr, as_number, walk
from sweep._language.model import state
from sweep._lowering.forms import Term
from sweep._lowering.humps import DrawTerms


def hump_members(terms: list[Term], bounds: Callable[[str, Shape], str], given: str = "inputs") -> list[str]:
    """`bounds` prints a function of ranges, given its signature and its result."""
    head = f"template <class U, class X, class S>\nVec<Range, {len(terms)}>"
    arguments = f"(const U& {given}, const X& x, const S& switches)"
    return [
        *constants(HUMP_TERMS=len(terms)),
        bounds(f"{head} hump_terms{arguments}", [term.value for term in terms]),
        bounds(f"{head} hump_sizes{arguments}", [term.size for term in terms]),
    ]


def draw_members(draws: DrawTerms) -> list[str]:
    """Its first fields are the shares."""
    return [
        *constants(SHARES=len(draws.shares), READS_THE_ORIGIN=draws.reads_the_origin),
        lookup("int", "classes", draws.classes),
    ]


def exposure(
    terms: list[Term], fields: list[str], is_coordinate: Callable[[Expr], bool], hoister: Hoister
) -> list[str]:
    """Terms as functions of an individual's fields, and of the conditions that they read."""
    read = walk([x for term in terms for x in (term.value, term.size)], is_coordinate)
    conditions = list(filter(is_coordinate, read))
    coordinates = [*map(state, fields), *conditions]
    return [
        *constants(FIELDS=len(coordinates)),
        predicate("is_held", (k for k, x in enumerate(coordinates) if x.is_condition)),
        hoister.scalar(
            "Vec<double, FIELDS> conditions(const Constants& c, const System& system)",
            [*(ZERO for _ in fields), *map(as_number, conditions)],
        ),
        *hump_members(terms, lambda head, result: hoister.over_box(head, result, coordinates), "c"),
    ]
