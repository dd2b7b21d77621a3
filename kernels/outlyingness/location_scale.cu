// Locations and scales from all of each direction's projections: the quantiles of a small sample, and the moments of
// any. median_mad.cu finds the quantiles of a large one.
//
// project_all writes every projection in float64. In select_quantiles a block then owns one direction. In
// summarize_runs it owns a run of rows on one direction, and merge_runs puts those together.
#include "../projection/projection.cuh"
#include "estimators.cuh"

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

// The root of the weighted sum of size(i)^2. It divides by the largest first, so that no square overflows or vanishes.
template <class Size, class Factor>
DEVICE double root_of_squares(int length, Size size, Factor weight) {
  double most = 0, squares = 0;
  for (int i = block::rank(); i < length; i += block::size()) most = greater(most, magnitude(size(i)));
  most = block::most(most);
  if (most < 0x1p-1020) return 0;
  const double gain = 1 / most;
  for (int i = block::rank(); i < length; i += block::size())
    squares += double(weight(i)) * (size(i) * gain * (size(i) * gain));
  return most * sqrt(block::sum(squares));
}

// One block takes one direction, and uses up its list. The scale is the MAD, or else the interquartile range.
KERNEL void select_quantiles(double* values, NULLABLE Weight* value_weights, int n, Weight total, int scale,
                             double* locations, double* scales) {
  const Index j = block::index();
  const WeightedList list{values + j * n, value_weights ? value_weights + j * n : nullptr, n};
  const double median = block::median(list, total);
  double spread = 0;
  if (scale == kMad) {
    block::make_deviations(list, median);
    spread = block::median(list, total);
  } else if (scale == kIqr) {
    spread = quartile(list, total, 3);
    spread -= quartile(list, total, 1);
  }
  if (block::rank() == 0) locations[j] = median, scales[j] = spread;
}

// Gives each run its weight, its mean and its spread. For kStd that is the root of the sum of its squared deviations,
// and for kAad its mean distance from the direction's median.
KERNEL void summarize_runs(double* values, NULLABLE Weight* value_weights, int n, int chunk_size, int scale,
                           const double* medians, Weight* run_weights, double* means, double* spreads) {
  const auto [j, begin, end] = block::share(n, chunk_size);
  const WeightedList list{values + j * n + begin, value_weights ? value_weights + j * n + begin : nullptr, end - begin};
  Weight weight = 0;
  for (int i = block::rank(); i < list.length; i += block::size()) weight += list.weight(i);
  weight = block::sum(weight);
  const double mean = mean_of(list, greater<Weight>(weight, 1));
  double spread = 0;
  if (scale == kStd) {
    spread = root_of_squares(
        list.length, [=](int i) { return list.values[i] - mean; }, [=](int i) { return list.weight(i); });
  } else if (scale == kAad) {
    block::make_deviations(list, medians[j]);
    spread = mean_of(list, greater<Weight>(weight, 1));
  }
  if (block::rank() == 0)
    run_weights[block::index()] = weight, means[block::index()] = mean, spreads[block::index()] = spread;
}

// One block takes one direction. It writes the location and the scale only if they are moments.
KERNEL void merge_runs(Weight* run_weights, double* means, double* spreads, int runs, Weight total, int location,
                       int scale, double* locations, double* scales) {
  const Index j = block::index();
  run_weights += j * runs, means += j * runs, spreads += j * runs;
  const double mean = mean_of({means, run_weights, runs}, total);
  double spread = scale == kAad ? mean_of({spreads, run_weights, runs}, total) : 0;
  if (scale == kStd) {  // the squares within each run, and then those between the runs
    const auto size = [=](int i) { return i < runs ? spreads[i] : run_weights[i - runs] ? means[i - runs] - mean : 0; };
    spread = root_of_squares(2 * runs, size, [=](int i) { return i < runs ? 1 : run_weights[i - runs]; });
    spread /= sqrt(double(greater<Weight>(total - 1, 1)));
  }
  if (block::rank() == 0 && location == kMean) locations[j] = mean;
  if (block::rank() == 0 && (scale == kStd || scale == kAad)) scales[j] = spread;
}
