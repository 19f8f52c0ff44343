"""What the CUDA back end asks of a card and of its host: memory, contexts, streams and threads."""

import contextlib
import os
import pickle
import threading
import time
from unittest import mock

import pytest
from distributed import Client, LocalCluster

import sweep
from sweep import _api
from sweep._backends import card, cuda
from sweep._backends.engine import Engine
from sweep._backends.turns import Turns
from sweep._cluster import gpu_workers, tasks
from sweep._cluster.connect import Cluster
from sweep._layers.simulation import Simulation
from sweep._simulate.simulator import RunJob, Simulator
from tests.cluster.watching import wait_until
from tests.support import SMALL, run

BRIEF = {"duration": 20, "retries": 0}
ONE_BLOCK, SIX_BLOCKS = (SMALL | {"run": BRIEF | {"block_size": size}} for size in (6, 1))


@pytest.fixture
def ample(emulate):
    """The map of six runs, and the bytes that they take in one launch."""
    gpu, used = emulate(), []
    gpu.before_a_launch = lambda: used.append(gpu.used)
    return run(ONE_BLOCK, backend="cuda"), max(used)


def test_one_launch_may_take_most_of_the_card_and_gives_it_back(emulate, ample):
    expected, needed = ample
    gpu = emulate(memory=needed / 0.85)
    assert run(ONE_BLOCK, backend="cuda").identical(expected)
    assert [(launch["warps"], launch["runs"]) for launch in gpu.launches] == [(6, 6)]
    assert (gpu.refusals, gpu.used) == (0, 0)


def test_launches_wait_for_memory_that_others_hold(emulate, ample):
    expected, needed = ample
    gpu, second = emulate(memory=needed / 4), threading.Semaphore(0)  # for one run
    gpu.before_a_launch = lambda: second.acquire(timeout=0.1)  # time for the others to ask
    assert run(SIX_BLOCKS, backend="cuda").equals(expected)
    assert (gpu.refusals, len(gpu.launches)) == (0, 6)


@pytest.mark.parametrize("taker", ["stack_bytes", "unreported_bytes"], ids=["the driver's stacks", "another program"])
def test_any_shortfall_of_memory_halves_the_launch(emulate, ample, taker):
    expected, needed = ample
    gpu = emulate(memory=2 * needed)
    setattr(gpu, taker, 1.4 * needed)
    assert run(ONE_BLOCK, backend="cuda").identical(expected)
    assert gpu.refusals == 1
    assert max(launch["warps"] for launch in gpu.launches) in (2, 3)


def test_later_launches_allow_for_the_stacks(emulate, ample):
    gpu = emulate(memory=2 * ample[1])
    gpu.stack_bytes = 1.4 * ample[1]
    for _ in range(3):
        run(ONE_BLOCK, backend="cuda")
    assert gpu.refusals == 1


@pytest.mark.parametrize("taker", ["stack_bytes", "unreported_bytes"])
def test_a_card_without_room_for_one_run_says_so(emulate, ample, taker):
    gpu = emulate(memory=2 * ample[1])
    setattr(gpu, taker, 1.9 * ample[1])
    with pytest.raises(sweep.SweepError, match="GPU 0 has too little free memory for a single run"):
        run(SIX_BLOCKS, backend="cuda")


def test_a_launch_that_falls_short_frees_its_arrays_before_another_gets_the_memory(emulate, ample, monkeypatch):
    gpu, take, left = emulate(memory=2 * ample[1]), Turns.take, []
    gpu.stack_bytes = 1.4 * ample[1]

    @contextlib.contextmanager
    def watched(turns, *given):
        with take(turns, *given):
            try:
                yield
            finally:
                left.append(cuda._device(gpu, 0).pool._used)

    monkeypatch.setattr(Turns, "take", watched)
    run(ONE_BLOCK, backend="cuda")
    assert (gpu.refusals, set(left)) == (1, {0})


def a_run(_, engine):
    """A task."""
    simulator = Simulator.of(_api.load(ONE_BLOCK, {}))
    return simulator.run(engine, simulator.rows({"mu": 0.2, "supply": 1e5}, 1))


def test_a_process_opens_a_context_on_its_own_card_alone(emulate):
    gpu = emulate(devices=3)
    gpu.exclusive = {"0", "2"}
    assert len(cuda.devices()[0]) == 3
    assert not gpu.contexts
    a_run(None, Engine("cuda", 1))
    assert gpu.contexts == {"1"}


