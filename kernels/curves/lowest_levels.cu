// The start of each curve's profile, for extremal depth: its lowest distinct pointwise depths, which as whole numbers
// are called levels, and the weight of the grid points that have each.
//
// A list is -1, then `length` levels, rising, and then as many weights. Unused levels are infinite. `lists` is (parts,
// m, 2 length + 1), and a block owns a run of the curves in one part.
#include "../primitives/compact.cuh"

constexpr int kListStep = 8;  // a length is a multiple of this

// It has no branch that depends on the levels. Each entry stays, or takes the new level, or takes the entry before it.
DEVICE void add_to_list(double* list, int length, double level, double weight) {
  double *levels = list + 1, *weights = levels + length;
  Index matches = 0;
  for (int first = 0; first < length; first += kListStep) {
    EACH_LANE_SUM(matches)
    for (int k = 0; k < kListStep; ++k) matches += levels[first + k] == level;
  }
  const double inserted = matches ? infinity() : level;
  for (int first = length - kListStep; first >= 0; first -= kListStep) {
    double new_levels[kListStep], new_weights[kListStep];
    EACH_LANE
    for (int k = 0; k < kListStep; ++k) {
      const double own = levels[first + k], before = levels[first + k - 1];
      const double kept = weights[first + k] + (own == level ? weight : 0), moved = weights[first + k - 1];
      new_levels[k] = greater(before, inserted);
      new_weights[k] = own > inserted ? (before > inserted ? moved : weight) : kept;
    }
    EACH_LANE
    for (int k = 0; k < kListStep; ++k)
      levels[first + k] = lesser(levels[first + k], new_levels[k]), weights[first + k] = new_weights[k];
  }
}

// Takes in a tile of (count, m) pointwise values, of which a part has one row in every `parts`. A level is a value
// times `gain`, rounded. The weights are whole numbers, so the order of adding does not matter. `observed` is (parts,
// m), and sums the weights at which a curve has a value.
KERNEL void keep_lowest_levels(const double* values, int m, int count, int parts, const double* weights, double gain,
                               int length, double* lists, double* observed) {
  const auto [part, begin, end] = block::share(m, parts);
  const int width = 2 * length + 1;
  constexpr int kRun = kOnGpu ? 1 : 256;
  for (int first = begin + block::rank() * kRun; first < end; first += block::size() * kRun) {
    const int curves = lesser(kRun, end - first);
    double *own_lists = lists + (part * m + first) * width, levels[kRun], ceilings[kRun], sums[kRun];
    for (int q = 0; q < curves; ++q) ceilings[q] = own_lists[q * width + length], sums[q] = 0;
    for (Index point = part; point < count; point += parts) {
      const double *own = values + point * m + first, weight = weights[point];
      for (int q = 0; q < curves; ++q) levels[q] = rint(own[q] * gain), sums[q] += is_nan(own[q]) ? 0 : weight;
      const auto add = [&](int q) {
        add_to_list(own_lists + q * width, length, levels[q], weight);
        ceilings[q] = own_lists[q * width + length];
      };
      if constexpr (kOnGpu) {
        if (levels[0] <= ceilings[0]) add(0);
      } else {
        block::for_each_where(0, curves, [&](Index q) { return flag(levels[q] <= ceilings[q]); }, add);
      }
    }
    for (int q = 0; q < curves; ++q) observed[part * m + first + q] += sums[q];
  }
}

// Merges the lists of some `others`, which are (count, m, 2 length + 1), into the m of `lists`.
KERNEL void merge_lowest_levels(const double* others, int count, int m, int length, double* lists) {
  const auto [part, begin, end] = block::share(m);
  for (Index q = begin + block::rank(); q < end; q += block::size()) {
    double* own = lists + q * (2 * length + 1);
    for (Index other = 0; other < count; ++other) {
      const double* levels = others + (other * m + q) * (2 * length + 1) + 1;
      for (int k = 0; k < length && levels[k] <= lesser(kLargest, own[length]); ++k)
        add_to_list(own, length, levels[k], levels[length + k]);
    }
  }
}
