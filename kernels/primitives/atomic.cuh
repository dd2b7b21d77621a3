// Updates to memory that other threads update too. Each returns the value that was there before.
//
// The host runs the blocks of a launch one after another, and gets its parallelism from launches
// that run side by side. So `atomic::` is free there, and only `concurrent::` pays for a lock.
#pragma once
#include "block.cuh"

#ifdef __CUDACC__

namespace atomic {
DEVICE int add(int* to, int value) { return atomicAdd(to, value); }
DEVICE Weight add(Weight* to, Weight value) { return Weight(atomicAdd((Word*)to, Word(value))); }
DEVICE Word minimum(Word* to, Word value) { return atomicMin(to, value); }
DEVICE Weight minimum(Weight* to, Weight value) { return atomicMin(to, value); }
DEVICE Word maximum(Word* to, Word value) { return atomicMax(to, value); }
DEVICE int replace(int* to, int expected, int value) { return atomicCAS(to, expected, value); }
}  // namespace atomic

namespace concurrent {
DEVICE Weight peek(const Weight* at) { return __ldcg(at); }
DEVICE void minimum(Weight* to, Weight value) { atomicMin(to, value); }
DEVICE void maximum(Weight* to, Weight value) { atomicMax(to, value); }
}  // namespace concurrent

#else

#include <atomic>

namespace atomic {
template <class T>
DEVICE T exchange(T* to, T value) {
  const T old = *to;
  *to = value;
  return old;
}
DEVICE int add(int* to, int value) { return exchange(to, *to + value); }
DEVICE Weight add(Weight* to, Weight value) { return exchange(to, *to + value); }
DEVICE Word minimum(Word* to, Word value) { return exchange(to, value < *to ? value : *to); }
DEVICE Weight minimum(Weight* to, Weight value) { return exchange(to, value < *to ? value : *to); }
DEVICE Word maximum(Word* to, Word value) { return exchange(to, value > *to ? value : *to); }
DEVICE int replace(int* to, int expected, int value) { return exchange(to, *to == expected ? value : *to); }
}  // namespace atomic

namespace concurrent {
using Cell = std::atomic<Weight>;
static_assert(sizeof(Cell) == sizeof(Weight) && Cell::is_always_lock_free);

DEVICE Weight peek(const Weight* at) { return reinterpret_cast<const Cell*>(at)->load(std::memory_order_relaxed); }

DEVICE void minimum(Weight* to, Weight value) {
  Weight old = peek(to);
  while (value < old && !reinterpret_cast<Cell*>(to)->compare_exchange_weak(old, value)) {
  }
}

DEVICE void maximum(Weight* to, Weight value) {
  Weight old = peek(to);
  while (value > old && !reinterpret_cast<Cell*>(to)->compare_exchange_weak(old, value)) {
  }
}
}  // namespace concurrent

#endif