def test_the_device_that_a_user_has_chosen_stays_the_current_one(emulate):
    gpu = emulate(devices=2)
    gpu.cuda.Device(1).use()
    sweep.simulate("daphnia_chemostat", backend="cuda", **BRIEF)
    assert gpu.cuda.runtime.getDevice() == 1


def test_each_process_of_a_job_gets_its_own_mig_slice(emulate, monkeypatch):
    slices = ["MIG-a", "MIG-b", "MIG-c"]
    for process, own in enumerate(slices):
        gpu, worker = emulate(), mock.Mock(state=mock.Mock(nthreads=64))
        worker.name = f"{gpu_workers.job_name(0, 3)}-{process}"
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", ",".join(slices))
        monkeypatch.setattr("distributed.get_worker", lambda worker=worker: worker)
        monkeypatch.setattr(tasks, "_unpickled", lambda _: a_run)
        for _ in range(2):
            tasks.perform(b"", pickle.dumps(None), "launch", "cuda", sweep.__version__)
        assert (gpu.contexts, os.environ["CUDA_VISIBLE_DEVICES"]) == ({own}, own)


def meet(gpu, count):
    """No launch goes on until so many are under way."""
    arrived, met = [], threading.Event()

    def wait():
        arrived.append(None)
        if len(arrived) >= count:
            met.set()
        assert met.wait(60)

    gpu.before_a_launch = wait


def test_each_gpu_gets_a_worker_with_streams_of_its_own(emulate, capsys):
    meet(gpu := emulate(devices=2), 3)
    run(SIX_BLOCKS, backend="cuda", progress=True)
    assert "back end: cuda on 2 GPU(s)" in capsys.readouterr().err
    assert {launch["device"] for launch in gpu.launches} == {0, 1}
    assert len({launch["stream"] for launch in gpu.launches}) > 2


@pytest.fixture
def one_thread():
    private = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **private) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_worker_with_one_thread_fills_the_queues_that_the_driver_has_by_default(emulate, one_thread):
    """As one of dask-cuda's must, which has started the driver before it gets a task."""
    content = {"model": "predator_prey", "grid": {"mu": {"linear": [0.1, 0.4, 40]}}, "run": BRIEF | {"block_size": 1}}
    emulate()
    expected = run(content, backend="cuda")
    meet(gpu := emulate(), 8)
    assert run(content, backend="cuda", client=one_thread).identical(expected)
    assert len({launch["stream"] for launch in gpu.launches}) == 8


def test_such_a_worker_takes_no_more_blocks_than_its_card_has_room_for(emulate, one_thread, monkeypatch):
    """Each launch fills this card. Two have their turns, and a third waits."""
    gpu, begun, at_first, compute = emulate(), [], [], RunJob.compute
    monkeypatch.setattr(card.Card, "resident_warps", 1)
    monkeypatch.setattr(RunJob, "compute", lambda *given: begun.append(None) or compute(*given))

    def linger():
        if len(at_first) < 2:
            wait_until(lambda: len(begun) >= 3)
            time.sleep(0.5)  # for any further block to begin
            at_first.append(len(begun))

    gpu.before_a_launch = linger
    grid = {"mu": {"linear": [0.1, 0.4, 320]}}
    run(model="predator_prey", grid=grid, run=BRIEF | {"block_size": 32}, backend="cuda", client=one_thread)
    assert at_first[0] == 3


@pytest.mark.parametrize("gigabytes", [2, 8, 64])
def test_the_blocks_in_progress_fit_the_memory_of_a_worker(gigabytes):
    grid = {"mu": {"linear": [0.05, 0.4, 1000]}, "supply": {"log": [4e4, 2e6, 1000]}}
    work = Simulation(_api.load({"model": "daphnia_chemostat", "grid": grid}, {}))._workload()
    client = mock.Mock(nthreads=lambda: dict.fromkeys("ab", 17))
    client.scheduler_info = lambda: {"workers": {name: {"memory_limit": gigabytes * 1e9} for name in "ab"}}
    size = work.block_size("cuda", 2 * cuda.STREAMS, None, Cluster(client, "cuda", print).bytes_per_thread())
    assert 17 * size * 4 * 200 * 8 < gigabytes * 1e9 / 2  # its threads, each with four series of 200 doubles
    chunk = work.chunk_shape(size)
    assert (work.block_shape(chunk, size) == chunk) == (gigabytes >= 8)  # so that no pieces need joining


def test_a_copy_that_would_spin_is_caught(emulate, monkeypatch):
    emulate()
    a_run(None, Engine("cuda"))
    monkeypatch.setattr(cuda._Device, "wait", lambda _: None)
    with pytest.raises(AssertionError, match="would spin"):
        a_run(None, Engine("cuda"))
