// Sorts the members in each lane; see members.cuh.
//
// Groups of eight members are sorted in registers. A sorting network still sorts if its wires carry sorted groups, and
// each comparator merges two of them and splits the result (Knuth, 5.3.4, exercise 38). So one short piece of unrolled
// code serves any number of members. Every network here is Batcher's odd-even merge.
#pragma once
#include "members.cuh"

template <class T>
DEVICE void put_in_order(T& low, T& high) {
  const T least = lesser(low, high);
  high = greater(low, high), low = least;
}

#if !defined(__CUDACC__) && defined(__AVX512F__)
// Intel has one unit for the least of wide integers, and two for their logic.
DEVICE void put_in_order(int& low, int& high) {
  const int least = lesser(low, high);
  high ^= low ^ least, low = least;
}
#endif

// Merges the two sorted halves of the kCount wires that are kStep apart.
template <int kCount, int kStep, class T>
DEVICE void merge_wires(T* wires) {
  if constexpr (kCount == 2) {
    put_in_order(wires[0], wires[kStep]);
  } else {
    merge_wires<kCount / 2, 2 * kStep>(wires);
    merge_wires<kCount / 2, 2 * kStep>(wires + kStep);
    UNROLL
    for (int i = 1; i < kCount - 1; i += 2) put_in_order(wires[i * kStep], wires[(i + 1) * kStep]);
  }
}

template <int kCount, class T>
DEVICE void sort_wires(T* wires) {
  if constexpr (kCount > 1) {
    sort_wires<kCount / 2>(wires);
    sort_wires<kCount / 2>(wires + kCount / 2);
    merge_wires<kCount, 1>(wires);
  }
}

template <class T>
DEVICE void sort_group(Members<T> group) {
  each_lane([=](int lane) {
    T wires[kMemberGroup];
    UNROLL
    for (int i = 0; i < kMemberGroup; ++i) wires[i] = group[i][lane];
    sort_wires<kMemberGroup>(wires);
    UNROLL
    for (int i = 0; i < kMemberGroup; ++i) group[i][lane] = wires[i];
  });
}

// Leaves the lower half of two sorted groups in the first, and the upper half in the second.
template <class T>
DEVICE void merge_groups(Members<T> low, Members<T> high) {
  each_lane([=](int lane) {
    T wires[2 * kMemberGroup];
    UNROLL
    for (int i = 0; i < kMemberGroup; ++i) wires[i] = low[i][lane], wires[kMemberGroup + i] = high[i][lane];
    merge_wires<2 * kMemberGroup, 1>(wires);
    UNROLL
    for (int i = 0; i < kMemberGroup; ++i) low[i][lane] = wires[i], high[i][lane] = wires[kMemberGroup + i];
  });
}

// No member may be NaN, or above `last`, which fills up the last group. A GPU takes subnormal floats for 0, so their
// order is exact only as integers or doubles.
template <class T>
HOT void sort_members(Members<T> members, int n, T last) {
  const int groups = in_whole_groups(n) / kMemberGroup;
  const auto group = [=](int number) { return Members<T>{members[number * kMemberGroup]}; };
  for (int i = n; i < groups * kMemberGroup; ++i) each_lane([=](int lane) { members[i][lane] = last; });
  ONE_AT_A_TIME
  for (int number = 0; number < groups; ++number) sort_group(group(number));
  for (int run = 1; run < groups; run *= 2) {
    for (int gap = run; gap > 0; gap /= 2) {
      for (int first = gap == run ? 0 : gap; first + gap < groups; first += 2 * gap) {
        if ((first ^ (first + gap)) >= 2 * run) continue;  // they belong to different merges
        ONE_AT_A_TIME
        for (int low = first; low < lesser(first + gap, groups - gap); ++low)
          merge_groups(group(low), group(low + gap));
      }
    }
  }
}
