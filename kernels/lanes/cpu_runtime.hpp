// What a CPU library needs that a C runtime would otherwise give.
#pragma once

#if defined(_WIN32)
#define KERNEL_EXPORT extern "C" __declspec(dllexport)
#else
#define KERNEL_EXPORT extern "C" __attribute__((visibility("default")))
#endif

inline void* operator new(__SIZE_TYPE__, void* place) { return place; }

// The compiler may call these for large copies. On Linux the loader finds the process's own.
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

extern "C" __attribute__((no_builtin)) void* memmove(void* to, const void* from, __SIZE_TYPE__ count) {
  for (__SIZE_TYPE__ done = 0; done < count; ++done) {
    const __SIZE_TYPE__ i = to < from ? done : count - 1 - done;
    static_cast<char*>(to)[i] = static_cast<const char*>(from)[i];
  }
  return to;
}
#endif

#if defined(_WIN32)
// The loader enters a library through one of these, by the toolchain. There is nothing to set up.
extern "C" int DllMainCRTStartup(void*, unsigned long, void*) { return 1; }
extern "C" int _DllMainCRTStartup(void*, unsigned long, void*) { return 1; }

// Windows grows a stack one page at a time, so the compiler has each page of a large frame touched in turn. The size of
// the frame is in rax, or in sixteens in x15.
#if defined(__x86_64__)
extern "C" __attribute__((naked, used)) void ___chkstk_ms() {
  asm("push %rcx; push %rax; lea 24(%rsp), %rcx;"
      "1: cmp $4096, %rax; jb 2f; sub $4096, %rcx; test %rcx, (%rcx); sub $4096, %rax; jmp 1b;"
      "2: sub %rax, %rcx; test %rcx, (%rcx); pop %rax; pop %rcx; ret");
}
#elif defined(__aarch64__)
extern "C" __attribute__((naked, used)) void __chkstk() {
  asm("lsl x16, x15, #4; mov x17, sp;"
      "1: sub x17, x17, #4096; subs x16, x16, #4096; ldr xzr, [x17]; b.gt 1b; ret");
}
#endif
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
