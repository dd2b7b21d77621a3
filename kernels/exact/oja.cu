// For Oja depth (Oja, 1983): the sum of |determinant| over all sets of d offsets from a query to the data. Each is d!
// times the volume of a simplex. It takes O(n^(d-1) log n) a query.
//
// After the eliminations of recursive_projection.cuh, a determinant is the product of its pivots and the cross product
// of the last two offsets. Once a plane's offsets are in order of slope, every cross product is positive, so a running
// sum of the offsets gives the sum of them all. A block owns one query and a range of its first pivots.
#include "angular_sort.cuh"

struct Determinants {
  Offsets& offsets;
  SlopeOrder order;
  double sum, factors[kMostColumns];

  DEVICE bool takes(int, int, int) const { return true; }

  // Each set is met once, at its first offsets.
  DEVICE void arrive(int k, int p, Eliminated eliminated, bool) {
    factors[k] = k ? factors[k - 1] * magnitude(eliminated.pivot) : 1;
    for (int i = block::rank(); i <= p; i += block::size()) offsets.level(k).weights[i] = 0;
    block::sync();  // the earlier offsets are gone
  }

  DEVICE void plane(int last) {
    SHARED Pair runs[kOnGpu ? kBlockThreads : 1];
    const Level level = offsets.level(offsets.d - 2);
    order.sort(level, last);
    const int length = (order.count + block::size() - 1) / block::size();
    double a = 0, b = 0, area = 0;
    for (int i = block::rank() * length; i < lesser(order.count, (block::rank() + 1) * length); ++i) {
      const int j = order.offset(order.items[i]);
      const double sign = order.is_turned(order.items[i]) ? -1 : 1, x = sign * level.values(0)[j],
                   y = sign * level.values(1)[j];
      area += a * y - b * x, a += x, b += y;
    }
    runs[block::rank()] = {a, b};
    block::sync();  // every thread's run is summed
    for (int earlier = 0; earlier < block::rank(); ++earlier) area += runs[earlier].high * b - runs[earlier].low * a;
    sum += factors[offsets.d - 2] * area;
  }
};

// One block takes one task.
KERNEL void sum_determinants(const double* points, NULLABLE const int* first_duplicates, int n, const double* queries,
                             int m, int d, Index first, Index parts, Index span, int digits, double* tables,
                             Weight* level_weights, double* items, int* scratch, double* results) {
  const Task task = task_at(first, parts, span, digits);
  Path path;
  Offsets offsets(points, first_duplicates, n, queries, m, d, task.query, tables, level_weights, {nullptr, 0, false},
                  path);
  Determinants total{offsets, SlopeOrder(items, scratch, n), 0, {}};
  if (!offsets.is_missing()) {
    total.arrive(0, -1, offsets.start(nullptr, nullptr), true);
    project_recursively(offsets, task, total);
  }
  const double sum = block::sum(total.sum);
  if (block::rank() == 0) results[block::index()] = sum;
}
