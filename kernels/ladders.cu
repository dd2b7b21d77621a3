// Ranks among more rows than memory holds, from histograms that add up over tiles of rows.
//
// A ladder is a rising list of rungs, which are a histogram's edges. Each direction has two ladders, and ladder l is
// rungs[starts[l]] up to rungs[starts[l + 1]]. Rows are (d, n), and a launch takes `length` of them from `first`.
#include "primitives/atomic.cuh"
#include "primitives/reduce.cuh"
#include "projection.cuh"

// What a row's height is: on ladder 2j the least that minus its projection can be, and on 2j + 1 the least that its
// projection can be; or its projection; or that one's distance from a centre.
enum Height { kSide, kProjection, kDistance };

constexpr int kLadderRun = kOnGpu ? 1 : 256;  // rows that a thread takes at once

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

// For each of `count` heights, the first rung that is not below it, or the last. The searches go in step and have no
// branch, so none waits for another.
HOT void find_rungs(const double* rungs, int size, const double* heights, int count, int* places) {
  for (int i = 0; i < count; ++i) places[i] = 0;
  for (int left = size; left > 1 && count; left -= left / 2) {
    for (int i = 0; i < count; ++i) places[i] += -int(rungs[places[i] + left / 2 - 1] < heights[i]) & (left / 2);
  }
}

// Adds each row to the first rung that is not below it.
KERNEL void tally_rungs(const double* rows, int n, int d, int first, int length, const double* directions, int count,
                        int height, const double* centres, const double* rungs, const Index* starts, Weight* tallies) {
  const auto [j, begin, end] = block::share(length, count);
  Weight lowest[2] = {};  // these would crowd one address
  for (int at = begin + block::rank() * kLadderRun; at < end; at += block::size() * kLadderRun) {
    const int run = lesser(kLadderRun, end - at);
    double values[kLadderRun], tolerances[kLadderRun], heights[kLadderRun];
    project_run(rows + first + at, n, d, directions + j * d, run, values, tolerances);
    for (int i = 0; i < (height == kDistance ? run : 0); ++i) values[i] = magnitude(values[i] - centres[j]);
    UNROLL
    for (int side = 0; side < 2; ++side) {
      const Index start = starts[2 * j + side];
      const int size = int(starts[2 * j + side + 1] - start);
      if (size == 0) continue;
      const double *own = rungs + start, bottom = own[0], top = own[size - 1];
      const double sign = height == kSide && side == 0 ? -1 : 1, lean = height == kSide;
      int kept = 0, under = 0, places[kLadderRun];
      for (int i = 0; i < run; ++i) {
        const double value = sign * values[i] - lean * tolerances[i];
        heights[kept] = value;
        under += value <= bottom, kept += int(value > bottom) & int(value <= top);
      }
      find_rungs(own, size, heights, kept, places);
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

// The rungs on either side of a query bound its count on that side of a direction; `counts` has the rows up to each
// rung, and no two rungs are equal. Lowers each best score (see score.cuh) to the upper bound, and sets
// is_open[ladder][query] if the lower bound beats it. The launch's first ladder is halfspace number `first_side`.
KERNEL void bound_by_rungs(const double* queries, int m, int d, int first, int length, const double* directions,
                           int count, const double* rungs, const Index* starts, const Weight* counts, Weight total,
                           Index first_side, int bits, Weight* best, NULLABLE unsigned char* is_open) {
  const auto [j, begin, end] = block::share(length, count);
  for (int at = begin + block::rank() * kLadderRun; at < end; at += block::size() * kLadderRun) {
    const int run = lesser(kLadderRun, end - at);
    double values[kLadderRun], tolerances[kLadderRun], heights[kLadderRun];
    Weight least_so_far[kLadderRun];
    for (int i = 0; i < run; ++i) least_so_far[i] = concurrent::peek(&best[first + at + i]) >> bits;
    project_run(queries + first + at, m, d, directions + j * d, run, values, tolerances);
    for (Index ladder = 2 * j; ladder < 2 * j + 2; ++ladder) {
      const double *own = rungs + starts[ladder], sign = ladder % 2 ? 1 : -1;
      const Weight *own_counts = counts + starts[ladder], number = first_side + ladder;
      const int size = int(starts[ladder + 1] - starts[ladder]);
      const float rungs_a_row = 1.1f * float(size) / float(own_counts[size - 1] + 1);
      int kept = 0, chosen[kLadderRun], places[kLadderRun];
      for (int i = 0; i < run; ++i) {
        // Rungs are about evenly filled, so one look rules out most queries.
        const int guess = int(lesser(float(size - 1), float(least_so_far[i]) * rungs_a_row + 4));
        heights[kept] = sign * values[i] + tolerances[i], chosen[kept] = i;
        kept += int(own[guess] > heights[kept]) | int(own_counts[guess] <= least_so_far[i]);
      }
      find_rungs(own, size, heights, kept, places);
      for (int c = 0; c < kept; ++c) {
        const Index q = first + at + chosen[c];
        const int place = places[c], passed = place + (own[place] <= heights[c]);
        const Weight least = passed ? own_counts[passed - 1] : 0;
        const Weight most = own[place] < heights[c] ? total : own_counts[place], score = concurrent::peek(&best[q]);
        if ((most << bits | number) < score) concurrent::lower(&best[q], most << bits | number);
        if (is_open && least < most && (least << bits | number) < score) is_open[ladder * m + q] = 1;
      }
    }
  }
}
