"""The kernel that follows the legs of a network's populations."""

import functools
from dataclasses import dataclass

from sweep._codegen.hoisting import Slots
from sweep._codegen.humps import draw_members, hump_members
from sweep._codegen.interface import DOUBLE, Function, Pointer, record, structs, written
from sweep._codegen.population import listed
from sweep._codegen.printer import Shape, bits, constants, function, struct
from sweep._codegen.source import assemble
from sweep._language.expression import ONE, ZERO, Expr, total
from sweep._language.model import state
from sweep._lowering.forms import Term
from sweep._lowering.humps import draw_terms, hump_terms, kernel_terms
from sweep._lowering.network import KNOT, WIDTH, Course, Network

MOST_KNOTS = 129
TABLE = record("Knots", "count", knots=(DOUBLE, MOST_KNOTS), widths=(DOUBLE, MOST_KNOTS), weights=(DOUBLE, MOST_KNOTS))
SPACING = record("Spacing", "tolerance", "discount", "pieces", "longest")
# A point is these, and then its states and the sides of its switches. So is the start of a leg, without these.
POINT = record("Point", "leg", "weight", "hazard", "is_past_a_threshold")

FOLLOW = Function(
    "follow",
    {
        "population": int,
        "inputs": Pointer(DOUBLE),
        "tables": Pointer(TABLE),
        "spacing": Pointer(SPACING),
        "starts": Pointer(DOUBLE),
        "legs": int,
        "points": written(DOUBLE),
        "most": int,
    },
)
_SEARCHED: dict[str, Pointer | type[int] | type[float]] = {"population": int, "inputs": Pointer(DOUBLE)}
HAS_A_HUMP = Function("has_a_hump", _SEARCHED | {"ends": Pointer(DOUBLE), "lines": int})
FEELS_A_HUMP = Function("feels_a_hump", _SEARCHED | {"feeling": int, "ends": Pointer(DOUBLE), "lines": int})
DRAWS_A_HUMP = Function("draws_a_hump", _SEARCHED | {"states": Pointer(DOUBLE), "count": int})


@dataclass(frozen=True)
class LegsProgram:
    header: str
    inputs: dict[str, list[Expr]]  # for each population, what its legs read of the environment and the parameters
    searched: set[str]  # the populations that have terms which may have a hump

    def source(self) -> str:
        return self._source

    @functools.cached_property
    def _source(self) -> str:
        interface = f"using real = double;\n{structs([TABLE, SPACING, POINT])}"
        exports = "".join(x.prototype() for x in (FOLLOW, HAS_A_HUMP, FEELS_A_HUMP, DRAWS_A_HUMP))
        return assemble("legs_cpu.cpp", {"interface.hpp": interface, "exports.hpp": exports, "model.hpp": self.header})


def _population(index: int, course: Course, network: Network) -> tuple[str, list[Expr], bool]:
    inputs, switches = Slots("inputs", "T"), course.life.switches
    fields = [*map(state, course.states), *(x.field for x in course.felt), KNOT, WIDTH]

    def in_kind(kind: str, signature: str, result: Shape, fields: list[Expr] = fields) -> str:
        def given(node: Expr) -> str | None:
            if node.op == "state":
                return f"x[{fields.index(node)}]"
            return inputs.code(node, kind) if not node.is_individual and node.op != "number" else None

        return function(signature, result, kind, given)

    def of_individual(declaration: str, result: Shape, more: str = "") -> str:
        signature = f"template <class T, class U, class X>\n{declaration}(const U& inputs, const X& x{more})"
        return in_kind("T", signature, result)

    def searched(terms: list[Term], keys: list[str]) -> list[str]:
        own = functools.partial(in_kind, "Range", fields=[*map(state, keys)])
        return [*constants(FIELDS=len(keys)), *hump_members(terms, own)]

    in_rates = hump_terms(course.life, course.states)
    in_kernels = [kernel_terms(x.kernel or ZERO) for x in course.life.feelings]
    kernels = {f"Species{index}Kernel{k}": searched(terms, ["own", "other"]) for k, terms in enumerate(in_kernels)}
    draws = {
        f"Species{index}Draws{k}": draw_members(x) + searched(x.terms, [*x.shares, *course.states])
        for k, x in enumerate(draw_terms(course.life, course.states))
    }

    # The integrands only steer the steps and tell when a leg has faded. The first is what renews the population.
    renewing = [flow.rate for flow in course.flows if network.pools[flow.pool].kind == "arrival"]
    has_crossings = any(network.pools[flow.pool].kind == "arrival" for flow in course.crossing_flows)
    integrands = [total(renewing) if renewing or has_crossings else ONE]
    integrands += [flow.rate for flow in course.flows if network.pools[flow.pool].kind != "arrival"]
    rates, sides = [*course.growth, course.loss, *integrands], f", const Vec<bool, {len(switches)}>& switches"
    members = [
        of_individual(f"Vec<T, {len(rates)}> rates", rates, sides),
        of_individual("T spared", course.spared, sides),
        of_individual(f"Vec<T, {len(switches)}> distances", course.distances),
        *(of_individual("T term", x.term, f", const Index<{k}>& which") for k, x in enumerate(course.felt)),
        *hump_members(in_rates, functools.partial(in_kind, "Range")),
        listed("Kernels", kernels),
        listed("Draws", draws),
    ]
    members += constants(
        INDEX=index,
        AGE=len(course.states) - 1,
        FIELDS=len(course.states),
        FEELINGS=len(course.felt),
        INPUTS=len(inputs.index),
        INTEGRALS=len(integrands),
        SWITCHES=len(switches),
        RECURRING=bits(k for k, switch in enumerate(switches) if switch.level.op == "zigzag"),
        STRICT=bits(k for k, switch in enumerate(switches) if switch.strict),
        STAGES=bits(k for k, switch in enumerate(switches) if switch.stage),
    )
    parts = kernels | draws | {f"Species{index}": members}
    return "".join(struct(*x) for x in parts.items()), inputs.values(), any([in_rates, *in_kernels, draws])


def legs_program(network: Network) -> LegsProgram:
    parts = {name: _population(k, course, network) for k, (name, course) in enumerate(network.courses.items())}
    populations = f"using Populations = List<{', '.join(f'Species{k}' for k in range(len(parts)))}>;"
    header = "using Constants = Vec<double, 0>;\n" + "".join(text for text, _, _ in parts.values())
    header += struct("Model", [populations, *constants(INTERACTIONS=0)])
    searched = {name for name, (_, _, has_terms) in parts.items() if has_terms}
    return LegsProgram(header, {name: inputs for name, (_, inputs, _) in parts.items()}, searched)
