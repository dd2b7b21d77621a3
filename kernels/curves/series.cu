// The moments over the grid of standardised series, from which the outlier maps and the combined rule take their
// indices. A series is one channel of the curves, or its increments along one axis. A missing value is NaN.
//
// A tile is a run of `count` points of a box, from `first`, as a (rows, count) table of doubles. It is read, each of
// its points gets a standard, it is standardised in place, and it is added to each row's running moments. So nothing is
// transposed unless there are too many curves for lanes, and nothing leaves the device before the end.
#include "../outlyingness/standardize.cuh"
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/sort_members.cuh"
#include "lane_scales.cuh"
#include "moments.cuh"
#include "standards.cuh"
#include "tile_values.cuh"

// Gives each point of a tile its weight, which is 0 in the box's margin. An increment goes to the point that is `lag`
// further along `axis`, and has the lesser weight of its ends. `extents` has three numbers for each axis: the box's
// length, that without the margin, and where its first point is in `tilt_table`. `tilts` gets the (axes, count) tilted
// weights.
KERNEL void weigh_series(const double* grid_weights, const int* extents, int axes, int axis, int lag, int first,
                         int count, NULLABLE const double* tilt_table, double* weights, double* tilts) {
  const auto [_, begin, end] = block::share(count);
  for (int t = begin + block::rank(); t < end; t += block::size()) {
    unsigned rest = first + t, step = 1;
    double weight = grid_weights[first + t];
    ONE_AT_A_TIME
    for (int k = axes - 1; k >= 0; --k) {
      const unsigned length = extents[3 * k], place = k ? rest % length : rest;
      const bool is_own = int(place) < extents[3 * k + 1];
      if (k == axis && lag) weight = place + lag < length ? lesser(weight, grid_weights[first + t + lag * step]) : 0;
      if (!is_own) weight = 0;
      if (tilt_table)
        tilts[Index(k) * count + t] = is_own ? grid_weights[first + t] * tilt_table[extents[3 * k + 2] + place] : 0;
      if (k) rest /= length, step *= length;
    }
    weights[t] = weight;
  }
}

// Calls act(row, begin, end) for runs of a tile's rows: whole ones on the host, and one value for each thread on a GPU.
template <class Action>
DEVICE void for_each_run(int rows, int count, Action act) {
  if constexpr (kOnGpu) {
    const auto [_, begin, end] = block::share(rows * count);
    for (unsigned cell = begin + block::rank(); cell < unsigned(end); cell += block::size()) {
      const int t = cell % unsigned(count);
      act(Index(cell / unsigned(count)), t, t + 1);
    }
  } else {
    const auto [_, begin, end] = block::share(rows);
    for (Index row = begin; row < end; ++row) act(row, 0, count);
  }
}

// Fills a tile with one of d channels, and with NaN where it has no weight. Elsewhere a NaN raises faults[0], and an
// infinity faults[1].
KERNEL void read_series(NULLABLE const double* doubles, NULLABLE const unsigned* singles, Index stride, int rows, int d,
                        int channel, int first, int count, const double* weights, double* tile, Weight* faults) {
  double missing = 0, infinite = 0;
  with_values(doubles, singles, [&](auto values) {
    for_each_run(rows, count, [&](Index row, int begin, int end) {
      const Index start = row * stride + Index(first) * d + channel;
      double *own = tile + row * count, not_finite = 0;
      EACH_LANE_SUM(not_finite)
      for (int t = begin; t < end; ++t) {
        const double value = values[start + Index(t) * d];
        own[t] = weights[t] > 0 ? value : not_a_number(), not_finite += magnitude(value) <= kLargest ? 0 : weights[t];
      }
      for (int t = begin; not_finite > 0 && t < end; ++t)
        missing += is_nan(own[t]) ? weights[t] : 0, infinite += is_infinite(own[t]) ? 1 : 0;
    });
  });
  if (missing > 0) concurrent::maximum(&faults[0], 1);
  if (infinite > 0) concurrent::maximum(&faults[1], 1);
}

constexpr double kQuantumLength = 3.141592653589793;  // no decimal, so that no increment is read as a typed one

