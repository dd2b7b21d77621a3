// Histograms of lists of keys. One block takes a run of one list, and adds to tables that start at zero.
#include "buckets.cuh"
#include "primitives/atomic.cuh"

KERNEL void count_keys(const Key* keys, int n, int padded, int lists, int shift, int buckets, int* counts) {
  SHARED int local[kMostBuckets];
  const auto [list, begin, end] = block::share(n, lists);
  const Key* own = keys + list * padded;
  for (int b = block::rank(); b < buckets; b += block::size()) local[b] = 0;
  block::sync();  // the counts are clear
  Index i = begin + block::rank();
  for (; i + 7 * block::size() < end; i += 8 * block::size()) {
    UNROLL
    for (Index turn = 0; turn < 8; ++turn)
      atomic::add(&local[Word(own[i + turn * block::size()]) >> shift], 1);
  }
  for (; i < end; i += block::size()) atomic::add(&local[own[i] >> shift], 1);
  block::sync();  // every increment lands before a count is read
  int* totals = counts + list * buckets;
  for (int b = block::rank(); b < buckets; b += block::size()) {
    if (!kOnGpu || local[b]) atomic::add(&totals[b], local[b]);
  }
}

// A table of 64-bit sums does not fit in shared memory, so these go straight to the global one.
KERNEL void weigh_keys(const Key* keys, const Weight* weights, int n, int padded, int lists, int shift,
                       int buckets, Weight* masses) {
  const auto [list, begin, end] = block::share(n, lists);
  const Key* own = keys + list * padded;
  Weight* totals = masses + list * buckets;
  for (int i = begin + block::rank(); i < end; i += block::size())
    atomic::add(&totals[own[i] >> shift], weights[i]);
}
