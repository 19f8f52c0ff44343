"""The `sweep` command, which also leaves the seconds of its CPU kernels and its peak megabytes in the file `usage`."""

import atexit
import os
import re
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does before it imports NumPy

from sweep._backends import cpu
from sweep._cli.main import main

simulate, spent = cpu.simulate, []


def clocked(launch, stop):
    cpu.prepare(launch.program)
    began = time.thread_time()
    simulate(launch, stop)
    spent.append(time.thread_time() - began)


@atexit.register
def report():
    # The peak that getrusage gives starts from that of the parent process.
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    Path("usage").write_text(f"{sum(spent)} {peak}")


cpu.simulate = clocked
main()
