// A comparison sort, in place, by the whole block.
//
// Both forms stay within the list even if `before` contradicts itself, as a predicate that has given
// up may do. The list must be visible to the block on entry, and is so again on return.
#pragma once
#include "block.cuh"

#ifndef __CUDACC__
#include <algorithm>
#endif

// By one thread.
template <class Item, class Before>
DEVICE void insertion_sort(Item* items, int length, Before before) {
  for (int i = 1; i < length; ++i) {
    const Item item = items[i];
    int place = i;
    for (; place > 0 && before(item, items[place - 1]); --place) items[place] = items[place - 1];
    items[place] = item;
  }
}

namespace block {

template <class Item, class Before>
DEVICE void sort(Item* items, int length, Before before) {
#ifdef __CUDACC__
  // A bitonic network whose comparators all point one way, so missing items act as the largest.
  for (Index run = 2; run / 2 < length; run *= 2) {
    for (Index gap = run / 2; gap > 0; gap /= 2) {
      const int flip = int(gap == run / 2 ? run - 1 : gap);
      for (int i = rank(); i < length; i += size()) {
        const int partner = i ^ flip;
        if (partner <= i || partner >= length) continue;
        const Item first = items[i], second = items[partner];
        if (before(second, first)) items[i] = second, items[partner] = first;
      }
      sync();  // this layer's swaps land before the next reads
    }
  }
#else
  if (length <= 12) return insertion_sort(items, length, before);
  std::make_heap(items, items + length, before);
  std::sort_heap(items, items + length, before);
#endif
}

// For numbers, none of them NaN, whose order is sure.
DEVICE void sort_values(double* values, int length) {
#ifdef __CUDACC__
  sort(values, length, [](double a, double b) { return a < b; });
#else
  std::sort(values, values + length);
#endif
}

}  // namespace block

// The length of the leading part of [0, length) on which `holds` is true.
template <class Predicate>
DEVICE int leading_count(int length, Predicate holds) {
  int low = 0, high = length;
  while (low < high) {
    const int middle = low + (high - low) / 2;
    if (holds(middle)) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}
