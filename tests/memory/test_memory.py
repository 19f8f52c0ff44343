"""Both kernels under two memory checkers at once. These tests are slow, and run only with `-m memory`.

The calls that a sweep makes are replayed by a program that has each array in a block of exactly its size. Valgrind
watches the heap, and whether a value was ever set. The sanitizer for undefined behaviour watches the indices of arrays
on the stack, and all arithmetic on integers.
"""

import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

import sweep
from sweep._backends import compiler, cpu, theory
from sweep._codegen.interface import Function
from tests.kernels.test_stretches import AWKWARD
from tests.kernels.test_transfers import BRIEFLY, DIFFUSION, FEELINGS, FISSION, MOVES, together
from tests.theory.features import FEATURES, NAMES

pytestmark = pytest.mark.memory

PROCESSOR = "x86_64_v3"  # valgrind has no AVX-512
SCRATCH = ("history", "space")  # the kernels may assume nothing about these
RUNTIME = """
extern "C" {
int posix_memalign(void**, unsigned long, unsigned long);
int open(const char*, int, ...);
long read(int, void*, unsigned long);
}
struct Block {
  void* memory;
  Block(const char* file, unsigned long bytes) {
    if (posix_memalign(&memory, 64, bytes) != 0 || (file && read(open(file, 0), memory, bytes) != long(bytes)))
      __builtin_trap();
  }
  template <class T> operator T*() const { return static_cast<T*>(memory); }
};
"""


@pytest.fixture
def calls(monkeypatch):
    """For each source, the C++ that repeats the calls into it."""
    found, sources, bind = {}, {}, Function.bind

    def library(source):
        sources[(loaded := compiler.library(source))._handle] = source
        return loaded

    def argument(name, value):
        if not isinstance(value, np.ndarray):
            return str(value)
        if name in SCRATCH:
            return f"Block(nullptr, {value.nbytes})"
        value.tofile(file := f"{len(list(Path().iterdir()))}.bin")
        return f'Block("{file}", {value.nbytes})'

    def recording(function, loaded):
        def call(**arguments):
            listed = ", ".join(argument(name, arguments[name]) for name in function.parameters)
            found.setdefault(sources[loaded._handle], []).append(f"{function.name}({listed});")
            return bind(function, loaded)(**arguments)

        return call

    monkeypatch.setenv("SWEEP_CPU", PROCESSOR)
    monkeypatch.setattr(Function, "bind", recording)
    monkeypatch.setattr(cpu, "library", library)
    monkeypatch.setattr(theory, "library", library)
    return found


def findings(source, statements):
    source = source.replace("__attribute__((always_inline))", "")  # with the checks, that takes minutes to compile
    Path("replay.cpp").write_text(f"{source}\n{RUNTIME}\nint main() {{\n{' '.join(statements)}\n}}\n")
    flags = ("-std=c++20", "-O1", "-g", f"-march={PROCESSOR}", "-fno-exceptions", "-fno-rtti", "-nostdlib++")
    flags += ("-Wno-psabi", "-ffp-contract=off")  # valgrind computes fused multiply-adds in software
    checks = ("-fsanitize=undefined", "-fsanitize-trap=undefined")
    subprocess.run([compiler.zig(), "c++", *flags, *checks, "replay.cpp", "-o", "replay"], check=True)
    done = subprocess.run(["valgrind", "--quiet", "--error-exitcode=1", "./replay"], capture_output=True, text=True)
    return done.stderr[:5000] or done.returncode


def runs_of_daphnia():
    """Cycles and rest with their ladders, thinning, more room, a tail, snapshots, and a start from the theory."""
    content = {"model": "daphnia_chemostat", "grid": {"mu": [0.06, 0.2, 0.4]}, "run": {"duration": 900}}
    sweep.run(content, attractors={"near_steady_state": True, "along": "mu"}, workers=1, progress=False)
    sweep.simulate("daphnia_chemostat", duration=100, cohort_interval=0.125, frames=3)


def runs_with_every_feature():
    sweep.simulate(tomllib.loads(FEATURES) | {"parameters": dict.fromkeys(NAMES, 1)}, duration=4, retries=0)


CASES = {
    "daphnia": runs_of_daphnia,
    "features": runs_with_every_feature,
    "jumps": lambda: sweep.simulate(together(MOVES, FISSION), {"founders": 1}, **BRIEFLY),
    "diffusion and feelings": lambda: sweep.simulate(together(DIFFUSION, FEELINGS), **BRIEFLY),
    "events": lambda: sweep.simulate("seasonal_breeder", duration=30, precision="single", retries=0),
    "failure": lambda: sweep.simulate(AWKWARD, duration=20, cohort_interval=0.05, max_cohorts=100),
    "implicit theory": lambda: sweep.theory(model="nursery_competition", theory={"distribution": 20}, progress=False),
    "stiff theory": lambda: sweep.theory(model="deb_daphnia", progress=False),
}


@pytest.mark.parametrize("case", CASES)
def test_nothing_is_found(calls, case):
    CASES[case]()
    assert calls
    for source, statements in calls.items():
        assert not findings(source, statements)


def test_a_work_space_that_is_one_cell_short_is_found(calls):
    sweep.run(model="predator_prey", run={"duration": 500, "retries": 0}, progress=False)
    ((source, statements),) = calls.items()
    assert "Invalid write" in findings(source.replace("past + SPAN_CELLS", "past + SPAN_CELLS + 1"), statements)
