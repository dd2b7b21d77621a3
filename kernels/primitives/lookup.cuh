// Work on the few items whose 16-bit keys pass a test against a table.
//
// AVX-512 holds a table of 256 words in registers, and looks up 32 keys at once. AVX2 does likewise with the
// words' high bytes, 16 entries at a time. Elsewhere each key is a load, which on a GPU is from shared memory.
#pragma once
#include "compact.cuh"

#if !defined(__CUDACC__) && defined(__AVX512BW__)
#define HAS_REGISTER_TABLES
#elif !defined(__CUDACC__) && defined(__AVX2__)
#define HAS_BYTE_TABLES
#endif

namespace block {

#ifdef HAS_REGISTER_TABLES

inline constexpr int kLeastLookupShift = 8;

struct RegisterTable {
  __m512i parts[8];

  DEVICE explicit RegisterTable(const short* words) {
    for (int part = 0; part < 8; ++part) parts[part] = _mm512_loadu_si512(words + 32 * part);
  }

  // By each key's high byte.
  DEVICE __m512i at(__m512i keys) const {
    const __m512i places = _mm512_srli_epi16(keys, 8);
    const __mmask32 is_odd = _mm512_test_epi16_mask(keys, _mm512_set1_epi16(0x4000));
    const auto half = [&](const __m512i* own) {
      return _mm512_mask_blend_epi16(is_odd, _mm512_permutex2var_epi16(own[0], places, own[1]),
                                     _mm512_permutex2var_epi16(own[2], places, own[3]));
    };
    return _mm512_mask_blend_epi16(_mm512_movepi16_mask(keys), half(parts), half(parts + 4));
  }
};

#elif defined(HAS_BYTE_TABLES)

inline constexpr int kLeastLookupShift = 8;

// 32 words, each shifted down to a byte. The middle two quarters change places.
DEVICE __m256i high_bytes(const void* words, int shift) {
  const __m256i* halves = static_cast<const __m256i*>(words);
  return _mm256_packus_epi16(_mm256_srli_epi16(_mm256_loadu_si256(halves), shift),
                             _mm256_srli_epi16(_mm256_loadu_si256(halves + 1), shift));
}

// A shuffle looks up 16 entries, and gives 0 for a negative place. So each half of the table is held as the differences
// between its runs of 16, and those up to a place's own run add up to its entry.
struct ByteTable {
  alignas(16) unsigned char differences[256];

  DEVICE explicit ByteTable(const short* words) {
    for (int i = 0; i < 256; ++i)
      differences[i] = (unsigned char)((words[i] >> 7) ^ (i % 128 < 16 ? 0 : words[i - 16] >> 7));
  }

  DEVICE __m256i at(__m256i places) const {
    __m256i rest = _mm256_and_si256(places, _mm256_set1_epi8(127)), low = _mm256_setzero_si256(), high = low;
    UNROLL
    for (int run = 0; run < 8; ++run, rest = _mm256_sub_epi8(rest, _mm256_set1_epi8(16))) {
      const __m128i* runs = reinterpret_cast<const __m128i*>(differences);
      low = _mm256_xor_si256(low, _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(runs[run]), rest));
      high = _mm256_xor_si256(high, _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(runs[run + 8]), rest));
    }
    return _mm256_blendv_epi8(low, high, places);
  }
};

#else

inline constexpr int kLeastLookupShift = kOnGpu ? 5 : 3;  // the table fits shared memory, or the first-level cache

#endif

// As for_each_key, for the items with table[keys[i] >> shift] <= limits[i]. A few others may be taken
// too. No entry or limit is negative, and shift is kLeastLookupShift or more.
template <class Prepare, class Action>
DEVICE void for_each_within(int begin, int end, const unsigned short* keys, int shift, const short* table,
                            const short* limits, [[maybe_unused]] Prepare prepare, Action act) {
#ifdef HAS_REGISTER_TABLES
  short words[256];
  for (int i = 0; i < 256; ++i) words[i] = table[i >> (shift - 8)];
  const RegisterTable held(words);
  const auto fill = [&](Index first, Index length, Word* masks) {
    for (Index i = 0; i < length; i += 64) {
      const Word present = length - i < 64 ? (Word(1) << (length - i)) - 1 : ~Word(0);
      const auto half = [&](int at) {
        const __mmask32 own = __mmask32(present >> at);
        const __m512i entries = held.at(_mm512_maskz_loadu_epi16(own, keys + first + i + at));
        return Word(_mm512_cmple_epi16_mask(entries, _mm512_maskz_loadu_epi16(own, limits + first + i + at))) << at;
      };
      masks[i / 64] = (half(0) | half(32)) & present;
    }
  };
  for_each_masked(begin, end, fill, prepare, act);
#elif defined(HAS_BYTE_TABLES)
  short words[256];
  for (int i = 0; i < 256; ++i) words[i] = table[i >> (shift - 8)];
  const ByteTable held(words);
  const auto fill = [&](Index first, Index length, Word* masks) {
    const auto half = [&](Index i) {
      const __m256i entries = held.at(high_bytes(keys + i, 8));
      const __m256i passes = _mm256_cmpeq_epi8(_mm256_min_epu8(entries, high_bytes(limits + i, 7)), entries);
      return Word(unsigned(_mm256_movemask_epi8(_mm256_permute4x64_epi64(passes, 0xd8))));
    };
    Index i = 0;
    for (; i + 64 <= length; i += 64) masks[i / 64] = half(first + i) | half(first + i + 32) << 32;
    if (i < length) masks[i / 64] = 0;
    for (; i < length; ++i) masks[i / 64] |= Word(words[keys[first + i] >> 8] <= limits[first + i]) << i % 64;
  };
  for_each_masked(begin, end, fill, prepare, act);
#elif defined(__CUDACC__)
  SHARED unsigned short entries[65536 >> kLeastLookupShift];
  for (int i = rank(); i < 65536 >> kLeastLookupShift; i += size())
    entries[i] = table[i >> (shift - kLeastLookupShift)];
  const auto passing = [&](int first) {  // the queue's first barrier comes before it
    const KeyPacket own_keys(keys + first), own_limits(limits + first);
    unsigned bits = 0;
    UNROLL
    for (int i = 0; i < kKeysAtOnce; ++i)
      bits |= entries[own_keys[i] >> kLeastLookupShift] <= own_limits[i] ? 1u << i : 0;
    return bits;
  };
  for_each_queued(begin, end, passing, act);
#else
  for_each_fetched(
      begin, end, [=](Index i) { return table[Word(keys[i]) >> shift]; },
      [=](Index i, short entry) { return flag(entry <= limits[i]); }, prepare, act);
#endif
}

}  // namespace block
