// Counts the rows in the closed halfspace of each query's trial direction, and marks those near its boundary.
//
// A tiled float32 product of whitened rows gives each row's height above the query. A row within the product's error of
// the boundary is projected in float64, so the count is that of float64 throughout. A block owns a run of rows and a
// group of queries. It takes every row that one of them needs, which changes nothing for the others.
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/signs.cuh"
#include "../projection/broad_tile.cuh"
#include "trial.cuh"

// The query in a slot, of the `count` that `asked` lists from `first`. The last fills up the last group.
struct AskedQueries {
  const int* asked;
  int first, count;

  DEVICE Index at(Index slot) const { return asked[first + lesser<Index>(slot, count - 1)]; }
  DEVICE int groups() const { return (count + kBroadGroup - 1) / kBroadGroup; }
};

// Lays out the trials for the product, and clears their tallies. A block owns a run of slots.
KERNEL void group_trials(const int* asked, int first, int count, int d, const float* directions, const float* trials,
                         float* coefficients, Weight* tallies) {
  const AskedQueries queries{asked, first, count};
  const auto [_, begin, end] = block::share(queries.groups() * kBroadGroup);
  for (int slot = begin + block::rank(); slot < end; slot += block::size()) {
    const Index q = queries.at(slot);
    for (int k = 0; k < d; ++k) coefficients[broad_offset(slot, k, d)] = directions[q * d + k];
    coefficients[broad_offset(slot, d, d)] = -trials[q * kTrialWidth + kTrialHeight];
    tallies[slot * kTallyWidth + kTallyBeyond] = tallies[slot * kTallyWidth + kTallyEqual] = 0;
  }
}

struct SettledRows {
  unsigned beyond, equal;
};

// Returns which of the rows of `doubts` are in the halfspace, and which of those are the query itself. `numbers` has
// the place of each lane among the rows.
RARE SettledRows settle_doubts(unsigned doubts, const int* numbers, const double* rows, int d, const double* query,
                               const double* direction) {
  SettledRows settled{0, 0};
  const double limit = project(query, 0, direction, d).low();
  for_each_bit(doubts, [&](int lane) {
    const double* row = rows + Index(numbers[lane]) * d;
    int k = 0;
    while (k < d && row[k] == query[k]) ++k;
    if (k == d) settled.equal |= 1u << lane;
    if (project(row, 0, direction, d).high() >= limit) settled.beyond |= 1u << lane;
  });
  return settled;
}

DEVICE Weight weight_of_lanes(unsigned bits, const Weight* weights, int row) {
  if (!weights) return bit_count(bits);
  Weight sum = 0;
  if (bits == 0) return sum;
  EACH_LANE_SUM(sum)
  for (Word lane = 0; lane < kBroadLanes; ++lane) sum += weights[row + lane] & -Weight(Word(bits) >> lane & 1);
  return sum;
}

