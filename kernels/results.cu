// From per-query scores to the arrays that the caller gets. With merged rows, `groups` has each row's query.
#include "primitives/block.cuh"

KERNEL void unpack_scores(const Weight* best, NULLABLE const int* groups, int m, int bits, Weight total, double* depths,
                          int* halfspaces) {
  const auto [_, begin, end] = block::share(m);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const Weight score = best[groups ? groups[i] : i];
    depths[i] = double(score >> bits) / double(total);
    halfspaces[i] = int(score & ((1ll << bits) - 1));
  }
}

KERNEL void unpack_outlyingness(const double* best, const int* best_sides, NULLABLE const int* groups, int m,
                                double* outlyingness, double* depths, int* sides) {
  const auto [_, begin, end] = block::share(m);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const int q = groups ? groups[i] : i;
    outlyingness[i] = best[q];
    depths[i] = 1 / (1 + best[q]);
    sides[i] = best_sides[q];
  }
}
