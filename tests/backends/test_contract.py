"""Generated code provides what `kernels/contract.hpp` declares, no more and no less, and nothing draws a warning."""

import re
import subprocess

import numpy as np
import pytest

from sweep import _api
from sweep._backends import compiler, cpu
from sweep._backends.launch import Flag
from sweep._codegen.simulation import simulation_program
from sweep._codegen.theory import theory_program
from sweep._codegen.theory_legs import legs_program
from sweep._codegen.theory_seasons import seasons_program
from sweep._lowering.coverage import is_forced, needs_mesh
from sweep._lowering.network import Network
from tests.support import GALLERY, ROOT

MEMBER = re.compile(r"^  (?:static .*?(\w+)(?:\(| =)|using (\w+))", re.MULTILINE)
WITH_EVERYTHING = {
    "duration": 1,
    "population": {
        "cells": {
            "jumps": {"division": {"rate": 1}, "end": {"when": "age > 1", "daughters": 0}},
            "feels": {"elders": "cells.age > age"},
            "initial": [{"number": 1}],
            "random": {"u": {"range": [0, 1], "density": "exp(-(u - 0.5)**2)"}},
            "states": {"size": {"birth": "u", "rate": 1}},
            "fecundity": "size",
        }
    },
    "event": {"cull": {"every": 1, "population": {"cells": {"survival": 0.5}}}},
}
ON_A_MESH = WITH_EVERYTHING | {"event": {}}


def diagnostics(source):
    flags = ("-std=c++20", "-fsyntax-only", "-march=native", "-Wall", "-Wextra", "-Wcomma", "-x", "c++", "-")
    return subprocess.run([compiler.zig(), "clang", *flags], input=source, capture_output=True, text=True).stderr


@pytest.fixture(params=["simulation", "theory", "mesh"])
def kernel(request):
    """The generated header, the whole source, and the part of the contract that covers them."""
    common, draws, *parts = (ROOT / "kernels" / "contract.hpp").read_text().split("---- The ")
    simulation, theory, mesh = (common + part for part in parts)
    if request.param == "simulation":
        program = _api.load({"model": WITH_EVERYTHING}, {}).program
        return program.header, program.source(cpu.ENTRY), simulation + draws
    if request.param == "mesh":
        program = legs_program(Network(_api.load({"model": ON_A_MESH}, {}).lowered))
        return program.header, program.source(), mesh + draws
    program = theory_program(_api.load("daphnia_chemostat", {}).lowered)
    return program.header, program.source(), theory


def test_every_generated_member_is_declared(kernel):
    header, _, contract = kernel
    generated = {first or second for first, second in MEMBER.findall(header)}
    assert generated == set(re.findall(r"\b[A-Z]::(?:template )?(\w+)", contract))


def test_the_compiler_holds_a_header_to_the_contract(kernel):
    _, source, _ = kernel
    assert "constexpr int AGE" in source
    assert "static assertion failed" in diagnostics(source.replace("constexpr int AGE", "constexpr long AGE"))


@pytest.mark.parametrize("name", GALLERY)
def test_there_are_no_warnings(name):
    sweep = _api.load(name, {})
    programs = [sweep.program]
    if name in ("daphnia_chemostat", "asterionella", "random_growth", "cannibal_window", "shaded_forest"):
        programs.append(simulation_program(sweep.lowered, "single"))
    if needs_mesh(sweep.lowered):
        theory = legs_program(Network(sweep.lowered))
    else:
        theory = (seasons_program if is_forced(sweep.model) else theory_program)(sweep.lowered)
    for source in [*(program.source(cpu.ENTRY) for program in programs), theory.source()]:
        assert diagnostics(source) == ""


def test_a_call_with_an_argument_of_the_wrong_type_is_refused():
    program = _api.load("predator_prey", {}).program
    arguments = {name: np.zeros(1, kind.to) for name, kind in program.entry.parameters.items() if kind is not int}
    simulate = program.entry.bind(cpu.prepare(program))
    assert simulate(**arguments | {"cancelled": Flag().cell}, count=0) == 0
    with pytest.raises(Exception, match="must have data type"):
        simulate(**arguments | {"results": np.zeros(100)}, count=0)
