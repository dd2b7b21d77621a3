// Order statistics of a weighted list, in linear time, by the whole block.
#pragma once
#include "atomic.cuh"
#include "reduce.cuh"
#include "scan.cuh"

// A list in which item i stands for weights[i] equal values, or for one if `weights` is null.
struct WeightedList {
  double* values;
  Weight* weights;
  int length;

  DEVICE Weight weight(int i) const { return weights ? weights[i] : 1; }
};

namespace block {

#ifdef __CUDACC__

// The value at 0-based `place` in sorted order, for every thread. It may permute the list. Each thread
// reads only the items that a block-stride loop gives it.
//
// A radix selection: each round fixes eight more bits of the answer.
DEVICE double select(WeightedList list, Weight place) {
  SHARED Weight counts[256];
  SHARED Weight chosen[2];  // the digit, and the weight below it
  Word prefix = 0;
  for (int shift = 56; shift >= 0; shift -= 8) {
    for (int digit = rank(); digit < 256; digit += size()) counts[digit] = 0;
    sync();  // the counts are clear, and the last choice has been read
    for (int i = rank(); i < list.length; i += size()) {
      const Word head = ordered(list.values[i]) >> shift;
      if (head >> 8 == prefix) atomic::add(&counts[head & 255], list.weight(i));
    }
    sync();  // every item is counted
    scan(
        256, [&](int digit) { return counts[digit]; },
        [&](int digit, Weight below) {
          if (below <= place && place < below + counts[digit]) chosen[0] = digit, chosen[1] = below;
        });
    sync();  // the choice is written
    prefix = prefix << 8 | Word(chosen[0]);
    place -= chosen[1];
  }
  return from_ordered(prefix);
}

#else

// Moves the items that pass to the front of [begin, end), with no branch on the data. Returns where
// they end, and their weight.
template <class Test>
DEVICE int partition(WeightedList list, int begin, int end, Weight& weight, Test passes) {
  int split = begin;
  weight = 0;
  for (int i = begin; i < end; ++i) {
    const double value = list.values[i];
    const bool front = passes(value);
    list.values[i] = atomic::exchange(&list.values[split], value);
    if (list.weights) {
      weight += front * list.weights[i];
      list.weights[i] = atomic::exchange(&list.weights[split], list.weights[i]);
    }
    split += front;
  }
  if (!list.weights) weight = split - begin;
  return split;
}

// Quickselect on the median of three scattered items.
inline double select(WeightedList list, Weight place) {
  int begin = 0, end = list.length;
  Word state = 1;
  const auto draw = [&] {
    state = state * 6364136223846793005ull + 1442695040888963407ull;
    return list.values[begin + int((state >> 32) * Word(end - begin) >> 32)];
  };
  while (end - begin > 1) {
    const double a = draw(), b = draw(), pivot = clamp(draw(), lesser(a, b), greater(a, b));
    Weight weight;
    int split = partition(list, begin, end, weight, [=](double value) { return value < pivot; });
    if (split == begin) {  // the pivot is the least value: take off all its copies
      split = partition(list, begin, end, weight, [=](double value) { return !(value > pivot); });
      if (place < weight || split == end) return pivot;
    }
    if (place < weight) {
      end = split;
    } else {
      begin = split;
      place -= weight;
    }
  }
  return list.values[begin];
}

#endif

// The value at `place + fraction` in sorted order, between two neighbours if `fraction` is not 0.
DEVICE double interpolate(WeightedList list, Weight place, double fraction) {
  const double value = select(list, place);
  if (fraction == 0) return value;
  Weight through = 0;
  double next = kLargest;
  for (int i = rank(); i < list.length; i += size()) {
    const bool above = list.values[i] > value;
    through += above ? 0 : list.weight(i);
    next = lesser(next, above ? list.values[i] : kLargest);
  }
  through = sum(through);
  next = least(next);
  return through > place + 1 ? value : (1 - fraction) * value + fraction * next;
}

// The median of values that weigh `total`, of which the list lacks `left_out` below it and any number above.
DEVICE double median(WeightedList list, Weight total, Weight left_out = 0) {
  return interpolate(list, (total - 1) / 2 - left_out, total % 2 ? 0 : 0.5);
}

DEVICE void make_deviations(WeightedList list, double centre) {
  for (int i = rank(); i < list.length; i += size()) list.values[i] = magnitude(list.values[i] - centre);
}

}  // namespace block
