// The Theil-Sen lines of many short series that share their x, with the confidence intervals of Sen (1968) and
// the statistic of Mann and Kendall.
//
// A block owns one series. It lists the slopes of all pairs, and selects from them. A missing value is NaN.
#include "../primitives/select.cuh"

// The correlation of each residual with the next that was observed. They are clipped at their size's 80% quantile, so
// that outliers have no say. Those that are only the rounding of values of that `level` have no correlation.
// `residuals` has room for n values.
DEVICE double residual_correlation(const double* x, const double* y, int n, double slope, double height, double level,
                                   double present, double* residuals) {
  for (int i = block::rank(); i < n; i += block::size())
    residuals[i] = is_nan(y[i]) ? infinity() : magnitude(y[i] - slope * x[i] - height);
  const double limit = block::select({residuals, nullptr, n}, Weight(present) * 4 / 5) + 1e-11 * level + 1e-300;
  const auto clipped = [=](int i) { return clamp((y[i] - slope * x[i] - height) / limit, -1.0, 1.0); };
  double total = 0, products = 0, squares = 0;
  for (int i = block::rank(); i < n; i += block::size()) total += is_nan(y[i]) ? 0 : clipped(i);
  const double mean = block::sum(total) / present;
  for (int i = block::rank(); i < n; i += block::size()) {
    if (is_nan(y[i])) continue;
    int next = i + 1;
    while (next < n && is_nan(y[next])) ++next;
    const double own = clipped(i) - mean;
    squares += own * own;
    products += next < n ? own * (clipped(next) - mean) : 0;
  }
  products = block::sum(products);
  return products / (block::sum(squares) + 1e-3);
}

// x rises. series is (count, n), and scratch (count, n (n + 1) / 2). results is (7, stride): the slope, the height at
// x = 0, the ends of the interval, Kendall's statistic in standard deviations, the number of values, and the residuals'
// correlation as one of `steps` even steps from -1 to 1. The interval reaches deviates[values * steps + step] standard
// deviations. All are NaN where there is no slope. An end is infinite where the slopes are too few to reach that far.
KERNEL void theil_sen_lines(const double* x, const double* series, int n, const double* deviates, int steps,
                            double* scratch, Index stride, double* results) {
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
  int rises_less_falls = 0;
  for (int lag = 1; lag < n; own += n - lag++) {
    for (int i = block::rank(); i < n - lag; i += block::size()) {
      const double run = x[i + lag] - x[i], rise = y[i + lag] - y[i];
      own[i] = ((run != 0) & (rise == rise)) ? rise / run + 0.0 : infinity();
      rises_less_falls += (run != 0) * ((rise > 0) - (rise < 0));
    }
  }
  const double kendall = block::sum(double(rises_less_falls));
  present = block::sum(present), ties = block::sum(ties), slope_count = block::sum(slope_count);
  double found[7];
  for (double& value : found) value = not_a_number();
  if (slope_count > 0) {
    const Weight count = Weight(slope_count), middle = (count - 1) / 2;
    const double variance = (present * (present - 1) * (2 * present + 5) - ties) / 18;
    found[0] = block::interpolate({slopes, nullptr, int(pairs)}, middle, count % 2 ? 0 : 0.5);
    for (int i = block::rank(); i < n; i += block::size())
      heights[i] = is_nan(y[i]) ? infinity() : y[i] - found[0] * x[i];
    found[1] = block::interpolate({heights, nullptr, n}, (Weight(present) - 1) / 2, Weight(present) % 2 ? 0 : 0.5);
    int step = 0;
    if (steps > 1) {
      const double level = magnitude(found[1]) + magnitude(found[0]) * greater(magnitude(x[0]), magnitude(x[n - 1]));
      const double correlation = residual_correlation(x, y, n, found[0], found[1], level, present, heights);
      if (correlation > -1) step = lesser(int((correlation + 1) / 2 * steps), steps - 1);
    }
    found[4] = kendall == 0 ? 0 : variance > 0 ? kendall / sqrt(variance) : not_a_number();
    found[5] = present, found[6] = step;
    if (variance >= 0) {
      const double reach = deviates[Index(present) * steps + step] * sqrt(variance);
      const double first = rint((count - reach) / 2) - 1, last = rint((count + reach) / 2);
      const Weight low = first < 0 ? 0 : Weight(first), high = Weight(lesser(last, slope_count - 1));
      // The host's selection has left the lower half of the slopes in front.
      const Weight skipped = kOnGpu || high <= middle ? 0 : middle + 1;
      found[2] = block::select({slopes, nullptr, int(kOnGpu ? pairs : middle + 1)}, low);
      found[3] = block::select({slopes + skipped, nullptr, int(pairs - skipped)}, high - skipped);
      if (first < 0) found[2] = -infinity();
      if (last >= count) found[3] = infinity();
    }
  }
  for (int k = 0; k < 7 && block::rank() == 0; ++k) results[k * stride + block::index()] = found[k];
}
