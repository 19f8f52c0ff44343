"""The cluster that a command starts for itself."""

import subprocess
import sys

SESSION = """
import gc, sys
hosts = set()
sys.addaudithook(lambda event, args: event in ("socket.connect", "socket.bind") and hosts.add(args[1][0]))
import sweep
for _ in range(8):
    sweep.run(model="predator_prey", grid={"mu": [0.1, 0.2]}, run={"duration": 100}, progress=False)
    gc.collect()
print(hosts)
"""


def test_repeated_runs_stay_on_loopback_and_leave_nothing_behind():
    done = subprocess.run([sys.executable, "-c", SESSION], capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("{'127.0.0.1'}\n", "")
