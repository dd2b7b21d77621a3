// Ranks queries within segments of up to kShortSegment values, by comparing every query with every value. At that
// length, float32 comparisons from shared memory beat any sort. A block owns one segment and its queries.
#include "../primitives/compact.cuh"
#include "../primitives/reduce.cuh"

constexpr int kShortSegment = 256;
constexpr int kShortRun = kOnGpu ? 1 : 16;  // queries that fill a vector

// Counts the keys that `precede` each of the kRuns runs of queries from `first`.
template <int kRuns, class Precede>
DEVICE void count_preceding(const float* keys, int n, const double* queries, int first, int m, int* counts,
                            Precede precede) {
  constexpr int kLength = kRuns * kShortRun;
  const int length = lesser(kLength, m - first);
  float run[kLength] = {};
  int own[kLength] = {};
  for (int q = 0; q < length; ++q) run[q] = float(queries[first + q]);
  if constexpr (kOnGpu) {
    for (int i = 0; i < n; i += 4) {
      const auto four = *reinterpret_cast<const Packet<float, 4>*>(keys + i);
      UNROLL
      for (int turn = 0; turn < 4; ++turn) own[0] += precede(four.items[turn], run[0]);
    }
  }
  for (int i = 0; !kOnGpu && i < n; ++i) {
    EACH_LANE
    for (int q = 0; q < kLength; ++q) own[q] = counted(own[q], precede(keys[i], run[q]));
  }
  for (int q = 0; q < length; ++q) counts[first + q] = own[q];
}

template <class Precede>
DEVICE void count_preceding(const float* keys, int n, const double* queries, int m, int* counts, Precede precede) {
  int first = block::rank();
  if constexpr (!kOnGpu) {
    for (; first + 3 * kShortRun <= m; first += 3 * kShortRun)
      count_preceding<3>(keys, n, queries, first, m, counts, precede);
  }
  for (; first < m; first += block::size() * kShortRun) count_preceding<1>(keys, n, queries, first, m, counts, precede);
}

// One block takes one segment, and its queries: the segment itself if there are none. A missing value is NaN.
//
// Rounding to float32 keeps the order, but may make ties. Float64 counts again for a query that is tied in float32,
// unless the rounding changed nothing.
KERNEL void rank_in_short_segments(const double* segments, int n, NULLABLE const double* others, int m, int* below,
                                   int* through) {
  alignas(16) SHARED float keys[kShortSegment];
  const Index segment = block::index();
  const double *own = segments + segment * n, *queries = others ? others + segment * m : own;
  below += segment * m, through += segment * m;
  int is_rounded = 0;
  for (int i = block::rank(); i < n; i += block::size()) {
    keys[i] = float(own[i]);
    is_rounded |= magnitude(double(keys[i]) - own[i]) > 0;
  }
  if (kOnGpu && block::rank() < (-n & 3)) keys[n + block::rank()] = float(not_a_number());  // a whole packet
  is_rounded = block::most(is_rounded);

  count_preceding(keys, n, queries, m, below, [](float key, float query) { return key < query; });
  int ordered_pairs = 0;
  for (int q = block::rank(); q < (others ? 0 : m); q += block::size()) ordered_pairs += below[q];
  ordered_pairs = block::sum(ordered_pairs);
  if (!others && ordered_pairs == n * (n - 1) / 2) {  // no two keys are equal
    for (int q = block::rank(); q < m; q += block::size()) through[q] = below[q] + 1;
    return;
  }
  count_preceding(keys, n, queries, m, through, [](float key, float query) { return key <= query; });
  if (!others && !is_rounded) return;
  block::for_each_where(
      0, m, [=](Index q) { return flag(through[q] - below[q] > !others); },
      [=](int q) {
        Index less = 0, no_greater = 0;
        for (int i = 0; i < n; ++i) less += own[i] < queries[q], no_greater += own[i] <= queries[q];
        below[q] = int(less), through[q] = int(no_greater);
      });
}
