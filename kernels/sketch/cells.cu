// The sketch of curves on a long grid: sums and extremes, in each cell, of their departures from the pointwise median.
//
// A box of the grid is read where it lies, with `stride` between curves. Its columns are its points' channels. The
// first kernel finds each column's median, where a lane is a column. In the second, a block owns one curve in one cell.
//
// A curve that helps to make a median is nearer to it than a new one is. So for the extremes and the steps, each such
// curve is left out of its own median, and every other curve has the median without the last of them. Leaving out a
// curve that is not above the lower middle value raises the median to the next value. No departure or rise is
// taken as more than `most`, so that sums stay finite.
#include "../curves/tile_values.cuh"
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/sort_members.cuh"
#include "../primitives/transpose.cuh"

// The rows of `middles`. The rises are those of the median for a curve in the pool, and for one outside it.
enum Middle { kMiddleValue, kMiddleRise, kMiddleRiseOutside, kMiddleWeight, kMiddleHasStep };

// Python reads this enumeration. Steps are those of the departure, and moves those of the value itself.
enum CellTotal { kDeparture, kHighest, kLowest, kSteps, kObserved, kPairs, kMoves };
constexpr int kCellTotals = 7;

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

struct CellSums {
  double departure = 0, highest = -infinity(), lowest = infinity(), steps = 0, observed = 0, pairs = 0, moves = 0;
  bool has_nan = false, has_infinity = false;
};

// Adds `count` columns of one curve, which are `d` apart. The end of each one's step is `ahead` columns further on. The
// host's vectors have registers for only a few sums in one loop.
template <class Values, class Spacing>
DEVICE void add_columns(Values values, Index start, bool is_in_pool, const double* middles, Index columns, Index first,
                        int count, Spacing d, Index ahead, double most, CellSums& sums) {
  const double *lowers = middles + kMiddleValue * columns + first, *weights = middles + kMiddleWeight * columns + first;
  const double* rises = middles + (is_in_pool ? kMiddleRise : kMiddleRiseOutside) * columns + first;
  const double *has_steps = middles + kMiddleHasStep * columns + first, rises_up_to = is_in_pool ? 0 : infinity();
  const auto value_at = [=](Index j) -> double { return values[start + first + j]; };
  const auto departure_at = [=](Index j) { return bounded(value_at(j) - lowers[j], most); };
  const auto fair_at = [=](Index j) {
    const double departure = departure_at(j), rise = rises[j];
    return departure - (departure <= rises_up_to ? rise : 0);
  };
  double departure = 0, highest = sums.highest, lowest = sums.lowest, observed = 0, not_finite = 0;
  EACH_LANE_RANGE(lowest, highest, departure, observed, not_finite)
  for (int i = 0; i < count; ++i) {
    const Index j = Index(i) * d;
    const double own = departure_at(j), fair = fair_at(j), weight = weights[j];
    departure += unless_nan(own, weight * own), observed += unless_nan(own, weight);
    highest = greater(highest, fair), lowest = lesser(lowest, fair);
    not_finite += magnitude(value_at(j)) <= kLargest ? 0 : weight;
  }
  double steps = 0, pairs = 0, moves = 0;
  EACH_LANE_SUM(steps, pairs, moves)
  for (int i = 0; i < count; ++i) {
    const Index j = Index(i) * d;
    const double step = magnitude(fair_at(j + ahead) - fair_at(j)), has_step = has_steps[j];
    steps += unless_nan(step, has_step * step), pairs += unless_nan(step, has_step);
    moves += magnitude(value_at(j + ahead) - value_at(j)) > 0 ? has_step : 0;
  }
  for (Index j = 0; not_finite > 0 && j < Index(count) * d; j += d)
    sums.has_nan |= is_nan(value_at(j)) & (weights[j] > 0),
        sums.has_infinity |= is_infinite(value_at(j)) & (weights[j] > 0);
  sums.departure += departure, sums.highest = highest, sums.lowest = lowest, sums.observed += observed;
  sums.steps += steps, sums.pairs += pairs, sums.moves += moves;
}

// A spacing that the compiler knows.
struct OneChannel {
  DEVICE operator Index() const { return 1; }
};

// Adds a box to `totals`, which is (m + 1, all the cells, kCellTotals, d). Its last row has the sums of the median
// itself. A NaN with weight raises faults[0], and an infinity faults[1].
//
// A line is a run of the box along its last axis, and a band is the lines that cross the same cells. Band b has those
// from band_edges[b] of `lines`, which holds their first points, and its first cell is band_cells[b]. Each line is cut
// into `across` cells at `edges`. Blocks take `group` cells of one curve and then of the next, for the host's caches.
KERNEL void add_to_cells(NULLABLE const double* doubles, NULLABLE const unsigned* singles, Index stride, int columns,
                         int d, int m, const unsigned char* is_in_pool, const double* middles, int step,
                         const int* lines, const int* band_edges, const int* band_cells, int bands, const int* edges,
                         int across, int group, Index first, int all_cells, double most, double* totals,
                         Weight* faults) {
  const Index task = first + block::index(), turn = task / group, row = turn % (m + 1);
  const int number = int(turn / (m + 1) * group + task % group), channel = number % d, cell = number / d;
  if (cell >= bands * across) return;
  const int band = cell / across, begin = edges[cell % across], length = edges[cell % across + 1] - begin;
  const int* own_lines = lines + band_edges[band];
  const int points = (band_edges[band + 1] - band_edges[band]) * length, run = kOnGpu ? 1 : length, ahead = step * d;
  CellSums sums;
  for (int k = block::rank() * run; k < points; k += block::size() * run) {
    const int column = (own_lines[k / length] + begin + k % length) * d + channel;
    for (int j = column; row == m && j < column + run * d; j += d) {
      const double lower = middles[j], weight = is_nan(lower) ? 0 : middles[kMiddleWeight * Index(columns) + j];
      sums.departure += weight * clamp(lower, -most, most), sums.observed += weight;
    }
    if (row == m) continue;
    const int with_next = clamp((columns - ahead - column + d - 1) / d, 0, run);  // the others' would be past the box
    with_values(doubles, singles, [&](auto values) {
      const auto add = [&](int from, int count, int offset) {
        const auto spaced = [&](auto spacing) {
          add_columns(values, row * stride, is_in_pool[row], middles, columns, column + from * d, count, spacing,
                      offset, most, sums);
        };
        kOnGpu || d == 1 ? spaced(OneChannel{}) : spaced(Index(d));
      };
      if constexpr (kOnGpu) {
        add(0, 1, with_next ? ahead : 0);
      } else {
        for (int from = 0; from < run; from = from < with_next ? with_next : run)
          add(from, from < with_next ? with_next : run - from, from < with_next ? ahead : 0);
      }
    });
  }
  if (sums.has_nan) concurrent::maximum(&faults[0], 1);
  if (sums.has_infinity) concurrent::maximum(&faults[1], 1);
  const double departure = block::sum(sums.departure), steps = block::sum(sums.steps);
  const double observed = block::sum(sums.observed), pairs = block::sum(sums.pairs), moves = block::sum(sums.moves);
  const double highest = block::most(sums.highest), lowest = block::least(sums.lowest);
  if (block::rank() > 0) return;
  double* own = totals + (row * all_cells + band_cells[band] + cell % across) * kCellTotals * d + channel;
  own[kDeparture * d] += departure, own[kSteps * d] += steps;
  own[kObserved * d] += observed, own[kPairs * d] += pairs, own[kMoves * d] += moves;
  own[kHighest * d] = greater(own[kHighest * d], highest), own[kLowest * d] = lesser(own[kLowest * d], lowest);
}
