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
  const Weight* own = sums + 2 * segment * (n + 1);
  const auto under = [=](int rank) { return CurveWeight{own[rank], own[n + 1 + rank]}; };
  const bool is_void = !present_counts[segment] || !can_rank(formula, under(n), whole);
  for (Index q = segment * m + begin + block::rank(); q < segment * m + end; q += block::size()) {
    queries[q] = is_void || is_nan(queries[q])
                     ? not_a_number()
                     : weighted_depth(formula, under(below[q]), under(through[q]), under(n), whole) * denominator;
  }
}
