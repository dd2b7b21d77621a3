// Ranks queries within segments of up to kShortSegment values, from their float32 copies in shared memory. A block owns
// one segment and its queries.
//
// At that length the host's vectors are quickest comparing every query with every value. A GPU sorts the values in
// the registers of one warp, and bisects them.
#include "../primitives/compact.cuh"
#include "../primitives/reduce.cuh"

constexpr int kShortSegment = 256;

#ifdef __CUDACC__

struct ShortSegment {
  static constexpr int kMissing = 0x7fffffff;
  int sorted[kShortSegment + 1];  // kMissing follows the last, and stops every search

  // An integer that compares as the value does.
  static DEVICE int key_of(float value) {
    const int bits = bits_of(value), size = bits & kMissing;
    return value != value ? kMissing : bits < 0 ? -size : size;
  }

  // A bitonic network whose comparators all point one way. Place lane * kEach + r is register r of that lane.
  template <int kEach, class Value>
  DEVICE void sort(int n, Value value) {
    const int lane = block::rank();
    int keys[kEach];
    UNROLL
    for (int r = 0; r < kEach; ++r) keys[r] = r * kWarp + lane < n ? key_of(value(r * kWarp + lane)) : kMissing;
    UNROLL
    for (int run = 2; run <= kEach * kWarp; run *= 2) {
      UNROLL
      for (int gap = run / 2; gap > 0; gap /= 2) {
        const int flip = gap == run / 2 ? run - 1 : gap;
        int others[kEach];
        UNROLL
        for (int r = 0; r < kEach; ++r) {
          const int other = keys[r ^ flip % kEach];
          others[r] = flip < kEach ? other : __shfl_xor_sync(kWholeWarp, other, flip / kEach);
        }
        UNROLL
        for (int r = 0; r < kEach; ++r) {
          const bool is_upper = gap < kEach ? r & gap : lane & gap / kEach;
          keys[r] = is_upper ? greater(keys[r], others[r]) : lesser(keys[r], others[r]);
        }
      }
    }
    UNROLL
    for (int r = 0; r < kEach; ++r) sorted[lane * kEach + r] = keys[r];
    if (lane == 0) sorted[kEach * kWarp] = kMissing;
  }

  template <class Value>
  DEVICE void fill(int n, Value value) {
    if (block::rank() >= kWarp) return;
    if (n <= 64) return sort<2>(n, value);
    n <= 128 ? sort<4>(n, value) : sort<8>(n, value);
  }

  DEVICE int count_below(int n, int key) const {
    const int* place = sorted;
    UNROLL
    for (int step = kShortSegment / 2; step > 0; step /= 2) {
      if ((step < 64 || n > step) && place[step - 1] < key) place += step;
    }
    return int(place - sorted) + (*place < key);
  }

  // Gives whether any query may be tied.
  DEVICE bool rank(int n, const double* queries, int m, bool, int* below, int* through) const {
    for (int q = block::rank(); q < m; q += block::size()) {
      const int key = lesser(key_of(float(queries[q])), kMissing - 2), less = below[q] = count_below(n, key);
      through[q] = sorted[less] != key ? less : sorted[less + 1] != key ? less + 1 : count_below(n, key + 1);
    }
    return true;
  }
};

#else

struct ShortSegment {
  static constexpr int kRun = 16;  // queries that fill a vector
  float keys[kShortSegment];

  template <class Value>
  DEVICE void fill(int n, Value value) {
    for (int i = 0; i < n; ++i) keys[i] = value(i);
  }

  // Counts the keys that `precede` each of the kRuns runs of queries from `first`.
  template <int kRuns, class Precede>
  DEVICE void count_runs(int n, const double* queries, int first, int m, int* counts, Precede precede) const {
    constexpr int kLength = kRuns * kRun;
    const int length = lesser(kLength, m - first);
    float run[kLength] = {};
    int own[kLength] = {};
    for (int q = 0; q < length; ++q) run[q] = float(queries[first + q]);
    for (int i = 0; i < n; ++i) {
      EACH_LANE
      for (int q = 0; q < kLength; ++q) own[q] = counted(own[q], precede(keys[i], run[q]));
    }
    for (int q = 0; q < length; ++q) counts[first + q] = own[q];
  }

  template <class Precede>
  DEVICE void count(int n, const double* queries, int m, int* counts, Precede precede) const {
    int first = 0;
    for (; first + 3 * kRun <= m; first += 3 * kRun) count_runs<3>(n, queries, first, m, counts, precede);
    for (; first < m; first += kRun) count_runs<1>(n, queries, first, m, counts, precede);
  }

  // Gives whether any query may be tied.
  DEVICE bool rank(int n, const double* queries, int m, bool are_its_own, int* below, int* through) const {
    count(n, queries, m, below, [](float key, float query) { return key < query; });
    int ordered_pairs = 0;
    for (int q = 0; q < (are_its_own ? m : 0); ++q) ordered_pairs += below[q];
    if (are_its_own && ordered_pairs == n * (n - 1) / 2) {  // no two keys are equal
      for (int q = 0; q < m; ++q) through[q] = below[q] + 1;
      return false;
    }
    count(n, queries, m, through, [](float key, float query) { return key <= query; });
    return true;
  }
};

#endif

// One block takes one segment, and its queries: the segment itself if there are none. A missing value is NaN.
//
// Rounding to float32 keeps the order, but may make ties. Float64 counts again for a query that is tied in float32,
// unless the rounding changed nothing.
KERNEL void rank_in_short_segments(const double* segments, int n, NULLABLE const double* others, int m, int* below,
                                   int* through) {
  SHARED ShortSegment copies;
  const Index segment = block::index();
  const double *own = segments + segment * n, *queries = others ? others + segment * m : own;
  below += segment * m, through += segment * m;
  int is_rounded = 0;
  copies.fill(n, [&](Index i) {
    is_rounded |= int(bits_of(double(float(own[i]))) != bits_of(own[i])) & int(!is_nan(own[i]));
    return float(own[i]);
  });
  is_rounded = block::most(is_rounded);
  if (!copies.rank(n, queries, m, !others, below, through) || (!others && !is_rounded)) return;
  block::for_each_where(
      0, m, [=](Index q) { return flag(through[q] - below[q] > !others); },
      [=](int q) {
        Index less = 0, no_greater = 0;
        for (int i = 0; i < n; ++i) less += own[i] < queries[q], no_greater += own[i] <= queries[q];
        below[q] = int(less), through[q] = int(no_greater);
      });
}
