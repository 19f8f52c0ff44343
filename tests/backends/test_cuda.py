"""The CUDA path against the CPU: on emulated warps, and on a GPU where there is one."""

import platform
import subprocess
import sys

import numpy as np
import pytest

import sweep
from sweep._backends import cuda
from tests.emulator.cupy import DeviceFault, FakeCupy
from tests.kernels.test_transfers import BRIEFLY, DIFFUSION, FEELINGS, FISSION, MOVES, together
from tests.language.test_stairs import STAIRS
from tests.support import SMALL, run, words

HAS_GPU = bool(cuda.devices()[0])
CAN_EMULATE = platform.machine() == "x86_64" and sys.platform == "linux"
SHORT = {"parameters": {"mu": 0.2}, "duration": 30}
SERIES = ["food", "daphnia", "daphnia_births"]


@pytest.fixture
def emulate(monkeypatch):
    if not CAN_EMULATE:
        pytest.skip("the emulator needs Linux on x86-64")

    def install(**options):
        monkeypatch.setitem(sys.modules, "cupy", gpu := FakeCupy(**options))
        return gpu

    return install


@pytest.fixture(
    params=["emulated", pytest.param("real", marks=pytest.mark.skipif(not HAS_GPU, reason="there is no GPU"))]
)
def gpu(request):
    return request.getfixturevalue("emulate")() if request.param == "emulated" else None


def assert_same_run(model, rtol=1e-8, **options):
    ours, theirs = (sweep.simulate(model, backend=backend, **options) for backend in ("cuda", "cpu"))
    assert words(ours.reason) == words(theirs.reason) == "time_limit"
    for name in theirs.attrs["outputs"].split():
        np.testing.assert_allclose(
            ours[name], theirs[name], rtol=rtol, atol=rtol * float(theirs[name].max()), equal_nan=False
        )


@pytest.mark.parametrize("storage", ["shared", "global"])
def test_regimes_and_steady_values_agree_with_the_cpu(gpu, storage, monkeypatch):
    if storage == "global":
        monkeypatch.setattr(cuda, "_LEAST_WARPS", 10**6)
    ours, theirs = run(SMALL, backend="cuda"), run(SMALL)
    assert ours.attrs["backend"] == "cuda"
    assert words(ours.regime) == words(theirs.regime)
    assert {"extinction", "equilibrium", "cycles"} == set(np.ravel(words(ours.regime)))
    steady = theirs.regime.values == 2
    for name in SERIES:
        np.testing.assert_allclose(
            ours[f"{name}_mean"].values[steady], theirs[f"{name}_mean"].values[steady], rtol=1e-8
        )
        np.testing.assert_allclose(ours[name].values[steady], theirs[name].values[steady], rtol=1e-8)
    np.testing.assert_allclose(ours.period, theirs.period, rtol=1e-4)
    if gpu:
        assert {launch["shared"] > 0 for launch in gpu.launches} == {storage == "shared"}


@pytest.mark.parametrize(
    ("model", "duration"),
    [
        ("tritrophic", 150),  # thinning, and a second launch with more room
        ("deb_daphnia", 8),  # stiff states, stages and classes of newborns
        ("seasonal_breeder", 3),  # events
        ("nursery_competition", 10),  # an implicit variable
    ],
)
def test_the_whole_language_runs_on_warps(gpu, model, duration):
    assert_same_run(model, rtol=1e-6, duration=duration)


@pytest.mark.parametrize("models", [(MOVES, FISSION), (DIFFUSION, FEELINGS)], ids=["jumps", "diffusion and feelings"])
@pytest.mark.slow
def test_transfers_run_on_warps(gpu, models):
    assert_same_run(together(*models), rtol=1e-6, parameters={"founders": 1} if MOVES in models else {}, **BRIEFLY)


def test_stairs_and_every_function_run_on_warps(gpu):
    assert_same_run(STAIRS, duration=2.5, cohort_interval=0.043, retries=0)


def test_single_precision_runs_on_warps(gpu):
    assert_same_run("daphnia_chemostat", rtol=1e-3, precision="single", **SHORT)


def test_the_order_of_the_lanes_does_not_matter(emulate):
    runs = []
    for order in ("ascending", "descending", "shuffled"):
        emulate(order=order)
        runs.append(sweep.simulate("tritrophic", backend="cuda", duration=120, frames=3))
    assert runs[0].identical(runs[1])
    assert runs[0].identical(runs[2])


