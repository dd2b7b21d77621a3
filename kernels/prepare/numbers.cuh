// How a kernel reads the caller's table, which stays in its own type.
#pragma once
#include "../primitives/plane_point.cuh"
#include "decimals.cuh"

// A caller's numbers: doubles, or else the bits of floats.
struct Numbers {
  const double* doubles;
  const unsigned* singles;

  DEVICE double operator[](Index i) const { return doubles ? doubles[i] : double_of_single(singles[i]); }
};

// A value in working coordinates. `shift` is the centre times the scale.
DEVICE double centred_binary(double value, double scale, double shift) {
  return (value * scale - shift) + 0.0;  // the sum makes both zeros one
}
DEVICE double centred_decimal(Pair value, double scale, double shift) {
  return (value.high * scale - shift) + value.low * scale;
}

// point = decimal_value * 10^places * scale for one row of d columns, with no error unless it underflows. The scales
// are powers of two. The point has a pair for each column, and then a state.
DEVICE void hold_exactly(Numbers table, Index row, int d, const int* digits, const Index* places, const double* scale,
                         double* point) {
  bool lost = false;
  for (int k = 0; k < d; ++k) {
    const Decimal value = as_decimal(table[row * d + k], digits[k]);
    const int shift = int(places[k]) - (value.is_short() ? value.places : 0);
    const double scaled = value.mantissa * scale[k];
    const Pair product = exact_product(scaled, kPowersOfTen[shift]);
    point[2 * k] = product.high;
    point[2 * k + 1] = product.low;
    lost |= value.mantissa != 0 && magnitude(scaled) < kSmallestCoordinate;
  }
  point[2 * d] = lost ? kLost : kExact;
}
