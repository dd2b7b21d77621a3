// Exact halfspace depth among few points of the plane, in one launch that reads the caller's numbers. A call on so
// small a sample would otherwise spend its time on planning the launches of exact_2d.cu.
//
// The points round a query are folded into its upper half-plane, where their slopes are in the order of their angles.
// Comparing every pair of slopes then gives the number on each side of each line through the query, in O(n^2). If a
// comparison is too close to call, the query's depth is NaN, and exact_2d.cu must take over.
//
// The blocks take the queries in turn.
#include "../prepare/numbers.cuh"
#include "../primitives/orientation.cuh"
#include "../primitives/reduce.cuh"

constexpr int kFewPoints = 128;
constexpr int kPivots = kOnGpu ? 1 : 32;  // that a thread takes at once
constexpr int kOneSlope =
    4 * kFewPoints;  // a tally holds a count of slopes in these units, plus the sum of their sides

// A block's tables. Those after `points` describe each point as it is seen from the current query.
struct FewPoints {
  double points[kPointWidth][kFewPoints];
  double slopes[kFewPoints];   // NaN if the point is the query
  double margins[kFewPoints];  // twice the slope's error or more; 0 if comparing it with any other such slope is exact
  float keys[kFewPoints];      // the slopes, rounded
  int sides[kFewPoints];       // 1 in the upper half-plane, -1 in the lower, and 0 at the query

  DEVICE PlanePoint point(int i) const {
    return {{points[0][i], points[1][i]}, {points[2][i], points[3][i]}, points[4][i]};
  }
};

DEVICE bool is_whole(const PlanePoint& point) {
  return (point.x.low == 0) & (point.y.low == 0) & (point.x.high == rint(point.x.high)) &
         (point.y.high == rint(point.y.high));
}

// Whether it is within 8 * kUnit of the truth, relative to itself.
DEVICE bool is_accurate(Difference offset) {
  return (offset.size <= 2 * magnitude(offset.value)) & (offset.size <= kLargest);
}

// Fills this thread's part of the tables for a query. Returns how many of those slopes cannot be trusted.
HOT int find_slopes(FewPoints& few, int n, const PlanePoint query) {
  const double most_exact = is_whole(query) ? 0x1p25 : 0;  // different ratios of smaller whole numbers round apart
  int doubts = query.state != kExact;
  EACH_LANE_SUM(doubts)
  for (int i = block::rank(); i < n; i += block::size()) {
    const PlanePoint point = few.point(i);
    const Difference x = difference(point.x, query.x), y = difference(point.y, query.y);
    const double leading = y.value != 0 ? y.value : x.value;
    const double slope = (leading > 0 ? -x.value : x.value) / magnitude(y.value);
    const bool is_small = greater(x.size, y.size) < most_exact, is_x_accurate = is_accurate(x);
    const bool is_exact = (x.value == 0) | (y.value == 0) | (is_small & is_whole(point));
    few.slopes[i] = slope, few.keys[i] = float(lesser(greater(slope, -0x1p100), 0x1p100));
    few.margins[i] = is_exact ? 0 : 64 * kUnit * magnitude(slope) + 0x1p-1000;
    few.sides[i] = int(leading > 0) - int(leading < 0);
    const bool is_usable = (is_exact | (magnitude(slope) < 0x1p1000)) & (point.state == kExact);
    doubts += !(is_usable & is_x_accurate & is_accurate(y));
  }
  return doubts;
}

// For each pivot from `first`: the number of keys that are near its own, and the sum of the sides of those up to it.
HOT void tally_keys(const FewPoints& few, int n, int first, int (&tallies)[kPivots]) {
  float low[kPivots], high[kPivots];
  int sums[kPivots];
  for (int i = 0; i < kPivots; ++i) {
    const float key = few.keys[first + i], reach = magnitude(key) * 0x1p-22f + 0x1p-100f;
    low[i] = key - reach, high[i] = key + reach, sums[i] = 0;
  }
  for (int j = 0; j < n; ++j) {
    const float key = few.keys[j];
    const int step = kOneSlope + few.sides[j];
    EACH_LANE
    for (int i = 0; i < kPivots; ++i) sums[i] += (step & -int(key <= high[i])) - (kOneSlope & -int(key < low[i]));
  }
  for (int i = 0; i < kPivots; ++i) tallies[i] = sums[i];
}

// The sum of the sides of the slopes up to the pivot's, in full precision. It adds to `doubts` if a point that is no
// copy of the pivot lies within its margin.
RARE int sides_passed(const FewPoints& few, int n, int pivot, int& doubts) {
  const double margin = few.margins[pivot], low = few.slopes[pivot] - margin, high = few.slopes[pivot] + margin;
  int passed = 0;
  for (int j = 0; j < n; ++j) passed += few.sides[j] & -int(few.slopes[j] <= high);
  for (int j = 0; j < n && margin > 0; ++j) {
    if (!((few.slopes[j] >= low) & (few.slopes[j] <= high))) continue;
    for (int part = 0; part < kPointWidth; ++part) doubts += few.points[part][j] != few.points[part][pivot];
  }
  return passed;
}

// There are at most kFewPoints rows of data.
KERNEL void halfspace_among_few(NULLABLE const double* doubles, NULLABLE const unsigned* singles, const int* digits,
                                int n, NULLABLE const double* query_doubles, NULLABLE const unsigned* query_singles,
                                const int* query_digits, int m, const Index* places, double* depths) {
  alignas(64) SHARED FewPoints few;
  const double scale[] = {1, 1};
  const int padded = (n + kPivots - 1) / kPivots * kPivots;
  double held[kPointWidth];
  for (int i = block::rank(); i < padded; i += block::size()) {
    hold_exactly({doubles, singles}, lesser(i, n - 1), 2, digits, places, scale, held);
    for (int part = 0; part < kPointWidth; ++part) few.points[part][i] = held[part];
    few.keys[i] = float(not_a_number()), few.sides[i] = 0;
  }

  for (Index q = block::index(); q < m; q += block::count()) {
    hold_exactly({query_doubles, query_singles}, q, 2, query_digits, places, scale, held);
    int doubts = find_slopes(few, n, point_at(held, 0)), upper = 0, lower = 0;
    for (int i = block::rank(); i < n; i += block::size()) upper += few.sides[i] > 0, lower += few.sides[i] < 0;
    upper = block::sum(upper), lower = block::sum(lower);

    int fullest = greater(upper, lower);  // of the open half-planes
    for (int first = block::rank() * kPivots; first < n; first += block::size() * kPivots) {
      int tallies[kPivots], most = 0;
      tally_keys(few, n, first, tallies);
      for (int i = 0; i < kPivots; ++i) most = greater(most, tallies[i]);
      for (int i = 0; i < kPivots && most > kOneSlope * 3 / 2; ++i) {
        if (tallies[i] > kOneSlope * 3 / 2) tallies[i] = kOneSlope + sides_passed(few, n, first + i, doubts);
      }
      for (int i = 0; i < kPivots; ++i) {
        const int passed = tallies[i] ? tallies[i] - kOneSlope : 0;
        fullest = greater(fullest, greater(upper - passed, lower + passed));
      }
    }
    fullest = block::most(fullest), doubts = block::sum(doubts);
    if (block::rank() == 0) depths[q] = doubts ? not_a_number() : double(n - fullest) / double(n);
  }
}
