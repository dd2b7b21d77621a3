// The vocabulary of a kernel: who am I in my block, and which block is this.
//
// On a GPU a block is a whole number of warps. On the host it is one thread, so a block-stride loop
// is a plain loop, shared memory is the stack, and a barrier is nothing.
#pragma once

// Marks a pointer parameter that the launcher lets be null.
#define NULLABLE

using Index = long long;   // any offset into global memory
using Weight = long long;  // a count of rows, or a sum of their whole-number weights
using Word = unsigned long long;

inline constexpr int kBlockThreads = 256;  // the most that a block may have

#ifdef __CUDACC__

#define KERNEL extern "C" __global__ __launch_bounds__(kBlockThreads, 1)
#define DEVICE __device__ __forceinline__
#define RARE __device__ __noinline__
#define HOT DEVICE
#define SHARED __shared__
#define TABLE __device__ const
#define UNROLL _Pragma("unroll")
#define EACH_COLUMN _Pragma("unroll 4")    // NVRTC would go far further, and halve the occupancy
#define ONE_AT_A_TIME _Pragma("unroll 1")  // a loop of few turns
#define EACH_LANE
#define EACH_LANE_SUM(...)

inline constexpr bool kOnGpu = true;
inline constexpr int kWarp = 32;
inline constexpr unsigned kWholeWarp = 0xffffffffu;

namespace block {
DEVICE int rank() { return threadIdx.x; }
DEVICE int size() { return blockDim.x; }
DEVICE Index index() { return blockIdx.x; }
DEVICE Index count() { return gridDim.x; }
DEVICE void sync() { __syncthreads(); }
}  // namespace block

#else

#include <math.h>
#include <string.h>

#define KERNEL static
#define SHARED
#define TABLE static const
#ifdef _MSC_VER
#define DEVICE __forceinline
#define RARE inline __declspec(noinline)
#define UNROLL
#define EACH_LANE
#define EACH_LANE_SUM(...)
#else
#define DEVICE inline __attribute__((always_inline))
#define RARE inline __attribute__((noinline))
#define UNROLL _Pragma("GCC unroll 8")
#define EACH_LANE _Pragma("omp simd")  // a loop whose turns are the lanes of a vector
#define PRAGMA(...) _Pragma(#__VA_ARGS__)
#define EACH_LANE_SUM(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#endif

#define EACH_COLUMN
#define ONE_AT_A_TIME
#define HOT RARE  // a loop that the host vectorises only when it stands alone

inline constexpr bool kOnGpu = false;

namespace block {
struct Place {
  Index index, count;
};
inline thread_local Place place;

constexpr int rank() { return 0; }
constexpr int size() { return 1; }
DEVICE Index index() { return place.index; }
DEVICE Index count() { return place.count; }
DEVICE void sync() {}
}  // namespace block

#endif

namespace block {

// A block's part of some equal runs of `length` items, which are called segments. The grid must be a multiple of
// `segments`.
struct Share {
  Index segment;
  int begin, end;
};

DEVICE Share share(int length, Index segments = 1) {
  if (count() == segments) return {index(), 0, length};  // a short segment would spend its time on the divisions
  const Index parts = count() / segments, part = index() % parts;
  const Index step = ((length + parts - 1) / parts + 31) / 32 * 32;  // warps read aligned runs
  const Index begin = part * step, end = begin + step;
  return {index() / parts, int(begin < length ? begin : length), int(end < length ? end : length)};
}

// A block-stride loop over [begin, end), for a body so short that a GPU would spend its time on the loop itself.
template <class Action>
DEVICE void for_each(int begin, int end, Action act) {
  Index i = begin + rank();
  const Index step = size();
  for (; kOnGpu && i + 3 * step < end; i += 4 * step) act(i), act(i + step), act(i + 2 * step), act(i + 3 * step);
  for (; i < end; i += step) act(i);
}

}  // namespace block
