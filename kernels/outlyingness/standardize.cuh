// The outlyingness of one query on one direction: its projection's distance from the location, in units of the scale.
// These functions are for one thread.
#pragma once
#include "../projection/projection.cuh"

inline constexpr int kLocationScaleWidth = 4;  // doubles a list: location, lower scale, upper scale, medcouple

// A direction's `location_tolerance` is how far rounding can have moved its location. Taking it off the deviation and
// adding it to the scale keeps the ratio a lower bound. A scale within that tolerance is zero, and a query that is
// clearly off the location is then infinitely outlying.
DEVICE double standardized_distance(Projection query, double location, double scale, double location_tolerance) {
  const double distance = greater(0.0, magnitude(query.value - location) - query.tolerance - location_tolerance);
  if (scale <= location_tolerance) return distance > 0x1p20 * location_tolerance ? infinity() : 0;
  return distance / (scale + 2 * location_tolerance);
}

// The same, by the scale on the query's side.
DEVICE double standardized_distance(Projection query, const double* location_scale, double location_tolerance) {
  const double lower = location_scale[1], upper = location_scale[2];
  return standardized_distance(query, location_scale[0], query.value < location_scale[0] ? lower : upper,
                               location_tolerance);
}
