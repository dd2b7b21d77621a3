// The sketch of curves on a long grid: sums and extremes, in each cell, of their departures from the pointwise median.
//
// A box of the grid is read where it lies, with `stride` between curves. Its columns are its points' channels. The
// first kernel finds each column's median, where a lane is a column. In the second a lane is a curve, and walks
// through a cell.
//
// A curve that helps to make a median is nearer to it than a new one is. So for the extremes and the steps, each such
// curve is left out of its own median, and every other curve has the median without the last of them. Leaving out a
// curve that is not above the lower middle value raises the median to the next value. No departure or rise is
// taken as more than `most`, so that sums stay finite.
#include "../curves/tile_values.cuh"
#include "../primitives/atomic.cuh"
#include "../primitives/sort_members.cuh"
#include "../primitives/transpose.cuh"

// The rows of `middles`. The rises are those of the median for a curve in the pool, and for one outside it.
enum Middle { kMiddleValue, kMiddleRise, kMiddleRiseOutside, kMiddleWeight, kMiddleHasStep };

// Python reads this enumeration. Steps are those of the departure, and moves those of the value itself.
enum CellTotal { kDeparture, kHighest, kLowest, kSteps, kObserved, kPairs, kMoves };
constexpr int kCellTotals = 7;

enum Fault { kNoFault, kGap, kInfinity };  // Python reads this too

// Fills columns [first, first + count) of `middles`. `pool` lists the n curves that make the medians. A step goes to
// the point that is `step` further on, along an axis of `axis_length` points.
KERNEL void find_middles(NULLABLE const double* doubles, NULLABLE const unsigned* singles, Index stride, int columns,
                         int d, int first, int count, const int* pool, int n, const double* weights, int step,
                         int axis_length, double most, double* middles) {
  SHARED MemberTable<double> table;
  const Members<double> members = table.of(n);
  for_each_strip(count, [&](Strip strip) {
    Index present[kStripLanes] = {};
    double last[kStripLanes];
    const auto load = [&](const auto* tile) {
      for (int i = 0; i < n; ++i) {
        strip.read(tile + pool[i] * stride + first, [&](int lane, auto stored) {
          const double value = last[lane] = widened(stored);
          members[i][lane] = is_nan(value) ? infinity() : value, present[lane] += !is_nan(value);
        });
      }
    };
    doubles ? load(doubles) : load(singles);
    sort_members(members, n, infinity());
    for (int lane = 0; lane < kStripLanes && strip.has(lane); ++lane) {
      const unsigned column = first + strip.point(lane), point = d == 1 ? column : column / unsigned(d);
      const int known = weights[point] > 0 ? int(present[lane]) : 0, place = greater(0, known / 2 - 1);
      const double lower = known ? members[place][lane] : not_a_number();
      const double rise = known > 1 ? lesser(most, members[place + 1][lane] - lower) : 0;
      const bool has_next = int(point / unsigned(step) % unsigned(axis_length)) + 1 < axis_length;
      const auto own = [=](int row) -> double& { return middles[Index(row) * columns + column]; };
      own(kMiddleValue) = lower, own(kMiddleWeight) = weights[point];
      own(kMiddleRise) = rise, own(kMiddleRiseOutside) = last[lane] <= lower ? rise : 0;
      own(kMiddleHasStep) = has_next && weights[point] > 0 && weights[point + step] > 0;
    }
  });
}

constexpr int kPointsAtOnce = kOnGpu ? 1 : 32;  // that the host turns over before its vectors read them

// One cell's totals for the curves of a strip.
struct CellLanes {
  double totals[kCellTotals][kStripLanes], not_finite[kStripLanes], largest[kStripLanes];

  // Adds one column, whose step ends at `later`, given the curves' values at both.
  DEVICE void add(const double* middles, Index columns, Index column, Index later, const double* values,
                  const double* later_values, const double* is_in_pool, double most) {
    const auto middle = [=](int row, Index j) { return middles[row * columns + j]; };
    const double weight = middle(kMiddleWeight, column), has_step = middle(kMiddleHasStep, column);
    const double lowers[] = {middle(kMiddleValue, column), middle(kMiddleValue, later)};
    const double rises[] = {middle(kMiddleRise, column), middle(kMiddleRise, later)};
    const double outside[] = {middle(kMiddleRiseOutside, column), middle(kMiddleRiseOutside, later)};
    each_lane([&](int lane) {
      const auto fair = [&](double departure, double rise, double rise_outside) {
        return departure - (is_in_pool[lane] > 0 ? departure <= 0 ? rise : 0 : rise_outside);
      };
      const double value = values[lane], next = later_values[lane], departure = bounded(value - lowers[0], most);
      const double own = fair(departure, rises[0], outside[0]);
      const double step = magnitude(fair(bounded(next - lowers[1], most), rises[1], outside[1]) - own);
      totals[kDeparture][lane] += unless_nan(departure, weight * departure);
      totals[kObserved][lane] += unless_nan(departure, weight);
      totals[kHighest][lane] = greater(totals[kHighest][lane], own);
      totals[kLowest][lane] = lesser(totals[kLowest][lane], own);
      totals[kSteps][lane] += unless_nan(step, has_step * step), totals[kPairs][lane] += unless_nan(step, has_step);
      totals[kMoves][lane] += magnitude(next - value) > 0 ? has_step : 0;
      not_finite[lane] += value - value;  // NaN from then on
      largest[lane] = greater(largest[lane], magnitude(value));
    });
  }
};

