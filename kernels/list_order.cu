// Orders many lists at once, in linear time as a rule and O(n log n) at worst. See list_steps.cuh.
// The kernels run in this file's order, and the last two are alternatives.
#include "key_map.cuh"
#include "list_steps.cuh"

// A list's map from values to buckets only sets how much work is left, never a result.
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

// A step that has no use for some of the tables leaves them null.
DEVICE ListTables tables_at(Index list, int n, int buckets, int* edges, double* bucketed, int* keys = nullptr,
                            int* slots = nullptr) {
  return {keys ? keys + list * n : keys,
          slots ? slots + list * n : slots,
          edges + list * (buckets + 2),
          bucketed ? bucketed + list * (n + 2 * kWindow) + kWindow : bucketed,
          n,
          buckets};
}

constexpr int kMapSample = 32;

// One block takes one list: clears its tables, and fits its map to the quartiles of a few of its values.
KERNEL void map_lists(const double* lists, int n, int buckets, double* maps, int* edges, double* bucketed) {
  SHARED double sample[kMapSample], sorted[kMapSample];
  const Index list = block::index();
  const int size = n < 256 ? kMapSample / 4 : kMapSample;
  tables_at(list, n, buckets, edges, bucketed).clear();
  int present = 0;
  for (int i = block::rank(); i < size; i += block::size()) {
    const double value = lists[list * n + (2 * i + 1) * Index(n) / (2 * size)];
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
  maps[list * kMapWidth] = clamp(low / 2 + high / 2, -kLargest, kLargest);
  maps[list * kMapWidth + 1] = spread > 0 ? clamp(1 / spread, 0x1p-1022, kLargest) : 1;
}

// keys[i] becomes the bucket of lists[i].
KERNEL void key_lists(const double* lists, int n, int count, int buckets, const double* maps, int* keys) {
  const auto [list, begin, end] = block::share(n, count);
  const BucketMap map{maps[list * kMapWidth], maps[list * kMapWidth + 1], buckets};
  for (int i = begin + block::rank(); i < end; i += block::size()) keys[list * n + i] = map.bucket(lists[list * n + i]);
}

KERNEL void count_lists(int* keys, int n, int count, int buckets, int* edges, int* slots) {
  const auto [list, begin, end] = block::share(n, count);
  tables_at(list, n, buckets, edges, nullptr, keys, slots).count(begin, end);
}

// One block takes one list.
KERNEL void edge_lists(int buckets, int* edges) { tables_at(block::index(), 0, buckets, edges, nullptr).make_edges(); }

KERNEL void bucket_lists(const double* lists, int* keys, int* slots, int n, int count, int buckets, int* edges,
                         double* bucketed) {
  const auto [list, begin, end] = block::share(n, count);
  tables_at(list, n, buckets, edges, bucketed, keys, slots).scatter(lists + list * n, begin, end);
}

// One block takes a run of one list's buckets.
KERNEL void sort_crowded(int n, int count, int buckets, int* edges, double* bucketed) {
  const auto [list, begin, end] = block::share(buckets, count);
  tables_at(list, n, buckets, edges, bucketed).sort_crowded(begin, end);
}

constexpr int kRankAhead = 16;

// Each query's rank in its list. A missing query gets nothing of use.
KERNEL void rank_lists(const double* queries, const int* keys, int m, int count, int n, int buckets, int* edges,
                       double* bucketed, int* below, int* through) {
  const auto [list, begin, end] = block::share(m, count);
  const ListTables tables = tables_at(list, n, buckets, edges, bucketed);
  const int* own_edges = tables.edges;
  const double* own = tables.bucketed;
  for (Index q = list * m + begin + block::rank(); q < list * m + end; q += block::size()) {
    if (!kOnGpu && q + 2 * kRankAhead < list * m + end) {
      prefetch(own_edges + keys[q + 2 * kRankAhead]);
      const double* ahead = own + own_edges[keys[q + kRankAhead]];
      prefetch(ahead), prefetch(ahead + kWindow - 1);
    }
    const int first = own_edges[keys[q]], size = own_edges[keys[q] + 1] - first;
    const double value = queries[q], *run = own + first;
    Rank rank = rank_in_window(run, value);  // what it takes in of later buckets is greater
    if (size > kWindow && run[0] == run[size - 1]) {
      rank = {run[0] < value ? size : 0, run[0] <= value ? size : 0};
    } else if (size > kWindow) {
      rank.below = leading_count(size, [=](int i) { return run[i] < value; });
      const int rest = size - rank.below, ties = rank_in_window(run + rank.below, value).through;
      run += rank.below;
      rank.through = rank.below + (ties < kWindow ? ties : leading_count(rest, [=](int i) { return run[i] <= value; }));
    }
    below[q] = first + rank.below, through[q] = first + rank.through;
  }
}

// Finishes the sort, into `lists`. Missing values go last.
KERNEL void sort_lists(int n, int count, int buckets, int* edges, double* bucketed, double* lists) {
  const auto [list, begin, end] = block::share(n, count);
  tables_at(list, n, buckets, edges, bucketed).finish(lists + list * n, begin, end);
}
