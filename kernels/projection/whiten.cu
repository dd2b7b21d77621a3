// Copies float64 rows into float32, after a linear map that makes them round. Float32 is then enough for them even if
// their columns are nearly dependent.
//
// whiten_rows writes them row by row, with a bound on each one's error; a block owns a run of values, and then of rows.
// arrange_rows copies those into panels or into columns.
#include "projection.cuh"

constexpr double kLongestWhitened = 0x1p50;  // its square is finite in float32
constexpr int kWhitenedRun = 8;              // values of a row that are summed side by side

// Row i of the result is the whitening times (row order[i] - centre). `transposed` is the whitening's transpose, with
// its rows padded to whole runs. If it is null the whitening is the identity, and so is a null `order`.
KERNEL void whiten_rows(const double* rows, NULLABLE const int* order, int n, int d, NULLABLE const double* transposed,
                        const double* centre, float* whitened) {
  const auto [_, begin, end] = block::share(n);
  const Index pitch = (d + kWhitenedRun - 1) / kWhitenedRun * kWhitenedRun;
  const auto narrowed = [](double value) { return float(clamp(value, -kLongestWhitened, kLongestWhitened)); };
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double* row = rows + Index(order ? order[i] : i) * d;
    float* result = whitened + Index(i) * d;
    for (int j = 0; !transposed && j < d; ++j) result[j] = narrowed(row[j] - centre[j]);
    for (int first = 0; transposed && first < d; first += kWhitenedRun) {
      double sums[kWhitenedRun] = {};
      EACH_COLUMN
      for (int k = 0; k < d; ++k) {
        const double offset = row[k] - centre[k], *factors = transposed + k * pitch + first;
        EACH_LANE
        for (int j = 0; j < kWhitenedRun; ++j) sums[j] = multiply_add(offset, factors[j], sums[j]);
      }
      float values[kWhitenedRun];
      EACH_LANE
      for (int j = 0; j < kWhitenedRun; ++j) values[j] = narrowed(sums[j]);
      UNROLL
      for (int j = 0; j < kWhitenedRun; ++j) {
        if (first + j < d) result[first + j] = values[j];
      }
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

// Copies the n rows that `order` lists into panels, whose padding is zero; or `by_column`, into (d, padded).
KERNEL void arrange_rows(const float* whitened, NULLABLE const int* order, int n, int padded, int d, int by_column,
                         float* arranged) {
  const auto [_, begin, end] = block::share(padded);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    float* first = arranged + (by_column ? i : panel_offset(i, d));
    const float* row = whitened + Index(order && i < n ? order[i] : i) * d;
    if (!kOnGpu && order && i + 16 < n) {
      const float* later = whitened + Index(order[i + 16]) * d;
      prefetch(later), prefetch(later + d - 1);
    }
    for (Index k = 0; k < d; ++k) first[k * (by_column ? padded : kPanel)] = i < n ? row[k] : 0;
  }
}
