// Work on the few items whose 16-bit keys pass a test against a table.
//
// AVX-512 holds a table of 256 words in registers, and looks up 32 keys at once. AVX2 has room for less, so it turns
// the table round, and looks up the keys that each limit rules out. Elsewhere each key is a load, which on a GPU is
// from shared memory.
#pragma once
#include "byte_table.cuh"
#include "set_bits.cuh"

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

// For each high byte of a limit, a run of the keys' high bytes whose entries are all above that limit. The runs spread
// from the greatest entry. Limits that are far below it share the run of the least one that has its own.
struct RuledOut {
  static constexpr int kRuns = 3, kLimits = 16 * kRuns;
  ByteTable<kRuns> firsts, lengths;
  __m256i least_limit;

  // The entry of high byte i is table[i >> coarseness].
  static DEVICE RuledOut of(const short* table, int coarseness) {
    const auto entry = [=](int i) { return table[i >> coarseness] >> 8; };
    int ranked = 0;
    for (int i = 0; i < 255; ++i) ranked = greater(ranked, entry(i) << 8 | i);
    const int peak = ranked & 0xff, least = greater(entry(peak) - kLimits + 1, 0);
    unsigned char firsts[kLimits], lengths[kLimits];
    for (int limit = kLimits - 1, low = peak, high = peak; limit >= 0; --limit) {
      while (high < 255 && entry(high) > least + limit) ++high;
      while (high > peak && low > 0 && entry(low - 1) > least + limit) --low;
      firsts[limit] = (unsigned char)low, lengths[limit] = (unsigned char)(high - low);
    }
    return {ByteTable<kRuns>(firsts), ByteTable<kRuns>(lengths), _mm256_set1_epi8(char(least))};
  }

  // Returns a bit for each of 32 keys, which is set unless its limit rules it out.
  DEVICE Word others(const unsigned short* keys, const short* limits) const {
    const __m256i places =
        _mm256_min_epu8(_mm256_subs_epu8(narrowed<8>(limits), least_limit), _mm256_set1_epi8(kLimits - 1));
    const __m256i offsets = _mm256_sub_epi8(narrowed<8>(keys), firsts.at(places));
    return byte_mask(_mm256_cmpeq_epi8(_mm256_max_epu8(offsets, lengths.at(places)), offsets));
  }
};

#else

inline constexpr int kLeastLookupShift = kOnGpu ? 5 : 3;  // the table fits shared memory, or the first-level cache

#endif

// As for_each_key, for the items with passes(i), which must imply that table[keys[i] >> shift] <= limits[i]. No entry
// or limit is negative, and shift is kLeastLookupShift or more.
template <class Test, class Action>
DEVICE void for_each_within(int begin, int end, const unsigned short* keys, int shift, const short* table,
                            const short* limits, Test passes, Action act) {
#ifdef HAS_REGISTER_TABLES
  short words[256];
  for (int i = 0; i < 256; ++i) words[i] = table[i >> (shift - 8)];
  const RegisterTable held(words);
  const auto half = [&](Index i) {
    return Word(_mm512_cmple_epi16_mask(held.at(_mm512_loadu_si512(keys + i)), _mm512_loadu_si512(limits + i)));
  };
  const auto may_pass = [&](Index i) { return half(i) | half(i + 32) << 32; };
#elif defined(HAS_BYTE_TABLES)
  const auto ruled_out = RuledOut::of(table, shift - 8);
  const auto half = [&](Index i) { return ruled_out.others(keys + i, limits + i); };
  const auto may_pass = [&](Index i) { return half(i) | half(i + 32) << 32; };
#elif !defined(__CUDACC__)
  const auto may_pass = [=](Index first) {
    short entries[64];
    Flag flags[64];
    UNROLL
    for (int i = 0; i < 64; ++i) entries[i] = table[Word(keys[first + i]) >> shift];
    EACH_LANE
    for (int i = 0; i < 64; ++i) flags[i] = flag(entries[i] <= limits[first + i]);
    return mask_of(flags);
  };
#endif
#ifdef __CUDACC__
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
  for_each_queued(begin, end, passing, [=](int i) {
    if (passes(i)) act(i);
  });
#else
  Word masks[kListedRun / 64];
  RunPlace places[kListedRun + 1], hits[kListedRun];
  for (Index first = begin; first < end; first += kListedRun) {
    const int length = int(lesser(end - first, Index(kListedRun)));
    for (int i = 0; i < length / 64; ++i) masks[i] = may_pass(first + 64 * i);
    Index count = list_few_bits(masks, length / 64, places), found = 0;
    for (int i = length / 64 * 64; i < length; ++i) places[count++] = RunPlace(i);
    for (Index i = 0; i < count; ++i) hits[found] = places[i], found += passes(first + places[i]);
    for (Index i = 0; i < found; ++i) act(int(first + hits[i]));
  }
#endif
}

}  // namespace block
