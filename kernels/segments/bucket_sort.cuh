// The steps of a bucket sort of one segment, in order. A barrier or the end of a launch must come between them.
//
// A segment's keys are its values' buckets, and never fall as the values rise. So equal values share a bucket, and
// later buckets hold greater values. NaN, a missing value, has one more bucket at the end. A bucket of more than
// kWindow values is crowded, and is sorted; the others are left as they fell until `finish`.
#pragma once
#include "../primitives/atomic.cuh"
#include "../primitives/compact.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/scan.cuh"
#include "../primitives/sort.cuh"
#include "../primitives/window.cuh"

inline constexpr int kThreadSorts = 48;  // the most values that one thread sorts by itself

struct SegmentTables {
  int *keys, *slots;  // each value's bucket, and its place within that
  int* edges;         // buckets + 2: bucket b is [edges[b], edges[b + 1])
  double* bucketed;   // with room for a window before and after, which holds NaN
  int n, buckets;

  DEVICE int size_of(Index b) const { return edges[b + 1] - edges[b]; }

  DEVICE void clear() const {
    const int length = buckets + 2;
    for (int b = block::rank(); b < length; b += block::size()) edges[b] = 0;
    for (int i = block::rank(); i < kWindow; i += block::size()) bucketed[-1 - i] = bucketed[n + i] = not_a_number();
  }

  DEVICE void count(int begin, int end) const {
    block::for_each(begin, end, [&](Index i) { slots[i] = atomic::add(edges + 1 + keys[i], 1); });
  }

  DEVICE void make_edges() const { block::running_sums(edges + 1, buckets + 1); }

  DEVICE void scatter(const double* values, int begin, int end) const {
    block::for_each(begin, end, [&](Index i) {
      bucketed[edges[keys[i]] + slots[i]] = kOnGpu ? without_negative_zero(values[i]) : values[i];
    });
  }

  // Of a run of buckets. They are visible to the block on return.
  DEVICE void sort_crowded(int begin, int end) const {
    const SegmentTables segment = *this;
    int first_large = end;
    block::for_each_where(
        begin, end, [=](Index b) { return flag(segment.size_of(b) > kWindow); },
        [&](int b) {
          if (size_of(b) > kThreadSorts) {
            first_large = lesser(first_large, b);
          } else {
            insertion_sort(bucketed + edges[b], size_of(b), [](double x, double y) { return x < y; });
          }
        });
    for (int b = block::least(first_large); b < end; ++b) {
      const int size = size_of(b);
      if (size <= kThreadSorts) continue;
      double* values = bucketed + edges[b];
      int differs = 0;  // ties need no sort
      for (int i = block::rank(); i < size; i += block::size()) differs |= values[i] != values[0];
      if (!block::most(differs)) continue;
      block::sort_values(values, size);
    }
  }

  // Only neighbours within a window can still be out of order.
  DEVICE void finish(double* sorted, int begin, int end) const {
    constexpr int kRun = kOnGpu ? 1 : 64;
    for (int first = begin + block::rank() * kRun; first < end; first += block::size() * kRun) {
      const int length = lesser(kRun, end - first);
      Index places[kRun];
      for (int i = 0; i < length; ++i) {
        const double* at = bucketed + first + i;
        Index place = first + i;
        UNROLL
        for (int step = 1; step < kWindow; ++step) {
          place = at[step] < at[0] ? place + 1 : place;
          place = at[-step] > at[0] ? place - 1 : place;
        }
        places[i] = place;
      }
      UNROLL
      for (int i = 0; i < length; ++i) sorted[places[i]] = bucketed[first + i];
    }
  }
};
