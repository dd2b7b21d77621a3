// The median and the MAD on many directions in many small samples, and then each query's greatest ratio; see
// small_samples.cuh. A block owns one sample, and a run of its directions or, in the last kernel, of its queries.
#include "../outlyingness/standardize.cuh"
#include "../primitives/select.cuh"
#include "../primitives/sort.cuh"
#include "small_samples.cuh"

// The median of exact(i) over the rows, whose places are ranked, and right to within `margin`. Only the rows round the
// middle buckets are looked at. `list` has room for all.
template <int kRows, class Exact>
DEVICE double median_by_places(const Ranking<kRows>& ranking, int n, int buckets, float margin, double* list,
                               Exact exact) {
  SHARED int listed;
  const int total = ranking.below[buckets];
  const auto bucket_of = [&](int place) {
    return leading_count(buckets, [&](int b) { return ranking.below[b + 1] <= place; });
  };
  const int first = bucket_of((total - 1) / 2),
            last = ranking.below[first + 1] > total / 2 ? first : bucket_of(total / 2);
  const float low = float(first) - margin, high = float(last + 1) + margin;
  if (block::rank() == 0) listed = 0;
  int under = 0;
  EACH_LANE_SUM(under)
  for (int i = block::rank(); i < n; i += block::size()) under += ranking.places[i] < low;
  under = block::sum(under);
  block::for_each_where(
      0, n, [&](Index i) { return flag((ranking.places[i] >= low) & (ranking.places[i] <= high)); },
      [&](int i) { list[atomic::add(&listed, 1)] = exact(i); });
  block::sync();  // the list is complete
  const int length = listed;
  if (length > 16) return block::median({list, nullptr, length}, total, under);
  double middle = 0;
  for (int i = block::rank(); i < length; i += block::size()) {
    int place = under;
    for (int j = 0; j < length; ++j) place += (list[j] < list[i]) | ((list[j] == list[i]) & (j < i));
    middle += list[i] * (0.5 * ((place == (total - 1) / 2) + (place == total / 2)));
  }
  return block::sum(middle);
}

template <int kRows>
DEVICE void fit_in_small_samples(const double* rows, const float* columns, int n, int d, const double* longest,
                                 const double* directions, const double* direction_maps, int k, Index first, int parts,
                                 double* lists, double* location_scales) {
  SHARED Ranking<kRows> ranking;
  SHARED float values[kRows];
  const Index s = (first + block::index()) / parts, part = (first + block::index()) % parts;
  rows += s * n * d, columns += s * n * d;
  double* list = lists + block::index() * n;
  const int buckets = n / 2 + 8;
  for (Index j = part * k / parts; j < (part + 1) * k / parts; ++j) {
    const Line line(directions, direction_maps, s * k + j, d, longest[s]);
    line.place(columns, n, 0, n, values);
    for (int i = block::rank(); i < n; i += block::size()) ranking.places[i] = values[i];
    ranking.rank(n, buckets, [=](float value) { return Ranking<kRows>::place_of(value, buckets); });
    double median = 0, mad = 0;
    if (ranking.below[buckets] > 0) {
      const auto projection = [=](int i) { return project(rows, i, line.direction, d).value; };
      const float margin = line.error * float(buckets) + 0.01f;
      median = median_by_places(ranking, n, buckets, margin, list, projection);
      const float middle = float(clamp((median - line.centre) * line.gain, -0x1p70, 0x1p70));
      for (int i = block::rank(); i < n; i += block::size()) ranking.places[i] = magnitude(values[i] - middle);
      ranking.rank(n, buckets, [=](float distance) { return float(buckets - 1) * (distance / (1 + distance)); });
      mad = median_by_places(ranking, n, buckets, 4 * margin, list,
                             [=](int i) { return magnitude(projection(i) - median); });
    }
    double* own = location_scales + (s * k + j) * kLocationScaleWidth;
    if (block::rank() == 0) own[0] = median, own[1] = own[2] = mad, own[3] = 0;
    block::sync();  // the ranking has been read
  }
}

// Gives each direction's median and MAD, as fit_segment_scales does. A block's scratch is n doubles.
KERNEL void fit_among_few_rows(const double* rows, const float* columns, int n, int d, const double* longest,
                               const double* directions, const double* direction_maps, int k, Index first, int parts,
                               double* lists, double* location_scales) {
  fit_in_small_samples<kFewRows>(rows, columns, n, d, longest, directions, direction_maps, k, first, parts, lists,
                                 location_scales);
}

KERNEL void fit_among_more_rows(const double* rows, const float* columns, int n, int d, const double* longest,
                                const double* directions, const double* direction_maps, int k, Index first, int parts,
                                double* lists, double* location_scales) {
  fit_in_small_samples<kMostSmallRows>(rows, columns, n, d, longest, directions, direction_maps, k, first, parts, lists,
                                       location_scales);
}

// Does the work of max_stack_outlyingness, but in float64 only where float32 says that a ratio may be the greatest so
// far. Each sample's queries are cut into runs of kFewRows, and the launch takes those from `first` on.
KERNEL void max_narrow_outlyingness(const double* queries, const float* columns, int m, int d, const double* longest,
                                    const double* directions, const double* direction_maps,
                                    const double* location_tolerances, const double* location_scales, int k,
                                    Index first, double* best, int* sides) {
  SHARED float values[kFewRows], greatest[kFewRows];
  const Index runs = (m + kFewRows - 1) / kFewRows, s = (first + block::index()) / runs;
  const int begin = int((first + block::index()) % runs) * kFewRows, count = lesser(kFewRows, m - begin);
  for (int q = block::rank(); q < count; q += block::size()) greatest[q] = 0;
  for (int j = 0; j < k; ++j) {
    const Line line(directions, direction_maps, s * k + j, d, longest[s]);
    const double *at = location_scales + (s * k + j) * kLocationScaleWidth, tolerance = location_tolerances[s * k + j];
    const bool is_trusted = line.error < 0x1p30f && lesser(at[1], at[2]) > tolerance;
    const float middle = is_trusted ? float((at[0] - line.centre) * line.gain) : 0, slack = 2 * line.error;
    const float lower = is_trusted ? float(0.9999 * at[1] * line.gain) : 0,
                upper = is_trusted ? float(0.9999 * at[2] * line.gain) : 0;
    line.place(columns + s * d * m, m, begin, begin + count, values);
    block::for_each_where(
        0, count,
        [&](Index q) {
          const float offset = values[q] - middle;
          return Flag(flag(magnitude(offset) + slack >= greatest[q] * (offset < 0 ? lower : upper)) |
                      flag(magnitude(offset) <= slack));
        },
        [&](int q) {
          const Index query = s * m + begin + q;
          const Projection projection = project(queries, query, line.direction, d);
          const double distance = standardized_distance(projection, at, tolerance);
          if (!(distance > best[query])) return;
          best[query] = distance, sides[query] = 2 * j + (projection.value < at[0]),
          greatest[q] = float(lesser(distance, 0x1p60));
        });
  }
}
