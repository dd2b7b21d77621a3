// From the sketch of curves that have no gap to what the default outlier rule measures them by. The views in
// gpudepth/functional/detection/views.py define each measure, and the names of the tables are theirs.
//
// A lane is a curve, and walks along the grid. The results that other kernels take are in their panels of 32 curves.
// The arithmetic of those is NumPy's to the bit, so that a kept curve is at a distance of 0 from itself.
#include "../curves/tile_values.cuh"
#include "../primitives/members.cuh"

constexpr int kCurvePanel = 32;

// Python reads these enumerations. The first is of the rows of `summaries`, whose last is the size of a curve's
// greatest departure, or NaN if it has a gap. The others are of the rows of `by_table`, each (cells, kinds, d), and of
// `by_cell`, each (cells, d).
enum Summary { kReach, kLevel, kRoughness, kFlat, kFarthestDeparture };
enum KindTable { kMedians, kMiddle, kWidth };
enum CellTable { kValueGains, kMedianCurve, kSurprise };

// `columns` is (all the cells, stored_kinds, d, m), and `cells` lists those that count. A short grid has one of the
// `kinds`, which is the values. A long one has the means first, and the steps last.
//
// The cells are cut into `runs` at `run_edges`. `levels` has the (runs, d) centres and then the scales of the sums over
// all of those and over each two neighbours, and `roughnesses` has those of the steps between cells and of any within.
// There are `padded` curves in the results, and no standardised value is beyond `most`.
KERNEL void describe_curves(const double* columns, int m, int padded, int stored_kinds, int kinds, int d,
                            const int* cells, int cell_count, const double* weights, const double* by_table,
                            const double* by_cell, const double* units, const double* gains,
                            const double* coarsest_moves, const int* run_edges, int runs, const double* levels,
                            const double* roughnesses, double least_roughness, double most, double* values,
                            float* shapes, double* summaries) {
  for_each_strip(padded, [&](Strip strip) {
    const Index first = strip.first(), width = Index(cell_count) * d;
    const Index start = first / kCurvePanel * width * kCurvePanel + first % kCurvePanel;
    double reach[kStripLanes] = {}, level[kStripLanes] = {}, roughness[kStripLanes] = {}, flat[kStripLanes] = {};
    double farthest[kStripLanes] = {}, gaps[kStripLanes] = {};
    for (int channel = 0; channel < d; ++channel) {
      const auto of_cell = [=](int table, Index cell) { return by_cell[table * width + cell * d + channel]; };
      // Calls take(lane, value, departure, the departure from the middle) for one kind of table, if it has a median.
      const auto read = [&](Index cell, int kind, auto take) {
        const double *own = by_table + (cell * kinds + kind) * d + channel, unit = units[kind * d + channel];
        const double median = own[kMedians * kinds * width], middle = own[kMiddle * kinds * width];
        const double band_width = own[kWidth * kinds * width];
        if (is_nan(median)) return;
        const Index column = (Index(cells[cell]) * stored_kinds + kind) * d + channel;
        Strip{strip.begin, m}.read(columns + column * m, [&](int lane, double value) {
          const double departure = bounded((value - median) / unit, most), offset = departure - middle;
          farthest[lane] = greater(farthest[lane], magnitude(departure)), gaps[lane] += departure - departure;
          reach[lane] = greater(reach[lane], magnitude(offset / band_width));
          take(lane, value, departure, offset);
        });
      };
      const auto raise = [=](double& greatest, double value, const double* standards, int count, int number) {
        const double centre = standards[number * d + channel], scale = standards[(count + number) * d + channel];
        greatest = greater(greatest, magnitude(bounded((value - centre) / scale, most)));
      };
      double last_value[kStripLanes], last_offset[kStripLanes] = {}, steps[kStripLanes] = {}, still[kStripLanes] = {};
      double least_move[kStripLanes], last_sum[kStripLanes] = {}, whole_sum[kStripLanes] = {};
      double steps_within[kStripLanes] = {};
      each_lane([&](int lane) { last_value[lane] = not_a_number(), least_move[lane] = infinity(); });
      for (int run = 0; run < runs; ++run) {
        double sum[kStripLanes] = {};
        for (Index cell = run_edges[run]; cell < run_edges[run + 1]; ++cell) {
          const double value_gain = of_cell(kValueGains, cell), usual_shape = of_cell(kMedianCurve, cell);
          const double weight = weights[cell], step_weight = cell ? lesser(weight, weights[cell - 1]) : 0;
          const double last_surprise = cell && kinds == 1 ? of_cell(kSurprise, cell - 1) : 0, gain = gains[channel];
          double* own_values = values + start + (cell * d + channel) * kCurvePanel;
          float* own_shapes = shapes + start + (channel * Index(cell_count) + cell) * kCurvePanel;
          read(cell, 0, [&](int lane, double value, double departure, double offset) {
            const double move = magnitude(value - last_value[lane]);
            own_values[lane] = departure * value_gain, own_shapes[lane] = float(usual_shape + departure * gain);
            steps[lane] += magnitude(offset - last_offset[lane]) * step_weight, sum[lane] += offset * weight;
            still[lane] += move == 0 ? last_surprise : 0;
            least_move[lane] = lesser(least_move[lane], move > 0 ? move : infinity());
            last_value[lane] = value, last_offset[lane] = offset;
          });
          if (kinds == 1) continue;
          for (int kind = 1; kind < kinds - 1; ++kind) read(cell, kind, [](int, double, double, double) {});
          const Index last = Index(kinds - 1) * d + channel;
          const double usual_steps = by_table[cell * kinds * d + last] / units[last],
                       surprise = of_cell(kSurprise, cell);
          read(cell, kinds - 1, [&](int lane, double value, double departure, double) {
            steps_within[lane] += greater(0.0, departure + usual_steps) * weight;
            still[lane] += value == 0 ? surprise : 0;
          });
        }
        for (int lane = 0; lane < kStripLanes; ++lane) {
          if (run) raise(level[lane], (sum[lane] + last_sum[lane]) * sqrt(runs / 2.0), levels, runs, run);
          whole_sum[lane] += sum[lane], last_sum[lane] = sum[lane];
        }
      }
      for (int lane = 0; lane < kStripLanes; ++lane) {
        raise(level[lane], whole_sum[lane], levels, runs, 0);
        const int count = kinds == 1 ? 1 : 2;
        ONE_AT_A_TIME
        for (int k = 0; k < count; ++k)
          raise(roughness[lane], log((k ? steps_within[lane] : steps[lane]) + least_roughness), roughnesses, count, k);
        const bool is_coarse =
            kinds == 1 && least_move[lane] > coarsest_moves[channel] && least_move[lane] < infinity();
        flat[lane] = greater(flat[lane], is_coarse ? 0 : still[lane]);
      }
    }
    for (int lane = 0; lane < kStripLanes; ++lane) {
      const auto own = [=](Index row) -> double& { return summaries[row * padded + first + lane]; };
      own(kReach) = reach[lane], own(kLevel) = level[lane], own(kRoughness) = roughness[lane];
      own(kFlat) = flat[lane], own(kFarthestDeparture) = farthest[lane] + gaps[lane];
    }
  });
}

// Turns (count, padded) features, over `divisor`, into standardised points in panels. A block owns a run of one
// feature.
KERNEL void standardise_features(const float* features, int count, int padded, double divisor, const double* centres,
                                 const double* scales, double most, double* points) {
  const auto [feature, begin, end] = block::share(padded, count);
  for (Index q = begin + block::rank(); q < end; q += block::size()) {
    const double value = double(features[feature * padded + q]) / divisor;
    points[(q / kCurvePanel * count + feature) * kCurvePanel + q % kCurvePanel] =
        bounded((value - centres[feature]) / scales[feature], most);
  }
}
