// How a kernel reads the caller's table, which stays in its own type.
#pragma once
#include "decimals.cuh"

// A caller's numbers: doubles, or else the bits of floats.
struct Numbers {
  const double* doubles;
  const unsigned* singles;

  DEVICE double operator[](Index i) const { return doubles ? doubles[i] : double_of_single(singles[i]); }
};
