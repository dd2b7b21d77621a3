// The ranks of a few curves among a fitted sample, whose values were sorted once at each grid point.
//
// A thread takes one query at one grid point, and finds it by bisection. A missing value is NaN. Those of the sample
// come last in their segment, and no comparison with one holds. A block owns a run of the (grid point, query) pairs.
#include "../primitives/sort.cuh"

// `queries`, `below` and `through` are (count, m). The last two get the numbers of values under and up to the query.
KERNEL void rank_in_sorted_segments(const double* segments, int n, const double* queries, int m, int count, int* below,
                                    int* through) {
  const auto [_, begin, end] = block::share(count * m);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double *own = segments + Index(i / m) * n, value = queries[i];
    const int under = leading_count(n, [=](int row) { return own[row] < value; });
    const bool has_ties = under < n && own[under] == value;
    below[i] = under;
    through[i] = has_ties ? leading_count(n, [=](int row) { return own[row] <= value; }) : under;
  }
}
