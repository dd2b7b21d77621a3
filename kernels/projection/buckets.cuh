// A histogram of keys, and its running sums. A bucket is a run of 2^shift keys, and the histogram has the number of
// rows in each bucket, and their weight.
#pragma once
#include "../primitives/compact.cuh"
#include "../primitives/scan.cuh"
#include "key_map.cuh"

struct Histogram {
  const int* counts;
  const Weight* masses;  // null if every row weighs 1

  DEVICE Weight mass(Index bucket) const { return masses ? masses[bucket] : counts[bucket]; }
};

DEVICE Histogram histogram_at(const int* counts, const Weight* masses, Index segment, int buckets) {
  return {counts + segment * buckets, masses ? masses + segment * buckets : nullptr};
}

// below[b] = the weight in buckets before b, for b up to and including `buckets`. The whole block may
// read it on return.
DEVICE void cumulate(Histogram histogram, int buckets, Weight* below) {
  const Weight total = block::scan_in_runs(
      buckets, [=](Index b) { return histogram.mass(b); }, [=](Index b, Weight before) { below[b] = before; });
  if (block::rank() == 0) below[buckets] = total;
  block::sync();  // the table is complete
}

// Keys from `first` on, `length` of them, wrapping round at 2^16.
DEVICE Flag in_window(Key key, Key first, Key length) { return flag(Key(key - first) < length); }
