// What a CPU library needs that a C runtime would otherwise give.
#pragma once

#if defined(_WIN32)
#define KERNEL_EXPORT extern "C" __declspec(dllexport)
#else
#define KERNEL_EXPORT extern "C" __attribute__((visibility("default")))
#endif

// The compiler may call these two for large copies. On Linux the loader finds the process's own.
#if !defined(__linux__)
extern "C" __attribute__((no_builtin)) void* memset(void* to, int byte, __SIZE_TYPE__ count) {
  for (__SIZE_TYPE__ i = 0; i < count; ++i) static_cast<char*>(to)[i] = char(byte);
  return to;
}

extern "C" __attribute__((no_builtin)) void* memcpy(void* __restrict to, const void* __restrict from,
                                                    __SIZE_TYPE__ count) {
  for (__SIZE_TYPE__ i = 0; i < count; ++i) static_cast<char*>(to)[i] = static_cast<const char*>(from)[i];
  return to;
}
#endif

// While one of these lives, denormal numbers count as zero. Dying cohorts would otherwise slow
// every operation on their vector a hundredfold.
class FlushDenormals {
#if defined(__x86_64__)
  unsigned saved = __builtin_ia32_stmxcsr();

 public:
  FlushDenormals() { __builtin_ia32_ldmxcsr(saved | 0x8040); }
  ~FlushDenormals() { __builtin_ia32_ldmxcsr(saved); }
#elif defined(__aarch64__)
  unsigned long long saved = __builtin_arm_rsr64("fpcr");

 public:
  FlushDenormals() { __builtin_arm_wsr64("fpcr", saved | 1 << 24); }
  ~FlushDenormals() { __builtin_arm_wsr64("fpcr", saved); }
#endif
};
