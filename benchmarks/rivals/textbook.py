"""Building and running a textbook EBT in C."""

import functools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SOURCE = Path(__file__).with_name("textbook_ebt.c")


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


@functools.cache
def built() -> Path:
    program = Path(_folder().name) / SOURCE.stem
    compiler = ["gcc"] if shutil.which("gcc") else [sys.executable, "-m", "ziglang", "cc"]
    subprocess.run([*compiler, "-O3", "-march=native", str(SOURCE), "-o", str(program), "-lm"], check=True)
    return program


def output(points: np.ndarray, interval: float, duration: float) -> bytes:
    lines = "".join(f"{mu} {supply}\n" for mu, supply in points.tolist())
    command = [str(built()), str(interval), str(duration), "1e-4"]
    return subprocess.run(command, input=lines.encode(), capture_output=True, check=True).stdout


def food(points: np.ndarray, interval: float, duration: float) -> np.ndarray:
    return np.frombuffer(output(points, interval, duration)).reshape(len(points), -1)
