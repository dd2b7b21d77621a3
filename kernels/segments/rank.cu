// Ranks queries within many segments of values at once, or sorts the segments. A segment holds the values of all the
// curves at one grid point, or of all the rows on one direction.
//
// It is a bucket sort with about one bucket for each value (see bucket_sort.cuh), so it takes linear time as a rule,
// and O(n log n) at worst. The kernels run in this file's order, and the last two are alternatives. A block owns one
// segment, or a run of its values or of its buckets.
#include "../projection/key_map.cuh"
#include "bucket_sort.cuh"

// A rough logarithm, which never falls as the value rises. Whatever is not positive gives 0.
DEVICE int logarithm(double value) { return greater(bits_of(float(kOnGpu ? value : clamp(value, 0.0, 0x1p127))), 0); }

// A segment's map from values to buckets only sets how much work is left, never a result. It is centred either on the
// values or, if those are positive and skewed, on their logarithms.
struct BucketMap {
  double centre, gain;
  int buckets;

  // Each step rounds without changing the order, which `squash` would not quite do.
  DEVICE int squashed(float x, double value) const {
    const float within_one = copysignf(1 - 1 / (1 + fabsf(x)), x), half = 0.5f * float(buckets - 1);
    const int place = int(within_one * half + half);
    return is_nan(value) ? buckets : place;
  }

  DEVICE int by_value(double value) const {
    const double scaled = (value - centre) * gain;
    return squashed(kOnGpu ? clamp(float(scaled), -0x1p60f, 0x1p60f) : float(clamp(scaled, -0x1p60, 0x1p60)), value);
  }

  // Such a map is stored with a negative gain.
  DEVICE int by_logarithm(double value) const {
    return squashed(float(logarithm(value) - int(centre)) * float(-gain), value);
  }
};

// A step that has no use for some of the tables leaves them null.
DEVICE SegmentTables tables_at(Index segment, int n, int buckets, int* edges, double* bucketed, int* keys = nullptr,
                               int* slots = nullptr) {
  return {keys ? keys + segment * n : keys,
          slots ? slots + segment * n : slots,
          edges + segment * (buckets + 2),
          bucketed ? bucketed + segment * (n + 2 * kWindow) + kWindow : bucketed,
          n,
          buckets};
}

constexpr int kMapSample = 32;
constexpr int kSkewedQuartiles = 3 << 22;  // the logarithm of a ratio of 3

// The blocks of a segment clear its tables, and the first fits its map to the quartiles of a few of its values.
KERNEL void fit_bucket_maps(const double* segments, int n, int count, int buckets, double* maps, int* edges,
                            double* bucketed) {
  SHARED double sample[kMapSample], sorted[kMapSample];
  const auto [segment, begin, end] = block::share(buckets + 2, count);
  const int size = n < 256 ? kMapSample / 4 : kMapSample;
  const SegmentTables tables = tables_at(segment, n, buckets, edges, bucketed);
  for (int b = begin + block::rank(); b < end; b += block::size()) tables.edges[b] = 0;
  if (begin > 0) return;
  for (int i = block::rank(); i < kWindow; i += block::size())
    tables.bucketed[-1 - i] = tables.bucketed[n + i] = not_a_number();
  int present = 0;
  for (int i = block::rank(); i < size; i += block::size()) {
    const double value = segments[segment * n + (2 * i + 1) * Index(n) / (2 * size)];
    sample[i] = lesser(infinity(), value);  // missing values go last
    present += value == value;
  }
  present = block::sum(present);
  for (int i = block::rank(); i < size; i += block::size()) {
    int place = 0;
    for (int j = 0; j < size; ++j) place += (sample[j] < sample[i]) | ((sample[j] == sample[i]) & (j < i));
    sorted[place] = sample[i];
  }
  block::sync();  // the sample is sorted
  if (block::rank() != 0) return;
  const int last = greater(present - 1, 0);
  const double low = sorted[last / 4], high = sorted[last - last / 4];
  const double spread = high > low ? high - low : sorted[last] - sorted[0];
  maps[segment * kMapWidth] = clamp(low / 2 + high / 2, -kLargest, kLargest);
  maps[segment * kMapWidth + 1] = spread > 0 ? clamp(1 / spread, 0x1p-1022, kLargest) : 1;

  int first = 0;  // of the positive values
  while (first < last && sorted[first] <= 0) ++first;
  const int quarter = (last - first) / 4, least = logarithm(sorted[first + quarter]),
            most = logarithm(sorted[last - quarter]);
  if (sorted[0] >= 0 && least > 0 && most - least > kSkewedQuartiles) {
    maps[segment * kMapWidth] = least / 2 + most / 2;
    maps[segment * kMapWidth + 1] = -1.0 / (most - least);
  }
}

