"""The five stages. A rehearsal takes the same steps with a few short runs, on emulated warps."""

import contextlib
import itertools
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import traceback
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.gpu.cases import Content, features, ready
from benchmarks.gpu.report import FIRST_CARD, Report, Step
from benchmarks.speed import SAME_WORK
from sweep import _api
from sweep._flags import Regime

_DAPHNIA = "daphnia_chemostat"
_MAPS = {_DAPHNIA: "supply", "daphnia_logistic": "K"}
_REHEARSED_CELLS = [300, 575]  # of a reference map
_SANITIZED = ("predator_prey", _DAPHNIA, "deb_daphnia", "cell_fission", "random_growth", "shaded_forest")
# Points for each core of the host, which take it some twenty seconds.
_LARGE = {"predator_prey": 20_000, "deb_daphnia": 300, "tritrophic": 300, "cell_fission": 120}
_MOST_POINTS = 10**6
_MOST_DIFFERING = 0.01  # of the cells of two maps. Near a boundary, rounding can leave one of them undecided
_SECTIONS = ("SpeedOfLight", "ComputeWorkloadAnalysis", "MemoryWorkloadAnalysis", "Occupancy", "WarpStateStats")
_PROFILED = re.compile(r"^ *(Duration|.*Hit Rate|Achieved Occupancy|Executed Ipc Active|.* Throughput) {2,}(.*)$", re.M)


def _sweep(report: Report, name: str, points: int, record: dict | None = None, **run: object) -> Content:
    if report.is_rehearsal:
        points, run = 4, run | {"duration": 40 * _api.load(name, {}).settings.cohort_interval}
    content = ready(name, points, **run)
    return content | {"record": content.get("record", {}) | (record or {})}


def _compile(report: Report, share: float, contents: list[Content], **options: bool) -> None:
    if step := report.step("compiling", share, "compile_kernels", contents=contents, **options):
        report.measured("compiling", f"{len(step.found)} kernel(s) for the GPU, in {step.seconds:.0f} s")
        report.quote("\n".join(step.found))


@contextlib.contextmanager
def _utilisation(report: Report) -> Iterator[list[float]]:
    """Of the first GPU that the host has, in per cent, ten times a second. The list is filled at the end."""
    samples: list[float] = []
    if not (program := report.program("nvidia-smi")):
        yield samples
        return
    query = [
        program,
        f"--id={FIRST_CARD}",
        "--query-gpu=utilization.gpu",
        "--format=csv,noheader,nounits",
        "--loop-ms=100",
    ]
    with tempfile.TemporaryFile("w+") as output, subprocess.Popen(query, stdout=output) as watcher:
        try:
            yield samples
        finally:
            watcher.send_signal(signal.SIGINT)  # upon which it writes out what it has
            with contextlib.suppress(subprocess.TimeoutExpired):
                watcher.wait(2)
            watcher.kill()
        output.seek(0)
        samples += [float(word) for word in output.read().split() if word.isdecimal()]
    if not samples:
        report.fail("`nvidia-smi`", "it gave no figure")


def _timed(report: Report, label: str, share: float, content: Content, backend: str) -> Step | None:
    """A whole process. Its regimes and means are kept for a comparison."""
    label = f"{label}, on {'the GPU' if backend == 'cuda' else 'all cores'}"
    keep = report.scratch / f"{backend}.npy"
    keep.unlink(missing_ok=True)
    with _utilisation(report) if backend == "cuda" else contextlib.nullcontext([]) as samples:
        step = report.step(label, share, "sweep", content=content, backend=backend, keep=str(keep))
    if step:
        found = step.found
        said = (
            f"{found['points']:,} points in {step.seconds:.1f} s, {1e6 * step.seconds / found['points']:,.1f} us each"
        )
        said += f"; {found['processor']:.0f} s of processor time, {found['megabytes']:,.0f} MB"
        if samples:
            said += f"; {found['steps']:.3g} steps on the card, and some kernel ran {np.mean(samples):.0f}% of the time"
        if on_cores := found["steps_on_cores"]:
            said += f"; stragglers took {on_cores / (on_cores + found['steps']):.1%} of the steps on the cores"
        if found["compiled"]:
            said += f"; THAT TIME INCLUDES COMPILING {found['compiled']:.0f} kernel(s)"
        report.measured(label, said)
    return step


