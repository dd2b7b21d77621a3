// A projection's distance from its location, in units of its scale.
#pragma once
#include "projection.cuh"

inline constexpr int kStandardWidth = 4;  // doubles a list: location, lower scale, upper scale, medcouple

// A direction's `noise` is how far rounding can have moved its location. Taking it off the deviation and
// adding it to the scale keeps the ratio a lower bound. A scale within the noise is zero, and a query that
// is clearly off the location is then infinitely outlying.
DEVICE double standardised_distance(Projection query, double location, double scale, double noise) {
  const double distance = greater(0.0, magnitude(query.value - location) - query.tolerance - noise);
  if (scale <= noise) return distance > 0x1p20 * noise ? infinity() : 0;
  return distance / (scale + 2 * noise);
}

// The same, by the scale on the query's side.
DEVICE double standardised_distance(Projection query, const double* standard, double noise) {
  const double lower = standard[1], upper = standard[2];
  return standardised_distance(query, standard[0], query.value < standard[0] ? lower : upper, noise);
}
