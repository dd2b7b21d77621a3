// The members of an ensemble at neighbouring grid points, where a lane is a grid point.
//
// A strip is a run of grid points that is worked on at once. On the host its one thread has 16 lanes, and each_lane is
// a loop that the compiler turns into vectors. On a GPU a strip is a warp, and each thread has one lane. No thread
// touches another's members, so nothing here needs a barrier.
#pragma once
#include "arithmetic.cuh"

inline constexpr int kMostMembersOnGpu = 128, kMostMembersOnHost = 1024;
inline constexpr int kMostMembers = kOnGpu ? kMostMembersOnGpu : kMostMembersOnHost;
inline constexpr int kMemberGroup = 8;  // the members that are sorted in registers; tables hold whole groups
inline constexpr int kStripLanes = kOnGpu ? 1 : 16, kStripPoints = kOnGpu ? 32 : kStripLanes;
// For an array of lanes in a struct. The compiler would split a loop over one that it knows to be misaligned.
inline constexpr int kLaneAlignment = kOnGpu ? 8 : 64;

#if !defined(__CUDACC__) && defined(__GNUC__)
#define FLATTEN __attribute__((flatten))  // a loop is vectorised only if all that it calls is written into it
#else
#define FLATTEN
#endif

#if !defined(__CUDACC__) && defined(__clang__)
// Clang would unroll so short a loop before it tried to vectorise it.
#define EACH_STRIP_LANE _Pragma("clang loop vectorize(assume_safety) unroll(disable)")
#else
#define EACH_STRIP_LANE EACH_LANE
#endif

// Calls act(lane) for each of this thread's lanes. No call may depend on another.
template <class Action>
FLATTEN DEVICE void each_lane(Action act) {
  EACH_STRIP_LANE
  for (int lane = 0; lane < kStripLanes; ++lane) act(lane);
}

// Whether holds(lane) for any of this thread's lanes.
template <class Predicate>
FLATTEN DEVICE bool any_lane(Predicate holds) {
  int count = 0;
  EACH_LANE_SUM(count)
  for (int lane = 0; lane < kStripLanes; ++lane) count += holds(lane);
  return count;
}

// Whether holds(lane) for any lane of the strip. On a GPU the whole warp must call it.
template <class Predicate>
DEVICE bool any_in_strip(Predicate holds) {
#ifdef __CUDACC__
  return __ballot_sync(kWholeWarp, holds(0));
#else
  return any_lane(holds);
#endif
}

// Combines value(lane) over the strip. On a GPU the whole warp must call it, and each thread gets the result.
template <class Value, class Combine>
DEVICE auto reduce_strip(Value value, Combine combine) {
#ifdef __CUDACC__
  auto result = value(0);
  for (int step = kWarp / 2; step > 0; step /= 2) result = combine(result, __shfl_xor_sync(kWholeWarp, result, step));
  return result;
#else
  decltype(value(0)) values[kStripLanes];
  each_lane([&](int lane) { values[lane] = value(lane); });
  UNROLL
  for (int half = kStripLanes / 2; half > 0; half /= 2) {
    EACH_LANE
    for (int lane = 0; lane < half; ++lane) values[lane] = combine(values[lane], values[lane + half]);
  }
  return values[0];
#endif
}

struct Strip {
  int begin;   // its first grid point
  int points;  // of the whole tile

  // A lane past the tile's end repeats the last grid point, and must be left out of the results.
  DEVICE int point(int lane) const { return lesser(first() + lane, points - 1); }
  DEVICE bool has(int lane) const { return first() + lane < points; }
  DEVICE int first() const { return begin + block::rank() % kStripPoints; }
  // Whether this is the one thread that writes what reduce_strip gives.
  DEVICE bool is_leader() const { return block::rank() % kStripPoints == 0; }

  // Calls take(lane, value) with one curve's value at each lane's grid point.
  template <class Stored, class Take>
  FLATTEN DEVICE void read(const Stored* curve, Take take) const {
    if (kOnGpu || begin + kStripPoints > points) {
      ONE_AT_A_TIME
      for (int lane = 0; lane < kStripLanes; ++lane) take(lane, curve[point(lane)]);
      return;
    }
    curve += begin;
#if !defined(__CUDACC__) && defined(__GNUC__)
    // A processor follows only a few curves by itself.
    for (int line = 0; line < kStripPoints; line += 64 / int(sizeof(Stored)))
      __builtin_prefetch(curve + 4 * kStripPoints + line, 0, 2);
#endif
    each_lane([&](int lane) { take(lane, curve[lane]); });
  }
};

// Calls act(strip) for each of this warp's strips of a tile. The blocks share the tile out among them.
template <class Action>
DEVICE void for_each_strip(int points, Action act) {
  const Index step = Index(block::size()) * kStripLanes;
  const Index first = block::index() * step + block::rank() / kStripPoints * kStripPoints;
  for (Index begin = first; begin < points; begin += step * block::count()) act(Strip{int(begin), points});
}

DEVICE int in_whole_groups(int n) { return (n + kMemberGroup - 1) / kMemberGroup * kMemberGroup; }

// members[i][lane] is member i at that lane's grid point.
template <class T>
struct Members {
  T* first;

  DEVICE T* operator[](int member) const { return first + member * kStripPoints; }
};

// Room for the members of a block's strips, which is to be declared SHARED. A GPU's block may have as many warps as
// in_whole_groups(n) goes into kMostMembers. There, 48 KiB hold tables of 12 bytes a member in all.
template <class T>
struct MemberTable {
  alignas(64) T slots[kMostMembers * kStripPoints];

  DEVICE Members<T> of(int n) {
    return {slots + block::rank() / kStripPoints * kStripPoints * in_whole_groups(n) + block::rank() % kStripPoints};
  }
};
