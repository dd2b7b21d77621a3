// Order statistics of a weighted list, in linear time, by one thread or by the whole block.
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

template <class T>
DEVICE T exchanged(T* at, T value) {
  const T old = *at;
  *at = value;
  return old;
}

// Moves the items that pass to the front of [begin, end), with no branch on the data. Returns where
// they end, and their weight.
template <class Test>
DEVICE int partition(WeightedList list, int begin, int end, Weight& weight, Test passes) {
  int split = begin;
  weight = 0;
  for (int i = begin; i < end; ++i) {
    const double value = list.values[i];
    const bool front = passes(value);
    list.values[i] = exchanged(&list.values[split], value);
    if (list.weights) {
      weight += front * list.weights[i];
      list.weights[i] = exchanged(&list.weights[split], list.weights[i]);
    }
    split += front;
  }
  if (!list.weights) weight = split - begin;
  return split;
}

// The value at 0-based `place` in sorted order, by one thread, which permutes the list. It is a quickselect on the
// median of three scattered items.
HOT double select_alone(WeightedList list, Weight place) {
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

namespace block {

#ifdef __CUDACC__

// The value at 0-based `place` in sorted order, for every thread. It may permute the list. Each thread
// reads only the items that a block-stride loop gives it.
//
// A radix selection: each round cuts the range that holds the answer into kDigits parts, and keeps the values in one.
DEVICE double select(WeightedList list, Weight place) {
  constexpr int kDigits = 256;
  SHARED int counts[kDigits], carries[kDigits];  // 32 bits each, as a wider atomic sum would be a loop
  SHARED Weight chosen[2];                       // the digit, and the weight below it
  const auto weight_of = [&](int digit) { return Weight(carries[digit]) << 32 | unsigned(counts[digit]); };
  for (Word low = 0, width = ~0ull;;) {
    Word first = ~0ull, last = 0;
    for (int i = rank(); i < list.length; i += size()) {
      const Word word = ordered(list.values[i]);
      if (word - low <= width) first = lesser(first, word), last = greater(last, word);
    }
    for (int digit = rank(); digit < kDigits; digit += size()) counts[digit] = carries[digit] = 0;
    low = least(first), last = most(last);
    if (low >= last) return from_ordered(low);
    const int shift = greater(0, 56 - __clzll(last - low));
    for (int i = rank(); i < list.length; i += size()) {
      const Word offset = ordered(list.values[i]) - low;
      if (offset > last - low) continue;
      const Word weight = list.weight(i), before = unsigned(atomic::add(&counts[offset >> shift], int(weight)));
      if (const int carry = int((before + weight) >> 32)) atomic::add(&carries[offset >> shift], carry);
    }
    sync();  // every item is counted
    const int run = (kDigits + size() - 1) / size(), begin = rank() * run, end = lesser(begin + run, kDigits);
    Weight own = 0;
    for (int digit = begin; digit < end; ++digit) own += weight_of(digit);
    scan(
        size(), [&](int) { return own; },
        [&](int, Weight below) {
          if (place < below || place >= below + own) return;
          int digit = begin;
          for (; below + weight_of(digit) <= place; ++digit) below += weight_of(digit);
          chosen[0] = digit, chosen[1] = below;
        });
    sync();  // the choice is written
    low += Word(chosen[0]) << shift, width = lesser(last - low, (1ull << shift) - 1);
    place -= chosen[1];
  }
}

#else

DEVICE double select(WeightedList list, Weight place) { return select_alone(list, place); }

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
