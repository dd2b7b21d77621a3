// One value from each thread, combined. Every thread must call; every thread gets the result.
// A reduction is also a barrier, and kernels rely on that.
#pragma once
#include "arithmetic.cuh"

namespace block {

template <class T, class Combine>
DEVICE T reduce(T value, [[maybe_unused]] Combine combine) {
#ifdef __CUDACC__
  SHARED T of_warp[kWarp];
  for (int step = kWarp / 2; step > 0; step /= 2) value = combine(value, __shfl_xor_sync(kWholeWarp, value, step));
  if (rank() % kWarp == 0) of_warp[rank() / kWarp] = value;
  sync();  // every warp's value is written
  value = of_warp[0];
  for (int warp = 1; warp < size() / kWarp; ++warp) value = combine(value, of_warp[warp]);
  sync();  // the scratch is free for the next call
#endif
  return value;
}

template <class T>
DEVICE T sum(T value) {
  return reduce(value, [](T a, T b) { return a + b; });
}

template <class T>
DEVICE T least(T value) {
  return reduce(value, [](T a, T b) { return lesser(a, b); });
}

template <class T>
DEVICE T most(T value) {
  return reduce(value, [](T a, T b) { return greater(a, b); });
}

}  // namespace block
