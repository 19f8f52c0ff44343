"""Finding the switches of a population: its comparisons on i-states, each once."""

from dataclasses import dataclass

from sweep import _limits
from sweep._codegen.algebra import TooComplex, cases, level_and_threshold
from sweep._language.expression import Expr, apply, leaf, leaves, rewrite
from sweep._language.model import Population, state


@dataclass(frozen=True)
class Switch:
    """`level >= threshold`, or `>` if strict. A stage stays on once it has been reached."""

    level: Expr
    threshold: Expr
    strict: bool
    stage: str | None = None

    @property
    def distance(self) -> Expr:
        return self.level - self.threshold


class Switches:
    """Replaces comparisons by numbered switches, as expressions are passed through it."""

    def __init__(self, population: Population) -> None:
        self.all: list[Switch] = []
        self._stages: dict[str, Expr] = {}
        self._steered: set[Expr] = set()
        self._work = 0
        for name, condition in population.stages.items():
            if leaves(condition.args, "stage") or self._has_comparison(condition):
                raise TooComplex(f"stages.{name}: the comparison that begins a stage must not contain another")
            level, threshold, flipped = level_and_threshold(condition.args[0] - condition.args[1])
            switch = Switch(-level, -threshold, False, name) if flipped else Switch(level, threshold, False, name)
            self._stages[name] = self._number(switch)

        # A switch steers if it alters the growth of its own level. Cohorts may come to rest exactly on
        # such a threshold, so there > and >= are one switch. Finding them takes a first reading.
        stages = list(self.all)
        for name, rate in population.rates.items():
            for node in leaves([self.extract(rate)], "switch"):
                if state(name) in leaves([self.all[node.value].level], "state"):
                    self._steered.add(self.all[node.value].distance)
        self.all = stages
        self.rates = [self.extract(rate) for rate in population.rates.values()]

    @staticmethod
    def _has_comparison(condition: Expr) -> bool:
        return any(node.is_individual for op in ("ge", "gt") for node in leaves(condition.args, op))

    def steers(self, switch: Switch) -> bool:
        return switch.distance in self._steered

    def extract(self, expr: Expr) -> Expr:
        return rewrite(expr, self._replace)

    def _number(self, switch: Switch) -> Expr:
        if switch not in self.all:
            if len(self.all) == _limits.THRESHOLDS:
                raise TooComplex(f"there are more than {_limits.THRESHOLDS} different comparisons on the states")
            self.all.append(switch)
        return leaf("switch", self.all.index(switch))

    def _replace(self, node: Expr) -> Expr:
        if node.op == "stage":
            return self._stages[node.value]
        if node.op not in ("ge", "gt") or not node.is_individual:
            return node
        if inner := leaves([node], "switch"):
            self._work += 1
            if self._work > 1000:
                raise TooComplex("too many comparisons are nested in one another")
            on, off = map(self._replace, cases(node, inner[0]))
            return apply("or", apply("and", inner[0], on), apply("and", apply("not", inner[0]), off))
        level, threshold, flipped = level_and_threshold(apply("sub", *node.args))
        strict = (node.op == "gt") != flipped and level - threshold not in self._steered
        switch = self._number(Switch(level, threshold, strict))
        return apply("not", switch) if flipped else switch
