// Tests on the lanes of a thread's floats, made on their bits. The host's floating-point units are then left free for a
// product. No value may be NaN.
#pragma once
#include "lanes.cuh"

// Bit i is the sign bit of values[i].
template <int kCount>
DEVICE unsigned sign_bits(const float (&values)[kCount]) {
  unsigned bits = 0;
#if !defined(__CUDACC__) && defined(__AVX512DQ__)
  for (int i = 0; i < kCount; i += 16) bits |= unsigned(_mm512_movepi32_mask(_mm512_loadu_si512(values + i))) << i;
#elif !defined(__CUDACC__) && defined(__AVX__)
  for (int i = 0; i < kCount; i += 8) bits |= unsigned(_mm256_movemask_ps(_mm256_loadu_ps(values + i))) << i;
#elif !defined(__CUDACC__) && (defined(__SSE2__) || defined(_M_X64))
  for (int i = 0; i < kCount; i += 4) bits |= unsigned(_mm_movemask_ps(_mm_loadu_ps(values + i))) << i;
#else
  UNROLL
  for (int i = 0; i < kCount; ++i) bits |= unsigned(bits_of(values[i])) >> 31 << i;
#endif
  return bits;
}

// The lesser of the magnitudes of `value` and of `least`, which is not negative.
DEVICE float least_magnitude(float value, float least) {
  return single_from_bits(unsigned(lesser(bits_of(value) & 0x7fffffff, bits_of(least))));
}

// Bit i is set if the magnitude of values[i] is under `limit`, which is not negative.
template <int kCount>
DEVICE unsigned lanes_within(const float (&values)[kCount], float limit) {
  float differences[kCount];
  EACH_LANE
  for (int i = 0; i < kCount; ++i)
    differences[i] = single_from_bits(unsigned((bits_of(values[i]) & 0x7fffffff) - bits_of(limit)));
  return sign_bits(differences);
}

// Calls act(i, values[i]) for each set bit i. A GPU keeps the values in registers only if no index is a variable.
template <int kCount, class Action>
DEVICE void for_each_lane(unsigned bits, const float (&values)[kCount], Action act) {
  if constexpr (kOnGpu) {
    UNROLL
    for (int i = 0; i < kCount; ++i) {
      if (bits >> i & 1) act(i, values[i]);
    }
  } else {
    float copies[kCount];
    EACH_LANE
    for (int i = 0; i < kCount; ++i) copies[i] = values[i];
    for_each_bit(bits, [&](int i) { act(i, copies[i]); });
  }
}
