// From the values of curves that have no gap to what the default outlier rule measures them by. The views in
// gpudepth/functional/detection/views.py define each measure, and the names of the tables are theirs.
//
// A lane is a curve, and walks along the grid. The results that other kernels take are in their panels of 32 curves.
// The arithmetic of those is NumPy's to the bit, so that a kept curve is at a distance of 0 from itself.
#include "../curves/tile_values.cuh"
#include "../primitives/members.cuh"

constexpr int kCurvePanel = 32;

// Python reads this enumeration: the rows of `summaries`. The last is the size of a curve's greatest departure.
enum Summary { kReach, kLevel, kRoughness, kFlat, kFarthestDeparture };

// The rows of `by_cell`, each (cells, d); and those of `by_channel`, each (d,).
enum CellTable { kMedians, kValueGains, kMedianCurve, kMiddle, kWidth, kSurprise };
enum ChannelTable { kUnits, kGains, kRoughnessCentre, kRoughnessScale, kCoarsestMove };

// `columns` is (T d, m), and `cells` lists the grid points that count. They are cut into `runs` at `run_edges`, and
// `levels` has the (runs, d) centres and then the scales of the sums over all of them and over each two neighbours.
// There are `padded` curves in the results, and no standardised value is beyond `most`.
KERNEL void describe_curves(const double* columns, int m, int padded, int d, const int* cells, int cell_count,
                            const double* weights, const double* by_cell, const double* by_channel,
                            const int* run_edges, int runs, const double* levels, double least_roughness, double most,
                            double* values, float* shapes, double* summaries) {
  for_each_strip(padded, [&](Strip strip) {
    const Index first = strip.first(), panel = first / kCurvePanel, width = Index(cell_count) * d;
    const Index start = panel * width * kCurvePanel + first % kCurvePanel;
    double reach[kStripLanes] = {}, level[kStripLanes] = {}, roughness[kStripLanes] = {}, flat[kStripLanes] = {};
    double farthest[kStripLanes] = {};
    for (int channel = 0; channel < d; ++channel) {
      const auto of_channel = [=](int table) { return by_channel[table * d + channel]; };
      const auto raise = [=](double& greatest, double value, double centre, double scale) {
        greatest = greater(greatest, magnitude(bounded((value - centre) / scale, most)));
      };
      const auto raise_level = [&](int lane, int number, double sum) {
        raise(level[lane], sum, levels[number * d + channel], levels[(runs + number) * d + channel]);
      };
      double last_value[kStripLanes], last_offset[kStripLanes] = {}, steps[kStripLanes] = {}, still[kStripLanes] = {};
      double least_move[kStripLanes], last_sum[kStripLanes] = {}, whole_sum[kStripLanes] = {};
      each_lane([&](int lane) { last_value[lane] = not_a_number(), least_move[lane] = infinity(); });
      for (int run = 0; run < runs; ++run) {
        double sum[kStripLanes] = {};
        for (Index cell = run_edges[run]; cell < run_edges[run + 1]; ++cell) {
          const auto of_cell = [=](int table) { return by_cell[table * width + cell * d + channel]; };
          const double median = of_cell(kMedians), value_gain = of_cell(kValueGains), middle = of_cell(kMiddle);
          const double usual_shape = of_cell(kMedianCurve), band_width = of_cell(kWidth), weight = weights[cell];
          const double surprise = cell ? by_cell[kSurprise * width + (cell - 1) * d + channel] : 0;
          const double step_weight = cell ? lesser(weight, weights[cell - 1]) : 0;
          const double unit = of_channel(kUnits), gain = of_channel(kGains);
          double* own_values = values + start + (cell * d + channel) * kCurvePanel;
          float* own_shapes = shapes + start + (channel * Index(cell_count) + cell) * kCurvePanel;
          Strip{strip.begin, m}.read(columns + (Index(cells[cell]) * d + channel) * m, [&](int lane, double value) {
            const double departure = bounded((value - median) / unit, most), offset = departure - middle;
            const double move = magnitude(value - last_value[lane]);
            own_values[lane] = departure * value_gain, own_shapes[lane] = float(usual_shape + departure * gain);
            farthest[lane] = greater(farthest[lane], magnitude(departure));
            reach[lane] = greater(reach[lane], magnitude(offset / band_width));
            steps[lane] += magnitude(offset - last_offset[lane]) * step_weight, sum[lane] += offset * weight;
            still[lane] += move == 0 ? surprise : 0;
            least_move[lane] = lesser(least_move[lane], move > 0 ? move : infinity());
            last_value[lane] = value, last_offset[lane] = offset;
          });
        }
        for (int lane = 0; lane < kStripLanes; ++lane) {
          if (run) raise_level(lane, run, (sum[lane] + last_sum[lane]) * sqrt(runs / 2.0));
          whole_sum[lane] += sum[lane], last_sum[lane] = sum[lane];
        }
      }
      for (int lane = 0; lane < kStripLanes; ++lane) {
        raise_level(lane, 0, whole_sum[lane]);
        const double own_roughness = log(steps[lane] + least_roughness);
        raise(roughness[lane], own_roughness, of_channel(kRoughnessCentre), of_channel(kRoughnessScale));
        const bool is_coarse = least_move[lane] > of_channel(kCoarsestMove) && least_move[lane] < infinity();
        flat[lane] = greater(flat[lane], is_coarse ? 0 : still[lane]);
      }
    }
    for (int lane = 0; lane < kStripLanes; ++lane) {
      const auto own = [=](Index row) -> double& { return summaries[row * padded + first + lane]; };
      own(kReach) = reach[lane], own(kLevel) = level[lane], own(kRoughness) = roughness[lane];
      own(kFlat) = flat[lane], own(kFarthestDeparture) = farthest[lane];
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
