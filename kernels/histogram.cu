// Histograms of lists of keys. One block takes a run of one list, and adds to tables that start at zero.
#include "buckets.cuh"
#include "primitives/atomic.cuh"

constexpr int kSharedBuckets = 8192;

DEVICE void tally(const Key* keys, int begin, int end, int shift, int* table) {
  Index i = begin + block::rank();
  for (; i + 7 * block::size() < end; i += 8 * block::size()) {
    UNROLL
    for (Index turn = 0; turn < 8; ++turn) atomic::add(&table[Word(keys[i + turn * block::size()]) >> shift], 1);
  }
  for (; i < end; i += block::size()) atomic::add(&table[keys[i] >> shift], 1);
}

KERNEL void count_keys(const Key* keys, int n, int padded, int lists, int shift, int buckets, int* counts) {
  const auto [list, begin, end] = block::share(n, lists);
  int* totals = counts + list * buckets;
  // The host gains nothing from a table of its own, and over very many buckets atomics seldom collide.
  if (!kOnGpu || buckets > kSharedBuckets) return tally(keys + list * padded, begin, end, shift, totals);

  SHARED int local[kSharedBuckets];
  for (int b = block::rank(); b < buckets; b += block::size()) local[b] = 0;
  block::sync();  // the counts are clear
  tally(keys + list * padded, begin, end, shift, local);
  block::sync();  // every increment lands before a count is read
  for (int b = block::rank(); b < buckets; b += block::size()) {
    if (local[b]) atomic::add(&totals[b], local[b]);
  }
}

// A table of 64-bit sums does not fit in shared memory, so these go straight to the global one.
KERNEL void weigh_keys(const Key* keys, const Weight* weights, int n, int padded, int lists, int shift, int buckets,
                       Weight* masses) {
  const auto [list, begin, end] = block::share(n, lists);
  const Key* own = keys + list * padded;
  Weight* totals = masses + list * buckets;
  for (int i = begin + block::rank(); i < end; i += block::size()) atomic::add(&totals[own[i] >> shift], weights[i]);
}
