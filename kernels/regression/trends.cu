// The Theil-Sen lines of many short series that share their x, with the confidence intervals of Sen (1968).
//
// A block owns one series. It lists the slopes of all pairs, and selects from them. A missing value is NaN.
#include "../primitives/select.cuh"

// series is (count, n), and scratch (count, n (n + 1) / 2). results is (4, stride): the slope, the height at x = 0, and
// the ends of the interval, which reach `deviate` standard deviations of Kendall's statistic. They are NaN where there
// is no slope. An end is infinite where the slopes are too few to reach that far.
KERNEL void theil_sen_lines(const double* x, const double* series, int n, double deviate, double* scratch, Index stride,
                            double* results) {
  const Index pairs = Index(n) * (n - 1) / 2;
  const double* y = series + block::index() * n;
  double *slopes = scratch + block::index() * (pairs + n), *heights = slopes + pairs;
  double present = 0, ties = 0, slope_count = 0;
  for (int i = block::rank(); i < n; i += block::size()) {
    if (is_nan(y[i])) continue;
    int same_x = 0, same_y = 0, others = 0;
    for (int j = 0; j < n; ++j)
      same_x += (x[j] == x[i]) & (y[j] == y[j]), same_y += y[j] == y[i], others += y[j] == y[j];
    present += 1, slope_count += (others - same_x) / 2.0;
    ties += (same_x - 1.0) * (2 * same_x + 5) + (same_y - 1.0) * (2 * same_y + 5);
  }
  double* own = slopes;
  for (int lag = 1; lag < n; own += n - lag++) {
    for (int i = block::rank(); i < n - lag; i += block::size()) {
      const double run = x[i + lag] - x[i], rise = y[i + lag] - y[i];
      own[i] = ((run != 0) & (rise == rise)) ? rise / run + 0.0 : infinity();
    }
  }
  present = block::sum(present), ties = block::sum(ties), slope_count = block::sum(slope_count);
  double found[] = {not_a_number(), not_a_number(), not_a_number(), not_a_number()};
  if (slope_count > 0) {
    const Weight count = Weight(slope_count), middle = (count - 1) / 2;
    const double variance = (present * (present - 1) * (2 * present + 5) - ties) / 18;
    found[0] = block::interpolate({slopes, nullptr, int(pairs)}, middle, count % 2 ? 0 : 0.5);
    if (variance >= 0) {
      const double reach = deviate * sqrt(variance);
      const double first = rint((count - reach) / 2) - 1, last = rint((count + reach) / 2);
      const Weight low = first < 0 ? 0 : Weight(first), high = lesser<Weight>(Weight(last), count - 1);
      // The host's selection has left the lower half of the slopes in front.
      const Weight skipped = kOnGpu || high <= middle ? 0 : middle + 1;
      found[2] = block::select({slopes, nullptr, int(kOnGpu ? pairs : middle + 1)}, low);
      found[3] = block::select({slopes + skipped, nullptr, int(pairs - skipped)}, high - skipped);
      if (first < 0) found[2] = -infinity();
      if (last >= count) found[3] = infinity();
    }
    for (int i = block::rank(); i < n; i += block::size())
      heights[i] = is_nan(y[i]) ? infinity() : y[i] - found[0] * x[i];
    found[1] = block::interpolate({heights, nullptr, n}, (Weight(present) - 1) / 2, Weight(present) % 2 ? 0 : 0.5);
  }
  for (int k = 0; k < 4 && block::rank() == 0; ++k) results[k * stride + block::index()] = found[k];
}
