// A point of the plane, held to 106 bits so that decimals scaled to whole numbers are exact.
#pragma once
#include "arithmetic.cuh"

inline constexpr int kPointWidth = 5;  // doubles a point
inline constexpr double kSmallestCoordinate = 0x1p-900;

// How well a point's pairs hold its coordinates.
inline constexpr double kExact = 0;
inline constexpr double kRounded = 1;  // good for filters, not for exact arithmetic
inline constexpr double kLost = 2;     // underflowed: good for nothing
inline constexpr double kMissing = 3;  // taken to equal every query, and so counted in every halfplane

struct PlanePoint {
  Pair x, y;
  double state;
};

DEVICE PlanePoint point_at(const double* points, Index i) {
  const double* p = points + i * kPointWidth;
  return {{p[0], p[1]}, {p[2], p[3]}, p[4]};
}
