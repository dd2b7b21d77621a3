// Work on the few items of a list that pass a cheap test.
#pragma once
#include "atomic.cuh"
#include "lanes.cuh"

#ifndef __CUDACC__
#if defined(__SSE2__) || defined(_M_X64)
#include <immintrin.h>
#endif
#ifdef _MSC_VER
#include <intrin.h>
#endif
#endif

// The outcome of a test, as a mask that vector code can combine.
using Flag = unsigned char;
DEVICE Flag flag(bool passes) { return passes ? 0xff : 0; }

// A hint for the host. A GPU hides the wait behind other warps.
DEVICE void prefetch([[maybe_unused]] const void* address) {
#if defined(__CUDACC__)
#elif !defined(_MSC_VER)
  __builtin_prefetch(address);
#elif defined(_M_X64)
  _mm_prefetch(static_cast<const char*>(address), _MM_HINT_T0);
#endif
}

namespace block {

#ifdef __CUDACC__

// Calls act(i) for each i in [begin, end) for which passes(i, fetch(i)). Item i belongs to thread
// (i - begin) % size(). A later item may be tested before an earlier one is acted on.
//
// For the host's sake, `fetch` does any look-up in a table, `passes` does what vectorises, and prepare(i) may
// prefetch what act(i) needs.
template <class Fetch, class Test, class Prepare, class Action>
DEVICE void for_each_fetched(int begin, int end, Fetch fetch, Test passes, Prepare, Action act) {
  for (int i = begin + rank(); i < end; i += size()) {
    if (passes(i, fetch(i))) act(i);
  }
}

#else

// Bit i is set if flags[i] is, for 64 flags.
DEVICE Word mask_of(const Flag* flags) {
  Word mask = 0;
#if defined(__SSE2__) || defined(_M_X64)
  for (int i = 0; i < 64; i += 16) {
    mask |= Word(_mm_movemask_epi8(_mm_loadu_si128(reinterpret_cast<const __m128i*>(flags + i)))) << i;
  }
#else
  for (int i = 0; i < 64; i += 8) {
    Word bytes;
    memcpy(&bytes, flags + i, 8);
    mask |= ((bytes & 0x8040201008040201ull) * 0x0101010101010101ull >> 56) << i;
  }
#endif
  return mask;
}

// The place of the lowest set bit; 63 if there is none.
DEVICE int lowest_bit(Word mask) {
  mask |= 1ull << 63;
#ifdef _MSC_VER
  unsigned long place;
  _BitScanForward64(&place, mask);
  return int(place);
#else
  return __builtin_ctzll(mask);
#endif
}

// Calls act(i) for each set bit of the masks that fill(first, length, masks) gives for runs of up to kMaskRun items.
inline constexpr int kMaskRun = 1024;

template <class Fill, class Prepare, class Action>
DEVICE void for_each_masked(int begin, int end, Fill fill, Prepare prepare, Action act) {
  constexpr int kAhead = 16;
  Word masks[kMaskRun / 64];
  int found[kAhead + kMaskRun + 16], waiting = 0;
  for (Index first = begin; first < end; first += kMaskRun) {
    const Index length = end - first < kMaskRun ? end - first : kMaskRun;
    fill(first, length, masks);
    int hits = waiting;
    for (Index i = 0; i < length; i += 64) {
#ifdef __AVX512F__
      UNROLL
      for (int part = 0; part < 64; part += 16) {
        const __mmask16 mask = __mmask16(masks[i / 64] >> part);
        const __m512i lanes = _mm512_set_epi32(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
        const __m512i items = _mm512_add_epi32(lanes, _mm512_set1_epi32(int(first + i) + part));
        _mm512_storeu_si512(found + hits, _mm512_maskz_compress_epi32(mask, items));
        hits += _mm_popcnt_u32(mask);
      }
#else
      for (Word mask = masks[i / 64]; mask;) {
        for (int turn = 0; turn < 2; ++turn) {
          found[hits] = int(first + i) + lowest_bit(mask);
          hits += mask != 0;
          mask &= mask - 1;
        }
      }
#endif
    }
    // The last hits wait for the next run, so that every action comes long after its prefetch.
    for (int hit = waiting; hit < hits; ++hit) {
      prepare(found[hit]);
      if (hit >= kAhead) act(found[hit - kAhead]);
    }
    waiting = hits < kAhead ? hits : kAhead;
    memmove(found, found + hits - waiting, waiting * sizeof(int));
  }
  for (int hit = 0; hit < waiting; ++hit) act(found[hit]);
}

// A loop for each step, so that none has a branch that depends on each item.
template <class Fetch, class Test, class Prepare, class Action>
DEVICE void for_each_fetched(int begin, int end, Fetch fetch, Test passes, Prepare prepare, Action act) {
  const auto fill = [&](Index first, Index length, Word* masks) {
    decltype(fetch(0)) fetched[kMaskRun];
    Flag flags[kMaskRun + 64];
    Index i = 0;
    for (; i + 8 <= length; i += 8) {
      UNROLL
      for (Index turn = 0; turn < 8; ++turn) fetched[i + turn] = fetch(first + i + turn);
    }
    for (; i < length; ++i) fetched[i] = fetch(first + i);
    for (i = 0; i < length; ++i) flags[i] = passes(first + i, fetched[i]);
    memset(flags + length, 0, 64);
    for (i = 0; i < length; i += 64) masks[i / 64] = mask_of(flags + i);
  };
  for_each_masked(begin, end, fill, prepare, act);
}

#endif

// A GPU's thread reads this many 16-bit keys with one load. Such a list must start at a multiple of that, and have room
// up to the next.
inline constexpr int kKeysAtOnce = 8;

struct KeyPacket {
  Packet<unsigned, kKeysAtOnce / 2> pairs;

  DEVICE explicit KeyPacket(const void* first)
      : pairs(packet_at<kKeysAtOnce / 2>(static_cast<const unsigned*>(first))) {}
  DEVICE unsigned operator[](int i) const { return i % 2 ? pairs.items[i / 2] >> 16 : pairs.items[i / 2] & 0xffff; }
};

// For a GPU. Calls act(first + i) for each set bit i of passing(first), which tests kKeysAtOnce items. Those that pass
// are queued first, so that no warp acts for the sake of one or two lanes. The whole block must call it.
template <class Test, class Action>
DEVICE void for_each_queued(int begin, int end, Test passing, Action act) {
  constexpr int kTurns = 4;
  SHARED unsigned short queue[kTurns * kKeysAtOnce * kBlockThreads];
  SHARED int queued;
  for (int first = begin; first < end; first += kTurns * kKeysAtOnce * size()) {
    if (rank() == 0) queued = 0;
    sync();  // the queue is empty
    unsigned bits = 0;
    UNROLL
    for (int turn = 0; turn < kTurns; ++turn) {
      const int i = first + (turn * size() + rank()) * kKeysAtOnce;
      if (i < end) bits |= (passing(i) & ((1u << lesser(end - i, kKeysAtOnce)) - 1)) << turn * kKeysAtOnce;
    }
    int place = bits ? atomic::add(&queued, bit_count(bits)) : 0;
    for_each_bit(bits, [&](unsigned bit) {
      queue[place++] = (unsigned short)((bit / kKeysAtOnce * size() + rank()) * kKeysAtOnce + bit % kKeysAtOnce);
    });
    sync();  // the queue is complete
    const int length = queued;
    for (place = rank(); place < length; place += size()) act(first + queue[place]);
    sync();  // the queue has been read
  }
}

// As for_each_fetched, for the items with passes(keys[i], fetch(keys[i])). Any thread may take any item, and the whole
// block must call it.
template <class Fetch, class Test, class Prepare, class Action>
DEVICE void for_each_key(int begin, int end, const unsigned short* keys, Fetch fetch, Test passes,
                         [[maybe_unused]] Prepare prepare, Action act) {
  if constexpr (kOnGpu) {
    const auto passing = [=](int first) {
      const KeyPacket packet(keys + first);
      unsigned bits = 0;
      UNROLL
      for (int i = 0; i < kKeysAtOnce; ++i) bits |= passes(packet[i], fetch(packet[i])) & 1u << i;
      return bits;
    };
    for_each_queued(begin, end, passing, act);
  } else {
    for_each_fetched(
        begin, end, [=](Index i) { return fetch(Word(keys[i])); },
        [=](Index i, auto fetched) { return passes(keys[i], fetched); }, prepare, act);
  }
}

// As for_each_fetched, for a test that needs no look-up.
template <class Test, class Prepare, class Action>
DEVICE void for_each_where(int begin, int end, Test passes, Prepare prepare, Action act) {
  struct Nothing {};
  for_each_fetched(
      begin, end, [](Index) { return Nothing{}; }, [=](Index i, Nothing) { return passes(i); }, prepare, act);
}

template <class Test, class Action>
DEVICE void for_each_where(int begin, int end, Test passes, Action act) {
  for_each_where(begin, end, passes, [](int) {}, act);
}

}  // namespace block
