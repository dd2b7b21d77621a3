// For spatial depth (Serfling, 2002): the sum of the unit vectors from each query to all the rows of its sample. It has
// the shape of an n-body problem.
//
// Rows are (samples, d, n), and a missing one is NaN. A block owns a run of queries and a part of the rows. Each thread
// keeps its queries, while all threads read the same row.
#include "../primitives/arithmetic.cuh"

constexpr int kSpatialRun = kOnGpu ? 1 : 32;  // queries that a thread takes at once

// For a value that float32 can hold: its estimate, and a step of Newton's method, which is right to 1e-13.
DEVICE double inverse_root(double value) {
  const double estimate = 1 / sqrtf(float(value));
  return estimate * (1.5 - 0.5 * value * estimate * estimate);
}

// Adds one row's unit vectors to the `sums` of kLength queries. The row's columns are n apart, and the others' m.
template <int kLength>
DEVICE void add_row(const double* row, Index n, const double* queries, Index m, int d, double* sums) {
  double squares[kLength] = {}, gains[kLength];
  EACH_COLUMN
  for (Index k = 0; k < d; ++k) {
    const double value = row[k * n], *own = queries + k * m;
    EACH_LANE
    for (int j = 0; j < kLength; ++j) squares[j] = multiply_add(value - own[j], value - own[j], squares[j]);
  }
  Index is_extreme = 0;
  EACH_LANE_SUM(is_extreme)
  for (int j = 0; j < kLength; ++j) {
    gains[j] = inverse_root(squares[j]);
    is_extreme += (squares[j] < 0x1p-100) | (squares[j] > 0x1p100);
  }
  for (int j = 0; is_extreme && j < kLength; ++j) {
    if (!(squares[j] < 0x1p-100 || squares[j] > 0x1p100)) continue;
    const double unit = squares[j] > 0x1p900    ? 0x1p-600
                        : squares[j] < 0x1p-900 ? 0x1p600
                                                : 1;  // in which squares are safe
    double sum = 0;
    EACH_COLUMN
    for (Index k = 0; k < d; ++k)
      sum += (row[k * n] - queries[k * m + j]) * unit * ((row[k * n] - queries[k * m + j]) * unit);
    gains[j] = sum > 0 ? lesser(unit / sqrt(sum), kLargest) : 0;
  }
  EACH_COLUMN
  for (Index k = 0; k < d; ++k) {
    const double value = row[k * n], *own = queries + k * m;
    double* totals = sums + k * m;
    EACH_LANE
    for (int j = 0; j < kLength; ++j) totals[j] = multiply_add(value - own[j], gains[j], totals[j]);
  }
}

// Adds rows [first_row, last_row) to the `sums` of `count` queries from `first`, numbered sample by sample. The sums
// are laid out as the queries are. So that few queries fill a GPU, the rows are cut into `parts`, whose sums are
// `stride` apart.
KERNEL void add_unit_vectors(const double* rows, int n, const double* queries, int m, int d, int first_row,
                             int last_row, Index first, int count, int parts, Index stride, double* sums) {
  const auto share = block::share(count, parts);
  const Index span = last_row - first_row, top = first_row + span * share.segment / parts,
              bottom = first_row + span * (share.segment + 1) / parts;
  sums += share.segment * stride;
  for (Index s = (first + share.begin) / m; s * m < first + share.end; ++s) {
    const Index begin = greater(first + share.begin - s * m, Index(0)),
                end = lesser(first + share.end - s * m, Index(m));
    for (Index q = begin + block::rank(); q < end;) {
      const Index at = s * d * m + q, length = end - q >= kSpatialRun ? kSpatialRun : end - q >= 4 ? 4 : 1;
      for (const double* row = rows + s * d * n + top; row < rows + s * d * n + bottom; ++row) {
        if (*row != *row) continue;
        if (length == kSpatialRun) {
          add_row<kSpatialRun>(row, n, queries + at, m, d, sums + at);
        } else if constexpr (!kOnGpu) {
          length == 4 ? add_row<4>(row, n, queries + at, m, d, sums + at)
                      : add_row<1>(row, n, queries + at, m, d, sums + at);
        }
      }
      q += block::size() * length;
    }
  }
}
