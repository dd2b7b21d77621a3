// Halfspace counts, medians and MADs on many directions in many samples of few rows. A lane is a direction, and the
// members (primitives/members.cuh) are the rows' projections on it. A block owns one sample and a run of its
// directions.
//
// The arrays are laid out as in small_samples.cuh, whose kernels take larger samples and give the same results.
#include "../outlyingness/standardize.cuh"
#include "../primitives/running_lanes.cuh"
#include "../primitives/sort.cuh"
#include "../primitives/sort_members.cuh"
#include "lane_scales.cuh"
#include "mapped_direction.cuh"

constexpr int kMostLaneColumns = 8;
constexpr int kRecountsADirection = 4;  // a sample that leaves more to float64 is better sorted

// Calls act(strip) for each of this warp's strips in one of the equal `parts` of k directions.
template <class Action>
DEVICE void for_each_strip_in_part(int k, Index part, int parts, Action act) {
  const int strips = (k + kStripPoints - 1) / kStripPoints, warps = kOnGpu ? block::size() / kStripPoints : 1;
  for (Index strip = part * strips / parts + block::rank() / kStripPoints; strip < (part + 1) * strips / parts;
       strip += warps)
    act(Strip{int(strip) * kStripPoints, k});
}

template <class Width>
DEVICE void load_directions(const double* directions, Width d, Strip strip, double (*components)[kStripLanes]) {
  for (int lane = 0; lane < kStripLanes; ++lane) {
    for (int c = 0; c < d; ++c) components[c][lane] = directions[Index(strip.point(lane)) * d + c];
  }
}

// Projections in float32, as integers under 2^30. Two that are over margin() apart are surely in that order.
template <class Width>
struct RoughDirections {
  alignas(kLaneAlignment) float factors[kMostLaneColumns][kStripLanes];
  Width d;

  // No row or query is over `longest`. Without a map, the vectors are the directions.
  DEVICE RoughDirections(const double* vectors, const double* map, Width width, double longest, Strip strip)
      : d(width) {
    double given[kMostLaneColumns][kStripLanes], mapped[kMostLaneColumns][kStripLanes], gain[kStripLanes];
    load_directions(vectors, d, strip, given);
    each_lane([&](int lane) { gain[lane] = 0; });
    for (int c = 0; c < d; ++c) {
      each_lane([&](int lane) { mapped[c][lane] = map ? 0 : given[c][lane]; });
      for (int i = 0; map && i < d; ++i)
        each_lane([&](int lane) { mapped[c][lane] += given[i][lane] * map[i * d + c]; });
      each_lane([&](int lane) { gain[lane] += magnitude(mapped[c][lane]); });
    }
    each_lane([&](int lane) { gain[lane] = 0x1p30 / greater(0x1p-900, gain[lane] * greater(0x1p-30, longest)); });
    for (int c = 0; c < d; ++c) each_lane([&](int lane) { factors[c][lane] = float(mapped[c][lane] * gain[lane]); });
  }

  // Each of the d + 2 roundings of a projection moves it by at most 2^6, and all else by less than one more.
  DEVICE int margin() const { return 2 * 64 * (d + 3); }

  // The row's coordinates are `pitch` apart.
  DEVICE void project(const float* row, Index pitch, int* projections) const {
    float sums[kStripLanes];
    each_lane([&](int lane) { sums[lane] = row[0] * factors[0][lane]; });
    for (int c = 1; c < d; ++c)
      each_lane([&](int lane) { sums[lane] = multiply_add(row[c * pitch], factors[c][lane], sums[lane]); });
    each_lane([&](int lane) { projections[lane] = int(sums[lane]); });
  }
};

// A query's least count so far, and how many rows are known to equal it. Those are on both sides of every direction.
struct QueryCount {
  int least, equal;
};

// Counts on one direction in float64.
RARE QueryCount recount(const double* rows, int n, int d, const double* query, const double* vector,
                        const double* map) {
  double direction[kMostLaneColumns];
  if (map) map_direction(vector, map, d, direction);
  const Projection limit = project(query, 0, map ? direction : vector, d);
  int under = 0, over = 0, equal = 0;
  for (int i = 0; i < n; ++i) {
    const Projection own = project(rows, i, map ? direction : vector, d);
    under += own.low() <= limit.high(), over += own.high() >= limit.low();
    bool is_equal = true;
    for (int c = 0; c < d; ++c) is_equal &= rows[Index(i) * d + c] == query[c];
    equal += is_equal;
  }
  return {lesser(under, over), equal};
}

// One query among the sorted projections of the rows. As its least count is the same for all the lanes, it is compared
// with whole rows of their table, and needs no rank.
struct QueryInLanes {
  alignas(kLaneAlignment) int projections[kStripLanes];
  Members<int> sorted;
  int present, margin;

  // Whether fewer than `count` rows are surely on one of its sides.
  DEVICE bool may_have_fewer(int count, int lane) const {
    return int(sorted[count - 1][lane] >= projections[lane] - margin) |
           (sorted[present - count][lane] <= projections[lane] + margin);
  }

