"""The `sweep` command, which also leaves the seconds of its CPU kernels and its peak megabytes in the file `usage`."""

import atexit
import os
import re
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does before it imports NumPy

from sweep._backends import cpu, theory
from sweep._cli.main import main

spent = []


def clocked(call):
    """A thread that waits for a compiler uses next to no time."""

    def timed(*arguments):
        began = time.thread_time()
        result = call(*arguments)
        spent.append(time.thread_time() - began)
        return result

    return timed


@atexit.register
def report():
    # The peak that getrusage gives starts from that of the parent process.
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    Path("usage").write_text(f"{sum(spent)} {peak}")


cpu.simulate = clocked(cpu.simulate)
if hasattr(theory, "rest"):  # which earlier versions lack
    theory.rest = clocked(theory.rest)
main()
