// Regression and arrangement depth (Rousseeuw and Hubert, 1999): the fewest observations that a fit must cross while it
// is rotated until it is vertical.
//
// find_signs gives the sign of every residual, and marks those that rounding leaves in doubt; a block owns a run of
// rows for one fit. sweep_signs then tries every place to rotate about, by a running sum of the signs in a given order
// of the rows; a block owns one fit and one such order.
//
// Most orders of a random search need never be sorted: bound_turns sums the signs by buckets of rows, which shows that
// they cannot lower a count. sweep_levels sweeps many parallel fits at once, for a picture.
#include "../primitives/atomic.cuh"
#include "../primitives/orientation.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/scan.cuh"

constexpr int kSignRun = kOnGpu ? 1 : 256;
constexpr int kFitLanes = 16;
constexpr int kLevelRun = kOnGpu ? 1 : 32;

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

// One block takes one list of signs through one sweep, as a row of `pairs` says: the sweep first. A step of a sweep is
// 4 * row, plus 2 if that row's sign is reversed, plus 1 if a cut may come before it. A turn about a cut passes the
// zeros, the positive signs on one side and the negative ones on the other; the running sum of the signs tells how many
// those are.
KERNEL void sweep_signs(const int* signs, int n, const unsigned* sweeps, const Index* pairs, Weight* best) {
  const Index q = pairs[2 * block::index() + 1];
  const int* own = signs + q * n;
  const unsigned* steps = sweeps + pairs[2 * block::index()] * n;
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

// Sets heights[i] to the projection of normal first + i, in the arithmetic of `project` in NumPy.
DEVICE void project_run(const double* normals, Index n, int d, const double* direction, int first, int run,
                        double* heights) {
  for (int i = 0; i < run; ++i) heights[i] = 0;
  EACH_COLUMN
  for (Index k = 0; k < d; ++k) {
    const double factor = direction[k], *column = normals + k * n + first;
    EACH_LANE
    for (int i = 0; i < run; ++i) heights[i] += column[i] * factor;
  }
}

// One block takes one turn, which orders the (d, n) normals by their heights, over their leads if there are any. For
// each fit it gives a lower bound on twice the count of that order's sweep, less the numbers of rows and of zeros.
//
// A height's bucket never falls as it rises; a turn's row of `maps` is a middle height and a gain. So every cut lies
// between two buckets or within one, where the running sum can fall by no more than the bucket's negative terms, and
// rise by no more than its positive ones. No cut parts equal normals, so their signs come summed, as one term.
//
// `terms` are (groups, n, kFitLanes). A block's scratch is n keys, and (buckets, 2, kFitLanes) sums: of the terms, and
// of their magnitudes.
KERNEL void bound_turns(const double* normals, int n, int d, const double* heights, NULLABLE const double* leads,
                        const double* maps, const short* terms, int groups, int buckets, int* scratch, Weight* bounds) {
  const Index turn = block::index();
  int *keys = scratch + turn * (n + buckets * 2 * kFitLanes), *sums = keys + n;
  const double middle = maps[2 * turn], gain = maps[2 * turn + 1];
  const float half = 0.5f * float(buckets - 1);
  for (int at = block::rank() * kSignRun; at < n; at += block::size() * kSignRun) {
    const int run = lesser(kSignRun, n - at);
    double values[kSignRun], divisors[kSignRun];
    project_run(normals, n, d, heights + turn * d, at, run, values);
    int* own = keys + at;  // a key is twice the bucket, plus 1 if the sign is reversed
    for (int i = 0; i < run; ++i) own[i] = 0;
    if (leads) {
      project_run(normals, n, d, leads + turn * d, at, run, divisors);
      for (int i = 0; i < run; ++i) values[i] /= divisors[i], own[i] = divisors[i] < 0;
    }
    EACH_LANE
    for (int i = 0; i < run; ++i) {
      const float offset = float((values[i] - middle) * gain), share = maximum(0.0f, 1 - 1 / (1 + magnitude(offset)));
      own[i] += 2 * int(half + half * (offset < 0 ? -share : share));
    }
  }
  for (Index group = 0; group < groups; ++group) {
    for (int i = block::rank(); i < buckets * 2 * kFitLanes; i += block::size()) sums[i] = 0;
    block::sync();  // the sums are clear
    for (Index i = block::rank(); i < n; i += block::size()) {
      const int key = keys[i], reversal = -(key & 1);
      const short* own = terms + (group * n + i) * kFitLanes;
      int* totals = sums + (key >> 1) * 2 * kFitLanes;
      EACH_LANE
      for (int lane = 0; lane < kFitLanes; ++lane) {
        const int term = own[lane];
        atomic::add(totals + lane, (term ^ reversal) - reversal);
        atomic::add(totals + kFitLanes + lane, term < 0 ? -term : term);
      }
    }
    block::sync();  // every term is added
    constexpr int kLanes = kOnGpu ? 1 : kFitLanes;
    for (int first = block::rank() * kLanes; first < kFitLanes; first += block::size() * kLanes) {
      int total[kLanes] = {}, low[kLanes] = {}, high[kLanes] = {};
      for (int b = 0; b < buckets; ++b) {
        const int* own = sums + b * 2 * kFitLanes + first;
        EACH_LANE
        for (int lane = 0; lane < kLanes; ++lane) {
          const int sum = own[lane], negative = (own[kFitLanes + lane] - sum) >> 1;
          low[lane] = lesser(low[lane], total[lane] - negative);
          total[lane] += sum;
          high[lane] = greater(high[lane], total[lane] + negative);
        }
      }
      for (int lane = 0; lane < kLanes; ++lane) {
        bounds[(turn * groups + group) * kFitLanes + first + lane] =
            lesser(2 * Weight(low[lane]) - total[lane], total[lane] - 2 * Weight(high[lane]));
      }
    }
    block::sync();  // the sums have been read
  }
}

// One block takes one sweep for all of some parallel fits, a thread a run of them. A step is twice the number of those
// fits that its row is above, plus 1 if a cut may come before it. No row is on a fit.
KERNEL void sweep_levels(const int* sweeps, int n, int levels, Weight* counts) {
  const int* steps = sweeps + block::index() * n;
  for (int first = block::rank() * kLevelRun; first < levels; first += block::size() * kLevelRun) {
    int total[kLevelRun] = {}, low[kLevelRun] = {}, high[kLevelRun] = {};
    for (int i = 0; i < n; ++i) {
      const int above = (steps[i] >> 1) - first, is_cut = -(steps[i] & 1);
      EACH_LANE
      for (int lane = 0; lane < kLevelRun; ++lane) {
        low[lane] = lesser(low[lane], total[lane] & is_cut), high[lane] = greater(high[lane], total[lane] & is_cut);
        total[lane] += lane < above ? 1 : -1;
      }
    }
    for (int lane = 0; lane < lesser(kLevelRun, levels - first); ++lane) {
      counts[block::index() * levels + first + lane] =
          lesser((Weight(n) - total[lane]) / 2 + low[lane], (Weight(n) + total[lane]) / 2 - high[lane]);
    }
  }
}
