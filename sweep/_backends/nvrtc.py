"""Compiling the CUDA kernel. That needs no GPU, so `sweep compile` reports on the very binary that a GPU would load."""

import functools
import os
import re
import sys
import tempfile
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path

from sweep._backends import building, cache, nvrtc_program
from sweep._backends.card import ENTRY, source_of
from sweep._codegen.program import Program
from sweep._errors import InputError, SweepError, suggestion

# Denormals are flushed, as on the CPU. CUDA 12 needs the third option for our lambdas.
OPTIONS = ("--std=c++20", "-ftz=true", "--device-as-default-execution-space", "--ptxas-options=-v")
_SUFFIX = ".cubin"


@dataclass(frozen=True)
class Resources:
    registers: int
    spill_stores: int  # bytes, in the kernel and all that it calls
    spill_loads: int
    stack: int
    warnings: str


@functools.cache
def installed() -> tuple[str, list[str]]:
    """The version of NVRTC, and the architectures that it knows."""
    try:
        from cuda.bindings import nvrtc

        _, major, minor = nvrtc.nvrtcVersion()
    except Exception:
        raise SweepError("compiling for a GPU needs NVRTC: pip install cuda-bindings nvidia-cuda-nvrtc") from None
    return f"{major}.{minor}", [f"sm_{number}" for number in nvrtc.nvrtcGetSupportedArchs()[1]]


def build(source: str, output: Path, architecture: str) -> str:
    """Write the cubin, and return the compiler's log."""
    (output.parent / ENTRY).write_text(source, encoding="utf-8")
    command = [sys.executable, "-P", nvrtc_program.__file__, ENTRY, output.name]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    status, log = building.run_compiler(
        [*command, *OPTIONS, f"--gpu-architecture={architecture}"], output.parent, environment
    )
    if status:
        errors = "\n".join(block for block in log.split("\n\n") if "error" in block) or f"exit status {status}\n{log}"
        raise SweepError(f"the kernel did not compile; please report this with the model file:\n{errors[:4000]}")
    return log


def _key(source: str, architecture: str) -> str:
    return "\n".join([source, architecture, installed()[0], *OPTIONS])


def cubin(source: str, architecture: str) -> Future[Path]:
    return building.start(_key(source, architecture), _SUFFIX, lambda path: build(source, path, architecture))


def is_cached(source: str, architecture: str) -> bool:
    try:
        return cache.find(_key(source, architecture), _SUFFIX) is not None
    except SweepError:  # the launcher of a cluster need not have NVRTC
        return False


def compile_for(program: Program, architecture: str) -> Resources:
    if architecture not in (known := installed()[1]):
        raise InputError(f"--arch: this NVRTC does not know '{architecture}'{suggestion('', known)}")
    with tempfile.TemporaryDirectory() as folder:
        log = build(source_of(program), Path(folder) / f"kernel{_SUFFIX}", architecture)

    def reported(pattern: str) -> list[int]:
        if not (found := re.findall(pattern, log)):
            raise SweepError(f"NVRTC's report is not as expected:\n{log[:2000]}")
        return [int(number) for number in found]

    return Resources(
        registers=max(reported(r"Used (\d+) registers")),
        spill_stores=sum(reported(r"(\d+) bytes spill stores")),
        spill_loads=sum(reported(r"(\d+) bytes spill loads")),
        stack=max(reported(r"(\d+) bytes stack frame")),
        warnings="\n".join(block for block in log.split("\n\n") if "warning" in block),
    )
