// Recovers the decimal that was typed from the float that it was rounded to, such as 1 / 10 from 0.1. Without this,
// points that are collinear as typed would not be collinear as stored.
//
// Every function here is for one thread and one value.
#pragma once
#include "../primitives/arithmetic.cuh"

inline constexpr int kMostPlaces = 22;  // 1e22 is the last power of ten that a double holds exactly
inline constexpr int kSingleDigits = 6;

TABLE double kPowersOfTen[kMostPlaces + 1] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                              1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

// Stand-ins for a number of places. A column takes the greatest over its values.
inline constexpr int kNeedsHost = 100;   // too large or small to be read here: the host reads the table
inline constexpr int kNotDecimal = 101;  // no short decimal rounds to it, so it means itself

// The number mantissa / 10^places.
struct Decimal {
  double mantissa;
  int places;

  DEVICE bool is_short() const { return places <= kMostPlaces; }
};

// The decimal of at most `digits` significant digits (15, 6 for a float32, or 0 for none) that rounds
// to `value`, with its fewest places.
//
// With `digits` digits before the point, value * 10^places is within a third of the mantissa, so
// rounding finds the only candidate. Dividing two exact doubles is correctly rounded, so the
// division tells whether the candidate is right.
DEVICE Decimal as_decimal(double value, int digits) {
  if (digits == 0) return {value, kNotDecimal};
  if (value == 0) return {0, 0};
  if (!(magnitude(value) < kPowersOfTen[digits])) return {value, kNeedsHost};
  const int exponent = int(bits_of(value) >> 52 & 0x7ff) - 1023;
  const int decade = (exponent * 78913) >> 18;  // floor(exponent * log10(2)): right, or one short
  int places = lesser(digits - 1 - decade, kMostPlaces + 1);
  const bool is_tiny = places > kMostPlaces;
  if (is_tiny || magnitude(value) * kPowersOfTen[places] >= kPowersOfTen[digits]) --places;

  const double mantissa = rint(value * kPowersOfTen[places]), back = mantissa / kPowersOfTen[places];
  if ((digits == kSingleDigits ? double(float(back)) : back) != value)
    return {value, is_tiny ? kNeedsHost : kNotDecimal};

  long long whole = (long long)mantissa;
  if (places >= 8 && whole % 100000000 == 0) whole /= 100000000, places -= 8;
  if (places >= 4 && whole % 10000 == 0) whole /= 10000, places -= 4;
  while (places > 0 && whole % 10 == 0) whole /= 10, --places;
  return {double(whole), places};
}

// mantissa / power as the nearest double and the rest. The remainder is exact, so further zeros in both change neither.
DEVICE Pair decimal_quotient(double mantissa, double power) {
  const double nearest = mantissa / power;
  const Pair back = exact_product(nearest, power);
  return {nearest, ((mantissa - back.high) - back.low) / power};
}

// What a value means, as the nearest double and the rest.
DEVICE Pair decimal_value(double value, int digits) {
  const Decimal decimal = as_decimal(value, digits);
  return decimal.is_short() ? decimal_quotient(decimal.mantissa, kPowersOfTen[decimal.places]) : Pair{value, 0};
}

// A guess at the places of some values, which is far quicker to try than `as_decimal` is, and has no branch. It fits
// every decimal with that many places or fewer whose mantissa stays within the digits. Only one decimal of that many
// digits rounds to a value, so a guess that fits has found it.
struct PlacesGuess {
  double power, mantissa_limit;  // 10^places and 10^digits

  DEVICE double mantissa(double value) const { return rint(value * power) + 0.0; }  // never -0

  DEVICE Pair meaning(double value) const { return decimal_quotient(mantissa(value), power); }

  DEVICE bool fits(double value) const {
    const double whole = mantissa(value), back = whole / power;
    const double stored = mantissa_limit == kPowersOfTen[kSingleDigits] ? double(float(back)) : back;
    return (stored == value) & (magnitude(whole) < mantissa_limit);
  }
};
