// For the host: turns the masks of a run of items into a list of their places, with no branch that depends on an item.
#pragma once
#include "compact.cuh"

#ifndef __CUDACC__

namespace block {

inline constexpr int kListedRun = 4096;
using RunPlace = unsigned short;  // of an item within its run

// Lists the places of the set bits of some masks, and returns their number. It may write one item more. This is for
// masks that seldom have more than two bits.
DEVICE Index list_few_bits(const Word* masks, int count, RunPlace* places) {
  RunPlace* last = places;
  for (int i = 0; i < count; ++i) {
    Word mask = masks[i];
    do {
      UNROLL
      for (int turn = 0; turn < 2; ++turn) {
        *last = RunPlace(64 * i + lowest_bit(mask));
        last += mask != 0;
        mask &= mask - 1;
      }
    } while (mask);
  }
  return last - places;
}

#ifdef __AVX2__

// For each byte, the places of its set bits.
struct BitPlaces {
  alignas(16) RunPlace of[256][8] = {};

  constexpr BitPlaces() {
    for (int byte = 0; byte < 256; ++byte) {
      for (int bit = 0, count = 0; bit < 8; ++bit) {
        if (byte >> bit & 1) of[byte][count++] = RunPlace(bit);
      }
    }
  }
};

inline constexpr BitPlaces kBitPlaces;

// Does as list_few_bits, in a time that does not depend on the number of bits. It may write 8 items more.
DEVICE Index list_many_bits(const Word* masks, int count, RunPlace* places) {
  __m128i first = _mm_setzero_si128();
  Index length = 0;
  for (int i = 0; i < count; ++i) {
    const Word mask = masks[i];
    UNROLL
    for (int part = 0; part < 64; part += 8, first = _mm_add_epi16(first, _mm_set1_epi16(8))) {
      const unsigned byte = mask >> part & 0xff;
      const __m128i bits = _mm_load_si128(reinterpret_cast<const __m128i*>(kBitPlaces.of[byte]));
      _mm_storeu_si128(reinterpret_cast<__m128i*>(places + length), _mm_add_epi16(bits, first));
      length += unsigned(bit_count(byte));
    }
  }
  return length;
}

#endif

}  // namespace block

#endif
