// One bit for each of the rows that a thread takes at once, which are the lanes of its vectors. On a GPU that is one
// row.
#pragma once
#include "arithmetic.cuh"

#if !defined(__CUDACC__) && (defined(__SSE2__) || defined(_M_X64))
#include <immintrin.h>
#endif

// Bit i is set if a[i] > b[i].
template <int kCount>
DEVICE unsigned lanes_above(const float (&a)[kCount], const float (&b)[kCount]) {
  unsigned bits = 0;
#if !defined(__CUDACC__) && defined(__AVX512F__)
  for (int i = 0; i < kCount; i += 16) {
    bits |= unsigned(_mm512_cmp_ps_mask(_mm512_loadu_ps(a + i), _mm512_loadu_ps(b + i), _CMP_GT_OQ)) << i;
  }
#elif !defined(__CUDACC__) && defined(__AVX__)
  for (int i = 0; i < kCount; i += 8) {
    bits |= unsigned(_mm256_movemask_ps(_mm256_cmp_ps(_mm256_loadu_ps(a + i), _mm256_loadu_ps(b + i), _CMP_GT_OQ)))
            << i;
  }
#elif !defined(__CUDACC__) && (defined(__SSE2__) || defined(_M_X64))
  for (int i = 0; i < kCount; i += 4) {
    bits |= unsigned(_mm_movemask_ps(_mm_cmpgt_ps(_mm_loadu_ps(a + i), _mm_loadu_ps(b + i)))) << i;
  }
#else
  for (int i = 0; i < kCount; ++i) bits |= unsigned(a[i] > b[i]) << i;
#endif
  return bits;
}

DEVICE int bit_count(unsigned bits) {
#if defined(__CUDACC__)
  return __popc(bits);
#elif defined(__POPCNT__) || defined(__aarch64__)
  return __builtin_popcount(bits);
#else
  bits -= bits >> 1 & 0x55555555u;
  bits = (bits & 0x33333333u) + (bits >> 2 & 0x33333333u);
  return int(((bits + (bits >> 4)) & 0x0f0f0f0fu) * 0x01010101u >> 24);
#endif
}

// Calls act(i) for each set bit, from the lowest.
template <class Action>
DEVICE void for_each_bit(unsigned bits, Action act) {
  for (; bits; bits &= bits - 1) act(bit_count(~bits & (bits - 1)));
}
