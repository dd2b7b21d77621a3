// Marks the rows that may be among the few highest or lowest on some direction. The least deep rows are among those,
// and so is every row that their halfspaces hold.
//
// Each side of a direction has a bar, with enough rows above it, and some slots. Row i belongs to slot i % slots, which
// keeps the greatest height that one of its rows is known to have. Between launches the host raises each bar to an
// order statistic of the slots. The rows come longest first, so the bars rise early, few later rows pass them, and the
// product stops at the first row that is too short to. The rows on a flat side of skewed data are short, so some early
// passes take a share of all the rows.
//
// A block owns a run of rows and a group of directions.
#include "../primitives/atomic.cuh"
#include "../primitives/signs.cuh"
#include "../projection/broad_tile.cuh"
#include "../projection/reach.cuh"

// A direction's bars are its middle plus and less its half-width. The product gives heights above the middle.
constexpr int kBarWidth = 2, kBarMiddle = 0, kBarHalf = 1;

// A float as a number that sorts as it does.
DEVICE Weight ordered_single(float value) { return bits_of(value) < 0 ? bits_of(value) ^ 0x7fffffff : bits_of(value); }

// Takes the rows in [begin, end) of one panel in `thinning`, and `groups` groups from `first_group`. `numbers` has the
// place of each direction among the slots, which are (directions, 2, slot_count); with none it only marks, and with no
// `marks` it only fills those.
KERNEL void mark_tails(const float* panels, const float* reaches, int n, int d, float error_per_reach,
                       float least_error, int begin, int end, int thinning, int first_group, int groups,
                       const float* coefficients, const float* bars, const int* numbers, int slot_count,
                       NULLABLE Weight* slots, NULLABLE Weight* marks) {
  const TileShare share = tile_share(end - begin, groups);
  const Index first = (first_group + share.group) * kBroadGroup;
  const float *own_coefficients = coefficients + broad_offset(first, 0, d), *own_bars = bars + first * kBarWidth;
  float limits[kBroadGroup], lowest_bar = kEndless, farthest_middle = 0;
  UNROLL
  for (int g = 0; g < kBroadGroup; ++g) {
    const float middle = magnitude(own_bars[g * kBarWidth + kBarMiddle]);
    limits[g] = own_bars[g * kBarWidth + kBarHalf];
    lowest_bar = lesser(lowest_bar, limits[g] - middle), farthest_middle = greater(farthest_middle, middle);
  }
  const int step = block::size() * kBroadLanes;
  for (int place = begin + share.begin + block::rank() * kBroadLanes; place < begin + share.end; place += step) {
    const int row = unsigned(place) / kPanel * thinning * kPanel + unsigned(place) % kPanel;
    const float reach = reaches[unsigned(row) / kPanel];
    const float error = multiply_add(error_per_reach, reach + farthest_middle, least_error);
    if (reach + 2 * error < lowest_bar) return;
    float heights[kBroadGroup][kBroadLanes];
    project_broad_tile(panels, row, own_coefficients, d, heights);
    unsigned outside[kBroadGroup], any = 0;
    UNROLL
    for (int g = 0; g < kBroadGroup; ++g)
      any |= outside[g] = ~lanes_within(heights[g], maximum(limits[g] - error, 0.0f)) & present_lanes(row, n);
    if (any == 0) continue;
    if (marks) for_each_bit(any, [&](int lane) { concurrent::maximum(&marks[row + lane], 1); });
    UNROLL
    for (int g = 0; slots && g < kBroadGroup; ++g) {
      Weight* own = slots + Index(numbers[first + g]) * 2 * slot_count;
      const float middle = own_bars[g * kBarWidth + kBarMiddle];
      for_each_lane(outside[g], heights[g], [&](int lane, float above_middle) {
        const unsigned slot = unsigned(row + lane) % slot_count;
        concurrent::maximum(&own[slot], ordered_single((above_middle + middle) - error));
        concurrent::maximum(&own[slot_count + slot], ordered_single(-(above_middle + middle) - error));
      });
    }
  }
}
