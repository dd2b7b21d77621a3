// Projection depth and Stahel-Donoho outlyingness, for curves with one channel and few members. A lane is a grid point,
// as in ensemble_ranks.cu. The members are sorted in their own width, and the rest is in float64.
#include "../primitives/sort_members.cuh"
#include "ensemble_results.cuh"
#include "lane_scales.cuh"
#include "projection_depth.cuh"

struct alignas(kLaneAlignment) LaneScales {
  double median[kStripLanes], mad[kStripLanes];

  // at(i, lane) is a sorted value. A lane that is not ranked gets a median of NaN, and so no results.
  template <class At>
  DEVICE void fit(const Points& points, int n, At at) {
    for (int lane = 0; lane < kStripLanes; ++lane) {
      median[lane] = not_a_number(), mad[lane] = 0;
      if (!points.is_ranked(lane, n)) continue;
      const auto own = [&](int i) { return at(i, lane); };
      median[lane] = sorted_median(points.present[lane], own);
      mad[lane] = sorted_mad(points.present[lane], median[lane], own);
    }
  }

  // The same, in vectors, if no value is missing where a grid point has weight.
  template <class At>
  DEVICE void fit_at_once(const Points& points, int n, At at) {
    fit_without_gaps(n, at, median, mad);
    each_lane([&](int lane) {
      const bool has_weight = points.weight[lane] > 0;
      median[lane] = has_weight ? median[lane] : not_a_number(), mad[lane] = has_weight ? mad[lane] : 0;
    });
  }

  // Replaces each lane's value by its depth, or else by its outlyingness.
  DEVICE void standardize(double* values, bool as_depth) const {
    if (as_depth) {
      each_lane([&](int lane) { values[lane] = projection_depth(values[lane] - median[lane], mad[lane]); });
    } else {
      each_lane([&](int lane) {
        values[lane] = values[lane] == median[lane] ? 0 : (values[lane] - median[lane]) / mad[lane];
      });
    }
  }
};

struct Digits {
  int of_data, of_others;
};

template <class Value>
DEVICE void scale_strips(CurveTile data, CurveTile others, Digits digits, int length, const double* grid_weights,
                         bool as_depth, double* mads, const Destination& to, Weight* faults) {
  SHARED MemberTable<Value> table;
  const int n = data.count;
  const Members<Value> sorted = table.of(n);
  const bool has_others = others.doubles || others.singles;
  EnsembleResults results(to);
  for_each_strip(length, [&](Strip strip) {
    Points points(strip, grid_weights);
    if (grid_weights && !to.table && !any_in_strip([&](int lane) { return points.weight[lane] > 0; })) return;
    points.load(data, 0, n, sorted, points.present, faults);
    sort_members(sorted, n, Comparable<Value>::missing());
    const LaneUnits units(sorted, n, points.present, digits.of_data);
    const auto number = [=](int i, int lane) { return Comparable<Value>::number(sorted[i][lane]); };
    LaneScales scales;
    const bool has_gaps = points.has_gaps(n);
    const auto fit = [&](auto at) { has_gaps ? scales.fit(points, n, at) : scales.fit_at_once(points, n, at); };
    if (units.has_misfits) {
      scales.fit(points, n, [&](int i, int lane) { return units.of_any(number(i, lane), digits.of_data, lane); });
    } else if (units.has_decimals) {
      fit([&](int i, int lane) { return units.of_member(number(i, lane), lane); });
    } else {
      fit(number);
    }
    for (int lane = 0; mads && lane < kStripLanes && strip.has(lane); ++lane)
      mads[strip.point(lane)] = scales.mad[lane];
    const auto read = [&](int query, double* values) {
      if (has_others) {
        int is_present[kStripLanes];
        points.load(others, query, 1, Members<double>{values}, is_present, faults);
        each_lane([&](int lane) { values[lane] = is_present[lane] ? values[lane] : not_a_number(); });
      } else {
        data.read<double>(query, strip, [&](int lane, double value) { values[lane] = value; });
      }
      if (units.has_misfits || (units.has_decimals && has_others)) {
        for (int lane = 0; lane < kStripLanes; ++lane)
          values[lane] = units.of_any(values[lane], digits.of_others, lane);
      } else if (units.has_decimals) {
        each_lane([&](int lane) { values[lane] = units.of_member(values[lane], lane); });
      }
    };
    results.for_each_run(points, [&] {
      results.prepare(points, !has_gaps && !has_others);
      for (int query = 0; query < to.m; ++query) {
        double values[kStripLanes];
        read(query, values);
        scales.standardize(values, as_depth);
        results.take(strip, query, values);
      }
    });
  });
  results.finish();
}

// Gives each query its projection depth, or else its outlyingness, which is negative below the median. `mads` takes the
// MAD at each grid point, in a unit of its own. The arguments from `table` on are those of a Destination.
KERNEL void scale_ensemble(const double* doubles, Index stride, int n, int digits, NULLABLE const double* other_doubles,
                           NULLABLE const unsigned* other_singles, Index other_stride, int other_digits, int length,
                           NULLABLE const double* grid_weights, int as_depth, NULLABLE double* mads, Weight* faults,
                           NULLABLE double* table, NULLABLE Weight* sums, int m, int copies, int runs, Index run_length,
                           Index first, int levels, double gain, double denominator, double weight_gain) {
  scale_strips<double>({doubles, nullptr, stride, n}, {other_doubles, other_singles, other_stride, m},
                       {digits, other_digits}, length, grid_weights, as_depth, mads,
                       {table, sums, m, copies, runs, run_length, first, levels, gain, denominator, weight_gain},
                       faults);
}

// The same for data in float32.
KERNEL void scale_single_ensemble(const unsigned* singles, Index stride, int n, int digits,
                                  NULLABLE const double* other_doubles, NULLABLE const unsigned* other_singles,
                                  Index other_stride, int other_digits, int length, NULLABLE const double* grid_weights,
                                  int as_depth, NULLABLE double* mads, Weight* faults, NULLABLE double* table,
                                  NULLABLE Weight* sums, int m, int copies, int runs, Index run_length, Index first,
                                  int levels, double gain, double denominator, double weight_gain) {
  scale_strips<int>({nullptr, singles, stride, n}, {other_doubles, other_singles, other_stride, m},
                    {digits, other_digits}, length, grid_weights, as_depth, mads,
                    {table, sums, m, copies, runs, run_length, first, levels, gain, denominator, weight_gain}, faults);
}
