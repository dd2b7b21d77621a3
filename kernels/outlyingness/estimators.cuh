// The locations and the scales by which outlyingness can be measured. The functions are for the whole block.
#pragma once
#include "../primitives/select.cuh"

// Python reads these enumerations, and knows kMedian as "median".
enum Location { kMedian, kMean };
enum Scale { kMad, kStd, kIqr, kAad };

// The place in sorted order at which a quartile's interpolation starts, as NumPy and R have it by default.
DEVICE Weight quartile_place(Weight total, int which) { return (total - 1) * which / 4; }

// Of values that weigh `total`, of which the list lacks `left_out` below the quartile and any number above.
DEVICE double quartile(WeightedList list, Weight total, int which, Weight left_out = 0) {
  return block::interpolate(list, quartile_place(total, which) - left_out, double((total - 1) * which % 4) / 4);
}
