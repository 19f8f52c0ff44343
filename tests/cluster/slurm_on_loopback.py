"""A real Slurm with one node, in a network namespace that has nothing but loopback."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from tests.cluster.watching import wait_until

PATH = f"{os.environ['PATH']}:/usr/sbin"
TOOLS = ("unshare", "nsenter", "ip", "munged", "slurmctld", "slurmd", "sbatch")
# Without a second address, Slurm's look-up of its own fails.
NETWORK = "ip link set lo up && ip addr add 127.0.0.2/8 dev lo && echo up && exec cat"
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
ReturnToService=2
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=20000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=short Nodes=ALL MaxTime=1 State=UP
"""


def obstacle():
    if missing := [tool for tool in TOOLS if not shutil.which(tool, path=PATH)]:
        return f"{', '.join(missing)}: not installed"
    if os.geteuid() or subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        return "only root can make a network namespace"
    return None


class Slurm:
    def __init__(self, holder, home):
        self._prefix = [
            "nsenter",
            f"--net=/proc/{holder}/ns/net",
            "env",
            f"SLURM_CONF={home}/slurm.conf",
            f"PATH={PATH}",
        ]

    def inside(self, arguments):
        return [*self._prefix, *map(str, arguments)]

    def ask(self, *arguments):
        time.sleep(0.05)  # some ask in a loop
        return subprocess.run(self.inside(arguments), capture_output=True, text=True, timeout=60).stdout.split()

    def jobs(self, states="pending,running"):
        return self.ask("squeue", "--noheader", "--format=%i", f"--states={states}")

    def drain(self):
        self.ask("scancel", "--user=root")
        wait_until(lambda: not self.jobs("pending,running,completing"), 30)


@contextlib.contextmanager
def running():
    with contextlib.ExitStack() as stack:

        def start(arguments, **options):
            process = stack.enter_context(subprocess.Popen(arguments, **options))
            stack.callback(process.terminate)
            return process

        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # a socket's path must be short
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, host=socket.gethostname().split(".")[0]))
        (home / "munge.key").write_bytes(os.urandom(128))
        (home / "munge.key").chmod(0o600)
        for folder in ("state", "spool"):
            (home / folder).mkdir()
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": os.environ | {"PATH": PATH}}
        holder = start(["unshare", "--net", "sh", "-c", NETWORK], **pipes)
        assert holder.stdout.readline() == b"up\n"
        slurm = Slurm(holder.pid, home)
        files = (
            f"--{flag}={home}/munge.{flag.removesuffix('-file')}"
            for flag in ("key-file", "socket", "pid-file", "seed-file")
        )
        start(slurm.inside(["munged", "--foreground", "--force", *files]))
        wait_until((home / "munge.socket").exists, 30)
        for daemon in ("slurmctld", "slurmd"):
            start(slurm.inside([daemon, "-D"]))
        wait_until(lambda: slurm.ask("sinfo", "--noheader", "--format=%T") == ["idle"], 60)
        stack.callback(slurm.drain)
        yield slurm
