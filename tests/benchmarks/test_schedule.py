"""The measure of the interpreter's lock, and its part in the replay."""

import subprocess
import sys

import pytest

from tests.emulator.cards import A100

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")

# Each kind of work goes on until it has had so many samples, so the outcome does not rest on the machine's speed.
SAMPLED = """
import ctypes, hashlib, sys
sampler = ctypes.CDLL(sys.argv[1])
samples, data = (ctypes.c_long * 2).in_dll(sampler, "samples"), bytes(10**7)
sampler.sample_every(4000)
for work in (lambda: sum(range(10**5)), lambda: hashlib.sha256(data)):
    samples[:] = 0, 0
    while sum(samples) < 50:
        work()
    print(samples[1] / sum(samples))
sampler.sample_every(0)
"""


@pytest.mark.slow
def test_the_sampler_tells_work_under_the_lock_from_other_work():
    from benchmarks import schedule

    shares = subprocess.check_output([sys.executable, "-c", SAMPLED, f"{schedule._scratch().name}/lock.so"]).split()
    assert [float(share) for share in shares] == pytest.approx([1, 0], abs=0.1)


@pytest.mark.parametrize(("free", "locked", "seconds"), [(1, 0, 2), (0, 1, 16)])
def test_in_the_replay_only_the_work_without_the_lock_is_shared_among_the_cores(free, locked, seconds):
    from benchmarks import schedule

    blocks = [[("host", free, locked)]] * 16
    assert schedule.Replay(blocks, A100, schedule.Pace(10, 6.5e10, 1), 8).seconds == pytest.approx(seconds)
