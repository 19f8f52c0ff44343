"""How much of the hardware the kernel uses: measured on the CPU, estimated for GPUs."""

import ctypes
from argparse import Namespace

from benchmarks.timing import chemostat, interleaved, kernel, seconds, table
from sweep import _api
from sweep._backends import compiler, cpu, cuda, nvrtc
from sweep._backends.launch import Workspace
from sweep._codegen.program import LANES
from sweep._jobs.runs import FIRST_ROOM

# Floating-point instructions in the compiled Daphnia kernel (AVX-512), counted in its disassembly. Each
# takes the place of one fused multiply-add. The first two are for a pack away from thresholds: in a
# stretch, and without stretches, as on a GPU.
LOOP_OPERATIONS, WARP_OPERATIONS = 26, 38
# The scalar work of a step has 210, which every lane of a warp repeats. The rest is a rough allowance
# for two packs at thresholds, and for divisions, which a GPU does in software.
STEP_OPERATIONS = 210 + 270

_PEAK = """
#if defined(__AVX512F__)
constexpr int LANES = 8;
#elif defined(__AVX__)
constexpr int LANES = 4;
#else
constexpr int LANES = 2;
#endif
using Pack = double __attribute__((ext_vector_type(LANES)));
extern "C" __attribute__((visibility("default"), min_vector_width(512))) double spin(long rounds, double factor) {
  Pack x[10];
  for (int k = 0; k < 10; ++k) x[k] = factor * k + Pack(factor);
  for (int lane = 0; lane < LANES; ++lane) for (Pack& pack : x) pack[lane] += lane;
  for (long round = 0; round < rounds; ++round)
#pragma unroll
    for (int k = 0; k < 10; ++k) x[k] = x[k] * factor + factor;
  double sum = 0;
  for (const Pack& pack : x) for (int lane = 0; lane < LANES; ++lane) sum += pack[lane];
  return sum;
}
"""

# Multiprocessors, double-precision lanes in each, clock (GHz), shared memory in each (KB), most warps in each.
_GPUS = {
    "A100": ("sm_80", 108, 32, 1.41, 164, 64),
    "H100 SXM": ("sm_90", 132, 64, 1.98, 228, 64),
    "T4": ("sm_75", 40, 2, 1.59, 64, 32),
}


def core(options: Namespace) -> None:
    """The loop's time is the difference between runs with 142 and with 62 cohorts."""

    def runs(amax):
        content = {
            "model": "daphnia_chemostat",
            "parameters": {"mu": 0.2, "amax": amax},
            "grid": {"supply": {"log": [1e5, 3e5, 2]}},
        }
        solve = kernel(
            content | {"run": {"duration": 12000, "stop_early": False, "retries": 0}, "record": {"series": "none"}}
        )
        steps = solve()["steps"].sum()
        return lambda: seconds(solve) / steps

    lanes, spin = LANES.bind(cpu.prepare(_api.load(chemostat(2), {}).program))(), compiler.library(_PEAK).spin
    spin.argtypes, spin.restype = (ctypes.c_long, ctypes.c_double), ctypes.c_double
    cases = {
        "many": runs(70),
        "few": runs(30),
        "operation": lambda: seconds(lambda: spin(10**7, 0.5)) / (1e8 * lanes),
    }
    # A difference of two times needs both undisturbed, so here the best of many short trials counts.
    best = {name: min(sample.values) for name, sample in interleaved(cases, 40 * options.rounds).items()}
    cohort = (best["many"] - best["few"]) / 80
    row = (f"{best['many'] * 1e9:.0f}", f"{cohort * 1e9:.2f}", f"{1e-9 / best['operation']:.1f}")
    header = ("ns a step", "ns a cohort in the loop", "peak: 1e9 operations/s", "share of the peak in the loop")
    table("The core, at its best", header, [(*row, f"{LOOP_OPERATIONS * best['operation'] / cohort:.0%}")])


def gpus(_: Namespace) -> None:
    program, rows = _api.load(chemostat(2), {}).program, []
    shared = 8 * Workspace.of(program, cuda.LANES, 1, FIRST_ROOM).cohort_cells + 1024
    for name, (architecture, processors, lanes, clock, kilobytes, most) in _GPUS.items():
        found = nvrtc.compile_for(program, architecture)
        warps, sharing = 65536 // (cuda.LANES * -(-found.registers // 8) * 8), kilobytes * 1024 // shared
        warps = min(warps, sharing) if sharing >= 4 else warps
        operations = 2000 * cuda.LANES * (5 * WARP_OPERATIONS + STEP_OPERATIONS)  # five packs hold 142 cohorts
        ceiling = processors * lanes * clock * 1e9 / operations
        rows.append(
            (name, found.registers, found.spill_stores, f"{warps} of {most}", f"{float(f'{ceiling / 4:.1g}'):,.0f}")
        )
    header = (
        "GPU",
        "registers",
        "bytes spilled",
        "resident warps",
        "ESTIMATE: runs of 1,000 days a second, at a quarter of peak",
    )
    table("GPUs, compiled but not run", header, rows)
