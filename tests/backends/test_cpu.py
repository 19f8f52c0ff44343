import platform
import time
from pathlib import Path

import numpy as np
import pytest

from sweep._backends import cache, compiler, cpu
from tests.support import SMALL, run, words


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
@pytest.mark.parametrize("processor", ["x86_64", "x86_64_v3"])
def test_narrower_vectors_give_the_same_results(processor, monkeypatch):
    if processor == "x86_64_v3" and "avx2" not in compiler.cpu_identity():
        pytest.skip("this machine lacks AVX2")
    expected = run(SMALL)
    monkeypatch.setenv("SWEEP_CPU", processor)
    found = run(SMALL)
    assert words(found.regime) == words(expected.regime)
    np.testing.assert_allclose(found.food_mean, expected.food_mean, rtol=1e-8)


@pytest.mark.parametrize("workers", [1, 2])
def test_no_more_threads_compute_than_were_asked_for(workers, monkeypatch):
    simulate, computing, most = cpu.simulate, [], []

    def watched(launch, stop):
        computing.append(launch)
        most.append(len(computing))
        time.sleep(0.1)  # for any other thread to come in
        simulate(launch, stop)
        computing.pop()

    monkeypatch.setattr(cpu, "simulate", watched)
    run(SMALL, workers=workers, run={"block_size": 1})
    assert len(most) >= 6
    assert max(most) <= workers


def build(path):
    path.write_text("built")


def test_a_damaged_entry_of_the_cache_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE", str(tmp_path))
    entry = cache.cached("key", ".so", build)
    assert cache.cached("key", ".so", lambda _: pytest.fail("built twice")) == entry
    entry.write_text("bui")
    assert cache.cached("key", ".so", build).read_text() == "built"


def test_a_cache_that_cannot_be_written_does_no_harm(monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("SWEEP_CACHE", "file/cache")
    assert cache.cached("key", ".so", build).read_text() == "built"


def test_a_cache_that_others_can_write_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE", str(tmp_path))
    cache.folder().chmod(0o777)
    assert tmp_path not in cache.cached("key", ".so", build).parents
