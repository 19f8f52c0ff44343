"""Adaptive dynamics of one trait: whether mutants can invade, and where selection comes to a halt.

A mutant is an individual of the same population with another value of the trait, too rare to be felt.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sweep._arrays import Fields, Floats, Records
from sweep._backends import theory
from sweep._backends.engine import Engine
from sweep._codegen.theory_program import MOST_STATES, TheoryProgram
from sweep._flags import Answer, Singular, TheoryStatus
from sweep._job import Block, Job
from sweep._language.loader import RESIDENT
from sweep._lowering import LoweredModel
from sweep._plan.provision import parameter_rows, shaping_parameters
from sweep._theory.demography import central_difference
from sweep._theory.lives import StoredStates, TheoryJob

MOST_SINGULAR = 8
_HALVINGS = 10  # of the way between two residents, toward the end of a branch
_LOCATED, _ASIDE = 1e-10, 1e-4  # shares of the range: the error of a singular trait, and the step to its neighbours
_NEUTRAL = 1e-6  # a change of R0 over the whole range, at its slope or its curvature, that may be the lives' error
_CONTINUOUS = 0.1  # the gradient at a singular trait is below this share of that a step aside; not so at a jump

Branch = tuple[bytes, int]  # the species that are present, and the rank among the states with those


@dataclass(frozen=True)
class EvolutionJob(Job):
    theory: TheoryJob
    stored: StoredStates
    trait: str
    traits: Floats  # of the residents, and of the mutants
    population: int
    mutant: LoweredModel  # in which the environment depends on the resident's trait, and all else on the mutant's
    program: TheoryProgram  # of that

    def compute(self, block: Block, engine: Engine) -> Fields:
        near, points = self.stored.within(block), []
        for k in range(block.size):
            values = {name: column[k : k + 1] for name, column in block.values.items()}
            points.append(_Point(self, values, near[k : k + 1], engine).fields())
        return {name: np.array([point[name] for point in points]) for name in points[0]}


class _BranchLostError(Exception):
    pass


class _Point:
    def __init__(self, job: EvolutionJob, values: dict[str, Floats], near: Floats, engine: Engine) -> None:
        self._job, self._values, self._near, self._engine = job, values, near, engine
        self._span, self._is_complete = float(np.ptp(job.traits)), True
        self._residents = functools.cache(self._analyse)
        self._gradients = functools.cache(self._select)

    def _analyse(self, trait: float, *, roots: bool = False) -> Records:
        """The steady states in which the population is present."""
        values = self._values | {self._job.trait: np.array([trait])}
        (report,) = self._job.theory.analyse(values, 1, self._engine, self._near, roots=roots)[1]
        self._is_complete &= report["status"] < TheoryStatus.not_converged and report["count"] <= MOST_STATES
        states: Records = report["states"]
        return states[states["births"][:, self._job.population] > 0]

    def _invasions(
        self, mutants: Floats, resident: float, states: Records
    ) -> tuple[TheoryProgram, Floats, Floats, int]:
        """What the kernel needs to know of each mutant, in the steady state of the same row."""
        job = self._job
        columns = [job.theory.program.interactions.index(name) for name in job.program.interactions]
        rows = parameter_rows(
            job.mutant, {**job.theory.fixed, **self._values, job.trait: mutants, RESIDENT: resident}, len(mutants)
        )
        return job.program, rows, states["interactions"].take(columns, axis=1), job.population

    def _offspring(self, mutants: Floats, resident: float, states: Records) -> Floats:
        return theory.invade(*self._invasions(mutants, resident, states))

    def _slopes(self, mutants: Floats, resident: float, states: Records) -> Floats:
        job = self._job
        if job.trait in shaping_parameters(job.mutant):
            return central_difference(lambda at: self._offspring(at, resident, states), mutants)
        slopes = theory.invasion_slopes(*self._invasions(mutants, resident, states))
        return slopes[:, job.mutant.model.inputs.index(job.trait)]

    def _branches(self, states: Records) -> list[Branch]:
        seen: Counter[bytes] = Counter()
        branches = []
        for state in states:
            present = np.append(state["interactions"][: len(self._job.theory.lowered.model.variables)], state["births"])
            branches.append((key := (present != 0).tobytes(), seen[key]))
            seen[key] += 1
        return branches

    def _select(self, trait: float) -> dict[Branch, float]:
        """The selection gradient on each branch."""
        states = self._residents(trait)
        slopes = self._slopes(np.full(len(states), trait), trait, states) if len(states) else np.empty(0)
        self._is_complete &= bool(np.isfinite(slopes).all())
        return dict(zip(self._branches(states), slopes.tolist(), strict=True))

    def _gradient(self, trait: float, branch: Branch) -> float:
        if not np.isfinite(gradient := self._gradients(trait).get(branch, np.nan)):
            raise _BranchLostError
        return gradient

    def _brackets(self, low: float, high: float, halvings: int) -> Iterator[tuple[float, float, Branch]]:
        """Where the gradient changes its sign on a branch. Where a branch ends, the interval is cut down."""
        before, after = self._gradients(low), self._gradients(high)
        ranks = [Counter(present for present, _ in side) for side in (before, after)]
        if ranks[0] != ranks[1] and halvings:
            yield from self._brackets(low, (low + high) / 2, halvings - 1)
            yield from self._brackets((low + high) / 2, high, halvings - 1)
            return
        for branch in before:
            if ranks[0][branch[0]] == ranks[1][branch[0]] and (before[branch] > 0) != (after[branch] > 0):
                yield low, high, branch

    def _singular(self, low: float, high: float, branch: Branch) -> tuple[float, Singular, Answer]:
        from scipy.optimize import brentq

        trait = brentq(self._gradient, low, high, args=(branch,), xtol=_LOCATED * self._span)
        step, states = _ASIDE * self._span, self._residents(trait, roots=True)
        below, here, above = (self._gradient(trait + k * step, branch) for k in (-1, 0, 1))
        if abs(here) > _CONTINUOUS * min(abs(below), abs(above)):
            raise _BranchLostError
        index = self._branches(states).index(branch)
        curvature = np.diff(self._slopes(trait + np.array([-step, step]), trait, states[[index, index]]))[0] / (
            2 * step
        )
        kinds = ((Singular.repeller, Singular.garden_of_eden), (Singular.branching, Singular.css))
        kind = kinds[above < below][bool(curvature < 0)]
        root = states["eigenvalue_real"][index]
        return (
            trait,
            kind if abs(curvature) * self._span**2 > _NEUTRAL else Singular.degenerate,
            Answer.unknown if np.isnan(root) else Answer(int(root < 0)),
        )

    def _singulars(self) -> list[tuple[float, Singular, Answer]]:
        found = []
        for ends in pairwise(self._job.traits.tolist()):
            for low, high, branch in self._brackets(*ends, _HALVINGS):
                if max(abs(self._gradients(x)[branch]) for x in (low, high)) * self._span < _NEUTRAL:
                    continue
                try:
                    found.append(self._singular(low, high, branch))
                except _BranchLostError:
                    self._is_complete = False
        self._is_complete &= len(found) <= MOST_SINGULAR
        return sorted(found)[:MOST_SINGULAR]

    def fields(self) -> Fields:
        traits = self._job.traits
        offspring, gradient = np.full((len(traits), len(traits)), np.nan), np.full(len(traits), np.nan)
        is_stable = np.full(len(traits), Answer.unknown)
        for k, trait in enumerate(traits.tolist()):
            states = self._residents(trait, roots=True)
            roots = states["eigenvalue_real"]
            self._is_complete &= bool(np.isfinite(roots).all())
            if len(states) and (roots >= 0).all():
                is_stable[k] = Answer.no
            # A resident never stays in an unstable state, and on the cycle around one, selection may be the reverse.
            if (roots < 0).any():
                index, is_stable[k] = int(np.argmax(roots < 0)), Answer.yes
                offspring[k] = self._offspring(traits, trait, states[[index] * len(traits)])
                gradient[k] = self._gradients(trait)[self._branches(states)[index]]
        singular = np.tile([np.nan, Singular.none, Answer.unknown], (MOST_SINGULAR, 1))
        for k, found in enumerate(self._singulars()):
            singular[k] = found
        return {
            "invasion_R0": offspring,
            "selection_gradient": gradient,
            "resident_stable": is_stable,
            **dict(zip(("singular_trait", "singular_kind", "singular_stable"), singular.T, strict=True)),
            "evolution_status": np.array(TheoryStatus.solved if self._is_complete else TheoryStatus.incomplete),
        }
