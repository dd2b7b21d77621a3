// A reduction, for each member, over the lanes of many strips; see members.cuh.
//
// Combining the lanes of a vector is slow, so the host keeps a vector for each member, and combines it only when the
// result is taken. A GPU has no room for that. It combines its warp at once, and the result must be taken before
// anything else is added.
#pragma once
#include "members.cuh"

struct Plus {
  template <class T>
  DEVICE T operator()(T a, T b) const {
    return a + b;
  }
};

// It passes over NaN.
struct Lesser {
  template <class T>
  DEVICE T operator()(T a, T b) const {
    return lesser(a, b);
  }
};

template <class T, class Combine>
class RunningLanes {
 public:
  DEVICE RunningLanes(int members, T own_neutral) : neutral(own_neutral) {
    for (int i = 0; i < (kOnGpu ? 1 : members); ++i) {
      for (int k = 0; k < kWidth; ++k) cells[i][k] = neutral;
    }
  }

  // Takes in value(lane) for each lane. On a GPU the whole warp must call it.
  template <class Value>
  FLATTEN DEVICE void add(int member, Value value) {
    if constexpr (kOnGpu) {
      cells[0][0] = reduce_strip([&](int lane) { return Combine()(neutral, value(lane)); }, Combine());
    } else {
      T values[kStripLanes], *own = cells[member];
      each_lane([&](int lane) { values[lane] = value(lane); });
      EACH_LANE
      for (int k = 0; k < kWidth; ++k) {
        T result = own[k];
        UNROLL
        for (int first = 0; first < kStripLanes; first += kWidth) result = Combine()(result, values[first + k]);
        own[k] = result;
      }
    }
  }

  // Gives the member's result, and starts it afresh.
  DEVICE T take(int member) {
    T result = neutral, *own = cells[kOnGpu ? 0 : member];
    for (int k = 0; k < kWidth; ++k) result = Combine()(result, own[k]), own[k] = neutral;
    return result;
  }

 private:
  static constexpr int kWidth = kOnGpu ? 1 : 32 / sizeof(T);
  // The spare rows keep two tables from lying a whole number of pages apart, which would stall their loads.
  alignas(kWidth * sizeof(T)) T cells[kOnGpu ? 1 : kMostMembers + 16][kWidth];
  T neutral;
};
