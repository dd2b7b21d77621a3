// Halfspace counts on many directions in many small samples; see small_samples.cuh. A block owns one sample and a run
// of its directions.
//
// A query's buckets bound its count from both sides. Where the lower bound is under its least count so far, and the two
// bounds differ, the query is a candidate, and the block compares it with every row.
#include "small_samples.cuh"

constexpr int kDoubtsARow = 8;  // for each direction; a sample that leaves more to float64 is better sorted

template <int kRows>
DEVICE void count_in_small_samples(const double* rows, const float* columns, int n, const double* queries,
                                   const float* query_columns, int m, int d, const double* longest,
                                   const double* directions, const double* direction_maps, int k, Index first,
                                   int parts, int* scratch, Weight* best, Weight* gave_up) {
  SHARED Ranking<kRows> ranking;
  SHARED float other_places[kRows];
  SHARED int candidates[kRows], candidate_count;
  const Index s = (first + block::index()) / parts, part = (first + block::index()) % parts;
  const bool are_rows = queries == rows;
  rows += s * n * d, columns += s * n * d, queries += s * m * d, query_columns += s * m * d;
  // Each query's least count, and how many rows are known to equal it. Those are on both sides of every direction.
  int *least = scratch + block::index() * 2 * m, *equal = least + m;
  for (int q = block::rank(); q < m; q += block::size())
    least[q] = queries[Index(q) * d] == queries[Index(q) * d] ? n : -1, equal[q] = are_rows;
  const int buckets = Ranking<kRows>::kBucketsARow * n, first_direction = int(part * k / parts),
            end_direction = int((part + 1) * k / parts);
  Index patience = Index(kDoubtsARow) * (n + m) * 16;
  for (int j = first_direction; j < end_direction && patience >= 0; ++j) {
    patience += Index(kDoubtsARow) * (n + m);
    const Line line(directions, direction_maps, s * k + j, d, longest[s]);
    const float margin = line.error * float(buckets) + 0.01f, top = float(buckets - 1);
    line.place(columns, n, 0, n, ranking.places);
    ranking.rank(n, buckets, [=](float value) { return Ranking<kRows>::place_of(value, buckets); });
    const int total = ranking.below[buckets];
    for (int begin = 0; begin < m; begin += kRows) {
      const int count = lesser(kRows, m - begin);
      const float* places = are_rows ? ranking.places : other_places;
      if (!are_rows) {
        line.place(query_columns, m, begin, begin + count, other_places);
        EACH_LANE
        for (int q = block::rank(); q < count; q += block::size())
          other_places[q] = Ranking<kRows>::place_of(other_places[q], buckets);
      }
      if (block::rank() == 0) candidate_count = 0;
      block::sync();  // the list is empty
      int *own_least = least + begin, *own_equal = equal + begin;
      const int* below = ranking.below;
      const auto low_bucket = [=](Index q) { return int(clamp(places[q] - margin, 0.0f, top)); };
      const auto high_bucket = [=](Index q) { return int(clamp(places[q] + margin, 0.0f, top)); };
      int bounds[kOnGpu ? 1 : kRows];  // the host finds them all first, in a loop that has no branch
      const auto bound = [=](Index q) {
        return lesser(below[low_bucket(q)], total - below[high_bucket(q) + 1]) + own_equal[q];
      };
      bounds[0] = 0;
      if constexpr (!kOnGpu) {
        int* lows = ranking.buckets_of;
        EACH_LANE
        for (int q = 0; q < count; ++q) lows[q] = low_bucket(q), bounds[q] = high_bucket(q);
        UNROLL
        for (int q = 0; q < count; ++q) bounds[q] = lesser(below[lows[q]], total - below[bounds[q] + 1]) + own_equal[q];
      }
      block::for_each_where(
          0, count, [&](Index q) { return flag((kOnGpu ? bound(q) : bounds[q]) < own_least[q]); },
          [&](int q) {
            own_least[q] = lesser(own_least[q], lesser(below[high_bucket(q) + 1], total - below[low_bucket(q)]));
            if (bound(q) < own_least[q]) candidates[atomic::add(&candidate_count, 1)] = q;
          });
      block::sync();  // the list is complete
      const int listed = candidate_count;
      for (int c = 0; c < listed; ++c) {
        const int q = candidates[c];
        const float low = places[q] - margin, high = places[q] + margin;
        int sides = 0;  // the rows that are surely under the query, and 2^16 times those surely over it
        EACH_LANE_SUM(sides)
        for (int i = block::rank(); i < n; i += block::size())
          sides += int(ranking.places[i] < low) + (int(ranking.places[i] > high) << 16);
        int equal_rows = own_equal[q];
        sides = block::sum(sides);
        const int doubtful = total - (sides & 0xffff) - (sides >> 16);
        if (doubtful == equal_rows) {
          sides += doubtful * 0x10001;
        } else {
          const double* query = queries + Index(begin + q) * d;
          const Projection limit = project(query, 0, line.direction, d);
          int more = 0, same = 0;
          block::for_each_where(
              0, n, [&](Index i) { return flag((ranking.places[i] >= low) & (ranking.places[i] <= high)); },
              [&](int i) {
                const Projection projection = project(rows, i, line.direction, d);
                more += int(projection.low() <= limit.high()) + (int(projection.high() >= limit.low()) << 16);
                bool is_same = true;
                for (int column = 0; column < d; ++column) is_same &= rows[Index(i) * d + column] == query[column];
                same += is_same;
              });
          sides += block::sum(more), equal_rows = block::sum(same), patience -= doubtful - equal_rows;
        }
        if (block::rank() == q % block::size())
          own_least[q] = lesser(own_least[q], lesser(sides & 0xffff, sides >> 16)), own_equal[q] = equal_rows;
      }
      block::sync();  // the list and the places have been read
    }
  }
  if (patience < 0 && block::rank() == 0) concurrent::maximum(&gave_up[s], 1);
  for (int q = block::rank(); q < m; q += block::size()) {
    if (least[q] >= 0) concurrent::minimum(&best[s * m + q], least[q]);
  }
}

// Lowers each query's count to the least over its sample's directions, which are cut into `parts`. The launch takes the
// parts from `first` on, and a block's scratch is 2 m. A sample whose rows float32 cannot tell apart is marked in
// `gave_up`.
KERNEL void count_among_few_rows(const double* rows, const float* columns, int n, const double* queries,
                                 const float* query_columns, int m, int d, const double* longest,
                                 const double* directions, const double* direction_maps, int k, Index first, int parts,
                                 int* scratch, Weight* best, Weight* gave_up) {
  count_in_small_samples<kFewRows>(rows, columns, n, queries, query_columns, m, d, longest, directions, direction_maps,
                                   k, first, parts, scratch, best, gave_up);
}

KERNEL void count_among_more_rows(const double* rows, const float* columns, int n, const double* queries,
                                  const float* query_columns, int m, int d, const double* longest,
                                  const double* directions, const double* direction_maps, int k, Index first, int parts,
                                  int* scratch, Weight* best, Weight* gave_up) {
  count_in_small_samples<kMostSmallRows>(rows, columns, n, queries, query_columns, m, d, longest, directions,
                                         direction_maps, k, first, parts, scratch, best, gave_up);
}
