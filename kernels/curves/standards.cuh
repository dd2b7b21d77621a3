// The centre and the scales by which the outlier rules standardise the values at one grid point. These functions are
// for one thread, and at(i) is the i-th least of `count` values. gpudepth/functional/local.py explains the rule.
#pragma once
#include "../primitives/order_statistics.cuh"
#include "../primitives/sort.cuh"
#include "whole_decimals.cuh"

inline constexpr double kFarInTypicalScales = 10;
inline constexpr double kFarInATail = 5.9304;  // in MADs; a round number would leave typed values to rounding
inline constexpr double kOffsetRounding = 8.8817841970012523e-16;  // 2^-50 of a value

// A scale of 0 leaves the grid point with no say. `places` is kNotDecimal unless the values are in a decimal unit.
struct Standard {
  double centre, lower, upper;
  int places;

  DEVICE bool is_flat() const { return lower <= 0 || upper <= 0; }
};

struct FallbackRule {
  double typical, least;    // the scale to borrow, and the least one for a long tail
  double mads_in_a_scale;   // of this kind of outlyingness
  double fewest_in_a_tail;  // curves
  int fewest_for_a_scale;   // values off the median
};

// Whether so many values lie far out that the grid point may have a long tail.
template <class At>
DEVICE bool may_have_long_tail(int count, At at, Standard standard, FallbackRule rule) {
  const double limit = kFarInATail / rule.mads_in_a_scale;
  const auto is_low = [&](int i) { return standard.centre - at(i) > limit * standard.lower; };
  const auto is_high = [&](int i) { return at(count - 1 - i) - standard.centre > limit * standard.upper; };
  const int on_one_side = lesser(count, (int(ceil(rule.fewest_in_a_tail)) + 1) / 2);
  if (!is_low(on_one_side - 1) && !is_high(on_one_side - 1)) return false;
  return leading_count(count, is_low) + leading_count(count, is_high) >= rule.fewest_in_a_tail;
}

// The standard of a grid point that is flat or may have a long tail: its own, or one with a scale that will do. The
// sorted values are as they were stored, and `step` apart.
RARE Standard with_fallback(int count, const double* sorted, int step, Standard own, FallbackRule rule) {
  const auto at = [=](int i) { return sorted[i * step]; };
  const double median = sorted_median(count, at);
  const auto offset = [&](int i) {
    return magnitude(at(i) - median) < kOffsetRounding * magnitude(at(i)) ? 0 : at(i) - median;
  };
  const auto beyond = [&](auto is_far) {
    return leading_count(count, [&](int i) { return is_far(-offset(i)); }) +
           leading_count(count, [&](int i) { return is_far(offset(count - 1 - i)); });
  };
  const int differing = beyond([](double distance) { return distance > 0; });
  const bool is_tied = 2 * differing < count, are_too_few = differing < rule.fewest_for_a_scale;
  const bool borrows = is_tied && are_too_few && rule.typical > 0;
  double scale = borrows ? rule.typical : is_tied ? 0 : sorted_mad(count, 0.0, offset);
  if (scale == 0 && differing > 0) {  // the middle one of the distances that are not 0
    const int nearest = count - differing + (differing + 1) / 2;
    const int first = leading_count(count - nearest, [&](int i) { return -offset(i) > offset(i + nearest); });
    const double share = double(differing) / count;
    scale = greater(-offset(first), offset(first + nearest - 1)) * (are_too_few ? share : sqrt(2 * share));
  }
  scale = lesser(scale, kLargest);
  const bool is_narrow = scale < rule.least && beyond([=](double distance) {
                                                 return distance / kFarInATail > scale;
                                               }) >= rule.fewest_in_a_tail;
  if (is_narrow) scale = rule.least;
  const bool is_far = greater(-offset(0), offset(count - 1)) > kFarInTypicalScales * rule.typical;
  const bool is_usable = scale > 0 && (!borrows || is_far);
  if (!is_usable || !(own.is_flat() || is_narrow || (is_tied && differing > 0))) return own;
  return {median, scale * rule.mads_in_a_scale, scale * rule.mads_in_a_scale, kNotDecimal};
}

// As HalfScale in segments/scales.cu, for the `half` values from `first`.
template <class At>
DEVICE double sorted_half_scale(int first, int half, double median, At at) {
  const double start = 1.4826 * magnitude(sorted_median(half, [&](int i) { return at(first + i); }) - median);
  double sum = 0;
  for (int i = first; i < first + half; ++i) {
    const double u = (at(i) - median) / (2.1 * start);  // the reciprocal of a subnormal scale would overflow
    sum += lesser(1.0, u * u);
  }
  return start * 1.54 * sqrt(2 * sum / half);
}

// As in_decimal_unit, but quick for a decimal with at most that many places.
DEVICE double quickly_in_decimal_unit(double value, int digits, int places) {
  const PlacesGuess guess{kPowersOfTen[places], kPowersOfTen[digits]};
  return guess.fits(value) ? guess.mantissa(value) : in_decimal_unit(value, digits, places);
}
