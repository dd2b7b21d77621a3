// Depths of curves with one channel, when the curves have weights. A rank becomes the weight of the values below it.
//
// `weights` is (2, n), in whole numbers: each curve's weight, and that of the pair that it makes with itself, which is
// no band. A block owns one segment, or a run of its queries.
#include "../primitives/arithmetic.cuh"
#include "../primitives/atomic.cuh"
#include "../primitives/scan.cuh"
#include "rank_depths.cuh"

// `below` has the ranks of each segment's own values. sums is (segments, 2, n + 1): for each rank, both kinds of weight
// of the values below it.
KERNEL void sum_weights_by_rank(const double* segments, const int* below, int n, const Weight* weights, Weight* sums) {
  segments += block::index() * n, below += block::index() * n;
  for (int kind = 0; kind < 2; ++kind) {
    Weight* own = sums + (2 * block::index() + kind) * (n + 1);
    for (int rank = block::rank(); rank <= n; rank += block::size()) own[rank] = 0;
    block::sync();  // the table is empty
    for (int i = block::rank(); i < n; i += block::size()) {
      if (!is_nan(segments[i])) atomic::add(&own[below[i]], weights[Index(kind) * n + i]);
    }
    block::sync();  // every weight is in the table
    block::scan(n + 1, [=](int rank) { return own[rank]; }, [=](int rank, Weight sum) { own[rank] = sum; });
  }
}

// Replaces each query's value by its depth times `denominator`. `whole` is the weight of all the curves.
KERNEL void weigh_ranks(const int* below, const int* through, int m, int count, int n, const Weight* sums, double whole,
                        const int* present_counts, int formula, double denominator, double* queries) {
  const auto [segment, begin, end] = block::share(m, count);
  const Weight *of_values = sums + 2 * segment * (n + 1), *of_selves = of_values + n + 1;
  const auto pairs = [=](int first, int last) {
    const double weight = double(of_values[last] - of_values[first]);
    return weight * weight - whole * double(of_selves[last] - of_selves[first]);
  };
  const double total = double(of_values[n]), one_curve = whole * double(of_selves[n]) / total, all_pairs = pairs(0, n);
  const bool is_void =
      !present_counts[segment] || !of_values[n] || (formula == kModifiedBand && all_pairs <= 1e-12 * total * total);
  for (Index q = segment * m + begin + block::rank(); q < segment * m + end; q += block::size()) {
    if (is_void || is_nan(queries[q])) {
      queries[q] = not_a_number();
      continue;
    }
    const double under = double(of_values[below[q]]), up_to = double(of_values[through[q]]);
    const double share = lesser(1.0, (under + up_to + one_curve) / (2 * total));
    const double depth = formula == kHalfspace      ? lesser(up_to, double(of_values[n] - of_values[below[q]])) / total
                         : formula == kModifiedBand ? 1 - (pairs(0, below[q]) + pairs(through[q], n)) / all_pairs
                         : formula == kFraimanMuniz ? 1 - magnitude(0.5 - up_to / total)
                                                    : share * (1 - share);
    queries[q] = clamp(depth, 0.0, 1.0) * denominator;
  }
}
