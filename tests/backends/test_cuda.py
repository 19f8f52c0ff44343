"""The CUDA path against the CPU: on emulated warps, and on a GPU where there is one."""

import re
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import sweep
from sweep._backends import card, cpu, cuda
from sweep._jobs import runs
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


@pytest.mark.parametrize("layout", ["shared", "spacious"])
def test_regimes_and_steady_values_agree_with_the_cpu(gpu, layout, monkeypatch):
    if layout == "spacious":
        monkeypatch.setattr(card, "_LEAST_SHARING_WARPS", 10**6)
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
        assert gpu.launches[0]["layout"] == layout


def test_without_cohorts_a_thread_has_a_run(gpu):
    ours, theirs = run(UNSTRUCTURED, backend="cuda"), run(UNSTRUCTURED)
    assert words(ours.regime) == words(theirs.regime)
    assert {"equilibrium", "cycles"} == set(np.ravel(words(ours.regime)))
    for name in theirs.attrs["outputs"].split():
        np.testing.assert_allclose(ours[f"{name}_mean"], theirs[f"{name}_mean"], rtol=1e-5)
    if gpu:
        assert {launch["layout"] for launch in gpu.launches} == {"thread"}
        assert (gpu.launches[0]["runs"], gpu.launches[0]["warps"]) == (40, 2)


@pytest.mark.parametrize("layout", ["thread", "shared", "spacious"])
def test_runs_go_on_from_launch_to_launch_and_share_few_slots(emulate, monkeypatch, layout):
    if layout == "spacious":
        monkeypatch.setattr(card, "_LEAST_SHARING_WARPS", 10**6)
    content = (UNSTRUCTURED if layout == "thread" else SMALL) | {"run": {"duration": 40, "block_size": 40}}
    whole = emulate()
    expected = run(content, backend="cuda")
    sliced = emulate(MaxRegistersPerMultiprocessor=22_000, MaxBlocksPerMultiprocessor=1 if layout == "thread" else 32)
    sliced.tick = int(cuda.SLICE_SECONDS * 1e3 * sliced.attributes["ClockRate"] / (7 if layout == "thread" else 7 * 32))
    monkeypatch.setattr(card, "_LEAST_SHARING_WARPS", 10**6 if layout == "spacious" else 1)
    assert run(content, backend="cuda").identical(expected)
    first = sliced.launches[0]
    assert first["layout"] == layout
    assert first["warps"] * (32 if layout == "thread" else 1) < first["runs"]
    assert len(sliced.launches) > 5 * len(whole.launches)


def test_an_address_in_shared_memory_that_is_kept_between_launches_is_caught(emulate):
    gpu = emulate(mutate=replacing("train.relocate(slot.cohorts, cohorts);", ""))
    assert_same_run("daphnia_chemostat", retries=0, **SHORT)
    gpu.tick = int(cuda.SLICE_SECONDS * 1e3 * gpu.attributes["ClockRate"] / (7 * 32))
    with pytest.raises(AssertionError):
        assert_same_run("daphnia_chemostat", retries=0, **SHORT)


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

    monkeypatch.setattr("sweep._cluster.connect.threads_for_a_gpu", lambda _: 1)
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


@pytest.mark.slow
def test_the_searches_for_humps_run_on_warps(gpu):
    def bell(level):
        return f"exp(-(({level}) / 0.01)**2)"

    population = {
        "recruitment": 1,
        "random": {"u": {"range": [0.2, 0.4], "classes": 2}},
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
    emulate(mutate=replacing("int groups, int count)", "int groups, long long count)"))
    with pytest.raises(AssertionError, match="int32 was passed for long long"):
        assert_same_run("daphnia_chemostat", **SHORT)


def test_more_than_48_kb_of_shared_memory_is_asked_for(emulate):
    gpu = emulate(MaxSharedMemoryPerMultiprocessor=10**6, MaxSharedMemoryPerBlockOptin=227 * 1024)
    assert_same_run("daphnia_chemostat", cohort_interval=0.125, **SHORT)
    assert max(launch["shared"] for launch in gpu.launches) > 48 * 1024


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