  // Whether no more than `count` rows can be on one of its sides.
  DEVICE bool has_at_most(int count, int lane) const {
    return int(sorted[count][lane] > projections[lane] + margin) |
           (sorted[present - 1 - count][lane] < projections[lane] - margin);
  }

  // Lowers the count to the least in this thread's lanes. exact(lane) counts where the margin leaves that open.
  template <class Exact>
  DEVICE QueryCount lowered(QueryCount known, Exact exact) const {
    const auto is_open = [&](int lane) { return may_have_fewer(known.least - known.equal, lane); };
    if (known.least <= known.equal || !any_lane(is_open)) return known;
    known.least = known.equal + leading_count(known.least - known.equal, [&](int more) {
                    return !any_lane([&](int lane) { return has_at_most(known.equal + more, lane); });
                  });
    if (known.least == known.equal || !any_lane(is_open)) return known;
    for (int lane = 0; lane < kStripLanes && known.least > known.equal; ++lane) {
      if (!is_open(lane)) continue;
      const QueryCount found = exact(lane);
      known = {lesser(known.least, found.least), found.equal};
    }
    return known;
  }
};

// Lowers each query's count to the least over its sample's directions, which are cut into `parts`. The launch takes the
// parts from `first` on. The directions are (samples, k, d), or else (k, d) vectors times each sample's map. `equal` is
// as in QueryCount. A sample whose rows float32 cannot tell apart is marked in `gave_up`.
KERNEL void count_in_lanes(const double* rows, const float* columns, int n, const double* queries,
                           const float* query_columns, int m, int width, const double* longest, const double* vectors,
                           NULLABLE const double* maps, int k, Index first, int parts, Weight* best, Weight* equal,
                           Weight* gave_up) {
  SHARED MemberTable<int> table;
  const Index s = (first + block::index()) / parts, part = (first + block::index()) % parts;
  rows += s * n * width, columns += s * n * width, queries += s * m * width, query_columns += s * m * width;
  best += s * m, equal += s * m, vectors += maps ? 0 : s * k * width;
  const double* map = maps ? maps + s * width * width : nullptr;
  Index patience = m;
  with_width<true>(width, [&](auto d) {
    for_each_strip_in_part(k, part, parts, [&](Strip strip) {
      if (any_in_strip([&](int) { return patience < 0; })) return;
      patience += kRecountsADirection * kStripLanes;
      const RoughDirections<decltype(d)> directions(vectors, map, d, longest[s], strip);
      QueryInLanes query{{}, table.of(n), 0, directions.margin()};
      for (int i = 0; i < n; ++i) {
        if (columns[i] == columns[i]) directions.project(columns + i, n, query.sorted[query.present++]);
      }
      sort_members(query.sorted, query.present, kGreatestInt);
      for (int q = 0; q < m; ++q) {
        if (query_columns[q] != query_columns[q]) continue;
        const QueryCount before{int(concurrent::peek(&best[q])), int(concurrent::peek(&equal[q]))};
        directions.project(query_columns + q, m, query.projections);
        const QueryCount after = query.lowered({lesser(before.least, query.present), before.equal}, [&](int lane) {
          if (--patience < 0) return QueryCount{n, before.equal};
          return recount(rows, n, d, queries + Index(q) * d, vectors + Index(strip.point(lane)) * d, map);
        });
        if (after.equal > before.equal) concurrent::maximum(&equal[q], after.equal);
        if (!any_in_strip([&](int) { return after.least < before.least; })) continue;
        const int least = reduce_strip([&](int) { return after.least; }, Lesser());
        if (strip.is_leader()) concurrent::minimum(&best[q], least);
      }
    });
  });
  if (patience < 0) concurrent::maximum(&gave_up[s], 1);
}

// Gives each direction's median and MAD, as fit_segment_scales does. The projections are those of `project`.
KERNEL void fit_in_lanes(const double* rows, int n, int width, const double* directions, int k, Index first, int parts,
                         double* location_scales) {
  SHARED MemberTable<double> table;
  const Index s = (first + block::index()) / parts, part = (first + block::index()) % parts;
  const Members<double> sorted = table.of(n);
  with_width<true>(width, [&](auto d) {
    for_each_strip_in_part(k, part, parts, [&](Strip strip) {
      double components[kMostLaneColumns][kStripLanes], median[kStripLanes], mad[kStripLanes];
      load_directions(directions + s * k * d, d, strip, components);
      int present = 0;
      for (const double* row = rows + s * n * d; row < rows + (s + 1) * n * d; row += d) {
        if (is_nan(row[0])) continue;
        double* sums = sorted[present++];
        each_lane([&](int lane) { sums[lane] = row[0] * components[0][lane]; });
        for (int c = 1; c < d; ++c) each_lane([&](int lane) { sums[lane] += row[c] * components[c][lane]; });
      }
      sort_members(sorted, present, infinity());
      if (present) fit_without_gaps(present, [=](int i, int lane) { return sorted[i][lane]; }, median, mad);
      for (int lane = 0; lane < kStripLanes && strip.has(lane); ++lane) {
        double* own = location_scales + (s * k + strip.point(lane)) * kLocationScaleWidth;
        own[0] = present ? median[lane] : 0, own[1] = own[2] = present ? mad[lane] : 0, own[3] = 0;
      }
    });
  });
}
