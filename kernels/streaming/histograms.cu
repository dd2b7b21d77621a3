// Ranks among more rows than memory holds, from histograms of projections that add up over tiles of rows.
//
// Each direction j has two histograms, 2j and 2j + 1, whose edges the host has chosen. The edges of histogram h rise
// from edges[starts[h]] up to, but not including, edges[starts[h + 1]]. tally_bins counts a tile of rows. Once all the
// tiles are in, bound_by_edges bounds each query's halfspace count by the edges on either side of it.
//
// Rows are (d, n), and a launch takes `length` of them from `first`. A block owns a run of them on one direction.
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../projection/projection.cuh"

// The value of a row that is binned. kSide is the least that minus its projection can be, for histogram 2j, and the
// least that its projection can be, for 2j + 1. kDistance is its projection's distance from a centre.
enum Binned { kSide, kProjection, kDistance };

constexpr int kStreamRun = kOnGpu ? 1 : 256;  // rows that a thread takes at once

// Bit for bit what `project` gives.
HOT void project_run(const double* columns, Index n, int d, const double* direction, int length, double* values,
                     double* tolerances) {
  for (int i = 0; i < length; ++i) values[i] = tolerances[i] = 0;
  EACH_COLUMN
  for (int k = 0; k < d; ++k, columns += n) {
    const double factor = direction[k];
    EACH_LANE
    for (int i = 0; i < length; ++i) values[i] += columns[i] * factor, tolerances[i] += magnitude(columns[i] * factor);
  }
  for (int i = 0; i < length; ++i) tolerances[i] = (tolerances[i] + 0x1p-960) * relative_tolerance(d);
}

// For each of `count` values, the first edge that is not below it, or the last. The searches go in step and have no
// branch, so none waits for another.
HOT void find_edges(const double* edges, int size, const double* binned_values, int count, int* places) {
  for (int i = 0; i < count; ++i) places[i] = 0;
  for (int left = size; left > 1 && count; left -= left / 2) {
    for (int i = 0; i < count; ++i) places[i] += -int(edges[places[i] + left / 2 - 1] < binned_values[i]) & (left / 2);
  }
}

// Adds each row to the first edge that is not below it.
KERNEL void tally_bins(const double* rows, int n, int d, int first, int length, const double* directions, int count,
                       int binned, const double* centres, const double* edges, const Index* starts, Weight* tallies) {
  const auto [j, begin, end] = block::share(length, count);
  Weight lowest[2] = {};  // these would crowd one address
  for (int at = begin + block::rank() * kStreamRun; at < end; at += block::size() * kStreamRun) {
    const int run = lesser(kStreamRun, end - at);
    double values[kStreamRun], tolerances[kStreamRun], binned_values[kStreamRun];
    project_run(rows + first + at, n, d, directions + j * d, run, values, tolerances);
    for (int i = 0; i < (binned == kDistance ? run : 0); ++i) values[i] = magnitude(values[i] - centres[j]);
    UNROLL
    for (int side = 0; side < 2; ++side) {
      const Index start = starts[2 * j + side];
      const int size = int(starts[2 * j + side + 1] - start);
      if (size == 0) continue;
      const double *own = edges + start, bottom = own[0], top = own[size - 1];
      const double sign = binned == kSide && side == 0 ? -1 : 1, rounding_sign = binned == kSide;
      int kept = 0, under = 0, places[kStreamRun];
      for (int i = 0; i < run; ++i) {
        const double value = sign * values[i] - rounding_sign * tolerances[i];
        binned_values[kept] = value;
        under += value <= bottom, kept += int(value > bottom) & int(value <= top);
      }
      find_edges(own, size, binned_values, kept, places);
      for (int i = 0; i < kept; ++i) atomic::add(&tallies[start + places[i]], 1);
      lowest[side] += under;
    }
  }
  UNROLL
  for (int side = 0; side < 2; ++side) {
    const Weight under = block::sum(lowest[side]);
    if (block::rank() == 0 && under) atomic::add(&tallies[starts[2 * j + side]], under);
  }
}

// The edges on either side of a query bound its count on that side of a direction. `counts` has the rows up to each
// edge, and no two edges are equal. This lowers each best packed count (see halfspace/packed_count.cuh) to the upper
// bound, and sets is_open[histogram][query] if the lower bound beats it. The launch's first histogram is that of
// halfspace number `first_side`.
KERNEL void bound_by_edges(const double* queries, int m, int d, int first, int length, const double* directions,
                           int count, const double* edges, const Index* starts, const Weight* counts, Weight total,
                           Index first_side, int bits, Weight* best, NULLABLE unsigned char* is_open) {
  const auto [j, begin, end] = block::share(length, count);
  for (int at = begin + block::rank() * kStreamRun; at < end; at += block::size() * kStreamRun) {
    const int run = lesser(kStreamRun, end - at);
    double values[kStreamRun], tolerances[kStreamRun], binned_values[kStreamRun];
    Weight least_so_far[kStreamRun];
    for (int i = 0; i < run; ++i) least_so_far[i] = concurrent::peek(&best[first + at + i]) >> bits;
    project_run(queries + first + at, m, d, directions + j * d, run, values, tolerances);
    for (Index histogram = 2 * j; histogram < 2 * j + 2; ++histogram) {
      const double *own = edges + starts[histogram], sign = histogram % 2 ? 1 : -1;
      const Weight *own_counts = counts + starts[histogram], number = first_side + histogram;
      const int size = int(starts[histogram + 1] - starts[histogram]);
      const float edges_a_row = 1.1f * float(size) / float(own_counts[size - 1] + 1);
      int kept = 0, chosen[kStreamRun], places[kStreamRun];
      for (int i = 0; i < run; ++i) {
        // Rungs are about evenly filled, so one look rules out most queries.
        const int guess = int(lesser(float(size - 1), float(least_so_far[i]) * edges_a_row + 4));
        binned_values[kept] = sign * values[i] + tolerances[i], chosen[kept] = i;
        kept += int(own[guess] > binned_values[kept]) | int(own_counts[guess] <= least_so_far[i]);
      }
      find_edges(own, size, binned_values, kept, places);
      for (int c = 0; c < kept; ++c) {
        const Index q = first + at + chosen[c];
        const int place = places[c], passed = place + (own[place] <= binned_values[c]);
        const Weight least = passed ? own_counts[passed - 1] : 0;
        const Weight most = own[place] < binned_values[c] ? total : own_counts[place],
                     packed = concurrent::peek(&best[q]);
        if ((most << bits | number) < packed) concurrent::minimum(&best[q], most << bits | number);
        if (is_open && least < most && (least << bits | number) < packed) is_open[histogram * m + q] = 1;
      }
    }
  }
}
