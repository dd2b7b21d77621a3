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

// The most places at which a magnitude is under 10^digits, or 0.
DEVICE int finest_places(double most, int digits) {
  const int decade = ((int(bits_of(most) >> 52) - 1023) * 78913) >> 18;  // as in as_decimal: right, or one short
  const int places = clamp(digits - 1 - decade, 0, kMostPlaces);
  return places - ((places > 0) & (most * kPowersOfTen[places] >= kPowersOfTen[digits]));
}

// Whether a value is a decimal of at most `digits` digits that is whole when multiplied by a power of ten. It has no
// branch or look-up that depends on the value, so vectors can make the test.
DEVICE bool is_whole_decimal(double value, double power, int digits) {
  const double whole = rint(value * power), back = whole / power;
  return ((digits == kSingleDigits ? double(float(back)) : back) == value) & (magnitude(whole) < kPowersOfTen[digits]);
}
