// Ranks among more rows than memory holds, from histograms that add up over tiles of rows.
//
// A ladder is a rising list of rungs, which are a histogram's edges. Each direction has two ladders, and ladder l is
// rungs[starts[l]] up to rungs[starts[l + 1]]. Rows are (d, n), and a launch takes `length` of them from `first`.
#include "primitives/atomic.cuh"
#include "primitives/reduce.cuh"
#include "primitives/sort.cuh"
#include "projection.cuh"

// What a row's height is: on ladder 2j the least that minus its projection can be, and on 2j + 1 the least that its
// projection can be; or its projection; or that one's distance from a centre.
enum Height { kSide, kProjection, kDistance };

constexpr int kLadderRun = kOnGpu ? 1 : 256;  // rows that a thread takes at once

// Bit for bit what `project` gives.
HOT void project_run(const double* columns, Index n, int d, const double* direction, int length, double* values,
                     double* tolerances) {
  for (int i = 0; i < length; ++i) values[i] = tolerances[i] = 0;
  for (int k = 0; k < d; ++k, columns += n) {
    const double factor = direction[k];
    EACH_LANE
    for (int i = 0; i < length; ++i) values[i] += columns[i] * factor, tolerances[i] += magnitude(columns[i] * factor);
  }
  for (int i = 0; i < length; ++i) tolerances[i] = (tolerances[i] + 0x1p-960) * relative_tolerance(d);
}

// Adds each row to the first rung that is not below it. The searches of a run go in step, so none waits for memory.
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
        heights[kept] = value, places[i] = 0;
        under += value <= bottom, kept += int(value > bottom) & int(value <= top);
      }
      for (int left = size; left > 1 && kept; left -= left / 2) {
        for (int i = 0; i < kept; ++i) places[i] += -int(own[places[i] + left / 2 - 1] < heights[i]) & (left / 2);
      }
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
// rung. Lowers each best score (see score.cuh) to the upper bound, and sets is_open[ladder][query] if the lower bound
// beats it. The launch's first ladder is halfspace number `first_side`.
KERNEL void bound_by_rungs(const double* queries, int m, int d, int first, int length, const double* directions,
                           int count, const double* rungs, const Index* starts, const Weight* counts, Weight total,
                           Index first_side, int bits, Weight* best, NULLABLE unsigned char* is_open) {
  const auto [j, begin, end] = block::share(length, count);
  for (int at = begin + block::rank() * kLadderRun; at < end; at += block::size() * kLadderRun) {
    const int run = lesser(kLadderRun, end - at);
    double values[kLadderRun], tolerances[kLadderRun];
    project_run(queries + first + at, m, d, directions + j * d, run, values, tolerances);
    for (Index ladder = 2 * j; ladder < 2 * j + 2; ++ladder) {
      const double *own = rungs + starts[ladder], sign = ladder % 2 ? 1 : -1;
      const Weight *own_counts = counts + starts[ladder], number = first_side + ladder;
      const int size = int(starts[ladder + 1] - starts[ladder]);
      const float rungs_a_row = 1.1f * float(size) / float(own_counts[size - 1] + 1);
      for (int i = 0; i < run; ++i) {
        const Index q = first + at + i;
        const Weight score = concurrent::peek(&best[q]);
        const double value = sign * values[i] + tolerances[i];
        // Rungs are about evenly filled, so one look rules out most queries.
        const int guess = int(lesser(float(size - 1), float(score >> bits) * rungs_a_row + 4));
        if (own[guess] <= value && own_counts[guess] > score >> bits) continue;
        const int passed = leading_count(size, [=](int rung) { return own[rung] <= value; });
        const Weight least = passed ? own_counts[passed - 1] : 0;
        const Weight most = passed && own[passed - 1] == value ? least : passed < size ? own_counts[passed] : total;
        concurrent::lower(&best[q], most << bits | number);
        if (is_open && least < most && (least << bits | number) < score) is_open[ladder * m + q] = 1;
      }
    }
  }
}
