"""Building a kernel for this CPU with the clang that the `ziglang` package carries."""

import ctypes
import functools
import importlib.util
import os
import platform
import sys
from collections.abc import Iterable
from concurrent.futures import Future
from pathlib import Path

from sweep._backends import building
from sweep._errors import SweepError

_FLAGS = (
    *("-std=c++20", "-O3", "-Xclang", "-O3", "-g0", "-shared", "-fPIC", "-nostdlib", "-nostdinc"),
    *("-fno-exceptions", "-fno-rtti", "-fno-math-errno", "-fno-stack-protector", "-fno-threadsafe-statics"),
    *("-fno-sanitize=all", "-fvisibility=hidden", "-ffp-contract=fast", "-fno-slp-vectorize", "-fno-vectorize"),
    *("-mllvm", "-inline-threshold=5000"),  # the lambdas of the cohort loop
)
_SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")


def zig() -> Path:
    spec = importlib.util.find_spec("ziglang")
    if spec is None or spec.origin is None:
        raise SweepError("the CPU back end needs the `ziglang` package: pip install ziglang")
    return Path(spec.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")


@functools.cache
def cpu_identity() -> str:
    """What decides the code that the compiler emits. Nodes that share a cache may differ in it."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    return " ".join(line for line in lines if line.startswith(("model", "flags", "Features", "CPU part")))


def build(source: str, output: Path, target: tuple[str, ...]) -> None:
    (output.parent / "kernel.cpp").write_text(source, encoding="utf-8")
    scratch = str(output.parent / "zig")
    command = [str(zig()), "c++", *_FLAGS, *target, "kernel.cpp", "-o", output.name]
    environment = os.environ | {"ZIG_GLOBAL_CACHE_DIR": scratch, "ZIG_LOCAL_CACHE_DIR": scratch}
    status, log = building.run_compiler(command, output.parent, environment)
    if status:
        raise SweepError(f"the kernel did not compile; please report this with the model file:\n{log[:4000]}")


def _start(source: str, cpu: str) -> Future[Path]:
    key = "\n".join([source, cpu, cpu_identity(), sys.platform, str(zig().stat().st_size), *_FLAGS])
    return building.start(key, _SUFFIX, lambda path: build(source, path, (f"-march={cpu}",)))


@functools.lru_cache(maxsize=64)
def _load(source: str, cpu: str) -> ctypes.CDLL:
    return ctypes.CDLL(str(building.wait(_start(source, cpu))))


def _processor() -> str:
    """SWEEP_CPU names another processor to build for, such as x86_64_v3."""
    return os.environ.get("SWEEP_CPU", "native")


def library(source: str) -> ctypes.CDLL:
    return _load(source, _processor())


def compile_together(sources: Iterable[str]) -> None:
    """Into the cache, side by side."""
    for started in [_start(source, _processor()) for source in sources]:
        building.wait(started)