// Likewise with the increments to the points that are `ahead` further on, as whole numbers of quanta of kQuantumLength.
// Those within `slack` of the first curve's equal it. Without `firsts` it finds those, in plain quanta. A box has
// `points` in all.
KERNEL void read_increments(NULLABLE const double* doubles, NULLABLE const unsigned* singles, Index stride, int rows,
                            int d, int channel, int first, int count, int ahead, int points, double per_quantum,
                            double most_quanta, double slack, NULLABLE const double* firsts, const double* weights,
                            double* tile) {
  const int with_end = clamp(points - ahead - first, 0, count);
  with_values(doubles, singles, [&](auto values) {
    for_each_run(rows, count, [&](Index row, int begin, int end) {
      const Index near = row * stride + Index(first) * d + channel, far = near + Index(ahead) * d;
      const auto increment = [=](Index t) {
        return bounded(rint((double(values[far + t * d]) - double(values[near + t * d])) * per_quantum), most_quanta);
      };
      double* own = tile + row * count;
      if (firsts) {
        EACH_LANE
        for (int t = begin; t < lesser(end, with_end); ++t) {
          const double step = increment(t), usual = firsts[t];
          const double snapped = magnitude(step - usual) <= slack ? usual : step;
          own[t] = weights[t] > 0 ? snapped * kQuantumLength : not_a_number();
        }
      }
      for (int t = begin; !firsts && t < lesser(end, with_end); ++t) own[t] = increment(t);
      for (int t = greater(begin, with_end); t < end; ++t) own[t] = not_a_number();
    });
  });
}

// Stores a point's standard in a column of (3, count) `standards`. Where too few of the n curves are present to be
// ranked, the centre is NaN. Where the point has no say, so are the scales.
DEVICE void keep_standard(Standard standard, int present, int n, double fewest_present, int t, int count,
                          double* standards, int* places) {
  const bool is_ranked = present >= lesser(n, 2),
             has_say = is_ranked && !standard.is_flat() && present >= fewest_present;
  standards[t] = is_ranked ? standard.centre : not_a_number();
  standards[count + t] = has_say ? standard.lower : not_a_number();
  standards[2 * Index(count) + t] = has_say ? standard.upper : not_a_number();
  places[t] = is_ranked ? standard.places : kNotDecimal;
}

// Finds the standards of a tile of n curves that fit in lanes, by the MAD or by the scales of directional outlyingness.
// `digits` is 0 if no value is to be read as a decimal.
KERNEL void fit_member_standards(const double* tile, int n, int count, int is_directional, int digits, double typical,
                                 double least, double mads_in_a_scale, double fewest_in_a_tail, int fewest_for_a_scale,
                                 double fewest_present, const double* weights, double* standards, int* places) {
  SHARED MemberTable<double> table;
  const Members<double> members = table.of(n);
  const FallbackRule rule{typical, least, mads_in_a_scale, fewest_in_a_tail, fewest_for_a_scale};
  for_each_strip(count, [&](Strip strip) {
    if (!any_lane([&](int lane) { return weights[strip.point(lane)] > 0; }) && !kOnGpu) {
      for (int lane = 0; lane < kStripLanes && strip.has(lane); ++lane)
        keep_standard({0, 0, 0, kNotDecimal}, 0, n, 0, strip.point(lane), count, standards, places);
      return;
    }
    Index counts[kStripLanes] = {};
    for (int i = 0; i < n; ++i) {
      strip.read(tile + Index(i) * count, [&](int lane, double value) {
        members[i][lane] = is_nan(value) ? infinity() : value, counts[lane] += !is_nan(value);
      });
    }
    sort_members(members, n, infinity());
    int present[kStripLanes];
    each_lane([&](int lane) { present[lane] = int(counts[lane]); });
    const LaneUnits units(members, n, present, digits);
    const bool has_gaps = any_lane([&](int lane) { return (present[lane] > 0) & (present[lane] < n); });
    const auto fit = [&](auto in_unit, bool in_vectors) {
      double medians[kStripLanes], mads[kStripLanes];
      if (in_vectors) fit_without_gaps(n, in_unit, medians, mads);
      for (int lane = 0; lane < kStripLanes && strip.has(lane); ++lane) {
        const int own = present[lane], half = (own + 1) / 2;
        const auto at = [&](int i) { return in_unit(i, lane); };
        Standard standard{0, 0, 0, units.places[lane]};
        if (own > 0) {
          standard.centre = in_vectors ? medians[lane] : sorted_median(own, at);
          if (is_directional) {
            standard.lower = sorted_half_scale(0, half, standard.centre, at);
            standard.upper = sorted_half_scale(own - half, half, standard.centre, at);
          } else {
            standard.lower = standard.upper = in_vectors ? mads[lane] : sorted_mad(own, standard.centre, at);
          }
          if (standard.is_flat() || may_have_long_tail(own, at, standard, rule))
            standard = with_fallback(own, members[0] + lane, kStripPoints, standard, rule);
        }
        keep_standard(standard, own, n, fewest_present, strip.point(lane), count, standards, places);
      }
    };
    const bool in_vectors = !kOnGpu && !has_gaps && !is_directional;
    if (kOnGpu || units.has_misfits) {
      fit([&](int i, int lane) { return units.of_any(members[i][lane], digits, lane); }, false);
    } else if (units.has_decimals) {
      fit([&](int i, int lane) { return units.of_member(members[i][lane], lane); }, in_vectors);
    } else {
      fit([&](int i, int lane) { return members[i][lane]; }, in_vectors);
    }
  });
}

