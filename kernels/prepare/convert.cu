// Converts the caller's numbers to the float64 rows that the other kernels read.
//
// summarize_columns finds each column's first value that is not finite, its largest magnitude and its decimal places.
// centre_rows then shifts and scales the rows to working coordinates, for the methods that approximate. scale_points
// holds them without rounding, as pairs of doubles, for the exact methods. stack_rows regroups them by sample.
//
// Tables are row-major. A block owns a run of rows: of one column in summarize_columns, and of one sample in
// stack_rows.
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "host_runs.cuh"
#include "numbers.cuh"

// One block looks at a run of one column. Per column it lowers `first_bad` to the first row that is
// not finite, and raises `places` and the bits of the `largest` magnitude, which are of no use if there is one. A long
// value counts as `places_if_not_decimal`: kNotDecimal in the data, where it settles the column, and 0 among the
// queries.
KERNEL void summarize_columns(NULLABLE const double* doubles, NULLABLE const unsigned* singles, int n, int d,
                              const int* digits, int places_if_not_decimal, Index first_row, Weight* first_bad,
                              Weight* places, Weight* largest) {
  const Numbers table{doubles, singles};
  if (!kOnGpu) {  // the first block takes all the columns
    if (block::index() > 0) return;
    return host_runs::for_each_set(Index(n) * d, d, [&](host_runs::Runs runs) {
      host_runs::summarize(table, Index(n) * d, d, runs, digits, places_if_not_decimal, first_row, first_bad, places,
                           largest);
    });
  }
  const auto [segment, begin, end] = block::share(n, d);
  const Index column = segment;
  int bad = n, most_places = digits[column] ? int(concurrent::peek(&places[column])) : kNotDecimal;
  Word most = 0;
  int i = begin + block::rank();
  for (; i < end && most_places != kNotDecimal; i += block::size()) {
    const double value = table[Index(i) * d + column];
    most = greater(most, magnitude_bits(value));
    if (magnitude_bits(value) >= kInfiniteBits) continue;
    const int own = as_decimal(value, digits[column]).places;
    most_places = greater(most_places, own == kNotDecimal ? places_if_not_decimal : own);
  }
  block::for_each(i - block::rank(), end,
                  [&](Index row) { most = greater(most, magnitude_bits(table[row * d + column])); });
  for (i = begin + block::rank(); most >= kInfiniteBits && bad == n; i += block::size()) {
    if (magnitude_bits(table[Index(i) * d + column]) >= kInfiniteBits) bad = i;
  }
  bad = block::least(bad);
  most_places = block::most(most_places);
  most = block::most(most);
  if (block::rank() == 0) {
    if (bad < n) concurrent::minimum(&first_bad[column], first_row + bad);
    concurrent::maximum(&places[column], most_places);
    concurrent::maximum(&largest[column], Weight(most));
  }
}

// rows = (decimal_value - centre) * scale, each right to a relative 2^-51. The scales are powers of two.
KERNEL void centre_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles, int cells, int d,
                        const int* digits, const double* centre, const double* scale, double* rows) {
  const Numbers table{doubles, singles};
  if (!kOnGpu) {  // the first block takes all the cells
    if (block::index() > 0) return;
    double usual_power = 1;
    return host_runs::for_each_set(cells, d, [&](host_runs::Runs runs) {
      host_runs::centre(table, cells, d, runs, digits, centre, scale, usual_power, rows);
    });
  }
  const auto [_, begin, end] = block::share(cells);
  int k = (begin + block::rank()) % d;
  const auto centred = [=](Index i, int own_digits, double own_scale, double shift) {
    if (own_digits == 0) return centred_binary(table[i], own_scale, shift);
    return centred_decimal(decimal_value(table[i], own_digits), own_scale, shift);
  };
  if (d <= block::size()) {  // a thread keeps to one column, whose options stay in registers
    const int threads = block::size() / d * d, own_digits = digits[k];
    const double own_scale = scale[k], shift = centre[k] * own_scale;
    if (block::rank() >= threads) return;
    if (own_digits == 0) {
      for (Index i = begin + block::rank(); i < end; i += threads) rows[i] = centred(i, 0, own_scale, shift);
    } else {
      for (Index i = begin + block::rank(); i < end; i += threads) rows[i] = centred(i, own_digits, own_scale, shift);
    }
    return;
  }
  const int step = block::size() % d;
  for (Index i = begin + block::rank(); i < end; i += block::size()) {
    rows[i] = centred(i, digits[k], scale[k], centre[k] * scale[k]);
    k += k + step < d ? step : step - d;
  }
}

// As `hold_exactly`. Point i belongs to sample i % samples, whose d columns have their own options.
KERNEL void scale_points(NULLABLE const double* doubles, NULLABLE const unsigned* singles, int n, int samples, int d,
                         const int* digits, const Index* places, const double* scale, double* points) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const int first = i % samples * d;
    hold_exactly({doubles, singles}, i, d, digits + first, places + first, scale + first,
                 points + Index(i) * (2 * d + 1));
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
