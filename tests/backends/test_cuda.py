"""The CUDA path against the CPU: on emulated warps, and on a GPU where there is one."""

import contextlib
import re
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import sweep
from sweep import _api
from sweep._backends import card, cpu, cuda
from sweep._simulate import runs
from tests.emulator.cupy import CUDADriverError, CUDARuntimeError
from tests.emulator.kernels import DeviceFault
from tests.kernels.test_transfers import BRIEFLY, DIFFUSION, FEELINGS, FISSION, MOVES, together
from tests.language.test_stairs import STAIRS
from tests.support import SMALL, run, words

SHORT = {"parameters": {"mu": 0.2}, "duration": 30}
UNSTRUCTURED = {
    "model": "predator_prey",
    "grid": {"mu": {"linear": [0.05, 0.8, 5]}, "K": {"log": [1e4, 1e6, 8]}},
    "run": {"block_size": 40},
}
SERIES = ["food", "daphnia", "daphnia_births"]


def assert_same_run(model, rtol=1e-8, **options):
    ours, theirs = (sweep.simulate(model, backend=backend, **options) for backend in ("cuda", "cpu"))
    assert words(ours.reason) == words(theirs.reason) == "time_limit"
    for name in theirs.attrs["outputs"].split():
        np.testing.assert_allclose(
            ours[name], theirs[name], rtol=rtol, atol=rtol * float(theirs[name].max()), equal_nan=False
        )


def test_regimes_and_steady_values_agree_with_the_cpu(gpu):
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
        assert gpu.launches[0]["lanes"] == 32


def test_without_cohorts_a_thread_has_a_run(gpu):
    ours, theirs = run(UNSTRUCTURED, backend="cuda"), run(UNSTRUCTURED)
    assert words(ours.regime) == words(theirs.regime)
    assert {"equilibrium", "cycles"} == set(np.ravel(words(ours.regime)))
    for name in theirs.attrs["outputs"].split():
        np.testing.assert_allclose(ours[f"{name}_mean"], theirs[f"{name}_mean"], rtol=1e-5)
    if gpu:
        assert {launch["lanes"] for launch in gpu.launches} == {1}
        assert (gpu.launches[0]["runs"], gpu.launches[0]["warps"]) == (40, 2)


@pytest.mark.parametrize(("content", "lanes", "warps"), [(UNSTRUCTURED, 1, 1), (SMALL, 32, 4)])
def test_runs_go_on_from_launch_to_launch_and_share_few_slots(emulate, monkeypatch, content, lanes, warps):
    content = content | {"run": {"duration": 40, "block_size": 40}}
    whole = emulate()
    expected = run(content, backend="cuda")
    sliced = emulate()
    sliced.tick = int(cuda.SLICE_SECONDS * 1e3 * sliced.attributes["ClockRate"] / (7 * 32))
    monkeypatch.setattr(card.Card, "resident_warps", warps)
    assert run(content, backend="cuda").identical(expected)
    first = sliced.launches[0]
    assert first["warps"] * 32 / lanes < first["runs"]
    assert len(sliced.launches) > 5 * len(whole.launches)


def test_the_warps_of_several_blocks_keep_apart(gpu):
    """Each has constants and observers of its own in the shared memory of its block."""
    content = SMALL | {"grid": {"mu": {"linear": [0.1, 0.3, 11]}}, "run": {"duration": 20, "block_size": 11}}
    if gpu:
        gpu.attributes["MultiProcessorCount"] = 2
    ours, theirs = (run(content, backend=backend) for backend in ("cuda", "cpu"))
    for name in SERIES:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-8)
    if gpu:
        assert gpu.launches[0]["warps"] == 11


def test_a_run_that_outgrows_its_room_is_launched_again_with_more(emulate, monkeypatch):
    gpu = emulate()
    monkeypatch.setattr(runs, "_AMPLE_BYTES_ON_A_GPU", 0)
    assert_same_run("tritrophic", rtol=1e-6, duration=150, retries=0)
    assert len(gpu.launches) == 2


def test_no_kernel_makes_an_assumption():
    """With one that was true, NVRTC 13.0 dropped all pruning from a kernel, and made another fault on an H100."""
    assert "assume(" not in card.source_of(_api.load(SMALL, {}).program)


def test_stragglers_are_run_on_the_host_whatever_the_blocks(emulate, monkeypatch):
    def on_the_host(block_size):
        with mock.patch.object(cpu, "simulate", wraps=cpu.simulate) as host:
            found = run(UNSTRUCTURED, backend="cuda", run={"retries": 0, "block_size": block_size})
        assert words(found.regime) == words(expected.regime)
        return sorted(row.tobytes() for call in host.call_args_list for row in call.args[0].runs)

    emulate()
    expected = run(UNSTRUCTURED, run={"retries": 0})
    assert not on_the_host(40)
    monkeypatch.setattr(runs, "_STRAGGLING", 0.05)
    stragglers = on_the_host(40)
    assert 0 < len(stragglers) < 40
    assert on_the_host(8) == stragglers


def test_runs_along_an_axis_stay_on_the_host(emulate):
    content = UNSTRUCTURED | {"grid": {"K": [1e4, 1e5, 1e6]}}
    gpu = emulate()
    run(content, backend="cuda")
    launches = len(gpu.launches)
    ours, theirs = (run(content | {"attractors": {"along": "K"}}, backend=backend) for backend in ("cuda", "cpu"))
    assert len(gpu.launches) == 2 * launches
    assert ours.regime_up.equals(theirs.regime_up)


