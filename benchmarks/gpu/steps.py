"""What the processes of the stages do. The argument names a function and its arguments; found.json gets its result."""

import contextlib
import json
import math
import os
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does before it imports NumPy

import numpy as np

from benchmarks.gpu import cases
from benchmarks.gpu.cases import Content
from sweep import _api
from sweep._backends import building, card, cpu, cuda, nvrtc
from sweep._backends.engine import Engine
from sweep._cli.main import main as command
from sweep._flags import Regime
from sweep._reading.section import as_toml
from sweep._simulate.outcome import Outcome
from sweep._simulate.simulator import Simulator
from sweep._store.store import Store

CALL = json.loads(sys.argv[1])


def _card() -> card.Card:
    cards, why_not = cuda.devices()
    return cards[0] if cards else sys.exit(why_not)


def _with_line_numbers() -> None:
    nvrtc.OPTIONS += ("--generate-line-info",)


def describe() -> str:
    found, cupy = _card(), cuda.import_cupy()
    versions = f"CuPy {getattr(cupy, '__version__', 'stand-in')}, NVRTC {nvrtc.installed()[0]}"
    return f"{found.name} ({found.architecture}, {found.processors} multiprocessors); {versions}"


def compile_kernels(contents: list[Content], *, line_numbers: bool = False) -> list[str]:
    """All that the sweeps may need, on all cores. It says how long those of the GPU took."""
    gpu, programs = _card(), {}
    if line_numbers:
        _with_line_numbers()
    for sweep in (_api.load(content, {}) for content in contents):
        levels = range(-2, 2 * sweep.settings.retries + 1)
        programs |= dict.fromkeys(Simulator.of(sweep).programs(levels), sweep.model.name)
    sources = {card.source_of(x): f"{name}, {len(x.header)} characters" for x, name in programs.items()}

    def timed(source: str) -> str:
        was_cached, began = nvrtc.is_cached(source, gpu.architecture), time.perf_counter()
        cubin = building.wait(nvrtc.cubin(source, gpu.architecture))
        if CALL["is_rehearsal"]:
            cuda.import_cupy().RawModule(path=cubin)  # which is where the stand-in compiles
        return f"{sources[source]}: " + ("cached" if was_cached else f"{time.perf_counter() - began:.1f} s")

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        times, libraries = pool.map(timed, sources), pool.map(cpu.prepare, programs)
        list(libraries)
        return list(times)


def _brief_runs(content: Content, intervals: int, count: int) -> tuple[Simulator, list[np.ndarray]]:
    """Runs that differ a little in all parameters; and the same, nudged as if by rounding."""
    model = _api.load(content, {}).model
    run = {"duration": intervals * model.cohort_interval, "retries": 0}
    simulator = Simulator.of(_api.load(content, {"run": run, "record": {"series": "full"}}))
    factors = (np.linspace(0.999, 0.97, count) * (1 + 1e-13 * nudge) for nudge in (0, -2, -1, 1, 2))
    return simulator, [simulator.rows({name: x * k for name, x in simulator.fixed.items()}, count) for k in factors]


@contextlib.contextmanager
def _in_slices() -> Iterator[mock.Mock]:
    """Each launch takes its runs through one interval, and has one warp. Yields what counts the launches."""
    plan = cuda.plan
    with (
        mock.patch.object(cuda, "SLICE_SECONDS", 0),
        mock.patch.object(cuda, "plan", lambda *given: replace(plan(*given), warps=1)),
        mock.patch.object(cuda._Device, "wait", autospec=True, side_effect=cuda._Device.wait) as launches,
    ):
        yield launches


def _differences(found: Outcome, expected: Outcome) -> np.ndarray:
    """For each output, the mean over a run's series, relative to the largest value of that; in the worst run."""
    if (expected["regime"] == Regime.failed).any() or not np.isfinite(expected.series).all():
        sys.exit("the runs fail on the CPU, so nothing can be compared")
    if (found["reason"] != expected["reason"]).any():
        sys.exit(f"the runs end for the reasons {found['reason']}, and on the CPU for {expected['reason']}")
    sizes = np.abs(expected.series).max(axis=2, keepdims=True)
    return (np.abs(found.series - expected.series) / np.where(sizes > 0, sizes, 1)).mean(axis=2).max(axis=0)


