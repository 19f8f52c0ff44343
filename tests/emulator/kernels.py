"""The CUDA source, compiled for emulated warps."""

import ctypes
import functools
import re
import threading
from pathlib import Path

from sweep._backends import building, compiler

_FAULTS = {
    1: "the lanes of a warp did not meet at the same call",
    2: "a mask left out lanes",
    3: "shared memory was overrun",
    4: "two lanes raced for a cell of memory, with no barrier between them",
}
_ORDERS = ("ascending", "descending", "shuffled")
_WATCH_MEMORY = ("type=3", "trace-loads", "trace-stores")
_one_launch = threading.Lock()


class DeviceFault(AssertionError):
    pass


@functools.cache
def _library(source):
    flags = ("-march=native", *(part for key in _WATCH_MEMORY for part in ("-Xclang", f"-fsanitize-coverage-{key}")))
    key = "\n".join([source, compiler.cpu_identity(), *flags])
    return ctypes.CDLL(str(building.wait(building.start(key, ".so", lambda path: compiler.build(source, path, flags)))))


class Emulated:
    """`parameters` has the C++ types of each kernel's."""

    def __init__(self, code):
        real = re.search(r"using real = (\w+);", code)[1]
        self.parameters, cases = {}, ""
        for name, declared in re.findall(r'extern "C" __global__ void[^;{]*?(\w+)\(([^)]*)\) {', code):
            kinds = [re.sub(r"const |\s*\w+$", "", part.strip()).replace("real", real) for part in declared.split(",")]
            call = ", ".join(f"*static_cast<{kind}*>(arguments[{k}])" for k, kind in enumerate(kinds))
            cases += f"[] {{ {name}({call}); }}, "
            self.parameters[name] = kinds
        # Each call of a barrier is known by its line, so that it can be told from the others, and omitted.
        code = re.sub(r"(?m)^( +)barrier\(\);$", r"\1if (emulator::calls(__LINE__)) barrier();  // a call", code)
        layer = "".join(Path(__file__).with_name(name).read_text() for name in ("races.hpp", "warp.hpp"))
        source = (
            f"{layer}\n{code}\nstatic void** arguments;\nstatic void (*const kernels[])() = {{{cases}}};\n"
            'extern "C" __attribute__((visibility("default"))) int emulate(int kernel, void** given, int blocks, int warps, int shared, int order, int omitted, int tick) {\n'
            "  arguments = given, emulator::tick = tick;\n  return emulator::launch(kernels[kernel], blocks, warps, shared, emulator::Order(order), omitted);\n}\n"
        )
        self.lanes = int(re.search(r"LANES = (\d+);", code)[1])
        self.barriers = [n for n, line in enumerate(source.split("\n"), 1) if line.endswith("// a call")]
        self._library = _library(source)

    def launch(self, name, values, blocks, warps, shared_bytes, *, order, omitted, tick):
        """Each value is an array with the bytes of one argument."""
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        with _one_launch:
            kernel = list(self.parameters).index(name)
            fault = self._library.emulate(
                kernel, pointers, blocks, warps, shared_bytes, _ORDERS.index(order), omitted, tick
            )
        if fault:
            raise DeviceFault(_FAULTS[fault])
