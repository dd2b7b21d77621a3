// Running sums over a list, by the whole block.
#pragma once
#include "block.cuh"

namespace block {

// Calls emit(i, value(0) + ... + value(i - 1)) for each i below `length`, and gives every thread the
// total. Item i belongs to thread i % size(), which calls value(i) before emit(i, ...).
template <class Value, class Emit>
DEVICE Weight scan(int length, Value value, Emit emit) {
  Weight total = 0;
#ifdef __CUDACC__
  SHARED Weight of_warp[kWarp];
  const int lane = rank() % kWarp;
  for (int first = 0; first < length; first += size()) {
    const int i = first + rank();
    const Weight own = i < length ? value(i) : 0;
    Weight through = own;
    for (int step = 1; step < kWarp; step *= 2) {
      const Weight earlier = __shfl_up_sync(kWholeWarp, through, step);
      if (lane >= step) through += earlier;
    }
    if (lane == kWarp - 1) of_warp[rank() / kWarp] = through;
    sync();  // every warp's total is written
    Weight before = total + through - own;
    for (int warp = 0; warp < size() / kWarp; ++warp) {
      if (warp < rank() / kWarp) before += of_warp[warp];
      total += of_warp[warp];
    }
    sync();  // the scratch is free for the next round
    if (i < length) emit(i, before);
  }
#else
  for (int i = 0; i < length; ++i) {
    const Weight own = value(i);
    emit(i, total);
    total += own;
  }
#endif
  return total;
}

}  // namespace block