// For more curves, each point has a sorted segment, with NaN last. A block looks at a run of one, and raises its two
// `units`, which start at 0: the places of a DecimalUnit, and the bits of its greatest magnitude.
KERNEL void find_sorted_units(const double* segments, int n, int count, int digits, Weight* units) {
  const auto [segment, begin, end] = block::share(n, count);
  const double* own = segments + segment * n;
  DecimalUnit unit;
  for (int i = begin + block::rank(); i < end && !is_nan(own[i]) && unit.places != kNotDecimal; i += block::size()) {
    if (PlacesGuess{kPowersOfTen[unit.places], kPowersOfTen[digits]}.fits(own[i])) {  // as most do
      unit.most = greater(unit.most, magnitude(own[i]));
    } else {
      unit.include(own[i], digits);
    }
  }
  unit.places = block::most(unit.places), unit.most = block::most(unit.most);
  if (block::rank() > 0) return;
  concurrent::maximum(&units[2 * segment], unit.places);
  concurrent::maximum(&units[2 * segment + 1], Weight(bits_of(unit.most)));
}

// Copies each segment, in its decimal unit if it has one, for fit_segment_scales.
KERNEL void scale_sorted_decimals(const double* segments, int n, int count, int digits, const Weight* units,
                                  double* scaled, int* places) {
  const auto [segment, begin, end] = block::share(n, count);
  const int common = DecimalUnit{int(units[2 * segment]), from_bits(units[2 * segment + 1])}.common_places();
  for (Index i = segment * n + begin + block::rank(); i < segment * n + end; i += block::size())
    scaled[i] = common == kNotDecimal ? segments[i] : quickly_in_decimal_unit(segments[i], digits, common);
  if (begin == 0 && block::rank() == 0) places[segment] = common;
}

// A thread finishes the standard of one of the `segments` points from `first`. Without `scaled` none is decimal.
KERNEL void fit_segment_standards(const double* sorted, NULLABLE const double* scaled, const double* location_scales,
                                  int n, int first, int segments, int count, double typical, double least,
                                  double mads_in_a_scale, double fewest_in_a_tail, int fewest_for_a_scale,
                                  double fewest_present, double* standards, int* places) {
  const FallbackRule rule{typical, least, mads_in_a_scale, fewest_in_a_tail, fewest_for_a_scale};
  const auto [_, begin, end] = block::share(segments);
  for (Index j = begin + block::rank(); j < end; j += block::size()) {
    const auto stored = [=](int i) { return sorted[j * n + i]; };
    const auto in_unit = [=](int i) { return (scaled ? scaled : sorted)[j * n + i]; };
    const int present = leading_count(n, [&](int i) { return !is_nan(stored(i)); });
    const double* own = location_scales + j * kLocationScaleWidth;
    Standard standard{own[0], own[1], own[2], scaled ? places[first + j] : kNotDecimal};
    if (present > 0 && (standard.is_flat() || may_have_long_tail(present, in_unit, standard, rule)))
      standard = with_fallback(present, sorted + j * n, 1, standard, rule);
    keep_standard(standard, present, n, fewest_present, int(first + j), count, standards, places);
  }
}

