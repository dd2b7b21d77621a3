// For each pair of a query and a direction, the weight of the rows on either side of the query. It serves few queries,
// for which a histogram would not pay.
//
// A tiled float32 product of whitened rows gives each row's height above the query, within a margin of error. Rows that
// are clear of the margin are counted from the bits of vector comparisons. The few within it are projected in float64,
// so the result is that of float64 throughout. A block owns a run of rows and a group of kGroup pairs.
#include "../primitives/atomic.cuh"
#include "../primitives/lanes.cuh"
#include "../primitives/reduce.cuh"
#include "../projection/projection.cuh"

// Pair p has query p / k and direction p % k.
struct Pairing {
  int k;

  DEVICE Index query(Index pair) const { return pair / k; }
  DEVICE Index direction(Index pair) const { return pair % k; }
};

// One thread takes one group. Its coefficients give the heights, and its margin is the greatest of its queries' errors.
// The last group is filled up with copies of the last pair.
KERNEL void prepare_pairs(const float* whitened_queries, const float* query_errors, const float* whitened_directions,
                          int d, int k, int pairs, float* coefficients, float* margins) {
  const Pairing pairing{k};
  const auto [_, begin, end] = block::share((pairs + kGroup - 1) / kGroup);
  for (int group = begin + block::rank(); group < end; group += block::size()) {
    float margin = 0;
    for (int slot = group * kGroup; slot < (group + 1) * kGroup; ++slot) {
      const Index pair = lesser(slot, pairs - 1), q = pairing.query(pair);
      const float* direction = whitened_directions + pairing.direction(pair) * d;
      float height = 0;
      for (int c = 0; c < d; ++c) {
        coefficients[coefficient_offset(slot, c, d)] = direction[c];
        height += direction[c] * whitened_queries[q * d + c];
      }
      coefficients[coefficient_offset(slot, d, d)] = -height;
      margin = greater(margin, query_errors[q]);
    }
    margins[group] = margin;
  }
}

struct SideWeights {
  Weight above, under;
};

// What the rows of `doubts`, from `row` on, add to each side. One within rounding of the query is on both.
RARE SideWeights settle_rows(unsigned doubts, int row, int n, const double* rows, const Weight* weights, int d,
                             const double* query, const double* direction) {
  const Projection limit = project(query, 0, direction, d);
  SideWeights sides{0, 0};
  for_each_bit(doubts, [&](int lane) {
    if (row + lane >= n) return;
    const Projection projection = project(rows, row + lane, direction, d);
    const Weight weight = weights ? weights[row + lane] : 1;
    sides.above += projection.high() >= limit.low() ? weight : 0;
    sides.under += projection.low() <= limit.high() ? weight : 0;
  });
  return sides;
}

DEVICE Weight weight_of(unsigned bits, const Weight* weights, int row) {
  if (!weights) return bit_count(bits);
  Weight sum = 0;
  for_each_bit(bits, [&](int lane) { sum += weights[row + lane]; });
  return sum;
}

// Adds to counts[2 p] the weight on the upper side of pair p, and to counts[2 p + 1] that on its lower side. The launch
// takes `groups` groups from `first_group`.
KERNEL void count_pairs(const float* panels, const float* errors, int n, int padded, int d, const float* coefficients,
                        const float* margins, int first_group, int groups, const double* rows,
                        NULLABLE const Weight* weights, const double* queries, const double* directions, int k,
                        int pairs, Weight* counts) {
  constexpr int lanes = kLanes<float>;
  constexpr unsigned kEveryLane = ~0u >> (32 - lanes);
  const Pairing pairing{k};
  const TileShare share = tile_share(padded, groups);
  const Index group = first_group + share.group;
  const float query_margin = margins[group];
  Weight above[kGroup] = {}, under[kGroup] = {};
  for (int row = share.begin + block::rank() * lanes; row < share.end; row += block::size() * lanes) {
    float heights[kGroup][lanes], high[lanes], low[lanes];
    project_tile(panels, row, coefficients + coefficient_offset(group * kGroup, 0, d), d, heights);
    EACH_LANE
    for (int lane = 0; lane < lanes; ++lane) high[lane] = errors[row + lane] + query_margin, low[lane] = -high[lane];
    unsigned ups[kGroup], downs[kGroup];
    UNROLL
    for (int g = 0; g < kGroup; ++g) ups[g] = lanes_above(heights[g], high), downs[g] = lanes_above(low, heights[g]);
    UNROLL
    for (int g = 0; g < kGroup; ++g) {
      above[g] += weight_of(ups[g], weights, row);
      under[g] += weight_of(downs[g], weights, row);
      if ((ups[g] | downs[g]) == kEveryLane) continue;
      const Index pair = lesser<Index>(group * kGroup + g, pairs - 1);
      const SideWeights sides =
          settle_rows(kEveryLane ^ ups[g] ^ downs[g], row, n, rows, weights, d, queries + pairing.query(pair) * d,
                      directions + pairing.direction(pair) * d);
      above[g] += sides.above, under[g] += sides.under;
    }
  }
  UNROLL
  for (int g = 0; g < kGroup; ++g) {
    const Weight all_above = block::sum(above[g]), all_under = block::sum(under[g]);
    if (block::rank() != 0) continue;
    atomic::add(&counts[2 * (group * kGroup + g)], all_above);
    atomic::add(&counts[2 * (group * kGroup + g) + 1], all_under);
  }
}
