// A key is a projection in 16 bits: coarse, but in the right order. Counting keys bounds every rank.
//
// A direction's map from projections to keys is continuous and never falls. It only sets how much work
// is left for float64, never a result, because of one contract:
//
//   Everything within a row's tolerance of its projection maps into (key - 1/2, key + 3/2).
//
// So rows whose keys differ by more than kKeyReach are in the order of their keys.
#pragma once
#include "../primitives/arithmetic.cuh"

using Key = unsigned short;
inline constexpr int kKeys = 65536;
inline constexpr int kKeyMargin = 8;  // keys left free at each end, so that neighbours exist
inline constexpr int kKeyReach = 1;

// The even map squashes x = (projection - centre) * gain into (-1, 1), and stretches that over the keys.
// Tails of any weight get their share, and float32 is enough.
template <class Real>
DEVICE Real squash(Real x) {
  return x / (1 + magnitude(x));
}

inline constexpr int kEvenSlope = kKeys / 2 - kKeyMargin;

template <class Real>
DEVICE Real even_place(Real x) {
  return multiply_add(squash(x), Real(kEvenSlope), Real(kKeys / 2));
}

// The straight map leaves out the squash, so it must be kept within the margins. It is for light tails, which it gives
// more keys.
template <class Real>
DEVICE Real straight_place(Real x) {
  return multiply_add(x, Real(kEvenSlope), Real(kKeys / 2));
}

template <class Real>
DEVICE Real within_margins(Real place) {
  return clamp(place, Real(kKeyMargin), Real(kKeys - kKeyMargin));
}

// The fitted map is for clusters. It cuts the squashed line into cells. In each, a ramp covers the part
// where sampled rows fell, and rises by as many keys as the cell's share of the sample.
inline constexpr int kCells = 1024;
inline constexpr int kRampWidth = 4;  // doubles a cell: where the ramp starts, its slope, its first and last key

DEVICE double cell_position(double x) { return multiply_add(squash(x), kCells / 2 - 0.5, kCells / 2.0); }

DEVICE double ramp_place(const double* ramp, double position) {
  return clamp(multiply_add(position - ramp[0], ramp[1], ramp[2]), ramp[2], ramp[3]);
}

inline constexpr int kMapWidth = 2;  // doubles a direction: centre and gain

struct KeyMap {
  double centre, gain;
  const double* ramps;  // null unless the map is fitted
  bool is_straight = false;

  DEVICE double standardize(double projection) const { return clamp((projection - centre) * gain, -0x1p80, 0x1p80); }

  DEVICE double place(double projection) const {
    const double x = standardize(projection);
    if (is_straight) return within_margins(straight_place(x));
    return ramps ? ramp_place(ramps + int(cell_position(x)) * kRampWidth, cell_position(x)) : even_place(x);
  }

  DEVICE int key(double projection) const { return int(place(projection)); }
};

DEVICE KeyMap key_map_at(const double* maps, const double* ramps, Index direction) {
  return {maps[direction * kMapWidth], maps[direction * kMapWidth + 1],
          ramps ? ramps + direction * kCells * kRampWidth : nullptr};
}
