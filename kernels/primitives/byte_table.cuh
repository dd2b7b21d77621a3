// For a host with AVX2: a short table of bytes, held in registers, in which 32 places are looked up at once.
#pragma once
#include "block.cuh"

#if !defined(__CUDACC__) && defined(__AVX2__)
#include <immintrin.h>

namespace block {

// Returns (word >> kShift) & kMask, which must fit a byte, for 32 words. The middle two quarters change places.
template <int kShift, int kMask = 0xff>
DEVICE __m256i narrowed(const void* words) {
  const auto half = [=](int i) {
    const __m256i shifted = _mm256_srli_epi16(_mm256_loadu_si256(static_cast<const __m256i*>(words) + i), kShift);
    return 0xffff >> kShift <= kMask ? shifted : _mm256_and_si256(shifted, _mm256_set1_epi16(kMask));
  };
  return _mm256_packus_epi16(half(0), half(1));
}

// Returns the sign bits of bytes that are in the order of `narrowed`, in the order of its words.
DEVICE Word byte_mask(__m256i bytes) { return unsigned(_mm256_movemask_epi8(_mm256_permute4x64_epi64(bytes, 0xd8))); }

// A shuffle looks up 16 entries, and gives 0 for a negative place. So the table is held as the differences between its
// runs of 16, and those up to a place's own run add up to its entry.
template <int kRuns>
struct ByteTable {
  static_assert(kRuns <= 8);
  __m256i differences[kRuns];

  DEVICE explicit ByteTable(const unsigned char* entries) {
    __m256i before = _mm256_setzero_si256();
    for (int run = 0; run < kRuns; ++run) {
      const __m256i own = _mm256_broadcastsi128_si256(_mm_loadu_si128(reinterpret_cast<const __m128i*>(entries) + run));
      differences[run] = _mm256_xor_si256(own, before), before = own;
    }
  }

  DEVICE __m256i at(__m256i places) const {
    __m256i entries = _mm256_setzero_si256();
    UNROLL
    for (int run = 0; run < kRuns; ++run, places = _mm256_sub_epi8(places, _mm256_set1_epi8(16)))
      entries = _mm256_xor_si256(entries, _mm256_shuffle_epi8(differences[run], places));
    return entries;
  }
};

}  // namespace block

#endif
