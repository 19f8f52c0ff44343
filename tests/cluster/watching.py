import time
from pathlib import Path

BLOCKS = 24
SWEEP = f"""
model = "daphnia_chemostat"
[grid]
mu = {{ linear = [0.12, 0.3, {BLOCKS}] }}
supply = {{ log = [1e5, 1e6, 12] }}
[run]
stop_early = false
block_size = 12
"""


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def finished(store="sweep.zarr"):
    """The blocks that are done, each with the identity of its files. Computing one again would replace those."""
    keys = [path.name for path in Path(store).glob("regime/c.*")]
    return {
        key: [(path.stat().st_ino, path.stat().st_mtime_ns) for path in sorted(Path(store).glob(f"*/{key}"))]
        for key in keys
    }


def count_finished(store="sweep.zarr"):
    return len(list(Path(store).glob("regime/c.*")))
