// A histogram of keys. A bucket is a run of 2^shift keys, and the histogram has the number of
// rows in each bucket, and their weight.
#pragma once
#include "../primitives/compact.cuh"
#include "key_map.cuh"

struct Histogram {
  const int* counts;
  const Weight* masses;  // null if every row weighs 1

  DEVICE Weight mass(Index bucket) const { return masses ? masses[bucket] : counts[bucket]; }
};

DEVICE Histogram histogram_at(const int* counts, const Weight* masses, Index segment, int buckets) {
  return {counts + segment * buckets, masses ? masses + segment * buckets : nullptr};
}

// Keys from `first` on, `length` of them, wrapping round at 2^16.
DEVICE Flag in_window(Key key, Key first, Key length) { return flag(Key(key - first) < length); }
