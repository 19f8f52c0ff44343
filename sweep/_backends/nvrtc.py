"""Compiling the CUDA kernel without a GPU, to see what it would take of one."""

import re
from dataclasses import dataclass
from typing import Any

from sweep._backends.card import ENTRY, OPTIONS, Layout
from sweep._codegen.program import Program
from sweep._errors import InputError, SweepError, suggestion

# To every kernel. CUDA 12 needs the second for our lambdas.
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@dataclass(frozen=True)
class Resources:
    registers: int
    spill_stores: int  # bytes, in the kernel and all that it calls
    spill_loads: int
    stack: int
    binary: bytes
    warnings: str


def _nvrtc() -> Any:
    try:
        from cuda.bindings import nvrtc

        nvrtc.nvrtcVersion()
    except Exception:
        raise SweepError("compiling for a GPU needs NVRTC: pip install cuda-bindings nvidia-cuda-nvrtc") from None
    return nvrtc


def compile_for(program: Program, layout: Layout, architecture: str) -> Resources:
    nvrtc = _nvrtc()
    known = [f"sm_{number}" for number in nvrtc.nvrtcGetSupportedArchs()[1]]
    if architecture not in known:
        raise InputError(f"--arch: this NVRTC does not know '{architecture}'{suggestion('', known)}")
    options = [*OPTIONS, *ADDED_BY_CUPY, f"--gpu-architecture={architecture}", "--ptxas-options=-v"]
    _, handle = nvrtc.nvrtcCreateProgram(layout.source(program).encode(), ENTRY.encode(), 0, [], [])
    try:
        (status,) = nvrtc.nvrtcCompileProgram(handle, len(options), [option.encode() for option in options])
        nvrtc.nvrtcGetProgramLog(handle, written := bytearray(nvrtc.nvrtcGetProgramLogSize(handle)[1]))
        log = written.decode(errors="replace")
        if status != nvrtc.nvrtcResult.NVRTC_SUCCESS:
            errors = "\n".join(block for block in log.split("\n\n") if "error" in block)
            raise SweepError(f"the kernel did not compile; please report this with the model file:\n{errors[:4000]}")
        nvrtc.nvrtcGetCUBIN(handle, binary := bytearray(nvrtc.nvrtcGetCUBINSize(handle)[1]))
    finally:
        nvrtc.nvrtcDestroyProgram(handle)

    def reported(pattern: str) -> list[int]:
        if not (found := re.findall(pattern, log)):
            raise SweepError(f"NVRTC's report is not as expected:\n{log[:2000]}")
        return [int(number) for number in found]

    return Resources(
        registers=max(reported(r"Used (\d+) registers")),
        spill_stores=sum(reported(r"(\d+) bytes spill stores")),
        spill_loads=sum(reported(r"(\d+) bytes spill loads")),
        stack=max(reported(r"(\d+) bytes stack frame")),
        binary=bytes(binary),
        warnings="\n".join(block for block in log.split("\n\n") if "warning" in block),
    )
