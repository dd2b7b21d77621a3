// Tells which build of the kernels this processor and its operating system can run.
#include "entry.h"

#if defined(__x86_64__) || defined(_M_X64)

#ifdef _MSC_VER
#include <intrin.h>
static void identify(unsigned leaf, unsigned (&words)[4]) { __cpuidex(reinterpret_cast<int*>(words), leaf, 0); }
static Word saved_registers() { return _xgetbv(0); }
#else
#include <cpuid.h>
static void identify(unsigned leaf, unsigned (&words)[4]) {
  __cpuid_count(leaf, 0, words[0], words[1], words[2], words[3]);
}
static Word saved_registers() {
  unsigned low, high;
  __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return Word(high) << 32 | low;
}
#endif

static bool has_all(Word flags, Word wanted) { return (flags & wanted) == wanted; }

// 0 for the baseline, 1 for AVX2, 2 for AVX-512.
EXPORTED int instruction_level() {
  constexpr Word kFma = 1u << 12, kPopcnt = 1u << 23, kOsSaves = 1u << 27, kAvx = 1u << 28;
  constexpr Word kBmi1 = 1u << 3, kAvx2 = 1u << 5, kBmi2 = 1u << 8;
  constexpr Word kAvx512 = 1u << 16 | 1u << 17 | 1u << 28 | 1u << 30 | 1u << 31;  // F, DQ, CD, BW, VL
  constexpr Word kYmmState = 0x06, kZmmState = 0xe6;
  unsigned limits[4], basic[4], extended[4];
  identify(0, limits);
  if (limits[0] < 7) return 0;
  identify(1, basic);
  identify(7, extended);
  if (!has_all(basic[2], kFma | kPopcnt | kOsSaves | kAvx) || !has_all(saved_registers(), kYmmState)) return 0;
  if (!has_all(extended[1], kBmi1 | kAvx2 | kBmi2)) return 0;
  return has_all(extended[1], kAvx512) && has_all(saved_registers(), kZmmState) ? 2 : 1;
}

#else

EXPORTED int instruction_level() { return 0; }

#endif
