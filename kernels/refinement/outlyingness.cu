// Searches for each query's own direction, one on which (projection - median) / MAD is great.
//
// The search (see descent.cuh) follows that ratio's gradient, in which the median and the MAD move as the rows near
// them do. The rows are in random order, and each step takes the leading ones: few at first, and more as the steps
// shrink. A selection at every step would cost far more than the rest, so in a large sample the median and the MAD are
// only selected at the start, and are then kept up by Newton's method on their smoothed equations. A block owns one
// query.
#include "../primitives/select.cuh"
#include "descent.cuh"

constexpr int kMostRowsToSelect = 1024;

struct MedianMad {
  float median, mad;
};

DEVICE MedianMad selected(const float* projections, int n, double* scratch) {
  const WeightedList list{scratch, nullptr, n};
  for (int i = block::rank(); i < n; i += block::size()) scratch[i] = projections[i];
  const float median = float(block::median(list, n));
  block::make_deviations(list, median);
  return {median, greater(float(block::median(list, n)), 1e-20f)};
}

// A smooth sign, which is a cubic between -1 and 1; and its slope there, over 1.5.
DEVICE float smooth_sign(float x) {
  const float z = clamp(x, -1.0f, 1.0f);
  return z * (1.5f - 0.5f * z * z);
}
DEVICE float sign_slope(float x) { return greater(0.0f, 1 - x * x); }

// One step of Newton's method for each, with a window of `bandwidth` MADs. No step leaves its window.
DEVICE MedianMad followed(const float* projections, const float* present, int padded, MedianMad old, float bandwidth) {
  const float window = bandwidth * old.mad, gain = 1 / window;
  const auto newton = [&](auto offset) {
    const float excess = sum_over(padded, [=](Index i) { return present[i] * smooth_sign(offset(i) * gain); });
    const float slope = 1.5f * sum_over(padded, [=](Index i) { return present[i] * sign_slope(offset(i) * gain); });
    return window * clamp(excess / (slope + 1e-3f), -0.9f, 0.9f);
  };
  const float median = old.median + newton([=](Index i) { return projections[i] - old.median; });
  const float mad = old.mad + newton([=](Index i) { return magnitude(projections[i] - median) - old.mad; });
  return {median, greater(mad, 1e-20f)};
}

// Turns the projections into each row's pull on minus the ratio. The pulls add up to 1.
DEVICE void find_pulls(float* projections, float* spare, const float* present, int padded, MedianMad at, float ratio,
                       float bandwidth) {
  const float sharpness = 2 / (bandwidth * at.mad);
  const float near_mad = sum_over(padded, [=](Index i) {
    const float offset = projections[i] - at.median;
    const float pull = present[i] * bell((magnitude(offset) - at.mad) * sharpness);
    spare[i] = copysignf(pull, offset);
    projections[i] = present[i] * bell(offset * sharpness);
    return pull;
  });
  const float mad_share = ratio / (near_mad + 1e-20f);
  const float imbalance = sum_over(padded, [=](Index i) { return spare[i]; });
  const float median_share =
      (1 - mad_share * imbalance) / (sum_over(padded, [=](Index i) { return projections[i]; }) + 1e-20f);
  EACH_LANE
  for (int i = block::rank(); i < padded; i += block::size())
    projections[i] = median_share * projections[i] + mad_share * spare[i];
}

// Takes each query from `first` through a step for each bandwidth, on as many rows as `sizes` says. `columns` is
// (d, padded), `present` is 1 for a row and 0 for padding, and a query's scratch is 2 padded floats.
KERNEL void descend_on_ratio(const float* columns, const float* present, int n, int padded, int d, const float* queries,
                             int first, const int* sizes, const float* bandwidths, const float* strides, int steps,
                             float* scratch, float* vectors, double* lists, float* directions) {
  const Index slot = block::index();
  const float* query = queries + (first + slot) * d;
  float *values = scratch + slot * 2 * padded, *result = directions + (first + slot) * d;
  const Descent search(columns, padded, d, values, vectors + slot * kDescentVectors * d);
  search.start(query);
  const bool is_small = n <= kMostRowsToSelect;
  MedianMad at{0, 1};
  float greatest = 0;
  for (int step = 0; step < steps; ++step) {
    const int size = sizes[step];
    search.project_rows(size);
    if (is_small || step == 0) at = selected(values, lesser(n, kMostRowsToSelect), lists + slot * kMostRowsToSelect);
    if (!is_small) at = followed(values, present, size, at, lesser(1.0f, 2 * bandwidths[step]));
    const float ratio = (search.dot(search.direction, query) - at.median) / at.mad;
    if (is_small && (step == 0 || ratio > greatest)) greatest = ratio, search.copy(search.direction, result);
    find_pulls(values, values + padded, present, size, at, ratio, bandwidths[step]);
    search.step(size, strides[step], query);
  }
  if (!is_small) search.copy(search.direction, result);
}
