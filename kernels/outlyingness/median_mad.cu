// The median of each direction's projections, and their median absolute deviation from it (MAD) or their interquartile
// range, without a sort.
//
// A histogram of keys brackets the median, and the two places at one MAD from it or the quartiles. Only the rows in
// those three windows are projected in float64, and a selection among them gives both results exactly.
//
// The kernels run in this file's order. A block owns one direction, and in collect_bracketed one run of its rows.
#include "../primitives/compact.cuh"
#include "../primitives/sort.cuh"
#include "../projection/buckets.cuh"
#include "../projection/projection.cuh"
#include "estimators.cuh"

// A direction's bracket: the buckets at which the three windows start and stop, in rising order. Then the
// weight that is left out below the median; that left out between the outer windows, which for the MAD is nearer to the
// median; and that left out below them all.
constexpr int kBracketWidth = 9, kLeftOutBelow = 6, kLeftOutBetween = 7, kLeftOutFirst = 8;

constexpr double kFarthest = 0x1p1000;

struct Buckets {
  int first, stop;
};

// What a histogram proves about the rows between two projections.
struct HistogramBounds {
  KeyMap map;
  const Weight* below;
  int shift;

  // The buckets that can hold a row in [low, high].
  DEVICE Buckets possibly(double low, double high) const {
    return {(map.key(low) - kKeyReach) >> shift, ((map.key(high) + kKeyReach) >> shift) + 1};
  }

  // The buckets whose rows are all strictly between the two.
  DEVICE Buckets surely(double low, double high) const {
    return {((map.key(low) + kKeyReach) >> shift) + 1, (map.key(high) - kKeyReach) >> shift};
  }

  DEVICE Weight weight(Buckets run) const { return run.stop > run.first ? below[run.stop] - below[run.first] : 0; }

  // The bucket of the row at `place` in the order of keys.
  DEVICE int bucket_at(Weight place) const {
    return leading_count(kKeys >> shift, [&](int b) { return below[b + 1] <= place; });
  }

  // The projections that rows in a bucket can have.
  DEVICE Pair span(int bucket) const {
    const int first = (bucket << shift) - kKeyReach, stop = ((bucket + 1) << shift) + kKeyReach;
    return {last_where(-kFarthest, kFarthest, [&](double p) { return map.key(p) < first; }),
            last_where(-kFarthest, kFarthest, [&](double p) { return map.key(p) < stop; })};
  }
};

DEVICE void bracket_mad(HistogramBounds bounds, Weight total, Weight* bracket) {
  const Weight lower_place = (total - 1) / 2, upper_place = total / 2;
  const int lower = bounds.bucket_at(lower_place), upper = bounds.bucket_at(upper_place);
  const auto [lower_from, lower_to] = bounds.span(lower);
  const auto [upper_from, upper_to] = upper == lower ? Pair{lower_from, lower_to} : bounds.span(upper);
  const double least = (lower_from + upper_from) / 2,
               most = (lower_to + upper_to) / 2;  // the median's bounds

  // The MAD's bounds: too few rows can be within `near` of the median, and enough must be within `far`.
  const double near = last_where(
      0, kFarthest, [&](double r) { return bounds.weight(bounds.possibly(least - r, most + r)) <= lower_place; });
  const double short_of = last_where(
      0, kFarthest, [&](double r) { return bounds.weight(bounds.surely(most - r, least + r)) <= upper_place; });
  const double far = from_ordered(ordered(short_of) + 1);

  const Buckets middle{greater(lower - 1, 0), lesser(upper + 2, kKeys >> bounds.shift)};
  const Buckets inner = bounds.surely(most - near, least + near), outer = bounds.possibly(least - far, most + far);
  const int start = lesser(outer.first, middle.first), stop = greater(outer.stop, middle.stop);
  const bool has_gaps = inner.first <= middle.first && middle.stop <= inner.stop;
  const Buckets left_gap{has_gaps ? inner.first : middle.first, middle.first};
  const Buckets right_gap{middle.stop, has_gaps ? inner.stop : middle.stop};
  bracket[0] = start, bracket[1] = left_gap.first;
  bracket[2] = middle.first, bracket[3] = middle.stop;
  bracket[4] = right_gap.stop, bracket[5] = stop;
}

