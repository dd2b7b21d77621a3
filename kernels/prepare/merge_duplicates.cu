// Merges equal rows into one row with a weight, so that ties make a job smaller and do not crowd a histogram.
//
// The rows go into a hash table with open addressing. The merged rows come out in no fixed order, but the weights are
// whole numbers, so no result depends on that order. A block owns a run of rows.
#include "../primitives/arithmetic.cuh"
#include "../primitives/atomic.cuh"

DEVICE Word hash_row(const double* row, int width) {
  Word hash = 0;
  for (int k = 0; k < width; ++k) {
    hash = (hash ^ bits_of(row[k])) * 0x9e3779b97f4a7c15ull;
    hash = (hash ^ hash >> 32) * 0xd6e8feb86659fd93ull;
  }
  return hash >> 32;
}

DEVICE bool same_row(const double* a, const double* b, int width) {
  for (int k = 0; k < width; ++k) {
    if (a[k] != b[k]) return false;
  }
  return true;
}

// The first row to claim a slot of the hash table leads its equals, and draws the group's number.
// `slots` has mask + 1 entries, more than n, all -1.
KERNEL void elect_leaders(const double* rows, int n, int width, int* slots, Index mask, int* leaders, int* numbers,
                          int* distinct) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double* row = rows + Index(i) * width;
    for (Index slot = hash_row(row, width) & mask;; slot = (slot + 1) & mask) {
      const int holder = atomic::replace(&slots[slot], -1, i);
      if (holder < 0) numbers[i] = atomic::add(distinct, 1);
      if (holder < 0 || same_row(row, rows + Index(holder) * width, width)) {
        leaders[i] = holder < 0 ? i : holder;
        break;
      }
    }
  }
}

// Turns each row's leader into its group's number, and fills the merged rows and their weights.
KERNEL void merge_rows(const double* rows, NULLABLE const Weight* weights, int n, int width, const int* numbers,
                       int* groups, double* merged, Weight* merged_weights) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const int leader = groups[i], group = numbers[leader];
    groups[i] = group;
    atomic::add(&merged_weights[group], weights ? weights[i] : 1);
    if (leader != i) continue;
    for (int k = 0; k < width; ++k) merged[Index(group) * width + k] = rows[Index(i) * width + k];
  }
}