// Puts a tile's values in the decimal units of their points.
KERNEL void scale_series_decimals(double* tile, int rows, int count, int digits, const int* places) {
  int decimal_points = kOnGpu;
  for (int t = 0; !kOnGpu && t < count; ++t) decimal_points += places[t] != kNotDecimal;
  if (!decimal_points) return;
  for_each_run(rows, count, [&](Index row, int begin, int end) {
    for (int t = begin; t < end; ++t) {
      double& value = tile[row * count + t];
      if (places[t] != kNotDecimal && !is_nan(value)) value = quickly_in_decimal_unit(value, digits, places[t]);
    }
  });
}

// The running moments of a row are (parts, 6, rows), and a block owns one part of one row.
DEVICE void add_to_row(Moments more, double* moments, Index row, Index rows) {
  const Index part = block::count() == rows ? 0 : block::index() % (block::count() / rows);
  if (block::rank() == 0) add_moments(more, moments + 6 * part * rows + row, rows);
}

// Replaces each value of a tile by its distance from the centre in scales, with its sign or without, or by NaN where
// the point has no say. It adds those to each row's moments, and marks the points that have a say.
KERNEL void add_series_moments(double* tile, int rows, int first, int count, const double* standards,
                               const double* weights, int of_magnitudes, double most_distance, double* moments,
                               NULLABLE unsigned char* has_say) {
  const block::Share share = block::share(count, rows);  // Clang 14 takes no structured binding in a vector loop
  const Index row = share.segment;
  const int begin = share.begin, end = share.end;
  const double *centres = standards, *lowers = standards + count, *uppers = standards + 2 * Index(count);
  const double lower_sign = of_magnitudes ? -1 : 1;
  Index seen = 0;
  double *own = tile + row * count, total = 0, sum = 0, squares = 0, least = infinity(), most = -infinity();
  EACH_LANE_RANGE(least, most, seen, total, sum)
  for (int t = begin + block::rank(); t < end; t += block::size()) {
    const double offset = own[t] - centres[t], lower = lower_sign * lowers[t], upper = uppers[t], weight = weights[t];
    const double distance = offset / (offset < 0 ? lower : upper);
    const double term = own[t] = bounded(distance, most_distance);
    seen += !is_nan(offset), total += unless_nan(term, weight), sum += unless_nan(term, weight * term);
    least = lesser(least, term), most = greater(most, term);
  }
  seen = block::sum(seen), total = block::sum(total), least = block::least(least), most = block::most(most);
  const double mean = block::sum(sum) / (total > 0 ? total : 1);
  EACH_LANE_SUM(squares)
  for (int t = begin + block::rank(); t < end; t += block::size())
    squares += greater(0.0, weights[t] * (own[t] - mean) * (own[t] - mean));
  add_to_row({double(seen), total, mean, block::sum(squares), least, most}, moments, row, rows);
  for (int t = begin + block::rank(); has_say && row == 0 && t < end; t += block::size())
    has_say[first + t] |= !is_nan(lowers[t]);
}

// Adds those distances again, with tilted weights. Of these moments, only the weight and the mean are kept.
KERNEL void add_tilted_means(const double* tile, int rows, int count, const double* tilted_weights, double* moments) {
  const block::Share share = block::share(count, rows);  // Clang 14 takes no structured binding in a vector loop
  const Index row = share.segment;
  const int begin = share.begin, end = share.end;
  const double* own = tile + row * count;
  double total = 0, sum = 0;
  EACH_LANE_SUM(total, sum)
  for (int t = begin + block::rank(); t < end; t += block::size()) {
    const double term = own[t], weight = tilted_weights[t];
    total += unless_nan(term, weight), sum += unless_nan(term, weight * term);
  }
  total = block::sum(total);
  add_to_row({0, total, block::sum(sum) / (total > 0 ? total : 1), 0, 0, 0}, moments, row, rows);
}
