// From the caller's numbers to the float64 rows that the depth kernels read. Every table is row-major.
#include "decimals.cuh"
#include "plane_point.cuh"
#include "primitives/atomic.cuh"
#include "primitives/reduce.cuh"

// One block looks at a run of one column. Per column it lowers `first_bad` to the first row that is
// not finite, and raises `places` and the bits of the `largest` magnitude. A long value
// counts as `long_places`: kLong in the data, where it settles the column, and 0 among the queries.
KERNEL void survey_columns(const double* table, int n, int d, const int* digits, int long_places, Index first_row,
                           Weight* first_bad, Weight* places, Weight* largest) {
  const auto [column, begin, end] = block::share(n, d);
  int bad = n, most_places = digits[column] ? int(concurrent::peek(&places[column])) : kLong;
  double most = 0;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double value = table[Index(i) * d + column];
    if (!(magnitude(value) <= kLargest)) {
      bad = lesser(bad, i);
      continue;
    }
    most = greater(most, magnitude(value));
    if (most_places == kLong) continue;
    const int own = as_decimal(value, digits[column]).places;
    most_places = greater(most_places, own == kLong ? long_places : own);
  }
  bad = block::least(bad);
  most_places = block::most(most_places);
  most = block::most(most);
  if (block::rank() == 0) {
    if (bad < n) concurrent::lower(&first_bad[column], first_row + bad);
    concurrent::raise(&places[column], most_places);
    concurrent::raise(&largest[column], Weight(bits_of(most)));
  }
}

// rows = (meaning - centre) * scale, each right to a relative 2^-51. The scales are powers of two.
KERNEL void centre_rows(const double* table, int cells, int d, const int* digits, const double* centre,
                        const double* scale, double* rows) {
  const auto [_, begin, end] = block::share(cells);
  int k = (begin + block::rank()) % d;
  const int step = block::size() % d;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const Pair value = meaning(table[i], digits[k]);
    rows[i] = (value.high * scale[k] - centre[k] * scale[k]) + value.low * scale[k];
    k += k + step < d ? step : step - d;
  }
}

// points = meaning * 10^places * scale, with no error unless it underflows. The scales are powers of two.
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