// Adds to the tallies of the trials that group_trials has laid out. With no `marks`, it only counts.
KERNEL void count_beyond(const float* panels, const float* reaches, int n, int padded, int d, float error_per_reach,
                         float least_error, const double* rows, const int* order, NULLABLE const Weight* weights,
                         const int* asked, int first, int count, const double* queries, const double* exact_directions,
                         const float* coefficients, const float* trials, const int* passes, Weight* tallies,
                         NULLABLE unsigned* marks) {
  const AskedQueries slots{asked, first, count};
  const TileShare share = tile_share(padded, slots.groups());
  const Index first_slot = share.group * kBroadGroup;
  float query_reach = 0, bands[kBroadGroup], band_bases[kBroadGroup];
  int end = 0, thinning = padded;
  UNROLL
  for (int g = 0; g < kBroadGroup; ++g) {
    const Index q = slots.at(first_slot + g);
    const float* trial = trials + q * kTrialWidth;
    query_reach = greater(query_reach, trial[kTrialReach]);
    bands[g] = trial[kTrialBand], band_bases[g] = trial[kTrialBand] * trial[kTrialReach];
    end = greater(end, lesser(share.end, passes[q * kPassWidth + kPassEnd]));
    thinning = lesser(thinning, passes[q * kPassWidth + kPassThinning]);
  }
  if (share.begin >= end) return;

  const float* own_coefficients = coefficients + broad_offset(first_slot, 0, d);
  const auto taken_before = [=](int row) { return unsigned((row / kPanel + thinning - 1) / thinning * kPanel); };
  const unsigned stop = taken_before(end), step = block::size() * kBroadLanes;
  Weight beyond[kBroadGroup] = {};
  for (unsigned place = taken_before(share.begin) + block::rank() * kBroadLanes; place < stop; place += step) {
    const unsigned panel = place / kPanel * thinning, row = panel * kPanel + place % kPanel;
    const unsigned present = present_lanes(int(row), n);
    float heights[kBroadGroup][kBroadLanes], nearest[kBroadLanes];
    project_broad_tile(panels, row, own_coefficients, d, heights);
    const float reach = reaches[panel], margin = multiply_add(error_per_reach, reach + query_reach, least_error);
    unsigned above[kBroadGroup], near[kBroadGroup];
    UNROLL
    for (int g = 0; g < kBroadGroup; ++g) {
      above[g] = ~sign_bits(heights[g]) & present;
      near[g] = marks ? lanes_within(heights[g], multiply_add(bands[g], reach, band_bases[g])) & present : 0;
      EACH_LANE
      for (int lane = 0; lane < kBroadLanes; ++lane)
        nearest[lane] = least_magnitude(heights[g][lane], g ? nearest[lane] : kEndless);
    }
    if (lanes_within(nearest, margin)) {
      UNROLL
      for (int g = 0; g < kBroadGroup; ++g) {
        const unsigned doubts = lanes_within(heights[g], margin) & present;
        if (doubts == 0) continue;
        const Index q = slots.at(first_slot + g);
        const auto settled = settle_doubts(doubts, order + row, rows, d, queries + q * d, exact_directions + q * d);
        above[g] = (above[g] & ~doubts) | settled.beyond, near[g] &= ~settled.equal;
        const Weight equal = weight_of_lanes(settled.equal, weights, row);
        atomic::add(&tallies[(first_slot + g) * kTallyWidth + kTallyEqual], equal);
      }
    }
    UNROLL
    for (int g = 0; g < kBroadGroup; ++g) {
      beyond[g] += weight_of_lanes(above[g], weights, row);
      if (marks) store_marks<kBroadLanes>(marks + (first_slot + g) * mark_words(padded), row, near[g]);
    }
  }
  UNROLL
  for (int g = 0; g < kBroadGroup; ++g) {
    const Weight sum = block::sum(beyond[g]);
    if (block::rank() == 0) atomic::add(&tallies[(first_slot + g) * kTallyWidth + kTallyBeyond], sum);
  }
}

// Keeps each trial that a whole pass has found to be the query's lightest. No halfspace is lighter than one that holds
// nothing but the query, so that ends its search. So does the lack of a band, and a weight that is not under
// `most_left` of the least so far. A block owns a run of slots.
KERNEL void judge_trials(const int* asked, int first, int count, int d, const Weight* tallies, const float* trials,
                         const double* exact_directions, double most_left, int* passes, Weight* least_weights,
                         double* best_directions) {
  const auto [_, begin, end] = block::share(count);
  for (int slot = begin + block::rank(); slot < end; slot += block::size()) {
    const Index q = asked[first + slot];
    const Weight weight = tallies[slot * kTallyWidth + kTallyBeyond];
    int* pass = passes + q * kPassWidth;
    pass[kPassNext] = kNeedsSteps;
    if (pass[kPassKind] != kWholePass) continue;
    const bool is_least = weight == tallies[slot * kTallyWidth + kTallyEqual];
    const bool gains_little = double(weight) >= most_left * double(least_weights[q]);
    if (is_least || gains_little || trials[q * kTrialWidth + kTrialBand] == 0) pass[kPassNext] = kNeedsNothing;
    if (weight >= least_weights[q]) continue;
    least_weights[q] = weight;
    for (int k = 0; k < d; ++k) best_directions[q * d + k] = exact_directions[q * d + k];
  }
}
