// Work on the items whose 16-bit keys a table of bytes lists, where the table is too long for registers.
#pragma once
#include "compact.cuh"

namespace block {

// As for_each_key, for the items with is_listed[keys[i] >> shift], which is 0 or 1.
template <class Prepare, class Action>
DEVICE void for_each_listed(int begin, int end, const unsigned short* keys, int shift, const unsigned char* is_listed,
                            Prepare prepare, Action act) {
#ifdef __CUDACC__
  for_each_key(
      begin, end, keys, [=](unsigned key) { return is_listed[key >> shift]; },
      [](unsigned, unsigned char listed) { return flag(listed); }, prepare, act);
#else
  const auto fill = [=](Index first, Index length, Word* masks) {
    const unsigned short* own = keys + first;
    Index i = 0;
    for (; i + 64 <= length; i += 64) {
      Word mask = 0;
      UNROLL
      for (int part = 0; part < 64; part += 8) {
        unsigned bits = 0;
        UNROLL
        for (int j = 7; j >= 0; --j) bits = 2 * bits + is_listed[Word(own[i + part + j]) >> shift];
        mask |= Word(bits) << part;
      }
      masks[i / 64] = mask;
    }
    if (i < length) masks[i / 64] = 0;
    for (; i < length; ++i) masks[i / 64] |= Word(is_listed[own[i] >> shift]) << i % 64;
  };
  for_each_masked(begin, end, fill, prepare, act);
#endif
}

}  // namespace block
