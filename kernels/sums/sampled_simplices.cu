// Simplicial and Oja depth from simplices that were drawn at random: how many of them hold each query, and the sum of
// the volumes that they span with it.
//
// The host has turned each simplex into linear forms of the query's homogeneous coordinates, so both jobs are dot
// products. Queries are (width, m), and a form is `width` coefficients. A block owns a run of queries, and takes it
// through every form.
#include "../primitives/arithmetic.cuh"

constexpr int kFormRun = kOnGpu ? 1 : 32;  // queries that a thread takes at once; m is a multiple of 32

// Summed in this order on every back end.
DEVICE void evaluate(const double* form, int width, const double* queries, int m, double (&values)[kFormRun]) {
  for (int j = 0; j < kFormRun; ++j) values[j] = 0;
  for (Index k = 0; k < width; ++k) {
    EACH_LANE
    for (int j = 0; j < kFormRun; ++j) values[j] += form[k] * queries[k * m + j];
  }
}

// A piece holds a query if none of its `sides` forms is below -1 there. A simplex is a run of pieces, of which the
// last `ends` it. Counts the simplices that hold each of `count` queries from `first`.
KERNEL void count_holding(const double* forms, const unsigned char* ends, int pieces, int sides, int width,
                          const double* queries, int m, int first, int count, Weight* counts) {
  const auto [_, begin, end] = block::share(count);
  for (int q = first + begin + block::rank() * kFormRun; q < first + end; q += block::size() * kFormRun) {
    Weight totals[kFormRun] = {}, is_held[kFormRun] = {};
    for (Index piece = 0; piece < pieces; ++piece) {
      Weight is_inside[kFormRun], any = 1;
      for (int j = 0; j < kFormRun; ++j) is_inside[j] = 1;
      for (int side = 0; side < sides && any; ++side) {
        double values[kFormRun];
        evaluate(forms + (piece * sides + side) * width, width, queries + q, m, values);
        any = 0;
        for (int j = 0; j < kFormRun; ++j) is_inside[j] = values[j] >= -1 ? is_inside[j] : 0, any |= is_inside[j];
      }
      for (int j = 0; j < kFormRun; ++j) is_held[j] |= is_inside[j];
      for (int j = 0; j < (ends[piece] ? kFormRun : 0); ++j) totals[j] += is_held[j], is_held[j] = 0;
    }
    for (int j = 0; j < kFormRun; ++j) counts[q + j] = totals[j];
  }
}

// sums is (2, m): of the forms' magnitudes, and of their squares.
KERNEL void sum_magnitudes(const double* forms, int form_count, int width, const double* queries, int m, int first,
                           int count, double* sums) {
  const auto [_, begin, end] = block::share(count);
  for (int q = first + begin + block::rank() * kFormRun; q < first + end; q += block::size() * kFormRun) {
    double totals[kFormRun] = {}, squares[kFormRun] = {}, values[kFormRun];
    for (Index form = 0; form < form_count; ++form) {
      evaluate(forms + form * width, width, queries + q, m, values);
      for (int j = 0; j < kFormRun; ++j) totals[j] += magnitude(values[j]), squares[j] += values[j] * values[j];
    }
    for (int j = 0; j < kFormRun; ++j) sums[q + j] = totals[j], sums[Index(m) + q + j] = squares[j];
  }
}