@pytest.mark.parametrize("error", [CUDARuntimeError, CUDADriverError])
def test_a_cuda_error_is_a_short_message_and_finished_blocks_are_kept(emulate, monkeypatch, error):
    def fail_after_two():
        if len(gpu.launches) >= 2:
            raise error("cudaErrorLaunchFailure: unspecified launch failure\n" + "a long story\n" * 50)

    monkeypatch.setattr("sweep._cluster.connect.threads_for_a_gpu", lambda _: 1)  # and one block at a time
    monkeypatch.setattr("sweep._cluster.gpu_workers.making_way", lambda _: contextlib.nullcontext(lambda: None))
    content = UNSTRUCTURED | {"run": {"duration": 20, "retries": 0, "block_size": 8}}
    gpu = emulate()
    gpu.before_a_launch = fail_after_two
    with pytest.raises(sweep.SweepError, match=r"GPU 0 failed \(cudaErrorLaunchFailure") as raised:
        run(content, "map.zarr", backend="cuda")
    assert len(str(raised.value)) < 300
    gpu = emulate()
    resumed = run(content, "map.zarr", backend="cuda")
    assert sum(launch["runs"] for launch in gpu.launches) == 40 - 2 * 8
    assert resumed.equals(run(content, backend="cuda"))


@pytest.mark.parametrize(
    ("model", "duration"),
    [
        ("tritrophic", 150),  # thinning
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


@pytest.mark.slow
def test_the_searches_for_humps_run_on_warps(gpu):
    def bell(level):
        return f"exp(-(({level}) / 0.01)**2)"

    population = {
        "recruitment": 1,
        "random": {"u": {"range": [0.2, 0.4], "classes": 2, "density": "exp(-(u - 0.3)**2)"}},
        "states": {"z": {"birth": "u", "rate": 0}},
        "feels": {"near": {"value": bell("z - p.z"), "classes": 8}},
        "mortality": f"0.1 * near + {bell('x - z')} + {bell('x - 0.5')}",
    }
    model = {"environment": {"x": {"initial": 0, "rate": 1}}, "population": {"p": population}}
    assert_same_run(model, duration=0.6, cohort_interval=0.1, tolerance=0.02, retries=0)


def test_single_precision_runs_on_warps(gpu):
    assert_same_run("daphnia_chemostat", rtol=1e-3, precision="single", **SHORT)


def test_the_order_of_the_lanes_does_not_matter(emulate):
    found = []
    for order in ("ascending", "descending", "shuffled"):
        emulate(order=order)
        found.append(sweep.simulate("tritrophic", backend="cuda", duration=120, frames=3))
    assert found[0].identical(found[1])
    assert found[0].identical(found[2])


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
@pytest.mark.slow
def test_a_single_missing_barrier_is_caught(emulate, order):
    """The others are not reached in this run, or another barrier lies between the same accesses."""
    gpu, caught = emulate(order=order), 0
    assert_same_run("daphnia_chemostat", cohort_interval=0.125, **SHORT)
    for line in gpu.module.barriers:
        gpu.omitted = line
        try:
            assert_same_run("daphnia_chemostat", cohort_interval=0.125, **SHORT)
        except DeviceFault as fault:
            caught += "raced" in str(fault)
    assert caught == 15


def test_a_vote_is_no_barrier(emulate):
    emulate(mutate=replacing("__syncwarp(WHOLE_WARP);", "__any_sync(WHOLE_WARP, true);"))
    with pytest.raises(DeviceFault, match="raced"):
        assert_same_run("daphnia_chemostat", **SHORT)


def test_an_argument_of_the_wrong_width_is_caught(emulate):
    emulate(mutate=replacing("int warps, int count)", "int warps, long long count)"))
    with pytest.raises(AssertionError, match="int32 was passed for long long"):
        assert_same_run("daphnia_chemostat", **SHORT)


def test_observers_that_do_not_fit_in_shared_memory_stay_in_their_slot(emulate):
    gpu = emulate(mutate=replacing("SHARED_CELLS_OF_A_WARP = 48 *", "SHARED_CELLS_OF_A_WARP = 4 *"))
    gpu.tick = int(cuda.SLICE_SECONDS * 1e3 * gpu.attributes["ClockRate"] / (7 * 32))
    assert_same_run("daphnia_chemostat", **SHORT)
    assert max(launch["shared"] for launch in gpu.launches) < 4 * 1024


def test_auto_leaves_a_small_sweep_to_the_cores_and_says_why(emulate, capsys):
    gpu = emulate(MultiProcessorCount=10**4)
    assert run(SMALL, backend="auto", progress=True, run={"duration": 20}).attrs["backend"] == "cpu"
    assert "6 point(s) are too few for emulated GPU" in capsys.readouterr().err
    assert not gpu.launches


def test_doctor_compares_the_gpu_with_the_cpu(gpu, cli):
    status, text = cli("doctor")
    assert status == 0
    assert "agrees with the CPU" in text
    for model in ("daphnia_chemostat", "predator_prey"):
        assert re.search(rf"{model}( +[\d.e+-]+){{4}} \(", text), text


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
