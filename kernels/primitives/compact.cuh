// Work on the few items of a list that pass a cheap test.
#pragma once
#include "block.cuh"

#ifdef __CUDACC__

namespace block {

// Calls act(i) for each i in [begin, end) that passes. Item i belongs to thread (i - begin) % size().
// The test of a later item may run before the action on an earlier one.
template <class Test, class Action>
DEVICE void for_each_where(int begin, int end, Test passes, Action act) {
  for (int i = begin + rank(); i < end; i += size()) {
    if (passes(i)) act(i);
  }
}

}  // namespace block

#else

#if defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace block {

// Bit i is the top bit of flags[i], for 64 flags.
DEVICE Word mask_of(const unsigned char* flags) {
  Word mask = 0;
#if defined(__SSE2__) || defined(_M_X64)
  for (int i = 0; i < 64; i += 16) {
    mask |= Word(_mm_movemask_epi8(_mm_loadu_si128(reinterpret_cast<const __m128i*>(flags + i)))) << i;
  }
#else
  for (int i = 0; i < 64; ++i) mask |= Word(flags[i] >> 7) << i;
#endif
  return mask;
}

// The place of the lowest set bit; 63 if there is none.
DEVICE int lowest_bit(Word mask) {
  mask |= 1ull << 63;
#ifdef _MSC_VER
  unsigned long place;
  _BitScanForward64(&place, mask);
  return int(place);
#else
  return __builtin_ctzll(mask);
#endif
}

// Three loops, so that the first vectorises and none has a branch that depends on each item.
template <class Test, class Action>
DEVICE void for_each_where(int begin, int end, Test passes, Action act) {
  constexpr int kRun = 2048;
  unsigned char flags[kRun + 64];
  int found[kRun + 4];
  for (int first = begin; first < end; first += kRun) {
    const int length = end - first < kRun ? end - first : kRun;
    for (int i = 0; i < length; ++i) flags[i] = passes(first + i) ? 0xff : 0;
    memset(flags + length, 0, 64);

    int hits = 0;
    for (int i = 0; i < length; i += 64) {
      Word mask = mask_of(flags + i);
      do {
        for (int turn = 0; turn < 3; ++turn) {
          found[hits] = first + i + lowest_bit(mask);
          hits += mask != 0;
          mask &= mask - 1;
        }
      } while (mask);
    }
    for (int hit = 0; hit < hits; ++hit) act(found[hit]);
  }
}

}  // namespace block

#endif
