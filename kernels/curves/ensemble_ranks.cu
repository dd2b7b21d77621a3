// Depths from ranks, for curves with one channel and few members. A lane is a grid point (primitives/members.cuh), so
// one kernel goes from the caller's array to the sums over the grid, and nothing is transposed or widened.
//
// The results are those of univariate.cu and weighted_ranks.cu. Few members, and other curves, are compared with every
// member. More are sorted, and their ranks are sent back to the members' own rows.
#include "ensemble_order.cuh"
#include "ensemble_results.cuh"
#include "rank_depths.cuh"

constexpr int kMostComparedMembers = 16;
constexpr int kNumeratorBits = 21;  // a numerator is at most the square of the number of members

// The numerator of a value's depth, from the members that are below it and up to it. It is -1 for a missing value,
// which comes after all that are present.
DEVICE int ranked_numerator(int formula, int below, int through, int present) {
  return numerator_of<int>(formula, below, present - through, present) | (present - through) >> 31;
}

// Calls take(lane, count) with the number of members for which holds(member's value, query's value).
template <class Value, class Relation, class Take>
DEVICE void count_members(Members<Value> members, int n, const Value* query, Relation holds, Take take) {
  typename Comparable<Value>::Count counts[kStripLanes];
  each_lane([&](int lane) { counts[lane] = holds(members[0][lane], query[lane]); });
  for (int i = 1; i < n; ++i) each_lane([&](int lane) { counts[lane] += holds(members[i][lane], query[lane]); });
  each_lane([&](int lane) { take(lane, int(counts[lane])); });
}

template <class Value>
DEVICE void count_through(Members<Value> members, int n, const Value* query, int* through) {
  count_members(
      members, n, query, [](Value member, Value own) { return member > own; },
      [=](int lane, int above) { through[lane] = n - above; });
}

// Turns the numbers of members up to a query into its numerators. A missing query counts one more than all.
template <class Value>
DEVICE void finish_counting(Members<Value> members, int n, const int* present, int formula, const Value* query,
                            int* numerators) {
  int not_below[kStripLanes];  // a plain copy of the counts would be made in halves, and stall the next loop
  count_members(
      members, n, query, [](Value member, Value own) { return member < own; },
      [&](int lane, int below) {
        not_below[lane] = n - below, numerators[lane] += query[lane] == Comparable<Value>::missing();
      });
  with_formula(formula, [&](auto known) {
    each_lane([&](int lane) {
      numerators[lane] = ranked_numerator(known, n - not_below[lane], numerators[lane], present[lane]);
    });
  });
}

// If no two members are equal, those up to a member tell how many are below it.
template <class Value>
FLATTEN DEVICE void rank_by_comparing(Members<Value> members, int n, const int* present, int formula,
                                      Members<int> numerators) {
  int sums[kStripLanes];
  each_lane([&](int lane) { sums[lane] = -n * (n + 1) / 2; });
  for (int i = 0; i < n; ++i) count_through(members, n, members[i], numerators[i]);
  for (int i = 0; i < n; ++i) each_lane([&](int lane) { sums[lane] += numerators[i][lane]; });
  if (any_lane([&](int lane) { return sums[lane] > 0; })) {
    for (int i = 0; i < n; ++i) finish_counting(members, n, present, formula, members[i], numerators[i]);
    return;
  }
  with_formula(formula, [=](auto known) {
    for (int i = 0; i < n; ++i) {
      int* own = numerators[i];
      each_lane([=](int lane) { own[lane] = ranked_numerator(known, own[lane] - 1, own[lane], present[lane]); });
    }
  });
}

