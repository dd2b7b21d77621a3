// Counts the keys in each bucket, for several segments of keys at once. A segment holds the keys of all the rows on one
// direction, or as seen from one query.
//
// A block owns a run of one segment. It counts in shared memory, as many buckets at a time as fit, and then adds its
// counts to a global table, which must start at zero.
#include "../primitives/atomic.cuh"
#include "buckets.cuh"

constexpr int kSharedBuckets = 16384;

// Calls add(bucket) for each key.
template <class Add>
DEVICE void tally(const Key* keys, int begin, int end, int shift, Add add) {
  Index i = begin + block::rank();
  for (; i + 7 * block::size() < end; i += 8 * block::size()) {
    UNROLL
    for (Index turn = 0; turn < 8; ++turn) add(Word(keys[i + turn * block::size()]) >> shift);
  }
  for (; i < end; i += block::size()) add(Word(keys[i]) >> shift);
}

KERNEL void count_keys(const Key* keys, int n, int padded, int segments, int shift, int buckets, int* counts) {
  const auto [segment, begin, end] = block::share(n, segments);
  int* totals = counts + segment * buckets;
  const Key* own = keys + segment * padded;
  if (!kOnGpu)
    return tally(own, begin, end, shift, [=](Word bucket) { ++totals[bucket]; });  // it needs no table of its own

  // A word holds two counts of 16 bits, so a round takes fewer than 2^16 keys.
  constexpr int kRound = 31 * 2048;
  SHARED int local[kSharedBuckets / 2];
  for (int first = 0; first < buckets; first += kSharedBuckets) {
    const int words = (lesser(kSharedBuckets, buckets - first) + 1) / 2;
    for (int from = begin; from < end; from += kRound) {
      for (int w = block::rank(); w < words; w += block::size()) local[w] = 0;
      block::sync();  // the counts are clear
      tally(own, from, lesser(from + kRound, end), shift, [&](unsigned bucket) {
        if (bucket - first < kSharedBuckets) atomic::add(&local[(bucket - first) / 2], 1 << bucket % 2 * 16);
      });
      block::sync();  // every increment lands before a count is read
      for (int w = block::rank(); w < words; w += block::size()) {
        const int pair[] = {local[w] & 0xffff, int(unsigned(local[w]) >> 16)};
        UNROLL
        for (int half = 0; half < 2; ++half) {
          int* total = totals + first + 2 * w + half;
          if (pair[half] && block::count() == segments) *total += pair[half];
          if (pair[half] && block::count() != segments) atomic::add(total, pair[half]);
        }
      }
    }
  }
}

// A table of 64-bit sums does not fit in shared memory, so these go straight to the global one.
KERNEL void weigh_keys(const Key* keys, const Weight* weights, int n, int padded, int segments, int shift, int buckets,
                       Weight* masses) {
  const auto [segment, begin, end] = block::share(n, segments);
  const Key* own = keys + segment * padded;
  Weight* totals = masses + segment * buckets;
  for (int i = begin + block::rank(); i < end; i += block::size()) atomic::add(&totals[own[i] >> shift], weights[i]);
}