// Adds a box to `totals`, which is (m + 1, all the cells, kCellTotals, d). Its last row has the sums of the median
// itself. A value that has weight and is not finite raises its curve's `faults`.
//
// A line is a run of the box along its last axis, and a band is the lines that cross the same cells. Band b has those
// from band_edges[b] of `lines`, which holds their first points, and its first cell is band_cells[b]. Each line is cut
// into `across` cells at `edges`. The cells' channels are taken in `groups` of `group`, from the `first` of those.
KERNEL void add_to_cells(NULLABLE const double* doubles, NULLABLE const unsigned* singles, Index stride, int columns,
                         int d, int m, const unsigned char* is_in_pool, const double* middles, int step,
                         const int* lines, const int* band_edges, const int* band_cells, int bands, const int* edges,
                         int across, int group, int first, int groups, int all_cells, double most, double* totals,
                         Weight* faults) {
  const int padded = (m + kStripPoints - 1) / kStripPoints * kStripPoints;
  for_each_strip(groups * padded, [&](Strip task) {
    const Strip strip{task.begin % padded, m};
    const int first_number = (first + task.begin / padded) * group;
    double in_pool[kStripLanes];
    for (int lane = 0; lane < kStripLanes; ++lane) in_pool[lane] = is_in_pool[strip.point(lane)];
    for (int number = first_number; number < lesser(first_number + group, bands * across * d); ++number) {
      const int channel = number % d, band = number / d / across, place = number / d % across;
      const auto total_of = [=](Index row, int kind) -> double& {
        return totals[((row * all_cells + band_cells[band] + place) * kCellTotals + kind) * d + channel];
      };
      // The sums go on from those of earlier boxes, so their order is that of the grid, however it is cut.
      CellLanes cell;
      for (int lane = 0; lane < kStripLanes; ++lane) {
        cell.not_finite[lane] = cell.largest[lane] = 0;
        UNROLL
        for (int kind = 0; kind < kCellTotals; ++kind)
          cell.totals[kind][lane] = strip.has(lane) ? total_of(strip.point(lane), kind) : 0;
      }
      for (int line = band_edges[band]; line < band_edges[band + 1]; ++line) {
        for (int point = edges[place]; point < edges[place + 1]; point += kPointsAtOnce) {
          const int count = lesser(kPointsAtOnce, edges[place + 1] - point),
                    start = (lines[line] + point) * d + channel;
          const auto later = [=](int j) { return j + step * d < columns ? j + step * d : j; };
          double values[kPointsAtOnce][kStripLanes], later_values[kPointsAtOnce][kStripLanes];
          with_values(doubles, singles, [&](auto curves) {
            for (int lane = 0; lane < kStripLanes; ++lane) {
              const Index curve = strip.point(lane) * stride;
              for (int i = 0, j = start; i < count; ++i, j += d)
                values[i][lane] = curves[curve + j], later_values[i][lane] = curves[curve + later(j)];
            }
          });
          for (int i = 0, j = start; i < count; ++i, j += d) {
            const double weight = middles[kMiddleWeight * Index(columns) + j], lower = middles[j];
            if (weight > 0) cell.add(middles, columns, j, later(j), values[i], later_values[i], in_pool, most);
            if (strip.first() == 0 && !is_nan(lower))
              total_of(m, kDeparture) += weight * bounded(lower, most), total_of(m, kObserved) += weight;
          }
        }
      }
      for (int lane = 0; lane < kStripLanes && strip.has(lane); ++lane) {
        UNROLL
        for (int kind = 0; kind < kCellTotals; ++kind) total_of(strip.point(lane), kind) = cell.totals[kind][lane];
        const Fault fault = is_infinite(cell.largest[lane]) ? kInfinity : kGap;
        if (is_nan(cell.not_finite[lane])) concurrent::maximum(&faults[strip.point(lane)], fault);
      }
    }
  });
}

// Turns the totals of m curves into their tables, in place: the mean of the values in the place of kDeparture, and the
// mean size of the steps in that of kSteps. A thread takes one curve. Only a curve with no gap is of any use.
KERNEL void finish_whole_cells(double* totals, int m, int cells, int d, double least_share_of_pairs) {
  const auto [_, begin, end] = block::share(m);
  const Index width = Index(cells) * kCellTotals * d;
  const double* median = totals + m * width;
  for (Index row = begin + block::rank(); row < end; row += block::size()) {
    for (int channel = 0; channel < d; ++channel) {
      double *own = totals + row * width, most_pairs = 0;
      for (Index j = channel; j < width; j += kCellTotals * d) most_pairs = greater(most_pairs, own[j + kPairs * d]);
      for (Index j = channel; j < width; j += kCellTotals * d) {
        const double pairs = own[j + kPairs * d], steps = own[j + kMoves * d] > 0 ? own[j + kSteps * d] : 0;
        own[j] = own[j] / own[j + kObserved * d] + median[j] / median[j + kObserved * d];
        own[j + kSteps * d] = pairs < least_share_of_pairs * most_pairs ? not_a_number() : steps / pairs;
      }
    }
  }
}

// Makes a table of totals that of no grid point.
KERNEL void clear_cells(double* totals, Index size, int d) {
  const Index cells = size / (kCellTotals * d), step = block::count() * block::size();
  for (Index cell = block::index() * block::size() + block::rank(); cell < cells; cell += step) {
    double* own = totals + cell * kCellTotals * d;
    for (int j = 0; j < kCellTotals * d; ++j) own[j] = 0;
    for (int j = 0; j < d; ++j) own[kHighest * d + j] = -infinity(), own[kLowest * d + j] = infinity();
  }
}
