// The start of each curve's profile, for extremal depth: its lowest distinct pointwise depths, which as whole numbers
// are called levels, and the weight of the grid points that have each.
//
// A list has `length` levels, rising, and then as many weights. Unused levels are infinite. `lists` is (parts, m, 2,
// length), and a block owns a run of the curves in one part.
#include "../primitives/compact.cuh"

DEVICE void add_to_list(double* levels, int length, double level, double weight) {
  double* weights = levels + length;
  int place = 0;
  for (int k = 0; k < length; ++k) place += levels[k] < level;
  if (place == length) return;
  if (levels[place] == level) {
    weights[place] += weight;
    return;
  }
  for (int k = length - 1; k > 0; --k) {
    const int from = k - (k > place);
    levels[k] = levels[from], weights[k] = weights[from];
  }
  levels[place] = level, weights[place] = weight;
}

// Takes in a tile of (count, m) pointwise values, of which a part has one row in every `parts`. A level is a value
// times `gain`, rounded. The weights are whole numbers, so the order of adding does not matter. `observed` is (parts,
// m), and sums the weights at which a curve has a value.
KERNEL void keep_lowest_levels(const double* values, int m, int count, int parts, const double* weights, double gain,
                               int length, double* lists, double* observed) {
  const auto [part, begin, end] = block::share(m, parts);
  constexpr int kRun = kOnGpu ? 1 : 256;
  for (int first = begin + block::rank() * kRun; first < end; first += block::size() * kRun) {
    const int curves = lesser(kRun, end - first);
    double *own_lists = lists + (part * m + first) * 2 * length, levels[kRun], ceilings[kRun], sums[kRun];
    for (int q = 0; q < curves; ++q) ceilings[q] = own_lists[(2 * q + 1) * length - 1], sums[q] = 0;
    for (Index point = part; point < count; point += parts) {
      const double *own = values + point * m + first, weight = weights[point];
      for (int q = 0; q < curves; ++q) levels[q] = rint(own[q] * gain), sums[q] += is_nan(own[q]) ? 0 : weight;
      const auto add = [&](int q) {
        add_to_list(own_lists + 2 * q * length, length, levels[q], weight);
        ceilings[q] = own_lists[(2 * q + 1) * length - 1];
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

// Merges the lists of some `others`, which are (count, m, 2, length), into the m of `lists`.
KERNEL void merge_lowest_levels(const double* others, int count, int m, int length, double* lists) {
  const auto [part, begin, end] = block::share(m);
  for (Index q = begin + block::rank(); q < end; q += block::size()) {
    double* own = lists + q * 2 * length;
    for (Index other = 0; other < count; ++other) {
      const double* levels = others + (other * m + q) * 2 * length;
      for (int k = 0; k < length && levels[k] <= lesser(kLargest, own[length - 1]); ++k)
        add_to_list(own, length, levels[k], levels[length + k]);
    }
  }
}