def replacing(old, new):
    def mutate(code):
        assert old in code
        return code.replace(old, new)

    return mutate


def test_a_shuffle_that_some_lanes_skip_is_caught(emulate):
    emulate(
        mutate=replacing(
            "    value = combine(value, __shfl_down", "    if (lane() < 16) value = combine(value, __shfl_down"
        )
    )
    with pytest.raises(DeviceFault, match="did not meet"):
        assert_same_run("daphnia_chemostat", **SHORT)


@pytest.mark.parametrize("order", ["ascending", "descending", "shuffled"])
def test_a_single_missing_barrier_is_caught(emulate, order):
    """The others are not reached in this run, or another barrier lies between the same accesses."""
    gpu, caught = emulate(order=order), 0
    assert_same_run("daphnia_chemostat", cohort_interval=0.125, **SHORT)
    for line in gpu.kernel.barriers:
        gpu.omitted = line
        try:
            assert_same_run("daphnia_chemostat", cohort_interval=0.125, **SHORT)
        except DeviceFault as fault:
            caught += "raced" in str(fault)
    assert caught == 9


def test_a_vote_is_no_barrier(emulate):
    emulate(mutate=replacing("{ __syncwarp(WHOLE_WARP); }", "{ __any_sync(WHOLE_WARP, true); }"))
    with pytest.raises(DeviceFault, match="raced"):
        assert_same_run("daphnia_chemostat", **SHORT)


def test_an_argument_of_the_wrong_width_is_caught(emulate):
    emulate(mutate=replacing("long long history_cells, int count", "long long history_cells, long long count"))
    with pytest.raises(AssertionError, match="int32 was passed for long long"):
        assert_same_run("daphnia_chemostat", **SHORT)


def test_more_than_48_kb_of_shared_memory_is_asked_for(emulate):
    gpu = emulate(MaxSharedMemoryPerMultiprocessor=10**6, MaxSharedMemoryPerBlockOptin=227 * 1024)
    assert_same_run("daphnia_chemostat", cohort_interval=0.125, **SHORT)
    assert max(launch["shared"] for launch in gpu.launches) > 48 * 1024


def test_launches_shrink_when_memory_runs_out(emulate):
    sweep_ = SMALL | {"run": {"duration": 20, "block_size": 6}}
    emulate()
    expected = run(sweep_, backend="cuda")
    gpu = emulate(memory=600_000)
    assert run(sweep_, backend="cuda").identical(expected)
    assert gpu.refusals > 0
    emulate(memory=100)
    with pytest.raises(sweep.SweepError, match="too little free memory"):
        run(sweep_, backend="cuda")


def test_each_gpu_gets_a_worker_and_auto_says_so(emulate, capsys):
    gpu = emulate(devices=2)
    run(SMALL, backend="auto", progress=True, run={"duration": 20, "block_size": 1})
    assert "back end: cuda on 2 GPU(s) (found emulated GPU" in capsys.readouterr().err
    assert {launch["device"] for launch in gpu.launches} == {0, 1}


def test_doctor_compares_the_gpu_with_the_cpu(gpu, cli):
    status, text = cli("doctor")
    assert status == 0
    assert "agrees with the CPU" in text


def test_cuda_without_a_gpu_is_an_error_that_says_what_to_install(monkeypatch, cli, tmp_path):
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, text = cli("run", "daphnia_chemostat", "--backend", "cuda")
    assert status == 1
    assert "cuda12" in text
    assert not list(tmp_path.iterdir())


def test_importing_the_package_leaves_cuda_and_the_heavy_libraries_alone():
    code = "import sys, sweep._cli.main; print({'numpy', 'xarray'} & set(sys.modules)); sweep.run; print('cupy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split() == [
        "set()",
        "False",
    ]


def test_the_calls_that_are_replaced_exist_in_cupy():
    cupy = pytest.importorskip("cupy")
    assert all(hasattr(cupy.cuda.runtime, f"cudaDevAttr{name}") for name in FakeCupy().attributes)
    assert all(hasattr(cupy.RawKernel, name) for name in ("compile", "num_regs", "max_dynamic_shared_size_bytes"))
    assert all(hasattr(cupy.cuda.Device, name) for name in ("attributes", "mem_info", "__enter__"))
    assert all(hasattr(cupy.get_default_memory_pool(), name) for name in ("free_bytes", "free_all_blocks"))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
