// Copies float64 rows into float32, after a linear map that makes them round. Float32 is then enough for them even if
// their columns are nearly dependent.
//
// whiten_rows writes them row by row, with a bound on each one's error; a block owns a run of values, and then of rows.
// arrange_rows copies those into panels or into columns.
#include "projection.cuh"

constexpr double kLongestWhitened = 0x1p50;  // its square is finite in float32

// Row i of the result is whitening * (row order[i] - centre). A null `whitening` is the identity, and so is a null
// `order`.
KERNEL void whiten_rows(const double* rows, NULLABLE const int* order, int n, int d, NULLABLE const double* whitening,
                        const double* centre, float* whitened) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double* row = rows + Index(order ? order[i] : i) * d;
    for (Index j = 0; j < d; ++j) {
      double value = whitening ? 0 : row[j] - centre[j];
      if (whitening) {
        EACH_COLUMN
        EACH_LANE_SUM(value)
        for (int k = 0; k < d; ++k) value += whitening[j * d + k] * (row[k] - centre[k]);
      }
      whitened[Index(i) * d + j] = float(clamp(value, -kLongestWhitened, kLongestWhitened));
    }
  }
}

// errors[i] bounds the error that row i brings to a float32 projection on a whitened direction no longer than 1. The
// part from float64 is `per_length` times the row's length and `centre_length`. Rows from n to `padded` are in doubt.
KERNEL void bound_whitened_rows(const double* rows, const float* whitened, int n, int padded, int d, double per_length,
                                double centre_length, float* errors) {
  const auto [_, begin, end] = block::share(padded);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    if (i >= n) {
      errors[i] = float(infinity());
      continue;
    }
    double squares = 0;
    EACH_COLUMN
    for (Index k = 0; k < d; ++k) squares += double(whitened[Index(i) * d + k]) * whitened[Index(i) * d + k];
    const double length = sqrt(squares);
    // Both factors are rounded, and a query's projection is summed once by itself and once within the row's.
    const double error = (2 * d + 8) * kSingleUnit * length +
                         per_length * (length_of(rows + Index(i) * d, d) + centre_length) + 0x1p-100;
    errors[i] = float(length < kLongestWhitened / 2 ? error : infinity());
  }
}

// Into panels, whose padding is zero; or `by_column`, into (d, padded).
KERNEL void arrange_rows(const float* whitened, int n, int padded, int d, int by_column, float* arranged) {
  const auto [_, begin, end] = block::share(padded);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    float* first = arranged + (by_column ? i : panel_offset(i, d));
    for (Index k = 0; k < d; ++k) first[k * (by_column ? padded : kPanel)] = i < n ? whitened[Index(i) * d + k] : 0;
  }
}
