// Halfspace depth of a few queries among a fitted sample, without a pass over its rows.
//
// For each side of each direction, the sample keeps some order statistics of its projections, counted from that side's
// end: all of the outer ones, and ever fewer towards the middle. A query's place among those, found by bisection, gives
// its count on that side, or else two bounds on it. Every side keeps the same ranks, so the least place belongs to the
// least count.
//
// A block owns one query, and a run of the directions.
#include "../primitives/sort.cuh"
#include "../projection/projection.cuh"

// `statistics` is (k, 2, length): the rising lower ends of the projections, and then the rising lower ends of their
// negatives. `places` is (m, k): the lesser of the two sides' places. A place that cannot be the query's least is only
// known to be above that.
KERNEL void place_among_statistics(const double* queries, int m, int d, const double* directions, int k,
                                   const double* statistics, int length, int* places) {
  const auto [q, begin, end] = block::share(k, m);
  int least = length;
  const auto place_of = [&](const double* side, double limit) {
    if (least < length && side[least] <= limit) return least + 1;  // one look rules most sides out
    least = leading_count(least, [=](int i) { return side[i] <= limit; });
    return least;
  };
  for (int j = begin + block::rank(); j < end; j += block::size()) {
    const Projection query = project(queries, q, directions + Index(j) * d, d);
    const double* own = statistics + Index(j) * 2 * length;
    const int below = place_of(own, query.high()), above = place_of(own + length, -query.low());
    places[q * k + j] = lesser(below, above);
  }
}
