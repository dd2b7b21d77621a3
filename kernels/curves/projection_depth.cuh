// The projection depth of one value on a line, for one thread.
#pragma once
#include "../primitives/arithmetic.cuh"

// 1 / (1 + |offset| / MAD), with one division. At the median it is 1, also where the MAD is 0.
DEVICE double projection_depth(double offset, double mad) {
  const double shrink = mad > 1 ? 0.5 : 1;  // so that the sum cannot overflow
  return offset == 0 ? 1 : shrink * mad / (shrink * mad + shrink * magnitude(offset));
}
