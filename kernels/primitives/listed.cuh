// Work on the items whose 16-bit keys a table of bytes lists, where the table is too long for registers.
//
// A look-up costs the host a cycle. With AVX2, a bit for each band of keys does fit, and rules most items out first.
#pragma once
#include "byte_table.cuh"
#include "set_bits.cuh"

namespace block {

#ifndef __CUDACC__

// Returns a bit for each of 64 items, which is is_listed(i).
template <class Test>
DEVICE Word listed_mask(Index first, Test is_listed) {
  Word mask = 0;
  UNROLL
  for (int part = 0; part < 64; part += 8) {
    unsigned bits = 0;
    UNROLL
    for (int j = 7; j >= 0; --j) bits = 2 * bits + is_listed(first + part + j);
    mask |= Word(bits) << part;
  }
  return mask;
}

#endif

#if !defined(__CUDACC__) && defined(__AVX2__)

// The bands in which some key is listed. A key's first six bits choose a byte, and its next three a bit.
struct ListedBands {
  static constexpr int kShift = 7, kBands = 65536 >> kShift;
  ByteTable<kBands / 128> table;

  // `shift` must be kShift or less.
  static DEVICE ListedBands of(const unsigned char* is_listed, int shift) {
    unsigned char bytes[kBands / 8];
    for (int byte = 0, at = 0; byte < kBands / 8; ++byte) {
      unsigned bits = 0;
      for (int bit = 0; bit < 8; ++bit) {
        Word any = 0;
        if (shift <= kShift - 3) {
          for (int part = 0; part < 1 << (kShift - 3 - shift); ++part, at += 8) {
            Word flags;
            memcpy(&flags, is_listed + at, 8);
            any |= flags;
          }
        } else {
          for (int part = 0; part < 1 << (kShift - shift); ++part) any |= is_listed[at++];
        }
        bits |= unsigned(any != 0) << bit;
      }
      bytes[byte] = (unsigned char)bits;
    }
    return {ByteTable<kBands / 128>(bytes)};
  }

  // Returns a bit for each of 64 keys, which is set if its band is listed.
  DEVICE Word holding(const unsigned short* keys) const {
    const auto half = [&](const unsigned short* some) {
      const __m256i powers = _mm256_set1_epi64x(0x8040201008040201ull);
      const __m256i bit = _mm256_shuffle_epi8(powers, narrowed<kShift, 0x7>(some));
      return byte_mask(_mm256_cmpeq_epi8(_mm256_and_si256(table.at(narrowed<kShift + 3>(some)), bit), bit));
    };
    return half(keys) | half(keys + 32) << 32;
  }

  // Returns whether they hold few of the keys, to judge by some runs of them.
  DEVICE bool hold_few(const unsigned short* keys, Index count) const {
    constexpr int kRuns = 8;
    int held = 0;
    for (int run = 0; run < kRuns; ++run) {
      const Word mask = holding(keys + run * count / kRuns);
      held += bit_count(unsigned(mask)) + bit_count(unsigned(mask >> 32));
    }
    return held < 24 * kRuns;
  }
};

// Does as for_each_listed for one run of items from `first`, whose length is a multiple of 64.
template <class Prepare, class Action>
DEVICE void for_each_in_bands(int first, int length, const unsigned short* keys, int shift,
                              const unsigned char* is_listed, const ListedBands& bands, Prepare prepare, Action act) {
  constexpr Index kAhead = 16;
  Word masks[kListedRun / 64];
  RunPlace places[kListedRun + 64], hits[kListedRun + 8];
  for (int i = 0; i < length / 64; ++i) masks[i] = bands.holding(keys + 64 * i);
  const Index count = list_many_bits(masks, length / 64, places);
  memset(places + count, 0, 64 * sizeof(RunPlace));
  const int words = int(count + 63) / 64;
  for (int i = 0; i < words; ++i)
    masks[i] = listed_mask(64 * i, [&](Index at) { return is_listed[Word(keys[places[at]]) >> shift]; });
  if (count % 64) masks[words - 1] &= (Word(1) << count % 64) - 1;
  const Index found = list_many_bits(masks, words, hits);
  for (Index turn = 0; turn < found + kAhead; ++turn) {
    if (turn < found) prepare(first + places[hits[turn]]);
    if (turn >= kAhead) act(first + places[hits[turn - kAhead]]);
  }
}

#endif

// As for_each_key, for the items with is_listed[keys[i] >> shift], which is 0 or 1.
template <class Prepare, class Action>
DEVICE void for_each_listed(int begin, int end, const unsigned short* keys, int shift, const unsigned char* is_listed,
                            Prepare prepare, Action act) {
#ifdef __CUDACC__
  for_each_key(
      begin, end, keys, [=](unsigned key) { return is_listed[key >> shift]; },
      [](unsigned, unsigned char listed) { return flag(listed); }, prepare, act);
#else
#ifdef __AVX2__
  if (shift <= ListedBands::kShift && end - begin >= 2 * kListedRun) {
    const auto bands = ListedBands::of(is_listed, shift);
    const int stop = bands.hold_few(keys + begin, end - begin) ? end - (end - begin) % 64 : begin;
    while (begin < stop) {
      const int length = lesser(stop - begin, kListedRun);
      for_each_in_bands(begin, length, keys + begin, shift, is_listed, bands, prepare, act);
      begin += length;
    }
  }
#endif
  const auto fill = [=](Index first, Index length, Word* masks) {
    const unsigned short* own = keys + first;
    Index i = 0;
    for (; i + 64 <= length; i += 64)
      masks[i / 64] = listed_mask(i, [=](Index at) { return is_listed[Word(own[at]) >> shift]; });
    if (i < length) masks[i / 64] = 0;
    for (; i < length; ++i) masks[i / 64] |= Word(is_listed[own[i] >> shift]) << i % 64;
  };
  for_each_masked(begin, end, fill, prepare, act);
#endif
}

}  // namespace block
