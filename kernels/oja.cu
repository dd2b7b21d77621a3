// The sum of |determinant| over all sets of d offsets from a query, in O(n^(d-1) log n).
//
// A determinant is the product of its pivots and the cross product of the last two offsets. In order of slope, every
// cross product is positive, so a running sum of the offsets gives them all.
#include "plane_order.cuh"

struct Determinants {
  Offsets& offsets;
  SlopeOrder order;
  double sum, factors[kMostColumns];

  DEVICE bool takes(int, int, int) const { return true; }

  // Each set is met once, at its first offsets.
  DEVICE void arrive(int k, int p, Deaths deaths, bool) {
    factors[k] = k ? factors[k - 1] * magnitude(deaths.pivot) : 1;
    for (int i = block::rank(); i <= p; i += block::size()) offsets.level(k).weights[i] = 0;
    block::sync();  // the earlier offsets are gone
  }

  DEVICE void plane(int last) {
    SHARED Pair runs[kOnGpu ? 256 : 1];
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
KERNEL void sum_determinants(const double* points, NULLABLE const int* twins, int n, const double* queries, int m,
                             int d, Index first, Index parts, Index span, int digits, double* tables,
                             Weight* level_weights, double* items, int* scratch, double* results) {
  const Task task = task_at(first, parts, span, digits);
  Offsets offsets(points, twins, n, queries, m, d, task.query, tables, level_weights);
  Determinants total{offsets, SlopeOrder(items, scratch, n), 0, {}};
  if (!offsets.is_missing()) {
    total.arrive(0, -1, offsets.start(nullptr, nullptr), true);
    walk_flags(offsets, task, total);
  }
  const double sum = block::sum(total.sum);
  if (block::rank() == 0) results[block::index()] = sum;
}
