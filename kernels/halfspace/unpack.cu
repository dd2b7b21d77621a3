// Turns each query's packed count (see packed_count.cuh) into its depth, which is the count over the total weight, and
// the number of its halfspace. If equal rows were merged, `groups` has the query that stands for each of the caller's
// rows. A block owns a run of those rows.
#include "../primitives/block.cuh"

KERNEL void unpack_counts(const Weight* best, NULLABLE const int* groups, int m, int bits, Weight total, double* depths,
                          int* halfspaces) {
  const auto [_, begin, end] = block::share(m);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const Weight packed = best[groups ? groups[i] : i];
    depths[i] = double(packed >> bits) / double(total);
    halfspaces[i] = int(packed & ((1ll << bits) - 1));
  }
}