// keys[i] becomes the bucket of segments[i].
KERNEL void find_buckets(const double* segments, int n, int count, int buckets, const double* maps, int* keys) {
  const auto [segment, begin, end] = block::share(n, count);
  const BucketMap map{maps[segment * kMapWidth], maps[segment * kMapWidth + 1], buckets};
  keys += segment * n, segments += segment * n;
  if (map.gain < 0) return block::for_each(begin, end, [=](Index i) { keys[i] = map.by_logarithm(segments[i]); });
  block::for_each(begin, end, [=](Index i) { keys[i] = map.by_value(segments[i]); });
}

KERNEL void count_buckets(int* keys, int n, int count, int buckets, int* edges, int* slots) {
  const auto [segment, begin, end] = block::share(n, count);
  tables_at(segment, n, buckets, edges, nullptr, keys, slots).count(begin, end);
}

// If a segment has several blocks, each first sums the counts of its own run of buckets.
KERNEL void sum_bucket_counts(int count, int buckets, const int* edges, int* sums) {
  const auto [segment, begin, end] = block::share(buckets + 1, count);
  const int* counts = edges + segment * (buckets + 2) + 1;
  int sum = 0;
  block::for_each(begin, end, [&](Index b) { sum += counts[b]; });
  sum = block::sum(sum);
  if (block::rank() == 0) sums[block::index()] = sum;
}

// It has the same grid.
KERNEL void find_bucket_edges(int count, int buckets, int* edges, const int* sums) {
  const auto [segment, begin, end] = block::share(buckets + 1, count);
  const SegmentTables tables = tables_at(segment, 0, buckets, edges, nullptr);
  if constexpr (!kOnGpu) return begin == 0 ? tables.make_edges() : void();  // the first block takes all the buckets
  int earlier = 0, *counts = tables.edges + 1 + begin;
  for (Index part = segment * (block::count() / count) + block::rank(); part < block::index(); part += block::size())
    earlier += sums[part];
  earlier = block::sum(earlier);
  block::scan_in_runs(
      end - begin, [=](Index b) { return counts[b]; },
      [=](Index b, Weight before) { counts[b] += earlier + int(before); });
}

KERNEL void scatter_to_buckets(const double* segments, int* keys, int* slots, int n, int count, int buckets, int* edges,
                               double* bucketed) {
  const auto [segment, begin, end] = block::share(n, count);
  tables_at(segment, n, buckets, edges, bucketed, keys, slots).scatter(segments + segment * n, begin, end);
}

// One block takes a run of one segment's buckets.
KERNEL void sort_crowded(int n, int count, int buckets, int* edges, double* bucketed) {
  const auto [segment, begin, end] = block::share(buckets, count);
  tables_at(segment, n, buckets, edges, bucketed).sort_crowded(begin, end);
}

constexpr int kRankAhead = 16, kRanksInCache = 4096;

// Each query's rank in its segment. A missing query gets nothing of use.
KERNEL void rank_in_segments(const double* queries, const int* keys, int m, int count, int n, int buckets, int* edges,
                             double* bucketed, int* below, int* through) {
  const auto [segment, begin, end] = block::share(m, count);
  const int* own_edges = edges + segment * (buckets + 2);
  const double* own = bucketed + segment * (n + 2 * kWindow) + kWindow;
  queries += segment * m, keys += segment * m, below += segment * m, through += segment * m;
  block::for_each(begin, end, [=, end = end](Index q) {
    if (!kOnGpu && n > kRanksInCache && q + 2 * kRankAhead < end) {
      prefetch(own_edges + keys[q + 2 * kRankAhead]);
      const double* ahead = own + own_edges[keys[q + kRankAhead]];
      prefetch(ahead), prefetch(ahead + kWindow - 1);
    }
    const int first = own_edges[keys[q]], size = own_edges[keys[q] + 1] - first;
    const double value = queries[q], *run = own + first;
    // What the host's window takes in of later buckets is greater.
    Rank rank = kOnGpu ? rank_in_run(run, lesser(size, kWindow), value) : rank_in_window(run, value);
    if (size > kWindow && run[0] == run[size - 1]) {
      rank = {run[0] < value ? size : 0, run[0] <= value ? size : 0};
    } else if (size > kWindow) {
      rank.below = leading_count(size, [=](int i) { return run[i] < value; });
      const int rest = size - rank.below, ties = rank_in_window(run + rank.below, value).through;
      run += rank.below;
      rank.through = rank.below + (ties < kWindow ? ties : leading_count(rest, [=](int i) { return run[i] <= value; }));
    }
    below[q] = first + rank.below, through[q] = first + rank.through;
  });
}

// Finishes the sort, into `segments`. Missing values go last.
KERNEL void finish_sorting(int n, int count, int buckets, int* edges, double* bucketed, double* segments) {
  const auto [segment, begin, end] = block::share(n, count);
  tables_at(segment, n, buckets, edges, bucketed).finish(segments + segment * n, begin, end);
}