def _beside_the_cores(report: Report, label: str, share: float, content: Content) -> None:
    """The same sweep on both back ends, whose maps must agree. Each may take the share of the time."""
    gpu, cores = (_timed(report, label, share, content, backend) for backend in ("cuda", "cpu"))
    if gpu and cores:
        (regimes, means), (expected, true_means) = (np.load(report.scratch / f"{x}.npy") for x in ("cuda", "cpu"))
        differing = regimes != expected
        contrary = differing & (regimes != Regime.undecided) & (expected != Regime.undecided)
        at_rest = ~differing & (regimes == Regime.equilibrium) & (true_means != 0)
        gap = np.abs(means[at_rest] / true_means[at_rest] - 1).max(initial=0)
        said = f"{differing.sum():,} regimes differ, {contrary.sum():,} decided in both; means at rest by {gap:.0e}"
        if differing.mean() > _MOST_DIFFERING or contrary.mean() > _MOST_DIFFERING / 10 or not gap < 0.02:
            report.fail(label, said)
        report.measured(label, f"the GPU is {cores.seconds / gpu.seconds:.2f} times as fast; {said}")


def _side_by_side(report: Report, checks: dict[str, dict]) -> None:
    """Steps that time nothing, by their labels. Each mostly waits for the host, so they share the card."""

    def check(label: str) -> None:
        if step := report.step(label, 0.8, **checks[label]):
            report.measured(label, "; ".join([*re.findall(r"(\w+ SUMMARY: .*)", step.log), step.found]))

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(check, checks))


def agreement(report: Report) -> None:
    """Each feature against the CPU, and the Daphnia maps"""
    intervals, cells = (30, _REHEARSED_CELLS) if report.is_rehearsal else (400, None)
    checks = {label: {"function": "agree", "content": x, "intervals": intervals} for label, x in features().items()}
    for model, precision in [*itertools.product(_MAPS, ("double", "single"))][: 1 if report.is_rehearsal else None]:
        given = {"model": model, "parameter": _MAPS[model], "precision": precision, "cells": cells}
        checks[f"the reference map of {model}, in {precision} precision"] = {"function": "reference_map", **given}
    _side_by_side(report, checks)
    _beside_the_cores(
        report, f"the ready sweep of {_DAPHNIA}", 0.6, ready(_DAPHNIA, 4 if report.is_rehearsal else 128**2)
    )


def sanitizer(report: Report) -> None:
    """compute-sanitizer, for memory, races and barriers"""
    if not (program := report.program("compute-sanitizer")) and not report.is_rehearsal:
        return
    models = _SANITIZED[:2] if report.is_rehearsal else _SANITIZED
    _compile(report, 0.5, [{"model": x, "run": {"retries": 0}} for x in models], line_numbers=True)
    # CuPy asks a device for attributes that it lacks, and overlooks those errors.
    options = [
        "--error-exitcode=1",
        "--report-api-errors=no",
        "--target-processes=application-only",
        "--print-limit=10",
    ]
    intervals, checks = 30 if report.is_rehearsal else 100, {}
    for tool, model in itertools.product(("memcheck", "racecheck", "synccheck"), models):
        label, under = (f"{tool} of {model}", [program, f"--tool={tool}", *options]) if program else (model, [])
        given = {"content": {"model": model}, "intervals": intervals, "checked": True}
        checks[label] = {"function": "agree", "under": under, **given}
    _side_by_side(report, checks)


