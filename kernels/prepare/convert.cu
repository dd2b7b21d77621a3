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
#include "numbers.cuh"

inline constexpr int kValuesAtOnce = 256;  // that the host converts in one vectorised loop

// The host's way through a column of decimals. It returns the first row, from `begin` on, of a run of rows in which
// some value has more than `places` places or is no decimal, and raises `most` to the largest magnitude before it.
DEVICE int skip_known_decimals(Numbers table, Index d, Index column, int begin, int end, int places, int digits,
                               Word& most) {
  const PlacesGuess guess{kPowersOfTen[places], kPowersOfTen[digits]};
  for (; begin + kValuesAtOnce <= end; begin += kValuesAtOnce) {
    double values[kValuesAtOnce];
    Word largest = most;
    for (int j = 0; j < kValuesAtOnce; ++j) {
      values[j] = table[(begin + j) * d + column];
      largest = greater(largest, magnitude_bits(values[j]));
    }
    Index misfits = 0;
    EACH_LANE_SUM(misfits)
    for (int j = 0; j < kValuesAtOnce; ++j) misfits += !guess.fits(values[j]);
    if (misfits) break;
    most = largest;
  }
  return begin;
}

// One block looks at a run of one column. Per column it lowers `first_bad` to the first row that is
// not finite, and raises `places` and the bits of the `largest` magnitude, which are of no use if there is one. A long
// value counts as `places_if_not_decimal`: kNotDecimal in the data, where it settles the column, and 0 among the
// queries.
KERNEL void summarize_columns(NULLABLE const double* doubles, NULLABLE const unsigned* singles, int n, int d,
                              const int* digits, int places_if_not_decimal, Index first_row, Weight* first_bad,
                              Weight* places, Weight* largest) {
  const Numbers table{doubles, singles};
  const auto [segment, begin, end] = block::share(n, d);
  const Index column = segment;
  int bad = n, most_places = digits[column] ? int(concurrent::peek(&places[column])) : kNotDecimal;
  Word most = 0;
  int i = begin + block::rank();
  for (int next_try = i + kValuesAtOnce / 8; i < end && most_places != kNotDecimal; i += block::size()) {
    if (!kOnGpu && i == next_try && most_places <= kMostPlaces) {
      i = skip_known_decimals(table, d, column, i, end - 1, most_places, digits[column], most);
      next_try = i + kValuesAtOnce;
    }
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

// The host's form of centre_rows, for rows of up to kValuesAtOnce columns. It takes some whole rows at a time as one
// run of values, in which each place keeps its column's options and a guess at its decimal places.
DEVICE void centre_runs(Numbers table, int begin, int end, int d, const int* digits, const double* centre,
                        const double* scale, double* rows) {
  const int length = lesser(kValuesAtOnce / d * d, end - begin);
  double values[kValuesAtOnce], scales[kValuesAtOnce], shifts[kValuesAtOnce];
  double powers[kValuesAtOnce], limits[kValuesAtOnce];
  Index misfits[kValuesAtOnce];
  bool has_decimals = false;
  for (int j = 0, k = begin % d; j < length; ++j, k = k + 1 < d ? k + 1 : 0) {
    scales[j] = scale[k], shifts[j] = centre[k] * scale[k];
    powers[j] = 1, limits[j] = kPowersOfTen[digits[k]];
    has_decimals |= digits[k] != 0;
  }
  for (Index first = begin; first < end; first += length) {
    const int count = int(lesser(Index(length), end - first));
    double* centred = rows + first;
    for (int j = 0; j < count; ++j) values[j] = table[first + j];
    if (!has_decimals) {
      EACH_LANE
      for (int j = 0; j < count; ++j) centred[j] = (values[j] * scales[j] - shifts[j]) + 0.0;
      continue;
    }
    Index misfit_count = 0;
    EACH_LANE_SUM(misfit_count)
    for (int j = 0; j < count; ++j) {
      const PlacesGuess guess{powers[j], limits[j]};
      const Pair value = decimal_quotient(guess.mantissa(values[j]) + 0.0, powers[j]);
      const bool is_binary = limits[j] == 1;
      centred[j] = is_binary ? (values[j] * scales[j] - shifts[j]) + 0.0
                             : (value.high * scales[j] - shifts[j]) + value.low * scales[j];
      misfits[j] = !is_binary & !guess.fits(values[j]);
      misfit_count += misfits[j];
    }
    for (int j = 0; misfit_count && j < count; ++j) {
      if (!misfits[j]) continue;
      const int own_digits = digits[(first + j) % d];
      const Pair value = decimal_value(values[j], own_digits);
      centred[j] = (value.high * scales[j] - shifts[j]) + value.low * scales[j];
      const Decimal decimal = as_decimal(values[j], own_digits);
      if (decimal.is_short()) powers[j] = kPowersOfTen[decimal.places];
    }
  }
}

// rows = (decimal_value - centre) * scale, each right to a relative 2^-51. The scales are powers of two.
KERNEL void centre_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles, int cells, int d,
                        const int* digits, const double* centre, const double* scale, double* rows) {
  const Numbers table{doubles, singles};
  const auto [_, begin, end] = block::share(cells);
  if (!kOnGpu && d <= kValuesAtOnce && end - begin > 8 * kValuesAtOnce) {
    centre_runs(table, begin, end, d, digits, centre, scale, rows);
    return;
  }
  int k = (begin + block::rank()) % d;
  const auto centred = [=](Index i, int own_digits, double own_scale, double shift) {
    if (own_digits == 0) return (table[i] * own_scale - shift) + 0.0;  // the sum makes both zeros one
    const Pair value = decimal_value(table[i], own_digits);
    return (value.high * own_scale - shift) + value.low * own_scale;
  };
  if (kOnGpu && d <= block::size()) {  // a thread keeps to one column, whose options stay in registers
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
