// Counts over a short run of doubles, by one thread. On the host a run is a vector or two.
#pragma once
#include "arithmetic.cuh"

#if !defined(__CUDACC__) && defined(__AVX2__)
#include <immintrin.h>
#endif

inline constexpr int kWindow = 8;

struct Rank {
  int below, through;  // the values that are less, and those that are no greater
};

// Of `value` among run[0 .. kWindow). NaN counts in neither.
DEVICE Rank rank_in_window(const double* run, double value) {
#if !defined(__CUDACC__) && defined(__AVX512F__)
  const __m512d values = _mm512_loadu_pd(run), copies = _mm512_set1_pd(value);
  return {_mm_popcnt_u32(_mm512_cmp_pd_mask(values, copies, _CMP_LT_OQ)),
          _mm_popcnt_u32(_mm512_cmp_pd_mask(values, copies, _CMP_LE_OQ))};
#elif !defined(__CUDACC__) && defined(__AVX2__)
  const __m256d low = _mm256_loadu_pd(run), high = _mm256_loadu_pd(run + 4), copies = _mm256_set1_pd(value);
  const auto count = [](__m256d a, __m256d b) {
    return _mm_popcnt_u32(_mm256_movemask_ps(_mm256_blend_ps(_mm256_castpd_ps(a), _mm256_castpd_ps(b), 0xaa)));
  };
  return {count(_mm256_cmp_pd(low, copies, _CMP_LT_OQ), _mm256_cmp_pd(high, copies, _CMP_LT_OQ)),
          count(_mm256_cmp_pd(low, copies, _CMP_LE_OQ), _mm256_cmp_pd(high, copies, _CMP_LE_OQ))};
#else
  Rank rank{0, 0};
  for (int i = 0; i < kWindow; ++i) rank.below += run[i] < value, rank.through += run[i] <= value;
  return rank;
#endif
}

// Of `value` among run[0 .. length), for a GPU, which compares the bits. Those of a negative value fall as it rises. No
// zero in the run may be negative, and nothing of use comes of NaN.
DEVICE Rank rank_in_run(const double* run, int length, double value) {
  const Word bits = bits_of(without_negative_zero(value)), flip = bits & kTopBit ? ~0ull : kTopBit, own = bits ^ flip;
  Rank rank{0, 0};
  ONE_AT_A_TIME
  for (const double* end = run + length; run < end; ++run) {
    const Word other = bits_of(*run) ^ flip;
    rank.below += other < own, rank.through += other <= own;
  }
  return rank;
}
