"""The theory of a block, for a model with jumps, recruitment, random states, diffusion or `feels`."""

import threading
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sweep._arrays import Floats, Records
from sweep._backends import theory
from sweep._backends.engine import Engine
from sweep._codegen.theory_legs import LegsProgram, legs_program
from sweep._codegen.theory_program import MOST_STATES, TheoryProgram
from sweep._flags import TheoryStatus
from sweep._language.expression import leaf
from sweep._lowering.network import Network
from sweep._plan.provision import parameter_rows
from sweep._plan.sweep import Sweep
from sweep._theory.lives import TheoryJob, read_guesses
from sweep._theory.mesh.balance import System
from sweep._theory.mesh.invasion import Invasion
from sweep._theory.mesh.roots import rightmost_root
from sweep._theory.mesh.sample import Values
from sweep._theory.mesh.search import Search, SteadyState
from sweep._theory.mesh.species import Species, absent_species

_ONE_AT_A_TIME = threading.Lock()  # this is mostly Python, which threads would only slow down


def _births(system: System, state: SteadyState) -> Floats:
    at, network = state.found.state, system.network
    return np.array([at.values[network.index[f"{name}_births"]] for name in network.courses])


def _consumer_free(system: System, states: list[SteadyState]) -> dict[Species, Invasion]:
    """The invasions of the richest state with the fewest populations that no variable can invade, if that is known."""
    populations = system.network.courses

    def is_closed(state: SteadyState) -> bool:
        absent = (x for x in absent_species(system, state.found.state.present) if not x.populations)
        return all(x in state.invasions and not state.invasions[x].grows for x in absent)

    fewest = [x for x in states if not (x.found.state.present - states[0].found.state.present) & set(populations)]
    closed = sorted(filter(is_closed, fewest), key=lambda state: -len(state.found.state.present))
    return closed[0].invasions if closed else {}


def _describe(system: System, state: SteadyState, report: np.void, *, roots: bool) -> None:
    root, status = complex(np.nan, np.nan), TheoryStatus.eigenvalue_not_found
    if roots:
        root, status = rightmost_root(system, state.found)
    for invasion in state.invasions.values():
        if invasion.growth_rate >= (0 if np.isnan(root.real) else root.real) and roots:
            root, status = complex(invasion.growth_rate), TheoryStatus.solved
        elif invasion.grows and not root.real > 0:
            root, status = complex(np.nan, np.nan), TheoryStatus.eigenvalue_not_found
    at, network = state.found.state, system.network
    report["status"], report["eigenvalue_real"], report["eigenvalue_imag"] = status, root.real, root.imag
    report["outputs"] = [Values(system.given(at))(output.value) for output in network.model.outputs]
    report["interactions"], report["births"] = at.values[: len(network.scalars)], _births(system, state)


def _analyse(system: System, seeds: Floats, report: np.void, *, roots: bool) -> None:
    search, populations = Search(system), list(system.network.courses)
    for seed in seeds:
        search.sow(seed)
    listed = [x for x in search.states if x.found.state.present.intersection(populations)]
    listed.sort(key=lambda x: (-float(f"{_births(system, x).sum():.3g}"), -len(x.found.state.present)))
    for species, found in _consumer_free(system, search.states).items():
        for own in (report["invasion"][populations.index(name)] for name in species.populations):
            own["R0"], own["growth_rate"], own["generation_time"] = found.R0, found.growth_rate, found.generation_time
    described = report["states"][: len(listed)]
    for state, own in zip(listed[:MOST_STATES], described, strict=True):
        _describe(system, state, own, roots=roots)
    report["count"], report["status"] = len(listed), described["status"].max(initial=TheoryStatus.solved)
    if (stable := described["eigenvalue_real"] < 0).any():
        report["stable"] = described[stable][0]
    if not search.is_complete:
        is_empty = not listed and np.isnan(report["invasion"]["R0"]).all()
        report["status"] = TheoryStatus.not_converged if is_empty else TheoryStatus.incomplete


@dataclass(frozen=True)
class MeshJob(TheoryJob):
    network: Network
    legs: LegsProgram
    finest: ClassVar[float] = 2e-4

    @classmethod
    def of(cls, sweep: Sweep) -> "MeshJob":
        model, network = sweep.model, Network(sweep.lowered)
        layout = TheoryProgram("", len(model.outputs), tuple(x.value for x in network.scalars), len(model.populations))
        return cls(sweep.lowered, layout, sweep.fixed, read_guesses(sweep, layout), network, legs_program(network))

    def prepare(self) -> None:
        theory.prepare(self.legs)

    def analyse(
        self, values: dict[str, Floats], count: int, engine: Engine, near: Floats | None = None, *, roots: bool = True
    ) -> tuple[Floats, Records]:
        rows = parameter_rows(self.lowered, {**self.fixed, **values}, count)
        reports, names = theory.blank_reports(self.program, count), self.lowered.model.inputs
        for row, seeds, report in zip(rows, self.seeds(count, near), reports, strict=True):
            parameters = {leaf("parameter", name): value for name, value in zip(names, row, strict=True)}
            with _ONE_AT_A_TIME, np.errstate(all="ignore"):
                _analyse(System(self.network, self.legs, parameters, engine.stop), seeds, report, roots=roots)
        return rows, reports