DEVICE void bracket_quartiles(HistogramBounds bounds, Weight total, Weight* bracket) {
  int stop = 0;
  for (int w = 0; w < 3; ++w) {
    const Weight place = quartile_place(total, w + 1);
    bracket[2 * w] = greater(stop, bounds.bucket_at(place) - 1);
    bracket[2 * w + 1] = stop = lesser(bounds.bucket_at(lesser(place + 1, total - 1)) + 2, kKeys >> bounds.shift);
  }
}

// One block takes one direction, of which `below` has the running sums.
KERNEL void bracket_medians(const Weight* below, int shift, const double* maps, NULLABLE const double* ramps, int scale,
                            Weight* brackets, int* value_counts) {
  const Index j = block::index();
  const int buckets = kKeys >> shift;
  const Weight* own = below + j * (buckets + 1);
  if (block::rank() != 0) return;
  value_counts[j] = 0;
  Weight* bracket = brackets + j * kBracketWidth;
  const HistogramBounds bounds{key_map_at(maps, ramps, j), own, shift};
  scale == kMad ? bracket_mad(bounds, own[buckets], bracket) : bracket_quartiles(bounds, own[buckets], bracket);
  const auto gap_before = [=](int w) { return own[bracket[2 * w]] - own[bracket[2 * w - 1]]; };
  bracket[kLeftOutFirst] = own[bracket[0]];
  bracket[kLeftOutBelow] = own[bracket[0]] + gap_before(1);
  bracket[kLeftOutBetween] = gap_before(1) + gap_before(2);
}

// Lists the projections of the rows in a direction's windows. An unkeyed direction lists every row. Those beyond the
// list's capacity are only counted.
KERNEL void collect_bracketed(const Key* keys, int n, int padded, int chunk_size, int shift, const Weight* brackets,
                              const Weight* unkeyed, const double* rows, NULLABLE const Weight* weights,
                              const double* directions, int d, int capacity, double* values,
                              NULLABLE Weight* value_weights, int* value_counts) {
  const auto share = block::share(n, chunk_size);
  const Index j = share.segment;
  Key first[3], length[3];
  UNROLL
  for (int w = 0; w < 3; ++w) {
    const Weight* window = brackets + j * kBracketWidth + 2 * w;
    first[w] = Key(unkeyed[j] ? 0 : window[0] << shift);
    length[w] = Key(lesser<Weight>(unkeyed[j] ? kKeys : (window[1] - window[0]) << shift, kKeys - 1));
  }
  const Key* own_keys = keys + j * padded;
  block::for_each_key(
      share.begin, share.end, own_keys, [](auto) { return 0; },
      [=](Key key, int) {
        return in_window(key, first[0], length[0]) | in_window(key, first[1], length[1]) |
               in_window(key, first[2], length[2]);
      },
      [=](int i) { prefetch_row(rows, i, d); },
      [=](int i) {
        const Index place = j * capacity + atomic::add(&value_counts[j], 1);
        if (place >= (j + 1) * capacity) return;
        values[place] = project(rows, i, directions + j * d, d).value;
        if (weights) value_weights[place] = weights[i];
      });
}

// One block takes one direction, and uses up its list.
KERNEL void select_bracketed(double* values, NULLABLE Weight* value_weights, const int* value_counts, int capacity,
                             Weight total, const Weight* brackets, const Weight* unkeyed, int scale, double* locations,
                             double* scales, int* lacks_room) {
  const Index j = block::index();
  if (value_counts[j] > capacity) {
    if (block::rank() == 0) lacks_room[j] = 1;
    return;
  }
  const WeightedList list{values + j * capacity, value_weights ? value_weights + j * capacity : nullptr,
                          value_counts[j]};
  const Weight* bracket = brackets + j * kBracketWidth;
  const auto left_out = [=](int which) { return unkeyed[j] ? 0 : bracket[which]; };
  const double median = block::median(list, total, left_out(kLeftOutBelow));
  double spread;
  if (scale == kMad) {
    block::make_deviations(list, median);
    spread = block::median(list, total, left_out(kLeftOutBetween));
  } else {
    spread = quartile(list, total, 3, left_out(kLeftOutFirst) + left_out(kLeftOutBetween));
    spread -= quartile(list, total, 1, left_out(kLeftOutFirst));
  }
  if (block::rank() == 0) locations[j] = median, scales[j] = spread;
}
