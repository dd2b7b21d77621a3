// Lists of numbers, each put roughly in order by one pass of a bucket sort. kernels/list_order.cu makes them.
//
// A list's map from values to buckets never falls, so equal values share a bucket and later buckets hold greater
// values. It only sets how much work is left, never a result. NaN, a missing value, goes to one more bucket at the
// end. A bucket of more than kWindow values is crowded, and is sorted; the others are left as they fell.
#pragma once
#include "key_map.cuh"
#include "primitives/window.cuh"

struct BucketMap {
  double centre, gain;
  int buckets;

  // Each step rounds without changing the order, which `squash` would not quite do.
  DEVICE int bucket(double value) const {
    const float x = float(clamp((value - centre) * gain, -0x1p60, 0x1p60));
    const float squashed = copysignf(1 - 1 / (1 + fabsf(x)), x), half = 0.5f * float(buckets - 1);
    const int place = int(squashed * half + half);
    return value == value ? place : buckets;
  }
};

DEVICE BucketMap bucket_map_at(const double* maps, Index list, int buckets) {
  return {maps[list * kMapWidth], maps[list * kMapWidth + 1], buckets};
}

// A list's row of `edges`: bucket b is [edges[b], edges[b + 1]), and edges[buckets] values are not missing.
template <class Int>
DEVICE Int* edges_at(Int* edges, Index list, int buckets) {
  return edges + list * (buckets + 2);
}

// A list's row of `bucketed`. A window may reach past either end, where it finds NaN.
template <class Real>
DEVICE Real* bucketed_at(Real* bucketed, Index list, int n) {
  return bucketed + list * (n + 2 * kWindow) + kWindow;
}
