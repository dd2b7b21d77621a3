// Counts the keys in each bucket, for several segments of keys at once. A segment holds the keys of all the rows on one
// direction, or as seen from one query.
//
// A block owns a run of one segment. It counts in shared memory where the buckets fit, and then adds its counts to a
// global table, which must start at zero.
#include "../primitives/atomic.cuh"
#include "buckets.cuh"

constexpr int kSharedBuckets = 8192;

DEVICE void tally(const Key* keys, int begin, int end, int shift, int* table) {
  Index i = begin + block::rank();
  for (; i + 7 * block::size() < end; i += 8 * block::size()) {
    UNROLL
    for (Index turn = 0; turn < 8; ++turn) atomic::add(&table[Word(keys[i + turn * block::size()]) >> shift], 1);
  }
  for (; i < end; i += block::size()) atomic::add(&table[keys[i] >> shift], 1);
}

KERNEL void count_keys(const Key* keys, int n, int padded, int segments, int shift, int buckets, int* counts) {
  const auto [segment, begin, end] = block::share(n, segments);
  int* totals = counts + segment * buckets;
  // The host gains nothing from a table of its own, and over very many buckets atomics seldom collide.
  if (!kOnGpu || buckets > kSharedBuckets) return tally(keys + segment * padded, begin, end, shift, totals);

  SHARED int local[kSharedBuckets];
  for (int b = block::rank(); b < buckets; b += block::size()) local[b] = 0;
  block::sync();  // the counts are clear
  tally(keys + segment * padded, begin, end, shift, local);
  block::sync();  // every increment lands before a count is read
  for (int b = block::rank(); b < buckets; b += block::size()) {
    if (local[b]) atomic::add(&totals[b], local[b]);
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
