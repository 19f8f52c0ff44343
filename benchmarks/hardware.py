"""How much of the processor the kernel uses."""

import ctypes
from argparse import Namespace

from benchmarks.timing import chemostat, interleaved, kernel, seconds, table
from sweep import _api
from sweep._backends import compiler, cpu
from sweep._codegen.program import LANES

# Floating-point instructions for a pack in a stretch, counted in the disassembly of the Daphnia kernel (AVX-512). Each
# takes the place of one fused multiply-add.
LOOP_OPERATIONS = 26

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