// Leaves each member's numerators in its own row of the wires. A second sort, by the members' numbers, takes them
// there.
template <class Value>
FLATTEN DEVICE void rank_by_sorting(Members<Value> members, int n, const int* present, int formula,
                                    Members<int> wires) {
  const MemberOrder<Value> order(members, wires, n);
  const auto address = [&](int place, int lane, int numerator) {
    wires[place][lane] = (order.member(place, lane) << kNumeratorBits) + numerator + 1;
  };
  const bool has_ties = order.sort();
  if (has_ties || any_lane([&](int lane) { return present[lane] < n; })) {
    int below[kStripLanes], through[kStripLanes];
    each_lane([&](int lane) { below[lane] = through[lane] = n; });
    for (int place = n - 1; place >= 0; --place) {
      each_lane([&](int lane) {
        const int own = has_ties ? order.key(place, lane) : place;
        through[lane] = own == below[lane] ? through[lane] : place + 1, below[lane] = own;
      });
      with_formula(formula, [&](auto known) {
        each_lane([&](int lane) {
          address(place, lane, ranked_numerator(known, below[lane], through[lane], present[lane]));
        });
      });
    }
  } else {
    for (int place = 0; place < n; ++place) {
      const int numerator = numerator_of<int>(formula, place, n - 1 - place, n);
      each_lane([&](int lane) { address(place, lane, numerator); });
    }
  }
  sort_members(wires, n, kGreatestInt);
  for (int i = 0; i < n; ++i)
    each_lane([=](int lane) { wires[i][lane] = (wires[i][lane] & ((1 << kNumeratorBits) - 1)) - 1; });
}

// Hands on the members' numerators as they are, and gives true, unless the strip has gaps or its sums need more.
FLATTEN DEVICE bool give_whole_numerators(const Points& points, int n, Members<int> numerators,
                                          EnsembleResults& results) {
  const bool are_levels = results.to.levels && results.to.gain == 1;
  if (n == 1 || !(are_levels || results.takes_whole_values(points)) || points.has_gaps(n)) return false;
  if (are_levels) {
    results.prepare(points, true);
    for (int i = 0; i < n; ++i) results.add_levels(i, numerators[i]);
    return true;
  }
  int voids[kStripLanes], own[kStripLanes];
  each_lane([&](int lane) { voids[lane] = int(points.weight[lane] > 0) - 1; });
  for (int i = 0; i < n; ++i) {
    each_lane([&](int lane) { own[lane] = numerators[i][lane] | voids[lane]; });
    results.add_whole(i, own);
  }
  return true;
}

// Hands on each query's numerators, scaled up to n members where some are missing. find(query) points to them.
template <class Find>
DEVICE void give_numerators(const Points& points, int n, int formula, bool are_others, EnsembleResults& results,
                            Find find) {
  const bool has_gaps = points.has_gaps(n);
  const double denominator = denominator_of(formula, n);
  double own_denominators[kStripLanes], floors[kStripLanes];  // no numerator of a lane that is not ranked is as high
  for (int lane = 0; has_gaps && lane < kStripLanes; ++lane)
    own_denominators[lane] = denominator_of(formula, points.present[lane]);
  const int least_members = formula == kModifiedBand ? 2 : n;
  each_lane([&](int lane) { floors[lane] = points.is_ranked(lane, least_members) ? 0 : infinity(); });
  results.prepare(points, !has_gaps && !are_others && n > 1);
  for (int query = 0; query < results.to.m; ++query) {
    double values[kStripLanes];
    const int* numerators = find(query);
    each_lane([&](int lane) { values[lane] = numerators[lane]; });
    each_lane([&](int lane) { values[lane] = values[lane] >= floors[lane] ? values[lane] : not_a_number(); });
    if (has_gaps) each_lane([&](int lane) { values[lane] = values[lane] * denominator / own_denominators[lane]; });
    results.take(points.strip, query, values);
  }
}

// Replaces each member's value by its depth times `denominator`. `weights` is as in weighted_ranks.cu.
DEVICE void weigh_members(Members<double> members, Members<int> wires, int n, const Points& points,
                          const Weight* weights, int formula) {
  const MemberOrder<double> order(members, wires, n);
  Weight whole = 0, of_values[kStripLanes], of_selves[kStripLanes];
  each_lane([&](int lane) { of_values[lane] = of_selves[lane] = 0; });
  for (int i = 0; i < n; ++i) {
    whole += weights[i];
    each_lane([&](int lane) {
      const Weight is_present = -Weight(members[i][lane] != Comparable<double>::missing());
      of_values[lane] += weights[i] & is_present, of_selves[lane] += weights[n + i] & is_present;
    });
  }
  const bool has_ties = order.sort();
  const double denominator = denominator_of(formula, n);
  for (int lane = 0; lane < kStripLanes; ++lane) {
    const CurveWeight present{of_values[lane], of_selves[lane]};
    const int count = points.is_ranked(lane, n) && can_rank(formula, present, double(whole)) ? points.present[lane] : 0;
    CurveWeight under{0, 0}, up_to{0, 0};
    for (int place = 0, begin = 0; place < count; ++place) {
      const int member = order.member(place, lane);
      up_to.of_values += weights[member], up_to.of_selves += weights[n + member];
      if (has_ties && place + 1 < count && order.equals_previous(place + 1, lane)) continue;
      const double value = weighted_depth(formula, under, up_to, present, double(whole)) * denominator;
      for (; begin < place; ++begin) members[order.member(begin, lane)][lane] = value;
      members[member][lane] = value, under = up_to, begin = place + 1;
    }
    for (int place = count; place < n; ++place) members[order.member(place, lane)][lane] = not_a_number();
  }
}

