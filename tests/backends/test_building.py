"""Compiling holds up no other launch and no interruption, and `auto` counts what it costs."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import sweep
from sweep import _api
from sweep._backends import building, card, compiler, cuda, nvrtc
from sweep._backends.launch import Cancelled, Flag
from sweep._cluster import choice
from tests.cluster.watching import wait_until
from tests.emulator.cards import A100
from tests.support import SMALL, run

BRIEF = {"duration": 20, "retries": 0}
# The command, with a GPU whose compiler, like the CPU's, would take ten minutes.
STALLED = """
import sys
from sweep._backends import building, nvrtc
from sweep._cli.main import main
from tests.emulator.cupy import FakeCupy

build, run_compiler = nvrtc.build, building.run_compiler
FakeCupy().install()
nvrtc.build = build
stalled = [sys.executable, "-c", "import subprocess; subprocess.run(['sleep', '600'])"]
building.run_compiler = lambda _, *others: run_compiler(stalled, *others)
main()
"""


@pytest.fixture
def uncompiled(emulate, monkeypatch, tmp_path):
    """A GPU for which the cache has nothing, though it has the emulator's libraries."""
    gpu = emulate()
    monkeypatch.setattr(nvrtc, "installed", lambda: (str(tmp_path), ["sm_80"]))
    cuda._compile_ahead.cache_clear()
    return gpu


@pytest.mark.parametrize("backend", ["cuda", "cpu"])
def test_a_kernel_that_is_compiling_holds_up_no_other(uncompiled, monkeypatch, backend):
    def simulate(model):
        return sweep.simulate(model, backend=backend, **BRIEF)

    def stall(*_):
        began.set()
        assert may_end.wait(120)
        raise sweep.SweepError("it has ended")

    began, may_end = threading.Event(), threading.Event()
    expected = simulate("predator_prey")
    compiler._load.cache_clear()
    monkeypatch.setattr(nvrtc if backend == "cuda" else compiler, "build", stall)
    with ThreadPoolExecutor(1) as pool:
        never_compiled = {"environment": {"x": {"initial": 1, "rate": "-0.123456 * x"}}}
        other = pool.submit(simulate, never_compiled)
        assert began.wait(120)
        assert simulate("predator_prey").identical(expected)
        assert not other.done()
        may_end.set()
        with pytest.raises(sweep.SweepError, match="it has ended"):
            other.result()


def test_the_kernels_of_first_runs_and_of_refinements_compile_side_by_side_and_once(uncompiled):
    """A random state gives each of the four likely levels a kernel of its own."""
    all_four, calls = threading.Barrier(4, timeout=60), []
    uncompiled.before_compiling = lambda: calls.append(all_four.wait())
    population = {"recruitment": 1, "mortality": "mu", "random": {"u": {"range": [0, 1], "classes": 2}}}
    population["states"] = {"z": {"birth": "u", "rate": 0}}
    model = {"duration": 1, "cohort_interval": 0.1, "parameters": {"mu": 1}, "population": {"p": population}}
    run(model=model, grid={"mu": [0.1, 0.2]}, backend="cuda", run={"block_size": 1})
    assert sorted(calls) == [0, 1, 2, 3]


def test_an_interrupted_wait_leaves_the_build_to_the_others(tmp_path):
    may_end, stop, builds = threading.Event(), Flag(), []

    def build(path):
        builds.append(may_end.wait(60))
        path.write_text("built")

    stop.set()
    with building.interrupted_by(stop), pytest.raises(Cancelled):
        building.wait(building.start(str(tmp_path), ".txt", build))
    shared = building.start(str(tmp_path), ".txt", build)
    may_end.set()
    assert (building.wait(shared).read_text(), builds) == ("built", [True])


@pytest.mark.parametrize(("backend", "number"), [("cuda", signal.SIGINT), ("cpu", signal.SIGTERM)])
def test_a_signal_ends_the_command_and_its_compilers(emulate, monkeypatch, tmp_path, backend, number):
    monkeypatch.setenv("SWEEP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    command = [sys.executable, "-c", STALLED, "run", "daphnia_chemostat", "--backend", backend]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as launcher:
        try:
            descendants = lambda: psutil.Process(launcher.pid).children(recursive=True)  # noqa: E731
            wait_until(lambda: Path("daphnia_chemostat.zarr/regime/zarr.json").exists())
            wait_until(lambda: len(descendants()) == (6 if backend == "cuda" else 4))  # each compiler has a child
            compilers = descendants()
            launcher.send_signal(number)
            text = launcher.communicate(timeout=20)[1]  # Dask would wait 30 s for a task that is stuck
        finally:
            launcher.kill()
    assert (launcher.returncode, "interrupted" in text, "Traceback" in text) == (1, True, False), text
    assert all(x.status() == psutil.STATUS_ZOMBIE for x in psutil.wait_procs(compilers, timeout=5)[1])
    assert not list(Path("cache").glob("*/*"))


def test_auto_counts_the_kernels_that_are_not_yet_compiled(uncompiled, monkeypatch):
    monkeypatch.setattr(choice, "_pilot", lambda *_: ([1e-3, 2e-3], set()))
    grid = {"mu": {"linear": [0.05, 0.4, 300]}, "supply": {"log": [4e4, 2e6, 300]}}
    middling = _api.load({"model": "daphnia_chemostat", "grid": grid}, {})  # 17 s on the cores
    backend, reason = choice.weigh(middling, A100, 1, 8)
    assert (backend, "s of compiling" in reason) == ("cpu", True)
    for program in choice.Simulator.of(middling).programs():
        building.wait(nvrtc.cubin(card.source_of(program), "sm_80"))
    backend, reason = choice.weigh(middling, A100, 1, 8)
    assert (backend, "compiling" in reason) == ("cuda", False)


def test_nvrtc_takes_any_text_in_any_locale_and_gives_a_binary(tmp_path, monkeypatch):
    pytest.importorskip("cuda.bindings")
    for name, value in {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "SWEEP_CACHE": "cache"}.items():
        monkeypatch.setenv(name, value)
    source = '// Poincar\\xe9, \\u03bc\\nextern "C" __global__ void simulate() {}'
    code = f"from sweep._backends import nvrtc; print(nvrtc.cubin('{source}', 'sm_80').result())"
    binary = Path(subprocess.check_output([sys.executable, "-c", code], text=True).strip()).read_bytes()
    assert (binary[:4], b".text.simulate" in binary) == (b"\x7fELF", True)
    with pytest.raises(sweep.SweepError, match=r"(?s)did not compile.*undefined"):
        nvrtc.cubin("__global__ void simulate() { x = 1; }", "sm_80").result()


def test_a_card_that_nvrtc_does_not_know_is_left_to_the_cores(emulate, monkeypatch):
    emulate()
    monkeypatch.setattr(nvrtc, "installed", lambda: ("13.0", ["sm_90"]))
    assert run(SMALL, backend="auto", run=BRIEF).attrs["backend"] == "cpu"
    with pytest.raises(sweep.SweepError, match=r"NVRTC 13.0 cannot compile for emulated GPU \(sm_80\); install"):
        run(SMALL, backend="cuda")
