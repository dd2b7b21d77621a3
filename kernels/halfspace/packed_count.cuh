// A packed count is a halfspace's weight in the high bits of a word, and the halfspace's number in the low bits. One
// atomic minimum then keeps the lightest halfspace and, among equally light ones, the first. Halfspace 2j is the upper
// side of direction j, and 2j + 1 is its lower side.
#pragma once
#include "../primitives/arithmetic.cuh"

struct CountPacker {
  int bits;  // that a halfspace's number takes
  Index direction;

  DEVICE Weight upper(Weight weight) const { return weight << bits | 2 * direction; }
  DEVICE Weight lower(Weight weight) const { return upper(weight) | 1; }
  DEVICE Weight lighter(Weight above, Weight below) const { return lesser(upper(above), lower(below)); }
};
