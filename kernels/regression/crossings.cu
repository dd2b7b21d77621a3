// Regression and arrangement depth (Rousseeuw and Hubert, 1999): the fewest observations that a fit must cross while it
// is rotated until it is vertical.
//
// find_signs gives the sign of every residual, and marks those that rounding leaves in doubt; a block owns a run of
// rows for one fit. sweep_signs then tries every place to rotate about, by a running sum of the signs in a given order
// of the rows; a block owns one fit and one such order.
#include "../primitives/atomic.cuh"
#include "../primitives/orientation.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/scan.cuh"

constexpr int kSignRun = kOnGpu ? 1 : 256;

// signs[q][i] is that of row i times form q, or kUndecided. Rows are (width, n). Each factor is within one rounding of
// what it means, so the sum errs by under width + 3 units of its terms' magnitudes.
KERNEL void find_signs(const double* rows, int n, int width, const double* forms, int count, int* signs) {
  const auto [q, begin, end] = block::share(n, count);
  for (int at = begin + block::rank() * kSignRun; at < end; at += block::size() * kSignRun) {
    const int run = lesser(kSignRun, end - at);
    double sums[kSignRun] = {}, sizes[kSignRun] = {};
    EACH_COLUMN
    for (Index k = 0; k < width; ++k) {
      const double factor = forms[q * width + k], *column = rows + k * n + at;
      EACH_LANE
      for (int i = 0; i < run; ++i) sums[i] += factor * column[i], sizes[i] += magnitude(factor * column[i]);
    }
    for (int i = 0; i < run; ++i) {
      const double error = 2 * kUnit * (width + 3) * sizes[i] + 0x1p-900;
      signs[q * n + at + i] = sums[i] > error ? 1 : sums[i] < -error ? -1 : kUndecided;
    }
  }
}

// One block takes one list of signs through one of k sweeps. A step of a sweep is 4 * row, plus 2 if that row's sign is
// reversed, plus 1 if a cut may come before it. A turn about a cut passes the zeros, the positive signs on one side and
// the negative ones on the other; the running sum of the signs tells how many those are.
KERNEL void sweep_signs(const int* signs, int n, const unsigned* sweeps, int k, Weight* best) {
  const Index q = block::index() / k;
  const int* own = signs + q * n;
  const unsigned* steps = sweeps + block::index() % k * n;
  Weight lowest = 0, highest = 0, zeros = 0;
  const Weight total = block::scan(
      n,
      [&](int i) {
        const int sign = own[steps[i] >> 2];
        zeros += sign == 0;
        return sign * (1 - int(steps[i] & 2));
      },
      [&](int i, Weight before) {
        const Weight at_cut = before & -Weight(steps[i] & 1);
        lowest = lesser(lowest, at_cut), highest = greater(highest, at_cut);
      });
  const Weight twice = n + block::sum(zeros), low = block::least(lowest), high = block::most(highest);
  if (block::rank() == 0) concurrent::minimum(&best[q], lesser((twice - total) / 2 + low, (twice + total) / 2 - high));
}
