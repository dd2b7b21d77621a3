// Turns the typed decimals at one grid point into whole numbers in a common unit, whose differences are exact. These
// functions are for one thread.
#pragma once
#include "../prepare/decimals.cuh"

// What some values have in common: their most places, or kNotDecimal, and their greatest magnitude.
struct DecimalUnit {
  int places = 0;
  double most = 0;

  DEVICE void include(double value, int digits) {
    const Decimal decimal = as_decimal(value, digits);
    if (decimal.places != kNeedsHost) places = greater(places, decimal.places), most = greater(most, magnitude(value));
  }

  // The places of the unit. Decimals that would be too large as whole numbers become the nearest doubles.
  DEVICE int common_places() const {
    return places == kNotDecimal || most * kPowersOfTen[places] < 0x1p52 ? places : 0;
  }
};

// What a value means, times 10^places.
DEVICE double in_decimal_unit(double value, int digits, int places) {
  const Decimal decimal = as_decimal(value, digits);
  if (!decimal.is_short()) return value == value ? clamp(value * kPowersOfTen[places], -kLargest, kLargest) : value;
  const int shift = places - decimal.places;
  return shift >= 0 ? decimal.mantissa * kPowersOfTen[shift] : decimal.mantissa / kPowersOfTen[-shift];
}
