// Sorts the remaining offsets of a plane by slope, for the simplicial and the Oja depth. An offset that points to the
// left is first turned round, so that all lie in the right half-plane.
//
// A slope is rounded and packed with the offset's number into one double, and those are bucket sorted (see
// segments/bucket_sort.cuh). The caller settles the order of slopes that are within `reach` of each other. The whole
// block sorts one plane.
#pragma once
#include "../segments/bucket_sort.cuh"
#include "offset_whitening.cuh"

struct Packing {
  double blur;  // the greatest size of an offset, over its length
  bool is_doubtful;
};

// An item is 2^52 plus a whole number, which its low bits show. That packs a slope, rounded to `step`; the offset's
// number; whether it was turned; and whether its weight is negative. An eliminated offset's item is NaN.
HOT Packing pack_slopes(Level plane, Whitening<2> view, double step, double* items, int* keys) {
  const double *as = plane.values(0), *bs = plane.values(1), *a_sizes = plane.sizes(0), *b_sizes = plane.sizes(1);
  const double steps = 0x1p50 / step, buckets = plane.n, to_bucket = (buckets - 0.5) / (2 * steps);
  Index blur = 0, doubts = 0;  // doubles that are not negative sort as their bits do
  for (Index i = block::rank(); i < plane.n; i += block::size()) {
    const Weight weight = plane.weights[i], is_alive = -Weight(weight != 0);
    const double a = as[i], height = view.second(a, bs[i]), gain = 1 / (magnitude(a) + magnitude(height));
    const double lead = a == 0 ? height : a;
    const double slope = rint((clamp(height * copysign(gain, lead), -1.0, 1.0) + 1) * steps);
    const Word tag = 4 * i + 2 * (bits_of(lead) >> 63) + (Word(weight) >> 63);
    items[i] = from_bits((bits_of(slope * step + 0x1p52) + tag) | ~is_alive);
    keys[i] = int(from_bits((bits_of(slope * to_bucket) & is_alive) | (bits_of(buckets) & ~is_alive)));
    blur = greater(blur, Index(bits_of(view.size(a_sizes[i], b_sizes[i]) * gain)) & is_alive);
    doubts |= is_alive & -Weight(magnitude(a) < plane.tolerance * a_sizes[i]);
  }
  return {from_bits(blur), doubts != 0};
}

struct SlopeOrder {
  double* items;
  int* scratch;  // 3 n + 2, free after `sort`
  int n, index_bits, count;
  double reach;  // items that differ by more are surely in order

  // The block's scratch is 2 (n + kWindow) doubles and 3 n + 2 ints.
  DEVICE SlopeOrder(double* all_items, int* all_scratch, int rows)
      : items(all_items + block::index() * 2 * (rows + kWindow)),
        scratch(all_scratch + block::index() * (3 * Index(rows) + 2)),
        n(rows),
        index_bits(0),
        count(0),
        reach(0) {
    while ((n - 1) >> index_bits) ++index_bits;
  }

  DEVICE int offset(double item) const { return int(bits_of(item) >> 2 & ((Word(1) << index_bits) - 1)); }
  static DEVICE bool is_turned(double item) { return bits_of(item) & 2; }

  // Returns whether this thread could not tell some offset's half-plane.
  DEVICE bool sort(Level plane, int last) {
    const SegmentTables list{scratch, scratch + n, scratch + 2 * Index(n), items + n + kWindow, n, n};
    const double step = double(Index(4) << index_bits);
    list.clear();
    const Packing packing = pack_slopes(plane, Whitening<2>(plane, last + 1), step, items, list.keys);
    reach = lesser(0x1p60, block::most(packing.blur) * (plane.tolerance + 8 * kUnit)) * 0x1p52 + 2 * step;
    list.count(0, n);
    block::sync();  // the buckets' sizes are known
    list.make_edges();
    block::sync();  // and their edges
    list.scatter(items, 0, n);
    block::sync();  // every item is in its bucket
    list.sort_crowded(0, list.buckets);
    list.finish(items, 0, n);
    count = list.edges[list.buckets];
    block::sync();  // the items are in order
    return packing.is_doubtful;
  }
};