def million(report: Report) -> None:
    """The million-point Daphnia map as a whole process, beside all cores and beside JAX"""
    _compile(report, 0.3, [{"model": _DAPHNIA}])
    label = "the same work as JAX's"
    ours = _timed(report, label, 0.2, _sweep(report, _DAPHNIA, 2**18, SAME_WORK["record"], **SAME_WORK["run"]), "cuda")
    batches, days = ([2, 4], 20) if report.is_rehearsal else ([2**12, 2**14, 2**16], SAME_WORK["run"]["duration"])
    if (jax := report.step("JAX", 0.2, "with_jax", batches=batches, days=days)) and isinstance(jax.found, str):
        report.say(f"- {jax.found}, so nothing here is from it")
    elif jax:
        each = ", ".join(
            f"{1e6 * x:,.1f} us a run in batches of {n:,}" for x, n in zip(jax.found, batches, strict=True)
        )
        ratio = f"; we are {min(jax.found) * ours.found['points'] / ours.seconds:.2f} times as fast" if ours else ""
        report.measured("JAX on the GPU, without its start and its compiling", each + ratio)
    _beside_the_cores(report, "with series", 0.6, _sweep(report, _DAPHNIA, 10**6))
    _timed(report, "without series", 0.9, _sweep(report, _DAPHNIA, 10**6, {"series": "none"}), "cuda")


def other_models(report: Report) -> None:
    """Large sweeps of four other models, beside all cores"""
    _compile(report, 0.5, [{"model": name} for name in (_DAPHNIA, *_LARGE)])
    if step := report.step("`sweep doctor`", 0.2, "doctor"):
        report.measured("`sweep doctor`, which has the constants of `auto`", "\n    ".join(["", *step.found]))
    for index, (name, each) in enumerate(_LARGE.items()):
        points = min(each * len(os.sched_getaffinity(0)), _MOST_POINTS)
        _beside_the_cores(report, name, 0.8 / (len(_LARGE) - index), _sweep(report, name, points))


def profile(report: Report) -> None:
    """Profiles by ncu"""

    def same_work(name: str, duration: float) -> Content:
        return _sweep(report, name, 100**2, {"series": "none"}, duration=duration, stop_early=False, retries=0)

    if not (program := report.program("ncu")) and not report.is_rehearsal:
        return
    profiled = {_DAPHNIA: same_work(_DAPHNIA, 400), "predator_prey": same_work("predator_prey", 250)}
    _compile(report, 0.4, list(profiled.values()), line_numbers=True)
    for index, (name, content) in enumerate(profiled.items()):
        under = [program, "--clock-control=none", "--kernel-name=simulate", "--launch-count=1"]
        under += [f"--section={x}" for x in _SECTIONS]
        under += ["--page=details", "--force-overwrite", f"--export={report.file.with_name(name)}"]
        given = {"content": content}
        if step := report.step(
            name, 1 / (len(profiled) - index), "full_launch", under=under if program else [], **given
        ):
            found = (
                f"{metric.strip()} {' '.join(value.split()[::-1])}" for metric, value in _PROFILED.findall(step.log)
            )
            report.measured(f"one launch of {name}", "; ".join(found) or "it ran, without a profile")
            report.quote(step.log)


STAGES = dict(enumerate((agreement, sanitizer, million, other_models, profile), start=1))


def _run_stage(number: int, report: Report) -> None:
    report.say(f"\n### Stage {number}. {STAGES[number].__doc__} ({time.strftime('%Y-%m-%d %H:%M')})\n")
    if report.is_rehearsal:
        report.say("A REHEARSAL on emulated warps. No GPU has run, and # stands for each figure.\n")
    try:
        if card := report.step("finding a GPU (without one, --rehearse takes the steps)", 0.2, "describe"):
            report.say(f"{card.found}; {len(os.sched_getaffinity(0))} cores\n")
            STAGES[number](report)
    except KeyboardInterrupt:
        report.fail("the stage", "it was interrupted")
        sys.exit(1)
    except Exception:
        report.fail("the stage", traceback.format_exc())


def gpu(options: Namespace) -> None:
    """Exits with status 1 if anything has failed, but only after all stages."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    failures = 0
    for number in options.stage or STAGES:
        file = options.output.resolve() / f"{'rehearsal' if options.rehearse else 'gpu'}-{number}.md"
        with tempfile.TemporaryDirectory() as scratch:
            report, began = Report(file, Path(scratch), is_rehearsal=options.rehearse), time.monotonic()
            _run_stage(number, report)
        report.say(f"\nStage {number} had {report.failures} failure(s), in {time.monotonic() - began:.0f} s: {file}")
        failures += report.failures
    if failures:
        sys.exit(1)
