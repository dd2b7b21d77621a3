// Converts the caller's numbers to the float64 rows that the other kernels read.
//
// summarize_columns finds each column's first value that is not finite, its largest magnitude and its decimal places.
// centre_rows then shifts and scales the rows to working coordinates, for the methods that approximate. scale_points
// holds them without rounding, as pairs of doubles, for the exact methods. stack_rows regroups them by sample.
//
// Tables are row-major. A block owns a run of rows: of one column in summarize_columns, and of one sample in
// stack_rows.
#include "../primitives/atomic.cuh"
#include "../primitives/plane_point.cuh"
#include "../primitives/reduce.cuh"
#include "decimals.cuh"

// One block looks at a run of one column. Per column it lowers `first_bad` to the first row that is
// not finite, and raises `places` and the bits of the `largest` magnitude. A long value
// counts as `places_if_not_decimal`: kNotDecimal in the data, where it settles the column, and 0 among the queries.
KERNEL void summarize_columns(const double* table, int n, int d, const int* digits, int places_if_not_decimal,
                              Index first_row, Weight* first_bad, Weight* places, Weight* largest) {
  const auto [column, begin, end] = block::share(n, d);
  int bad = n, most_places = digits[column] ? int(concurrent::peek(&places[column])) : kNotDecimal;
  double most = 0;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double value = table[Index(i) * d + column];
    if (!(magnitude(value) <= kLargest)) {
      bad = lesser(bad, i);
      continue;
    }
    most = greater(most, magnitude(value));
    if (most_places == kNotDecimal) continue;
    const int own = as_decimal(value, digits[column]).places;
    most_places = greater(most_places, own == kNotDecimal ? places_if_not_decimal : own);
  }
  bad = block::least(bad);
  most_places = block::most(most_places);
  most = block::most(most);
  if (block::rank() == 0) {
    if (bad < n) concurrent::minimum(&first_bad[column], first_row + bad);
    concurrent::maximum(&places[column], most_places);
    concurrent::maximum(&largest[column], Weight(bits_of(most)));
  }
}

// rows = (decimal_value - centre) * scale, each right to a relative 2^-51. The scales are powers of two.
KERNEL void centre_rows(const double* table, int cells, int d, const int* digits, const double* centre,
                        const double* scale, double* rows) {
  const auto [_, begin, end] = block::share(cells);
  int k = (begin + block::rank()) % d;
  const int step = block::size() % d;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const Pair value = decimal_value(table[i], digits[k]);
    rows[i] = (value.high * scale[k] - centre[k] * scale[k]) + value.low * scale[k];
    k += k + step < d ? step : step - d;
  }
}

// points = decimal_value * 10^places * scale, with no error unless it underflows. The scales are powers of two.
// Point i belongs to sample i % samples, whose d columns have their own options. It becomes a pair for each, then a
// state.
KERNEL void scale_points(const double* table, int n, int samples, int d, const int* digits, const int* places,
                         const double* scale, double* points) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    double* point = points + Index(i) * (2 * d + 1);
    bool lost = false;
    for (int k = 0; k < d; ++k) {
      const int column = i % samples * d + k;
      const Decimal value = as_decimal(table[Index(i) * d + k], digits[column]);
      const int shift = value.is_short() ? places[column] - value.places : places[column];
      const double scaled = value.mantissa * scale[column];
      const Pair product = exact_product(scaled, kPowersOfTen[shift]);
      point[2 * k] = product.high;
      point[2 * k + 1] = product.low;
      lost |= value.mantissa != 0 && magnitude(scaled) < kSmallestCoordinate;
    }
    point[2 * d] = lost ? kLost : kExact;
  }
}

// Takes items of `width` doubles from a table (n, samples) to a stack (samples, n), or `by_column` to one that is
// (samples, width, n). An item holds `filler` throughout where is_missing[s][i].
KERNEL void stack_rows(const double* table, NULLABLE const unsigned char* is_missing, int n, int samples, int width,
                       double filler, int by_column, double* stack) {
  const auto [s, begin, end] = block::share(n, samples);
  for (Index i = begin + block::rank(); i < end; i += block::size()) {
    const bool missing = is_missing && is_missing[s * n + i];
    for (Index k = 0; k < width; ++k) {
      stack[s * n * width + (by_column ? k * n + i : i * width + k)] =
          missing ? filler : table[(i * samples + s) * width + k];
    }
  }
}

// Widens float32 values from their bits. CuPy's own cast, like any under its options, flushes subnormals to zero.
KERNEL void widen_singles(const unsigned* bits, int count, double* values) {
  const auto [_, begin, end] = block::share(count);
  for (int i = begin + block::rank(); i < end; i += block::size()) values[i] = double_of_single(bits[i]);
}
