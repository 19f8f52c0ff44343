"""Finding the switches of a population: its comparisons on i-states, each once."""

from collections.abc import Mapping
from dataclasses import dataclass

from sweep import _limits
from sweep._language.algebra import TooComplex, cases, level_and_threshold, unfolded
from sweep._language.expression import Expr, apply, inequalities, leaf, leaves, rewrite
from sweep._language.model import Population, state
from sweep._lowering.stairs import without_stairs

_MOST_NESTINGS = 1000


@dataclass(frozen=True)
class Switch:
    """On where `level >= threshold`, or `>` if strict. The level depends on the individual and the threshold does not.

    That of a stage stays on for the rest of a life. `kernels/support/crossing.hpp` is this rule in the kernels.
    """

    level: Expr
    threshold: Expr
    strict: bool
    stage: str | None = None

    @classmethod
    def latched(cls, comparison: Expr, stage: str) -> "Switch":
        """The switch that is on from the first time that the two sides of a comparison meet."""
        level, threshold, flipped = level_and_threshold(comparison.args[0] - comparison.args[1])
        return cls(-level, -threshold, False, stage) if flipped else cls(level, threshold, False, stage)

    @property
    def distance(self) -> Expr:
        return self.level - self.threshold

    @property
    def comparison(self) -> Expr:
        return apply("gt" if self.strict else "ge", self.level, self.threshold)


class Switches:
    """Replaces comparisons and stages by numbered switches, as expressions are passed through it."""

    def __init__(self, population: Population, felt: Mapping[Expr, Expr]) -> None:
        """`felt` has the meaning of each sum that depends on who feels it."""
        self._felt = felt
        self.all: list[Switch] = []
        self._stages: dict[str, Expr] = {}
        self._self_acting: set[Expr] = set()
        self._nestings = 0
        for name, given in population.stages.items():
            condition = without_stairs(given)
            if condition.op not in ("ge", "gt") or leaves(condition.args, "stage") or self._has_comparison(condition):
                raise TooComplex(
                    f"stages.{name}: the comparison that begins a stage must not contain another, nor a term that jumps"
                )
            self._stages[name] = self._number(Switch.latched(condition, name))

        # Cohorts may come to rest exactly on the threshold of a self-acting switch, so there > and >= are one
        # switch. Finding them takes a first reading.
        stages = list(self.all)
        for name, rate in ({} if population.diffusion else population.rates).items():
            for node in leaves([self.extract(rate)], "switch"):
                if state(name) in leaves([self.all[node.value].level], "state"):
                    self._self_acting.add(self.all[node.value].distance)
        self.all = stages

    @staticmethod
    def _has_comparison(condition: Expr) -> bool:
        return any(node.is_individual for node in inequalities(condition.args))

    def self_acting(self) -> list[int]:
        """The switches that alter the growth of their own level."""
        return [k for k, switch in enumerate(self.all) if switch.distance in self._self_acting]

    def extract(self, expr: Expr) -> Expr:
        return rewrite(without_stairs(expr), self._replace)

    def _number(self, switch: Switch) -> Expr:
        if switch not in self.all:
            if len(self.all) == _limits.THRESHOLDS:
                raise TooComplex(f"there are more than {_limits.THRESHOLDS} different comparisons on the states")
            self.all.append(switch)
        return leaf("switch", self.all.index(switch))

    def _replace(self, node: Expr) -> Expr:
        if node.op == "stage":
            return self._stages[node.value]
        if node.op == "felt":
            return self.extract(self._felt[node])
        if node.op not in ("ge", "gt") or not node.is_individual:
            return node
        if (window := unfolded(node)) is not node:
            return self.extract(window)
        if inner := leaves([node], "switch"):
            self._nestings += 1
            if self._nestings > _MOST_NESTINGS:
                raise TooComplex("too many comparisons are nested in one another")
            on, off = map(self._replace, cases(node, inner[0]))
            return apply("or", apply("and", inner[0], on), apply("and", apply("not", inner[0]), off))
        level, threshold, flipped = level_and_threshold(apply("sub", *node.args))
        strict = (node.op == "gt") != flipped and level - threshold not in self._self_acting
        switch = self._number(Switch(level, threshold, strict))
        return apply("not", switch) if flipped else switch