template <class Value>
DEVICE void rank_strips(CurveTile data, CurveTile others, int length, const double* grid_weights,
                        const Weight* member_weights, int formula, const Destination& to, Weight* faults) {
  SHARED MemberTable<Value> member_table;
  SHARED MemberTable<int> wire_table;
  const int n = data.count;
  const Members<Value> members = member_table.of(n);
  const Members<int> wires = wire_table.of(n);
  const bool has_others = others.doubles || others.singles, is_sorted = n > kMostComparedMembers;
  EnsembleResults results(to);
  for_each_strip(length, [&](Strip strip) {
    Points points(strip, grid_weights);
    if (grid_weights && !to.table && !any_in_strip([&](int lane) { return points.weight[lane] > 0; })) return;
    points.load(data, 0, n, members, points.present, faults);
    if constexpr (sizeof(Value) == sizeof(double)) {
      if (member_weights) {
        weigh_members(members, wires, n, points, member_weights, formula);
        return results.for_each_run(points, [&] {
          results.prepare(points, false);
          for (int i = 0; i < n; ++i) results.take(strip, i, members[i]);
        });
      }
    }
    if (!has_others && is_sorted) rank_by_sorting(members, n, points.present, formula, wires);
    if (!has_others && !is_sorted) rank_by_comparing(members, n, points.present, formula, wires);
    const auto find = [&](int query) {
      if (!has_others) return wires[query];
      Value own[kStripLanes];
      points.load(others, query, 1, Members<Value>{own}, wires[0], faults);
      count_through(members, n, own, wires[0]);
      finish_counting(members, n, points.present, formula, own, wires[0]);
      return wires[0];
    };
    results.for_each_run(points, [&] {
      if (has_others || !give_whole_numerators(points, n, wires, results))
        give_numerators(points, n, formula, has_others, results, find);
    });
  });
  results.finish();
}

// The arguments from `table` on are those of a Destination. Member weights cannot go with other curves.
KERNEL void rank_ensemble(NULLABLE const double* doubles, NULLABLE const unsigned* singles, Index stride, int n,
                          NULLABLE const double* other_doubles, NULLABLE const unsigned* other_singles,
                          Index other_stride, int length, NULLABLE const double* grid_weights,
                          NULLABLE const Weight* member_weights, int formula, Weight* faults, NULLABLE double* table,
                          NULLABLE Weight* sums, int m, int copies, int runs, Index run_length, Index first, int levels,
                          double gain, double denominator, double weight_gain) {
  rank_strips<double>({doubles, singles, stride, n}, {other_doubles, other_singles, other_stride, m}, length,
                      grid_weights, member_weights, formula,
                      {table, sums, m, copies, runs, run_length, first, levels, gain, denominator, weight_gain},
                      faults);
}

// The same for float32 alone, with no member weights, in half the room.
KERNEL void rank_single_ensemble(const unsigned* singles, Index stride, int n, NULLABLE const unsigned* other_singles,
                                 Index other_stride, int length, NULLABLE const double* grid_weights, int formula,
                                 Weight* faults, NULLABLE double* table, NULLABLE Weight* sums, int m, int copies,
                                 int runs, Index run_length, Index first, int levels, double gain, double denominator,
                                 double weight_gain) {
  rank_strips<int>({nullptr, singles, stride, n}, {nullptr, other_singles, other_stride, m}, length, grid_weights,
                   nullptr, formula,
                   {table, sums, m, copies, runs, run_length, first, levels, gain, denominator, weight_gain}, faults);
}
