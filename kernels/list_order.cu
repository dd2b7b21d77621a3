// Orders many lists at once, in linear time as a rule and O(n log n) at worst. See list_buckets.cuh.
// The kernels run in this file's order, and the last two are alternatives.
#include "list_buckets.cuh"
#include "primitives/atomic.cuh"
#include "primitives/compact.cuh"
#include "primitives/reduce.cuh"
#include "primitives/scan.cuh"
#include "primitives/sort.cuh"

constexpr int kMapSample = 32;

// One block takes one list: clears its tables, and fits its map to the quartiles of a few of its values.
KERNEL void map_lists(const double* lists, int n, int buckets, double* maps, int* edges, double* bucketed) {
  SHARED double sample[kMapSample], sorted[kMapSample];
  const Index list = block::index();
  const int size = n < 256 ? kMapSample / 4 : kMapSample;
  int* own_edges = edges_at(edges, list, buckets);
  for (int b = block::rank(); b < buckets + 2; b += block::size()) own_edges[b] = 0;
  for (int i = block::rank(); i < kWindow; i += block::size()) {
    bucketed_at(bucketed, list, n)[-1 - i] = bucketed_at(bucketed, list, n)[n + i] = not_a_number();
  }
  int present = 0;
  for (int i = block::rank(); i < size; i += block::size()) {
    const double value = lists[list * n + (2 * i + 1) * Index(n) / (2 * size)];
    sample[i] = lesser(infinity(), value);  // missing values go last
    present += value == value;
  }
  present = block::sum(present);
  block::sync();  // the sample is written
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
  const BucketMap map = bucket_map_at(maps, list, buckets);
  for (int i = begin + block::rank(); i < end; i += block::size()) keys[list * n + i] = map.bucket(lists[list * n + i]);
}

// The size of bucket b is added to edges[b + 1]. slots[i] becomes item i's place within its bucket.
KERNEL void count_lists(const int* keys, int n, int count, int buckets, int* edges, int* slots) {
  const auto [list, begin, end] = block::share(n, count);
  int* sizes = edges_at(edges, list, buckets) + 1;
  UNROLL
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    slots[list * n + i] = atomic::add(&sizes[keys[list * n + i]], 1);
  }
}

// One block takes one list, and turns its sizes into edges.
KERNEL void edge_lists(int buckets, int* edges) {
  block::running_sums(edges_at(edges, block::index(), buckets) + 1, buckets + 1);
}

KERNEL void bucket_lists(const double* lists, const int* keys, const int* slots, int n, int count, int buckets,
                         const int* edges, double* bucketed) {
  const auto [list, begin, end] = block::share(n, count);
  const int* own_edges = edges_at(edges, list, buckets);
  double* own = bucketed_at(bucketed, list, n);
  UNROLL
  for (Index i = list * n + begin + block::rank(); i < list * n + end; i += block::size()) {
    own[own_edges[keys[i]] + slots[i]] = lists[i];
  }
}

constexpr int kThreadSorts = 48;  // the most values that one thread sorts by itself

// One block takes a run of one list's buckets.
KERNEL void sort_crowded(int n, int count, int buckets, const int* edges, double* bucketed) {
  const auto share = block::share(buckets, count);
  const int* own_edges = edges_at(edges, share.list, buckets);
  double* own = bucketed_at(bucketed, share.list, n);
  const auto size_of = [=](Index b) { return own_edges[b + 1] - own_edges[b]; };
  int first_large = share.end;
  block::for_each_where(
      share.begin, share.end, [=](Index b) { return flag(size_of(b) > kWindow); },
      [&](int b) {
        if (size_of(b) > kThreadSorts) first_large = lesser(first_large, b);
        if (size_of(b) <= kThreadSorts)
          insertion_sort(own + own_edges[b], size_of(b), [](double x, double y) { return x < y; });
      });
  for (int b = block::least(first_large); b < share.end; ++b) {
    if (size_of(b) <= kThreadSorts) continue;
    double* values = own + own_edges[b];
    int differs = 0;  // ties need no sort
    for (int i = block::rank(); i < size_of(b); i += block::size()) differs |= values[i] != values[0];
    if (!block::most(differs)) continue;
    block::sync();  // the values have been read
    block::sort_values(values, size_of(b));
  }
}

constexpr int kRankAhead = 16;

// Each query's rank in its list. A missing query gets nothing of use.
KERNEL void rank_lists(const double* queries, const int* keys, int m, int count, int n, int buckets, const int* edges,
                       const double* bucketed, int* below, int* through) {
  const auto [list, begin, end] = block::share(m, count);
  const int* own_edges = edges_at(edges, list, buckets);
  const double* own = bucketed_at(bucketed, list, n);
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

// Finishes the sort, into `lists`: only neighbours within a window can still be out of order. Missing values go last.
KERNEL void sort_lists(const double* bucketed, int n, int count, double* lists) {
  const auto [list, begin, end] = block::share(n, count);
  const double* own = bucketed_at(bucketed, list, n);
  constexpr int kRun = kOnGpu ? 1 : 64;
  for (int first = begin + block::rank() * kRun; first < end; first += block::size() * kRun) {
    const int length = lesser(kRun, end - first);
    Index moves[kRun];
    for (int i = 0; i < length; ++i) {
      const double* at = own + first + i;
      moves[i] = 0;
      UNROLL
      for (int step = 1; step < kWindow; ++step) moves[i] += Index(at[step] < at[0]) - Index(at[-step] > at[0]);
    }
    for (int i = 0; i < length; ++i) lists[list * n + first + i + moves[i]] = own[first + i];
  }
}