def agree(content: Content, intervals: int, *, checked: bool = False) -> str:
    """With the CPU; and to the bit when the launches are cut into slices, and the runs take turns in few slots.

    Rounding can tip an arrival into another class, so an output may differ as much as nudges make it on the CPU.
    For runs that are `checked` by a sanitizer, each array is an allocation of its own, whose ends it can see.
    """
    if checked:
        _with_line_numbers()
        cupy = cuda.import_cupy()
        cupy.cuda.using_allocator = lambda _, using=cupy.cuda.using_allocator: using(None)
    count = 3 if _api.load(content, {}).program.has_trains else 70
    simulator, (rows, *nudged) = _brief_runs(content, intervals, count)
    whole = simulator.run(Engine("cuda"), rows, frames=2)
    expected = simulator.run(Engine(), rows, frames=2)
    rounding = np.max([_differences(simulator.run(Engine(), x), expected) for x in nudged], axis=0)
    allowed = np.maximum(1e-3 if simulator.program.single else 1e-6, 10 * rounding)
    if not ((gaps := _differences(whole, expected)) <= allowed).all():
        sys.exit(f"the outputs differ from the CPU's by {gaps}, and may by {allowed}")
    with _in_slices() as launches:
        sliced = simulator.run(Engine("cuda"), rows, frames=2)
    if launches.call_count < intervals or sliced.series.tobytes() != whole.series.tobytes():
        sys.exit(f"in {launches.call_count} slices, the outputs differ by {_differences(sliced, whole)}")
    within = f"within {gaps.max():.0e} of the CPU (allowed: {allowed.max():.0e})"
    return f"{within} over {intervals} intervals, and the same bits in slices"


def reference_map(model: str, parameter: str, precision: str, cells: list[int] | None) -> str:
    from benchmarks.precision import on_a_reference_map

    score = on_a_reference_map(model, parameter, precision, "cuda", cells)
    said = (
        f"{score.right} right, {score.undecided} undecided, {score.wrong} wrong; steady food within {score.error:.2%}"
    )
    return said if not score.wrong and score.right > 20 * score.undecided and score.error < 3e-3 else sys.exit(said)


def sweep(content: Content, backend: str, keep: str) -> dict[str, float]:
    """The command, on the GPU or on all cores. The file `keep` gets the regimes and the mean of the first output."""
    found = dict.fromkeys(("steps", "steps_on_cores", "compiled"), 0.0)

    def counting(module: Any, name: str, key: str) -> Any:
        call = getattr(module, name)

        def counted(first: Any, *others: Any) -> Any:
            result = call(first, *others)
            found[key] += 1 if key == "compiled" else first.results["steps"].sum()
            return result

        return mock.patch.object(module, name, counted)

    Path("sweep.toml").write_text(as_toml(content, "benchmark"), "utf-8")
    sys.argv[1:] = ["run", "sweep.toml", "--backend", backend]
    with (
        counting(cuda, "simulate", "steps"),
        counting(cpu, "simulate_on_all_cores", "steps_on_cores"),
        counting(building, "run_compiler", "compiled"),
    ):
        try:
            command()
        except SystemExit as ending:
            if ending.code:
                raise
    store, used = Store.open("sweep.zarr"), resource.getrusage(resource.RUSAGE_SELF)
    np.save(keep, [store[name].read() for name in ("regime", f"{store.attrs['outputs'].split()[0]}_mean")])
    found["points"] = math.prod(store["regime"].shape)
    return found | {"processor": used.ru_utime + used.ru_stime, "megabytes": used.ru_maxrss / 1024}


def full_launch(content: Content) -> None:
    """For a profiler: one slice of runs from all over a sweep, which fill the card twice."""
    loaded = _api.load(content, {})
    simulator, points = Simulator.of(loaded), loaded.points
    count = 2 * _card().runs_at_once(loaded.program)
    chosen = np.random.default_rng(0).integers(points.size, size=count)
    values = points.within(tuple(slice(0, length) for length in points.shape))
    _with_line_numbers()
    cuda.SLICE_SECONDS = 1e4
    simulator.run(Engine("cuda"), simulator.rows({name: column[chosen] for name, column in values.items()}, count))


def doctor() -> list[str]:
    """With the time that CUDA takes to start."""
    from sweep._cli.hardware import examine

    began = time.perf_counter()
    cuda.import_cupy().cuda.runtime.memGetInfo()
    return [f"start   {time.perf_counter() - began:.2f} s to import CuPy and open a context", *examine()]


def with_jax(batches: list[int], days: int) -> str | list[float]:
    """The seconds of a run in each size of batch, without compiling; or why there are none."""
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    try:
        import jax
    except ImportError:
        return "JAX is not installed"
    if jax.default_backend() != "gpu" and not CALL["is_rehearsal"]:
        return "this JAX cannot use a GPU"
    from benchmarks.rivals.with_jax import batch
    from benchmarks.timing import sample_of_map, seconds

    def timed(points: Any) -> float:
        return min(seconds(lambda: batch(points, 0.5, days).block_until_ready()) for _ in range(2)) / len(points)

    return [timed(jax.numpy.asarray(sample_of_map(size))) for size in batches]


if CALL["is_rehearsal"]:
    from tests.emulator.cupy import FakeCupy

    FakeCupy().install()
cases.write_tables()
Path("found.json").write_text(json.dumps(globals()[CALL["function"]](**CALL["given"])))
