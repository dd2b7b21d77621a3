// Takes each query's pointwise values in a strip to where they are wanted, so that sums over the grid need no table.
// On a GPU the whole warp must make each call.
#pragma once
#include "../primitives/running_lanes.cuh"
#include "ensemble_values.cuh"

// There is a table, or sums, or both. Blocks take turns among the `copies` of the sums, so that few add to one at once.
struct Destination {
  double* table;  // NaN where there is no value. Alone it is (points, m). With sums it has depths, and is (m, grid).
  Weight* sums;   // (copies, runs, 3, m), as total_over_grid makes them; or with `levels`, (copies, m, levels)
  int m, copies, runs;
  Index run_length, first;  // the tile starts at grid point `first`
  int levels;               // if not 0, the sums are the weights of the grid points at which a query has each level
  double gain;              // for the weighted values; or from a value to its level
  double denominator;       // from a value to its depth
  double weight_gain;       // for the weights alone
};

class EnsembleResults {
 public:
  const Destination to;

  DEVICE explicit EnsembleResults(const Destination& destination)
      : to(destination),
        whole_sums(to.m, 0),
        whole_least(to.m, ~0u),
        sums(to.m, 0),
        missed(to.m, 0),
        least(to.m, infinity()) {
    const Index copy_size = to.levels ? Index(to.m) * to.levels : Index(to.runs) * 3 * to.m;
    own_copy = to.sums + (to.copies > 1 ? block::index() % to.copies * copy_size : 0);
  }

  // Calls act() for each run of the grid that the strip meets, while only the grid points of that run have weight.
  template <class Action>
  DEVICE void for_each_run(Points& points, Action act) {
    const Strip strip = points.strip;
    const Index begin = to.first + strip.begin, end = to.first + lesser(strip.begin + kStripPoints, strip.points);
    if (++strips > kMostStripsInASum) finish();
    if (begin >= (run + 1) * to.run_length) finish(), run = begin / to.run_length;
    const bool is_cut = end > (run + 1) * to.run_length;
    double weights[kStripLanes];
    each_lane([&](int lane) { weights[lane] = points.weight[lane]; });
    for (;; finish(), ++run) {
      if (is_cut) {
        const Index first_lane = run * to.run_length - to.first - strip.first(), end_lane = first_lane + to.run_length;
        each_lane([&](int lane) { points.weight[lane] = lane >= first_lane && lane < end_lane ? weights[lane] : 0; });
      }
      act();
      if (end <= (run + 1) * to.run_length) return;
    }
  }

  // Whether add_whole may stand for `take`, given that no value is missing where a grid point has weight.
  DEVICE bool takes_whole_values(const Points& points) const {
    const auto is_uneven = [&](int lane) { return (points.weight[lane] != 0) & (points.weight[lane] != 1); };
    return !to.table && !to.levels && to.gain >= 1 && !(points.has_weights && any_in_strip(is_uneven));
  }

  // The values are -1 where a grid point has no weight.
  DEVICE void add_whole(int query, const int* values) {
    whole_sums.add(query, [=](int lane) { return unsigned(greater(0, values[lane])); });
    whole_least.add(query, [=](int lane) { return unsigned(values[lane]); });
    if (kOnGpu) write(query);
  }

  // It must come before `take`, in each run of each strip. Values are complete if only those with no weight are NaN.
  DEVICE void prepare(const Points& points, bool are_values_complete) {
    are_complete = are_values_complete;
    each_lane([&](int lane) {
      factor[lane] = points.weight[lane] * to.gain, bar[lane] = points.weight[lane] > 0 ? 0 : infinity();
      whole_weight[lane] = whole_part(ceil(points.weight[lane] * to.weight_gain));
    });
  }

  // A value is NaN if there is none. Only a table takes negative ones.
  DEVICE void take(Strip strip, int query, const double* values) {
    if (to.table) store(strip, query, values);
    if (!to.sums) return;
    if (to.levels) {
      int levels[kStripLanes];
      each_lane([&](int lane) { levels[lane] = int(rint(greater(-1.0, values[lane] * to.gain))); });
      add_levels(query, levels);
    } else {
      const auto term = [&](int lane) { return greater(0.0, values[lane] * factor[lane]); };
      if (!kOnGpu && to.weight_gain <= 0x1p50) {  // no term is above twice that, so it can be read from a double's bits
        sums.add(query, [&](int lane) { return Weight(bits_of(floor(term(lane)) + 0x1p52) - bits_of(0x1p52)); });
      } else {
        sums.add(query, [&](int lane) { return whole_part(term(lane)); });
      }
      if (!are_complete)
        missed.add(query, [&](int lane) { return whole_weight[lane] & -Weight(is_nan(values[lane])); });
      least.add(query, [&](int lane) { return values[lane] + bar[lane]; });
      if (kOnGpu) write(query);
    }
  }

  // What `take` does for sums with `levels`. A level is -1 if there is none.
  DEVICE void add_levels(int query, const int* levels) {
    Weight* profile = own_copy + Index(query) * to.levels;
    UNROLL
    for (int lane = 0; lane < kStripLanes; ++lane) {
      if (levels[lane] >= 0) atomic::add(&profile[levels[lane]], whole_weight[lane]);
    }
  }

  // Writes the totals that have been kept back. It must follow the last strip.
  DEVICE void finish() {
    for (int query = 0; !kOnGpu && to.sums && !to.levels && query < to.m; ++query) write(query);
    strips = 0;
  }

 private:
  // No numerator is above the square of the number of members.
  static constexpr int kMostStripsInASum = kGreatestInt / (kMostMembers * kMostMembers * kStripPoints);

  RunningLanes<unsigned, Plus> whole_sums;
  RunningLanes<unsigned, Lesser> whole_least;
  RunningLanes<Weight, Plus> sums, missed;
  RunningLanes<double, Lesser> least;
  Weight* own_copy;
  Index run = 0;
  int strips = 0;
  bool are_complete = false;
  alignas(kLaneAlignment) double factor[kStripLanes];
  double bar[kStripLanes];  // the bar keeps a lane with no weight from having the least value
  Weight whole_weight[kStripLanes];

  DEVICE void store(Strip strip, int query, const double* values) const {
    if (!to.sums) {
      for (int lane = 0; lane < kStripLanes && strip.has(lane); ++lane)
        to.table[Index(strip.first() + lane) * to.m + query] = values[lane];
      return;
    }
    double* row = to.table + query * to.run_length + to.first + strip.first();
    if (strip.has(kStripLanes - 1)) return each_lane([&](int lane) { row[lane] = values[lane] / to.denominator; });
    for (int lane = 0; lane < kStripLanes && strip.has(lane); ++lane) row[lane] = values[lane] / to.denominator;
  }

  DEVICE void write(int query) {
    const Weight sum = sums.take(query) + whole_sums.take(query) * Weight(to.gain), gaps = missed.take(query);
    const int least_whole = int(whole_least.take(query));
    const Weight least_bits = bits_of(lesser(least.take(query), least_whole < 0 ? infinity() : double(least_whole)));
    if (block::rank() % kStripPoints) return;
    Weight* totals = own_copy + run * 3 * to.m + query;
    atomic::add(totals, sum);
    if (gaps) atomic::add(totals + to.m, gaps);
    if (least_bits < concurrent::peek(totals + 2 * to.m)) atomic::minimum(totals + 2 * to.m, least_bits);
  }
};
