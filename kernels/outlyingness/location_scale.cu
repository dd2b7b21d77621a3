// Any location and any scale of each direction's projections. It serves small samples, and the choices for which
// median_mad.cu has no short cut.
//
// project_all writes every projection in float64, and a block owns a run of rows on one direction. fit_location_scale
// then selects quantiles or sums moments, and a block owns one direction.
#include "../primitives/select.cuh"
#include "../projection/projection.cuh"

// Python reads these enumerations, and knows kMedian as "median".
enum Location { kMedian, kMean };
enum Scale { kMad, kStd, kIqr, kAad };

// values[direction * n + row], and a copy of the weights that a selection may permute with them.
KERNEL void project_all(const double* rows, NULLABLE const Weight* weights, int n, int d, const double* directions,
                        int chunk_size, double* values, NULLABLE Weight* value_weights) {
  const auto [j, begin, end] = block::share(n, chunk_size);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    values[j * n + i] = project(rows, i, directions + j * d, d).value;
    if (weights) value_weights[j * n + i] = weights[i];
  }
}

template <class Term>
DEVICE double weighted_sum(WeightedList list, Term term) {
  double sum = 0;
  for (int i = block::rank(); i < list.length; i += block::size()) sum += double(list.weight(i)) * term(list.values[i]);
  return block::sum(sum);
}

// A second pass corrects the rounding of the first, so that the mean of equal values is that value.
DEVICE double mean_of(WeightedList list, Weight total) {
  const double rough = weighted_sum(list, [](double value) { return value; }) / double(total);
  return rough + weighted_sum(list, [=](double value) { return value - rough; }) / double(total);
}

// Divides by the largest deviation first, so that the squares neither overflow nor vanish.
DEVICE double standard_deviation(WeightedList list, Weight total, double mean) {
  double most = 0;
  for (int i = block::rank(); i < list.length; i += block::size())
    most = greater(most, magnitude(list.values[i] - mean));
  most = block::most(most);
  if (most < 0x1p-1020) return 0;
  const double gain = 1 / most;
  const double squares =
      weighted_sum(list, [=](double value) { return (value - mean) * gain * ((value - mean) * gain); });
  return most * sqrt(squares / double(total - 1));
}

// Interpolated as NumPy and R do by default.
DEVICE double quartile(WeightedList list, Weight total, int which) {
  const Weight quarters = (total - 1) * which;
  return block::interpolate(list, quarters / 4, double(quarters % 4) / 4);
}

// One block takes one direction, and uses up its list.
KERNEL void fit_location_scale(double* values, NULLABLE Weight* value_weights, int n, Weight total, int location,
                               int scale, double* locations, double* scales) {
  const Index j = block::index();
  const WeightedList list{values + j * n, value_weights ? value_weights + j * n : nullptr, n};
  const double median = location == kMedian || scale == kMad || scale == kAad ? block::median(list, total) : 0;
  const double mean = location == kMean || scale == kStd ? mean_of(list, total) : 0;
  double spread;
  if (scale == kStd) {
    spread = standard_deviation(list, total, mean);
  } else if (scale == kIqr) {
    spread = quartile(list, total, 3);
    spread -= quartile(list, total, 1);
  } else {
    block::make_deviations(list, median);
    spread = scale == kMad ? block::median(list, total) : mean_of(list, total);
  }
  if (block::rank() == 0) locations[j] = location == kMedian ? median : mean, scales[j] = spread;
}
