// Work on the few items whose 16-bit keys pass a test against a table.
//
// AVX-512 holds a table of 256 words in registers, and looks up 32 keys at once. Elsewhere each key is a load.
#pragma once
#include "compact.cuh"

#if !defined(__CUDACC__) && defined(__AVX512BW__)
#define HAS_REGISTER_TABLES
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

#else

inline constexpr int kLeastLookupShift = 3;  // the table stays in the first-level cache

#endif

// As for_each_fetched, for the items with table[keys[i] >> shift] <= limits[i]. shift is kLeastLookupShift or more.
template <class Prepare, class Action>
DEVICE void for_each_within(int begin, int end, const unsigned short* keys, int shift, const short* table,
                            const short* limits, Prepare prepare, Action act) {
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
#else
  for_each_fetched(
      begin, end, [=](Index i) { return table[Word(keys[i]) >> shift]; },
      [=](Index i, short entry) { return flag(entry <= limits[i]); }, prepare, act);
#endif
}

}  // namespace block
