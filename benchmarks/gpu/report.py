"""The running of one stage: its steps, its time limit, and the file that its findings are added to as they come."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.baseline import ROOT

STAGE_SECONDS = 460  # which leaves some of eight minutes for starting and for clearing up
FIRST_CARD = os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0]
_ENDING_SECONDS = 3  # where nothing reaps orphans, they never leave the list of processes
_SHOWN_LINES, _SAVED_LINES = 8, 400  # of a step that has failed


@dataclass(frozen=True)
class Step:
    found: Any  # what its function returned
    seconds: float  # of the whole process
    log: str


class Report:
    """Each step is a process of its own, since after most CUDA errors a process can no longer use the card."""

    def __init__(self, file: Path, scratch: Path, *, is_rehearsal: bool) -> None:
        self.file, self.scratch, self.is_rehearsal, self.failures = file, scratch, is_rehearsal, 0
        self._deadline = time.monotonic() + STAGE_SECONDS

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 1e-9)

    def save(self, text: str) -> None:
        with self.file.open("a", encoding="utf-8") as file:
            file.write(text + "\n")

    def say(self, text: str) -> None:
        self.save(text)
        print(text, flush=True)

    def measured(self, label: str, figures: str) -> None:
        """A rehearsal has measured no GPU, so its numbers are withheld."""
        self.say(f"- {label}: {self._withheld(figures)}")

    def quote(self, text: str) -> None:
        """What a program has measured, for the file alone."""
        self.save(f"\n```text\n{self._withheld(text).rstrip()}\n```\n")

    def _withheld(self, text: str) -> str:
        return re.sub(r"(?<![\w.])\d+([.,]\d+)*(e[+-]?\d+)?", "#", text) if self.is_rehearsal else text

    def fail(self, label: str, cause: str) -> None:
        self.failures += 1
        self.say(f"- {label}: FAILED: {cause}")

    def program(self, name: str) -> str | None:
        """One of NVIDIA's, on the PATH or where the toolkit is usually put."""
        toolkit = Path(os.environ.get("CUDA_PATH", "/usr/local/cuda"), "bin")
        if not (found := shutil.which(name) or shutil.which(name, path=toolkit)):
            self.say(f"- `{name}` is not installed, so nothing below is from it")
        elif self.is_rehearsal:
            return self.say(f"- `{name}` needs a card, so nothing below is from it")
        return found

    def step(self, label: str, share: float, function: str, *, under: Sequence[str] = (), **given: Any) -> Step | None:
        """Call a function of steps.py, within a share of the time that is left. None if it fails, which is reported."""
        if (limit := share * self.seconds_left) < 1:
            return self.fail(label, "no time was left")
        call = json.dumps({"function": function, "given": given, "is_rehearsal": self.is_rehearsal})
        own = {"PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))}
        own["CUDA_VISIBLE_DEVICES"] = FIRST_CARD
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder, Path(folder, "log").open("w+") as output:
            began, cause = time.perf_counter(), ""
            process = subprocess.Popen(
                [*under, sys.executable, "-u", "-m", "benchmarks.gpu.steps", call],
                **{"cwd": folder, "env": os.environ | own, "stdout": output, "stderr": output},
            )
            try:
                cause = f"exit status {status}" if (status := process.wait(limit)) else ""
            except subprocess.TimeoutExpired:
                cause = f"stopped after {limit:.0f} s, which was all that the stage could spare"
            finally:
                seconds = time.perf_counter() - began
                _kill(process)
            log = Path(output.name).read_text(errors="replace")
            if not cause and (result := Path(folder, "found.json")).exists():
                return Step(json.loads(result.read_text()), seconds, log)
        self.fail(label, cause or "it left no result")
        lines = log.splitlines()
        self.save("\n".join(["", "```text", *lines[-_SAVED_LINES:], "```", ""]))
        print("".join(f"    {line}\n" for line in lines[-_SHOWN_LINES:]), end="", flush=True)
        return None


def _kill(process: subprocess.Popen) -> None:
    """With all that it has started. A signal takes a moment, during which they would hold on to the card."""
    if process.poll() is None:
        started = psutil.Process(process.pid).children(recursive=True)
        for each in (*started, process):
            with contextlib.suppress(psutil.Error):
                each.kill()
        process.wait()
        psutil.wait_procs(started, timeout=_ENDING_SECONDS)
