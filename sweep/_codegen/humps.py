"""The members of a population by which any kernel searches its life for humps."""

from collections.abc import Callable

from sweep._codegen.printer import Shape, constants
from sweep._lowering.humps import Term


def hump_members(terms: list[Term], bounds: Callable[[str, Shape], str]) -> list[str]:
    """`bounds` prints a function of ranges, given its signature and its result."""
    head = f"template <class U, class X, class S>\nVec<Range, {len(terms)}>"
    arguments = "(const U& inputs, const X& x, const S& switches)"
    return [
        *constants(HUMP_TERMS=len(terms)),
        bounds(f"{head} hump_terms{arguments}", [term.value for term in terms]),
        bounds(f"{head} hump_sizes{arguments}", [term.size for term in terms]),
    ]
