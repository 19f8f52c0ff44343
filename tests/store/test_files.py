"""The number of files does not grow with the workers."""

import math
from pathlib import Path

import pytest

import sweep
from sweep import _layers
from sweep._api import load
from sweep._plan.points import regions
from sweep._simulate.simulator import RunJob
from tests.support import run


@pytest.mark.parametrize("shape", [(1000, 1000), (7, 143_000), (100, 100, 100)])
def test_a_million_points_make_few_files_and_work_for_many_threads(shape):
    grid = {name: {"linear": [0.1, 0.4, count]} for name, count in zip(("mu", "decay", "n0"), shape, strict=False)}
    asked = load({"model": "daphnia_chemostat", "grid": grid}, {})
    for layer in _layers.wanted(asked):
        work = layer._workload()
        for backend, threads in (("cpu", 2), ("cpu", 1000), ("cpu", 100_000), ("cuda", 512)):
            size = work.block_size(backend if work.job.suits_a_gpu else "cpu", threads, None)
            chunk = work.chunk_shape(size)
            chunks = len(list(regions(shape, chunk)))
            blocks = chunks * len(list(regions(chunk, work.block_shape(chunk, size))))
            assert chunks * len(work.variables) <= 1000
            assert min(threads, 2000) * 0.9 <= blocks <= 4500
            assert math.prod(chunk) * 200 * 8 < 2**27 or layer.command == "theory"


def test_pieces_survive_an_interruption_and_join_into_the_same_store(monkeypatch):
    content = {"model": "predator_prey", "grid": {"K": {"log": [1e5, 1e6, 5]}, "mu": {"linear": [0.1, 0.4, 7]}}}
    expected, compute, done = run(content), RunJob.compute, []
    monkeypatch.setattr("sweep._cluster.workload._MOST_CHUNKS", 3)

    def counted(job, block, engine):
        if len(done) == 5 and not Path("mended").exists():
            raise sweep.SweepError("a worker has failed")
        done.append(block.size)
        return compute(job, block, engine)

    monkeypatch.setattr(RunJob, "compute", counted)
    with pytest.raises(sweep.SweepError, match="has failed"):
        run(content, "out.zarr", run={"block_size": 4}, workers=1)
    torn = min(Path("out.zarr/regime").glob(".pieces-*/*.npz"))
    torn.write_bytes(torn.read_bytes().replace(b"NUMPY", b"NUMPZ", 1))
    Path("mended").touch()
    assert run(content, "out.zarr", run={"block_size": 2}, workers=2).equals(expected)
    assert sum(done) - 35 in (3, 4)  # the torn piece
    assert sorted(path.name for path in Path("out.zarr/regime").iterdir()) == [
        ".group.json",
        "c.0.0",
        "c.1.0",
        "c.2.0",
        "zarr.json",
    ]
