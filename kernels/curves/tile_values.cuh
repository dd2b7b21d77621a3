// How a kernel reads a tile of the caller's curves, and reduces a run of it.
#pragma once
#include "../prepare/numbers.cuh"

// As EACH_LANE_SUM, for a loop that also keeps a least and a greatest value.
#if defined(__CUDACC__) || defined(_MSC_VER)
#define EACH_LANE_RANGE(least, most, ...)
#else
#define EACH_LANE_RANGE(least, most, ...) \
  PRAGMA(omp simd reduction(min : least) reduction(max : most) reduction(+ : __VA_ARGS__))
#endif

// The value within [-bound, bound], or NaN. The host does this in two steps only if the bound is no constant.
DEVICE double bounded(double value, double bound) { return lesser(greater(value, -bound), bound); }

// The value, or 0 if `tested` is NaN. The host does this with a mask, where a choice would lengthen a sum's chain.
DEVICE double unless_nan(double tested, double value) { return from_bits(bits_of(value) & (Word(is_nan(tested)) - 1)); }

// Calls act(values), with the table in a type that the host's vectors can read.
template <class Action>
DEVICE void with_values(const double* doubles, const unsigned* singles, Action act) {
  if constexpr (kOnGpu) {
    act(Numbers{doubles, singles});
  } else {
    doubles ? act(doubles) : act(reinterpret_cast<const float*>(singles));
  }
}
