"""What is known of a GPU without running on it: its occupancy, and whether it is worth using."""

import ctypes
import importlib.metadata
import itertools
import shutil
import subprocess

import pytest

from sweep import _api
from sweep._cluster import choice
from tests.emulator.cards import A100, CARDS, T4

_CALCULATOR = """
#include "%s"
extern "C" int resident(int capability, int of_a_processor, int of_a_block, int registers, int shared) {
  cudaOccDeviceProp card;
  card.computeMajor = capability / 10, card.computeMinor = capability %% 10;
  card.maxThreadsPerBlock = 1024, card.maxThreadsPerMultiprocessor = 1024, card.warpSize = 32, card.numSms = 1;
  card.regsPerBlock = card.regsPerMultiprocessor = 65536;
  card.sharedMemPerBlock = 48 * 1024, card.reservedSharedMemPerBlock = of_a_processor - of_a_block;
  card.sharedMemPerMultiprocessor = of_a_processor, card.sharedMemPerBlockOptin = of_a_block;
  cudaOccFuncAttributes kernel;
  kernel.maxThreadsPerBlock = 32, kernel.numRegs = registers;
  kernel.shmemLimitConfig = FUNC_SHMEM_LIMIT_OPTIN, kernel.maxDynamicSharedSizeBytes = of_a_block;
  cudaOccDeviceState state;
  cudaOccResult found;
  if (cudaOccMaxActiveBlocksPerMultiprocessor(&found, &card, &kernel, &state, 32, shared)) return -1;
  return found.activeBlocksPerMultiprocessor;
}
"""


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler with a standard library")
def test_occupancy_agrees_with_the_calculator_of_nvidia(tmp_path):
    pytest.importorskip("cuda.bindings")
    packages = [x for x in importlib.metadata.distributions() if x.name.startswith("nvidia-cuda-runtime")]
    header = next(file.locate() for x in packages for file in x.files if file.name == "cuda_occupancy.h")
    (source := tmp_path / "calculator.cpp").write_text(_CALCULATOR % header.as_posix())
    subprocess.run(["c++", "-shared", "-fPIC", source, "-o", tmp_path / "built"], check=True)
    resident = ctypes.CDLL(str(tmp_path / "built")).resident
    for card, registers, shared in itertools.product(CARDS, range(64, 256, 7), range(0, 120_000, 997)):
        memory = (card.attributes[f"MaxSharedMemoryPer{what}"] for what in ("Multiprocessor", "BlockOptin"))
        assert card.resident_warps(registers, shared) == resident(card.capability, *memory, registers, shared)


def chemostat(side):
    grid = {"mu": {"linear": [0.05, 0.4, side]}, "supply": {"log": [4e4, 2e6, side]}}
    return _api.load({"model": "daphnia_chemostat", "grid": grid}, {})


@pytest.mark.parametrize(
    ("side", "card", "cores", "backend", "reason"),
    [
        (1000, A100, 8, "cuda", "an estimated"),
        (1000, A100, 128, "cpu", "double precision"),
        (1000, T4, 8, "cpu", "double precision"),
        (128, A100, 8, "cpu", "must seem 1.5 times as fast"),
        (40, A100, 8, "cpu", "an estimated"),
        (4, A100, 8, "cpu", "too few"),
    ],
)
def test_auto_weighs_the_card_and_the_sweep_against_the_cores(monkeypatch, side, card, cores, backend, reason):
    monkeypatch.setattr(choice, "_pilot", lambda *_: ([1e-3, 2e-3], set()))
    chosen, why = choice.weigh(chemostat(side), card, 1, cores)
    assert chosen == backend
    assert reason in why


def test_the_pilot_runs_points_from_all_over_the_sweep(monkeypatch):
    seen, run = [], choice.Simulator.run
    monkeypatch.setattr(choice.Simulator, "run", lambda *given: seen.append(given[2][0]) or run(*given))
    monkeypatch.setattr(choice, "_PILOT_SECONDS", float("inf"))
    assert len(choice._pilot(choice.Simulator.of(chemostat(1000)), chemostat(1000).points)[0]) == 16
    spreads = [len(set(column)) for column in zip(*seen, strict=True)]
    assert sorted(spreads)[-2:] == [16, 16]
