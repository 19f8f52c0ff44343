"""`python -m benchmarks gpu`, rehearsed on emulated warps."""

import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="the emulator needs Linux on x86-64"
)
BRIEF = {"content": {"model": "predator_prey"}, "intervals": 10}
# Each notes its arguments, prints what NVIDIA's program might, and runs any command that it is given.
PROGRAM = """#!/bin/bash
echo "$@" >> {calls}
while [[ "$1" == -* ]]; do shift; done
echo "{prints}"
exec "${{@:-true}}"
"""


@pytest.fixture
def report(tmp_path):
    from benchmarks.gpu.report import Report

    return Report(tmp_path / "gpu.md", tmp_path, is_rehearsal=True)


def test_a_stage_goes_on_after_a_step_has_failed_or_hung_and_saves_as_it_goes(report, tmp_path):
    assert report.step("first", 1, "agree", **BRIEF | {"content": {"model": "no_such_model"}}) is None
    assert re.search(r"(?s)first: FAILED: exit status 1.*no_such_model", report.file.read_text())
    hangs = ["bash", "-c", f"sleep 600 & echo $! > {tmp_path}/child; wait"]
    assert report.step("second", 2 / report.seconds_left, "describe", under=hangs) is None
    assert "second: FAILED: stopped after 2 s" in report.file.read_text()
    child = int(Path("child").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE
    assert "within" in report.step("third", 1, "agree", **BRIEF).found
    report._deadline = time.monotonic()
    assert report.step("fourth", 1, "describe") is None
    assert report.failures == 3


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (
            "  copy(&slot.stepper, &stepper,",
            "  stepper.now.variables[0] *= 1.001;\n  copy(&slot.stepper, &stepper,",
            "slices",
        ),
        ("= signals[j] + back *", "= 1.00001 * signals[j] + back *", "differ from the CPU's"),
    ],
    ids=["between slices", "in all"],
)
@pytest.mark.slow
def test_a_kernel_that_computes_otherwise_fails_the_first_stage(report, monkeypatch, old, new, complaint):
    Path("sitecustomize.py").write_text(
        "from sweep._backends import card\nsource = card.source_of\n"
        f"card.source_of = lambda *given: source(*given).replace({old!r}, {new!r})"
    )
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
    assert report.step("faulty", 1, "agree", **BRIEF) is None
    assert complaint in report.file.read_text()


@pytest.mark.slow
def test_the_programs_of_nvidia_are_called_and_read(report, monkeypatch, tmp_path):
    from benchmarks.gpu import stages

    prints = {
        "compute-sanitizer": "========= ERROR SUMMARY: 0 errors",
        "nvidia-smi": "80\n90",
        "ncu": "    L1/TEX Hit Rate                        %        61.25",
    }
    for name, text in prints.items():
        Path(name).write_text(PROGRAM.format(calls=tmp_path / "calls", prints=text))
        Path(name).chmod(0o755)
    monkeypatch.setattr(report, "program", lambda name: str(tmp_path / name))
    monkeypatch.setattr(report, "_withheld", lambda text: text)
    stages.sanitizer(report)
    stages.profile(report)
    stages._timed(report, "a map", 1, stages._sweep(report, "predator_prey", 4), "cuda")
    text, calls = report.file.read_text(), Path("calls").read_text()
    assert not report.failures, text
    assert "racecheck of daphnia_chemostat: ERROR SUMMARY: 0 errors" in text
    assert "some kernel ran 85% of the time" in text
    assert "one launch of predator_prey: L1/TEX Hit Rate 61.25 %" in text
    assert all(x in calls for x in ("--tool=memcheck", "--error-exitcode=1", "--clock-control=none"))


@pytest.mark.slow
def test_a_rehearsal_takes_every_stage_and_gives_no_figure(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "gpu", "--rehearse", "--output", tmp_path]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"PATH": ""}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    pages = [(tmp_path / f"rehearsal-{number}.md").read_text() for number in range(1, 6)]
    assert all("REHEARSAL" in page and page.count("\n- ") > 2 for page in pages)
    assert re.search(r"`compute-sanitizer` (is not installed|needs a card)", pages[1])
    findings = [line.partition(": ")[2] for page in pages for line in page.splitlines() if line.startswith("- ")]
    assert not [line for line in findings if re.search(r"\d", line)]
