// Running sums over a list, by the whole block.
#pragma once
#include "block.cuh"

#if !defined(__CUDACC__) && defined(__AVX2__)
#include <immintrin.h>
#endif

namespace block {

// Calls emit(i, value(0) + ... + value(i - 1)) for each i below `length`, and gives every thread the
// total. Item i belongs to thread i % size(), which calls value(i), passes a barrier, and calls emit(i, ...).
template <class Value, class Emit>
DEVICE Weight scan(int length, Value value, Emit emit) {
  Weight total = 0;
#ifdef __CUDACC__
  SHARED Weight of_warp[kWarp];
  const int in_warp = rank() % kWarp;
  for (int first = 0; first < length; first += size()) {
    const int i = first + rank();
    const Weight own = i < length ? value(i) : 0;
    Weight through = own;
    for (int step = 1; step < kWarp; step *= 2) {
      const Weight earlier = __shfl_up_sync(kWholeWarp, through, step);
      if (in_warp >= step) through += earlier;
    }
    if (in_warp == kWarp - 1) of_warp[rank() / kWarp] = through;
    sync();  // every warp's total is written
    Weight before = total + through - own;
    for (int warp = 0; warp < size() / kWarp; ++warp) {
      if (warp < rank() / kWarp) before += of_warp[warp];
      total += of_warp[warp];
    }
    sync();  // the scratch is free for the next round
    if (i < length) emit(i, before);
  }
#else
  for (int i = 0; i < length; ++i) {
    const Weight own = value(i);
    emit(i, total);
    total += own;
  }
#endif
  return total;
}

// Replaces each count by the sum of those up to it and itself.
DEVICE void running_sums(int* counts, int length) {
  int first = 0, total = 0;
#if !defined(__CUDACC__) && defined(__AVX2__)
  __m256i carry = _mm256_setzero_si256();
  for (; first + 8 <= length; first += 8) {
    __m256i* at = reinterpret_cast<__m256i*>(counts + first);
    __m256i sums = _mm256_loadu_si256(at);
    sums = _mm256_add_epi32(sums, _mm256_slli_si256(sums, 4));
    sums = _mm256_add_epi32(sums, _mm256_slli_si256(sums, 8));
    sums = _mm256_add_epi32(sums, _mm256_shuffle_epi32(_mm256_permute2x128_si256(sums, sums, 8), 0xff));
    _mm256_storeu_si256(at, _mm256_add_epi32(sums, carry));
    carry = _mm256_add_epi32(carry, _mm256_permutevar8x32_epi32(sums, _mm256_set1_epi32(7)));
  }
  total = _mm_cvtsi128_si32(_mm256_castsi256_si128(carry));
#endif
  counts += first;
  scan(
      length - first, [=](int i) { return counts[i]; },
      [=](int i, Weight before) { counts[i] += total + int(before); });
}

// As `scan`, at a fraction of its cost on a GPU, where a thread takes a run of items. So what value(i) reads must be
// visible to the whole block.
template <class Value, class Emit>
DEVICE Weight scan_in_runs(int length, Value value, Emit emit) {
  if constexpr (!kOnGpu) return scan(length, value, emit);
  constexpr int kRun = 15;  // an odd run spreads a warp over the banks of shared memory
  Weight total = 0;
  for (int first = 0; first < length; first += kRun * size()) {
    const int begin = first + kRun * rank();
    decltype(value(0)) values[kRun], sum = 0;
    Weight before = 0;
    const bool is_whole = begin + kRun <= length;
    UNROLL
    for (int i = 0; is_whole && i < kRun; ++i) sum += values[i] = value(Index(begin) + i);
    UNROLL
    for (int i = 0; !is_whole && i < kRun; ++i) sum += values[i] = begin + i < length ? value(begin + i) : 0;
    total += scan(size(), [&](int) { return sum; }, [&](int, Weight earlier) { before = total + earlier; });
    UNROLL
    for (int i = 0; is_whole && i < kRun; before += values[i++]) emit(Index(begin) + i, before);
    UNROLL
    for (int i = 0; !is_whole && i < kRun; before += values[i++]) {
      if (begin + i < length) emit(begin + i, before);
    }
  }
  return total;
}

// Likewise, for `running_sums` of a short table. Each thread takes just one run.
DEVICE void running_sums_in_runs(int* counts, int length) {
  if constexpr (!kOnGpu) return running_sums(counts, length);
  const int run = (length + size() - 1) / size() | 1;
  const int begin = rank() * run, end = begin + run < length ? begin + run : length;
  int sum = 0;
  for (int i = begin; i < end; ++i) sum += counts[i];
  scan(size(), [&](int) { return sum; }, [&](int, Weight before) { sum = int(before); });
  for (int i = begin; i < end; ++i) counts[i] = sum += counts[i];
}

}  // namespace block
