// Fits each direction's map from projections to keys (see key_map.cuh), so that the rows spread evenly over the keys.
//
// The map comes from quantiles of a small, evenly spaced sample of the rows, and is never so steep that rounding could
// move a row by half a key. Rows longer than `radius` are keyed apart, so the error bounds here cover only the others.
// A block owns one direction.
#include "../primitives/reduce.cuh"
#include "../primitives/select.cuh"
#include "broad_tile.cuh"
#include "key_map.cuh"

// The sample sets only the speed. A GPU takes fewer rows, as each costs it a scattered read in float64.
constexpr int kGpuEvenSample = 32;
constexpr int kEvenSample = kOnGpu ? kGpuEvenSample : 192;
constexpr int kFittedSample = 2048;
// Where x is 1, in distances that hold three quarters of the rows. The straight map ends there, at 4.8 normal
// deviations or, for a GPU's small sample, 6.3. It also goes well past the farthest row of the sample.
constexpr double kEvenReach = 1.5, kStraightReach = kOnGpu ? 5.5 : 4.2, kPastTheSample = 1.5;

// Projects an evenly spaced sample. Returns its median, and the distance from it that holds `share` of it. All
// the distances are left in `sample`.
DEVICE Pair sampled_centre_and_spread(const double* rows, int n, int d, const double* direction, double* sample,
                                      double share) {
  const int size = lesser(n, kEvenSample);
  for (int i = block::rank(); i < size; i += block::size()) {
    sample[i] = project(rows, Index(i) * n / size, direction, d).value;
  }
  const double centre = block::select({sample, nullptr, size}, size / 2);
  for (int i = block::rank(); i < size; i += block::size()) sample[i] = magnitude(sample[i] - centre);
  return {centre, block::select({sample, nullptr, size}, Weight(share * size))};
}

// Stores the map, and the coefficients with which a tiled product gives its x: a broad one in float32.
template <class Real>
DEVICE void store_map(KeyMap map, const double* direction, int d, double* maps, Real* coefficients) {
  const Index j = block::index();
  if (block::rank() == 0) maps[j * kMapWidth] = map.centre, maps[j * kMapWidth + 1] = map.gain;
  for (int k = block::rank(); k <= d; k += block::size()) {
    const Index place = sizeof(Real) == sizeof(float) ? broad_offset(j, k, d) : coefficient_offset(j, k, d);
    coefficients[place] = Real((k < d ? direction[k] : -map.centre) * map.gain);
  }
}

KERNEL void fit_even_maps(const double* rows, int n, int d, double radius, const double* directions, int is_straight,
                          double* maps, float* coefficients) {
  SHARED double sample[kEvenSample];
  const double* direction = directions + block::index() * d;
  const auto [centre, spread] = sampled_centre_and_spread(rows, n, d, direction, sample, 0.75);
  // A float32 sum of d + 1 terms, both factors rounded, errs by under d + 4 units of the terms' magnitudes.
  // That may move a key by 0.45; the squash's own rounding adds 0.02.
  const double error = (d + 4) * kSingleUnit * (length_of(direction, d) * radius + magnitude(centre));
  double reach = (is_straight ? kStraightReach : kEvenReach) * spread;
  if (is_straight) {
    for (int i = block::rank(); i < lesser(n, kEvenSample); i += block::size())
      reach = greater(reach, kPastTheSample * sample[i]);
    reach = block::most(reach);
  }
  const double gain = 1 / greater(reach, error * kEvenSlope / 0.45);
  store_map({centre, gain, nullptr}, direction, d, maps, coefficients);
}

// The part of a cell that its ramp covers: the range of its `count` sampled rows, widened for the rows
// that were not sampled, and at least `shortest`.
DEVICE Pair ramp_span(int cell, int count, Word least, Word most, double shortest) {
  if (count < 2) return {double(cell), cell + 1.0};
  const double low = from_ordered(least), high = from_ordered(most);
  const double margin = greater((high - low) * (0.25 + 4.0 / count), shortest);
  return {greater(low - margin, double(cell)), lesser(high + margin, cell + 1.0)};
}

KERNEL void fit_ramps(const double* rows, int n, int d, double radius, const double* directions, double* maps,
                      double* ramps, double* coefficients) {
  SHARED double sample[kEvenSample];
  SHARED int counts[kCells];
  SHARED Word least[kCells], most[kCells];
  const double* direction = directions + block::index() * d;
  const auto [centre, spread] = sampled_centre_and_spread(rows, n, d, direction, sample, 0.95);
  // A row's tolerance, and the distance between the tiled projection and the deciding one.
  const double error = 4 * kUnit * (d + 8) * (length_of(direction, d) * radius + magnitude(centre));
  const KeyMap map{centre, 1 / greater(spread, error * kKeys), nullptr};
  const double steepest = 0.3 / (kCells / 2 * (error * map.gain + 8 * kUnit));
  store_map(map, direction, d, maps, coefficients);

  for (int cell = block::rank(); cell < kCells; cell += block::size()) {
    counts[cell] = 0, least[cell] = ~0ull, most[cell] = 0;
  }
  block::sync();  // the cells are clear
  const int size = lesser(n, kFittedSample);
  for (int i = block::rank(); i < size; i += block::size()) {
    prefetch_row(rows, Index(lesser(i + 16, size - 1)) * n / size, d);
    const double position = cell_position(map.standardize(project(rows, Index(i) * n / size, direction, d).value));
    atomic::add(&counts[int(position)], 1);
    atomic::minimum(&least[int(position)], ordered(position));
    atomic::maximum(&most[int(position)], ordered(position));
  }
  block::sync();  // every sampled row is in its cell

  constexpr int kKeysOfAnyCell = 12, kKeysToShare = kKeys - 2 * kKeyMargin - kCells * kKeysOfAnyCell;
  double* own = ramps + block::index() * kCells * kRampWidth;
  block::scan(
      kCells,
      [&](int cell) {
        const int fair = kKeysOfAnyCell + kKeysToShare * counts[cell] / size;
        const auto [start, stop] = ramp_span(cell, counts[cell], least[cell], most[cell], fair / steepest);
        const int rise = int(lesser(double(fair), (stop - start) * steepest));
        double* ramp = own + cell * kRampWidth;
        ramp[0] = start, ramp[1] = rise / (stop - start), ramp[3] = rise;
        return rise;
      },
      [&](int cell, Weight before) {
        double* ramp = own + cell * kRampWidth;
        ramp[2] = double(kKeyMargin + before);
        ramp[3] += ramp[2];
      });
}
