// Reductions of a tile of curves that need no ranks: over some of the curves at each grid point, for bands and means;
// and over the grid for each curve, for fences and for the moments of local outlyingness. A missing value is NaN.
//
// A tile is (rows, columns), with `stride` between rows. Where rows are reduced, a block owns a run of the columns and
// every `parts`-th row, and the host puts the parts together.
#include "../primitives/atomic.cuh"
#include "moments.cuh"
#include "tile_values.cuh"

constexpr int kColumnRun = kOnGpu ? 1 : 256;  // columns that a thread takes at once

// results is (parts, 2, columns). Of the listed rows, it gets each column's least and greatest value, which are
// infinite if there is none; or, given each listed row's weight, the weighted sum and the weight of the values.
KERNEL void reduce_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles, Index stride, int columns,
                        const int* rows, int count, int parts, NULLABLE const double* weights, double* results) {
  const bool for_mean = weights;
  const auto share = block::share(columns, parts);
  with_values(doubles, singles, [=](auto table) {
    for (int first = share.begin + block::rank() * kColumnRun; first < share.end; first += block::size() * kColumnRun) {
      const int length = lesser(kColumnRun, share.end - first);
      double a[kColumnRun], b[kColumnRun];
      for (int c = 0; c < length; ++c) a[c] = for_mean ? 0 : infinity(), b[c] = for_mean ? 0 : -infinity();
      for (Index i = share.segment; i < count; i += parts) {
        const Index start = rows[i] * stride + first;
        for (int c = 0; for_mean && c < length; ++c) {
          const double value = table[start + c];
          a[c] += is_nan(value) ? 0 : weights[i] * value, b[c] += is_nan(value) ? 0 : weights[i];
        }
        for (int c = 0; !for_mean && c < length; ++c) {
          a[c] = lesser<double>(a[c], table[start + c]), b[c] = greater<double>(b[c], table[start + c]);
        }
      }
      double* own = results + 2 * share.segment * columns + first;
      for (int c = 0; c < length; ++c) own[c] = a[c], own[columns + c] = b[c];
    }
  });
}

// `limits` is (4, columns): an outer and an inner lower limit, then an inner and an outer upper one. Each row's state
// is raised to 1 if a value is beyond an inner limit, and to 2 if it is beyond an outer one. A block owns a run of one
// row.
KERNEL void mark_outside(NULLABLE const double* doubles, NULLABLE const unsigned* singles, Index stride, int columns,
                         int n, const double* limits, Weight* states) {
  const auto share = block::share(columns, n);
  Index beyond_inner = 0, beyond_outer = 0;
  with_values(doubles, singles, [&](auto table) {
    for (Index c = share.begin + block::rank(); c < share.end; c += block::size()) {
      const double value = table[share.segment * stride + c];
      beyond_outer += (value < limits[c]) | (value > limits[3 * Index(columns) + c]);
      beyond_inner += (value < limits[columns + c]) | (value > limits[2 * Index(columns) + c]);
    }
  });
  if (beyond_inner) concurrent::maximum(&states[share.segment], beyond_outer ? 2 : 1);
}

// `values` is (count, columns), with a row for each grid point. results is (parts, 6, columns): the Moments of each
// column's values, or of their magnitudes.
KERNEL void moments_over_grid(const double* values, int columns, int count, int parts, const double* weights,
                              int of_magnitudes, double* results) {
  const auto [part, begin, end] = block::share(columns, parts);
  const auto term = [=](double value) { return bounded_outlyingness(of_magnitudes ? magnitude(value) : value); };
  for (int first = begin + block::rank() * kColumnRun; first < end; first += block::size() * kColumnRun) {
    const int length = lesser(kColumnRun, end - first);
    double seen[kColumnRun] = {}, total[kColumnRun] = {}, mean[kColumnRun] = {}, squares[kColumnRun] = {};
    double least[kColumnRun], most[kColumnRun];
    for (int c = 0; c < length; ++c) least[c] = infinity(), most[c] = -infinity();
    for (Index t = part; t < count; t += parts) {
      const double *own = values + t * columns + first, point_weight = weights[t];
      for (int c = 0; c < length; ++c) {
        const double weight = is_nan(own[c]) ? 0 : point_weight;
        seen[c] += is_nan(own[c]) ? 0 : 1, total[c] += weight, mean[c] += weight * term(own[c]);
      }
    }
    for (int c = 0; c < length; ++c) mean[c] /= total[c] > 0 ? total[c] : 1;
    for (Index t = part; t < count; t += parts) {
      const double *own = values + t * columns + first, point_weight = weights[t];
      for (int c = 0; c < length; ++c) {
        const double value = term(own[c]), weight = is_nan(own[c]) ? 0 : point_weight;
        squares[c] += weight * (value - mean[c]) * (value - mean[c]);
        least[c] = lesser(least[c], weight > 0 ? value : infinity());
        most[c] = greater(most[c], weight > 0 ? value : -infinity());
      }
    }
    double* own = results + 6 * part * columns + first;
    for (Index c = 0, step = columns; c < length; ++c) {
      own[c] = seen[c], own[step + c] = total[c], own[2 * step + c] = mean[c], own[3 * step + c] = squares[c];
      own[4 * step + c] = least[c], own[5 * step + c] = most[c];
    }
  }
}

// Adds those results to the (6, columns) running moments.
KERNEL void merge_moments(const double* results, int columns, int parts, double* running) {
  const auto [_, begin, end] = block::share(columns);
  for (Index part = 0, step = columns; part < parts; ++part) {
    for (int c = begin + block::rank(); c < end; c += block::size()) {
      const double* own = results + 6 * part * step + c;
      add_moments({own[0], own[step], own[2 * step], own[3 * step], own[4 * step], own[5 * step]}, running + c, step);
    }
  }
}
