// A score packs a halfspace's weight above its number, so that one atomic minimum keeps the lightest
// halfspace and, among equals, the first. Halfspace 2j is the upper side of direction j, 2j + 1 the lower.
#pragma once
#include "primitives/arithmetic.cuh"

struct Scorer {
  int bits;  // that a halfspace's number takes
  Index direction;

  DEVICE Weight upper(Weight weight) const { return weight << bits | 2 * direction; }
  DEVICE Weight lower(Weight weight) const { return upper(weight) | 1; }
  DEVICE Weight lighter(Weight above, Weight below) const { return lesser(upper(above), lower(below)); }
};
