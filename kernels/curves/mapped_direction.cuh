// One direction of one sample in a stack, for one thread.
#pragma once
#include "../primitives/arithmetic.cuh"

// It is a shared vector times the sample's (d, d) map, scaled by a power of two so that no component is above 1.
template <class Width>
DEVICE void map_direction(const double* vector, const double* map, Width d, double* direction) {
  double most = 0;
  for (int c = 0; c < d; ++c) {
    double sum = 0;
    EACH_COLUMN
    for (int i = 0; i < d; ++i) sum += vector[i] * map[i * d + c];
    direction[c] = sum, most = greater(most, magnitude(sum));
  }
  const double shrink = from_bits((2045 - (bits_of(most) >> 52)) << 52);
  for (int c = 0; c < d; ++c) direction[c] *= shrink;
}
