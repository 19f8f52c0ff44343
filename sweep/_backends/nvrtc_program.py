"""NVRTC as a program, which unlike a call can be interrupted. Its arguments are SOURCE CUBIN OPTION...

It prints the compiler's log, and imports nothing from this package.
"""

import sys
from pathlib import Path


def main(source: str, cubin: str, *options: str) -> int:
    from cuda.bindings import nvrtc

    _, handle = nvrtc.nvrtcCreateProgram(Path(source).read_bytes(), source.encode(), 0, [], [])
    (status,) = nvrtc.nvrtcCompileProgram(handle, len(options), [option.encode() for option in options])
    nvrtc.nvrtcGetProgramLog(handle, log := bytearray(nvrtc.nvrtcGetProgramLogSize(handle)[1]))
    sys.stdout.buffer.write(log.rstrip(b"\0"))
    if status == nvrtc.nvrtcResult.NVRTC_SUCCESS:
        nvrtc.nvrtcGetCUBIN(handle, binary := bytearray(nvrtc.nvrtcGetCUBINSize(handle)[1]))
        Path(cubin).write_bytes(binary)
    return int(status)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
