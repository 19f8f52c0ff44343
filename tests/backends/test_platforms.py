"""The kernels, with the package's own flags, for systems other than this one. ARM's also run, under qemu-user."""

import functools
import platform
import shutil
import struct
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from sweep import _api
from sweep._backends import compiler, cpu
from sweep._backends import theory as theory_backend
from sweep._codegen.interface import Function
from sweep._codegen.theory import theory_program
from sweep._codegen.theory_legs import legs_program
from sweep._codegen.theory_seasons import seasons_program
from sweep._lowering.network import Network
from tests.language.test_stairs import STAIRS
from tests.support import SMALL, run, theory, words

pytestmark = pytest.mark.slow

SYSTEMS = {  # a target, a processor, and how a library for it begins
    "Windows": ("x86_64-windows-gnu", "x86_64_v3", "kernel.dll", b"MZ"),
    "Windows on ARM": ("aarch64-windows-gnu", "generic", "kernel.dll", b"MZ"),
    "macOS": ("aarch64-macos", "apple_m1", "kernel.dylib", b"\xcf\xfa\xed\xfe"),
    "macOS on Intel": ("x86_64-macos", "x86_64_v3", "kernel.dylib", b"\xcf\xfa\xed\xfe"),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_kernels_link(system, tmp_path):
    target, processor, name, mark = SYSTEMS[system]
    daphnia = _api.load(SMALL, {})
    steady = theory_program(daphnia.lowered)
    sources = {"simulate": daphnia.program.source(cpu.ENTRY), "life_table": steady.source()}
    if system in ("Windows", "macOS"):
        sources["invade"] = steady.source_of_derivatives()
        sources["renewal"] = seasons_program(_api.load("seasonal_breeder", {}).lowered).source()
        sources["follow"] = legs_program(Network(_api.load("shaded_forest", {}).lowered)).source()
    for export, source in sources.items():
        compiler.build(source, tmp_path / name, ("-target", target, f"-march={processor}"))
        library = (tmp_path / name).read_bytes()
        assert library.startswith(mark)
        assert export.encode() in library


# Reads the arguments of one call, each as a size and its bytes, and writes the result and then all of them back.
CALLER = """
#include <stdio.h>
#include <stdlib.h>
long long FUNCTION(TYPES);
int main(void) {
  void* given[COUNT + 1];
  long long sizes[COUNT + 1];  // negative for scratch space, which is not sent
  for (int k = 0; k < COUNT; ++k) {
    fread(&sizes[k], 8, 1, stdin);
    given[k] = aligned_alloc(64, llabs(sizes[k]) / 64 * 64 + 64);
    if (sizes[k] > 0) fread(given[k], 1, sizes[k], stdin);
  }
  const long long result = FUNCTION(ARGUMENTS);
  fwrite(&result, 8, 1, stdout);
  for (int k = 0; k < COUNT; ++k) if (sizes[k] > 0) fwrite(given[k], 1, sizes[k], stdout);
}
"""
NUMBERS = {int: ("long long", np.int64), float: ("double", np.float64)}


def caller(function):
    kinds = [NUMBERS[kind][0] if kind in NUMBERS else "void*" for kind in function.parameters.values()]
    passed = [f"given[{k}]" if kind == "void*" else f"*({kind}*)given[{k}]" for k, kind in enumerate(kinds)]
    parts = {"FUNCTION": function.name, "COUNT": len(kinds), "TYPES": ", ".join(kinds), "ARGUMENTS": ", ".join(passed)}
    return "".join(f"#define {key} {value}\n" for key, value in parts.items()) + CALLER


def call_by(command, function, **arguments):
    arrays = {
        name: np.array([arguments[name]], NUMBERS[kind][1]) if kind in NUMBERS else arguments[name]
        for name, kind in function.parameters.items()
    }
    sent = {
        name: array.reshape(-1).view(np.uint8) for name, array in arrays.items() if name not in ("space", "history")
    }
    request = b"".join(
        struct.pack("q", array.nbytes) + sent[name].tobytes() if name in sent else struct.pack("q", -array.nbytes)
        for name, array in arrays.items()
    )
    reply = np.frombuffer(subprocess.run(command, input=request, capture_output=True, check=True).stdout, np.uint8)
    for cells, answer in zip(sent.values(), np.split(reply[8:], np.cumsum([*map(len, sent.values())])), strict=False):
        if not np.array_equal(cells, answer):
            cells[:] = answer
    return int(reply[:8].view(np.int64)[0])


def send_kernels_to_arm(monkeypatch, folder):
    """Returns the names of the functions that have been called there."""
    target, called, building = ("-target", "aarch64-linux-musl"), set(), threading.Lock()

    def bind(function, source):
        home = folder / f"kernel{hash(source)}"
        with building:
            if not home.exists():
                home.mkdir()
                compiler.build(source, home / "kernel.o", (*target, "-c"))
            if not (program := home / function.name).exists():
                (text := program.with_suffix(".c")).write_text(caller(function))
                command = [compiler.zig(), "cc", *target, "-w", text, home / "kernel.o", "-o", program]
                subprocess.run(command, check=True)
        called.add(function.name)
        return functools.partial(call_by, ["qemu-aarch64", program], function)

    monkeypatch.setattr(Function, "bind", bind)
    monkeypatch.setattr(cpu, "library", lambda source: source)
    monkeypatch.setattr(theory_backend, "library", lambda source: source)
    return called


@pytest.mark.skipif(
    not shutil.which("qemu-aarch64") or (sys.platform, platform.machine()) != ("linux", "x86_64"),
    reason="this needs qemu-user, on x86-64",
)
def test_arm_gives_the_results_of_x86(monkeypatch):
    def results():
        cells = {"model": "daphnia_chemostat", "points": {"mu": [0.06, 0.2, 0.35], "supply": [2e5, 2e5, 4e4]}}
        stairs = run(model=STAIRS, run={"duration": 3, "retries": 0}, workers=1)
        return run(cells, run={"retries": 0, "cohort_interval": 1}, workers=1), theory(cells, workers=1), stairs

    here = results()
    called = send_kernels_to_arm(monkeypatch, Path.cwd())
    there = results()
    assert called >= {"simulate", "theory"}
    assert words(there[0].regime) == ["cycles", "equilibrium", "extinction"]
    compared = ["food_mean", "period", "daphnia"], ["R0", "food_steady", "eigenvalue_real"], ["smooth", "phase", "odd"]
    for ours, theirs, names in zip(here, there, compared, strict=True):
        for name in names:
            np.testing.assert_allclose(theirs[name], ours[name], rtol=1e-7, err_msg=name)
