// For local depth: the mean distance from each query to its k nearest rows.
//
// Queries come in panels of 32, each (d, 32), and a thread owns a run of a panel's queries. It takes four rows at a
// time, so that a loaded value is used four times. Each query keeps its k + 1 least squared distances in a list with
// the greatest on top, which starts full of infinities. Most rows are turned away by one comparison with that top.
#include "../primitives/lanes.cuh"

constexpr int kNearestPanel = 32;
constexpr int kNearestRows = 4;              // the rows are padded with infinities to a multiple of this
constexpr int kNearestRun = kOnGpu ? 1 : 8;  // queries that a thread takes at once

// Drops the top of a falling list for a lesser value, and returns the new top. The list's items are a panel apart.
DEVICE double replace_top(double* list, int length, double value) {
  double *place = list, *last = list + Index(length - 1) * kNearestPanel;
  for (; place < last && place[kNearestPanel] > value; place += kNearestPanel) *place = place[kNearestPanel];
  *place = value;
  return *list;
}

// Offers rows [first_row, last_row) of each sample to the lists of its m queries. `rows` is (samples, n, d), `queries`
// is (panels, samples, d, 32), and `lists` is (panels, samples, length, 32).
KERNEL void keep_nearest(const double* rows, int n, int samples, int first_row, int last_row, const double* queries,
                         int m, int d, int length, double* lists) {
  const auto [sample, begin, end] = block::share(m, samples);
  rows += sample * n * d;
  for (Index q = begin + block::rank() * kNearestRun; q < end; q += block::size() * kNearestRun) {
    const Index panel = q / kNearestPanel * samples + sample;
    const double* own = queries + panel * d * kNearestPanel + q % kNearestPanel;
    double *list = lists + panel * length * kNearestPanel + q % kNearestPanel, tops[kNearestRun];
    for (int j = 0; j < kNearestRun; ++j) tops[j] = list[j];
    for (Index row = first_row; row < last_row; row += kNearestRows) {
      double squares[kNearestRows][kNearestRun] = {};
      EACH_COLUMN
      for (Index k = 0; k < d; ++k) {
        UNROLL
        for (int r = 0; r < kNearestRows; ++r) {
          const double value = rows[(row + r) * d + k];
          EACH_LANE
          for (int j = 0; j < kNearestRun; ++j) {
            const double offset = value - own[k * kNearestPanel + j];
            squares[r][j] = multiply_add(offset, offset, squares[r][j]);
          }
        }
      }
      if constexpr (kOnGpu) {  // an index that is not a constant would move the squares out of the registers
        UNROLL
        for (int r = 0; r < kNearestRows; ++r)
          if (squares[r][0] < tops[0]) tops[0] = replace_top(list, length, squares[r][0]);
      } else {
        float is_nearer[kNearestRows * kNearestRun], zeros[kNearestRows * kNearestRun] = {};
        UNROLL
        for (int r = 0; r < kNearestRows; ++r) {
          EACH_LANE
          for (int j = 0; j < kNearestRun; ++j) is_nearer[r * kNearestRun + j] = squares[r][j] < tops[j] ? 1.0f : 0.0f;
        }
        for_each_bit(lanes_above(is_nearer, zeros), [&](int bit) {
          const int r = bit / kNearestRun, j = bit % kNearestRun;
          if (squares[r][j] < tops[j]) tops[j] = replace_top(list + j, length, squares[r][j]);
        });
      }
    }
  }
}

// The mean of the length - 1 least distances in each list. With `skips_self`, one distance of 0 is passed over.
KERNEL void mean_of_nearest(const double* lists, int m, int length, int skips_self, double* means) {
  const auto [_, begin, end] = block::share(m);
  for (Index q = begin + block::rank(); q < end; q += block::size()) {
    const double* list = lists + q / kNearestPanel * length * kNearestPanel + q % kNearestPanel;
    const bool skips = skips_self && list[Index(length - 1) * kNearestPanel] == 0;
    double sum = 0;
    for (Index place = length - 1; place >= (skips ? 0 : 1); --place) sum += sqrt(list[place * kNearestPanel]);
    means[q] = sum / (length - 1);
  }
}
