// Halfspace depth on one direction, by sorting the projections and finding each query among them by bisection. In one
// dimension this is the whole job. In more, it takes over a direction on which keys cannot tell the rows apart.
//
// Each projection is an interval, because of rounding, so the lower and the upper ends are sorted separately, by the
// driver, between the two kernels. A block owns a run of rows or of queries.
#include "../primitives/atomic.cuh"
#include "../primitives/sort.cuh"
#include "../projection/projection.cuh"
#include "packed_count.cuh"

KERNEL void project_intervals(const double* rows, int n, int d, const double* direction, double* lows, double* highs) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const Projection projection = project(rows, i, direction, d);
    lows[i] = projection.low();
    highs[i] = projection.high();
  }
}

// The weight of the first `count` sorted rows, given the running sums of their weights.
DEVICE Weight leading_weight(const Weight* running, int count) { return running && count ? running[count - 1] : count; }

KERNEL void count_in_sorted(const double* queries, int m, int d, const double* direction, int n, const double* lows,
                            const double* highs, NULLABLE const Weight* running_lows,
                            NULLABLE const Weight* running_highs, Index number, int bits, Weight* best) {
  const auto [_, begin, end] = block::share(m);
  for (int q = begin + block::rank(); q < end; q += block::size()) {
    const Projection query = project(queries, q, direction, d);
    // Without weights, two looks tell most queries that this direction is no better than their best.
    const Weight to_beat = concurrent::peek(&best[q]) >> bits;
    if (!running_lows && to_beat < n && lows[to_beat] <= query.high() && highs[n - 1 - to_beat] >= query.low())
      continue;
    const int under = leading_count(n, [=](int i) { return lows[i] <= query.high(); });
    const int clear = leading_count(n, [=](int i) { return highs[i] < query.low(); });
    const Weight over = leading_weight(running_highs, n) - leading_weight(running_highs, clear);
    concurrent::minimum(&best[q], CountPacker{bits, number}.lighter(over, leading_weight(running_lows, under)));
  }
}
