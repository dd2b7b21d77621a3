// The texture of curves: how each answers to short filters, as in ROCKET (Dempster, Petitjean and Webb, 2020).
//
// Curves come in panels of 32, each (channels, points, 32). A block owns one filter and a run of curves, and a thread
// walks along its curves. Products are rounded before they are added, in the order of the taps, and the weights are
// whole numbers, so every back end gives the same bits.
#include "../primitives/arithmetic.cuh"

constexpr int kFilterPanel = 32;
constexpr int kFilterTaps = 9;
constexpr int kFilterLevels = 3;
constexpr int kFilterRun = kOnGpu ? 1 : 32;  // curves that a thread takes at once

// Beyond an end a curve is mirrored. Were it to keep its last value, that one value would sway many responses.
DEVICE int mirrored(int point, int last) {
  return clamp(point < 0 ? -point : lesser(point, 2 * last - point), 0, last);
}

// A filter reads its channel at points that are its step apart.
// `features` is (kFilterLevels + 2, filters, m): the weight of the points at which the response is above each level,
// and then the least and the greatest response.
KERNEL void pool_responses(const float* curves, int m, int channel_count, int points, const float* weights, int filters,
                           const float* taps, const int* steps, const int* channels, const float* levels,
                           float* features) {
  const auto [filter, begin, end] = block::share(m, filters);
  const int step = steps[filter];
  float own_taps[kFilterTaps], own_levels[kFilterLevels];
  for (int tap = 0; tap < kFilterTaps; ++tap) own_taps[tap] = taps[filter * kFilterTaps + tap];
  for (int level = 0; level < kFilterLevels; ++level) own_levels[level] = levels[filter * kFilterLevels + level];
  for (Index q = begin + block::rank() * kFilterRun; q < end; q += block::size() * kFilterRun) {
    const float* own =
        curves + (q / kFilterPanel * channel_count + channels[filter]) * points * kFilterPanel + q % kFilterPanel;
    float pooled[kFilterLevels + 2][kFilterRun] = {};
    for (int j = 0; j < kFilterRun; ++j) pooled[kFilterLevels][j] = 0x1p127f, pooled[kFilterLevels + 1][j] = -0x1p127f;
    for (int point = 0; point < points; ++point) {
      const float weight = weights[point], *read[kFilterTaps];
      for (int tap = 0; tap < kFilterTaps; ++tap)
        read[tap] = own + mirrored(point + (tap - kFilterTaps / 2) * step, points - 1) * kFilterPanel;
      EACH_LANE
      for (int j = 0; j < kFilterRun; ++j) {
        float response = own_taps[0] * read[0][j];
        UNROLL
        for (int tap = 1; tap < kFilterTaps; ++tap) response += own_taps[tap] * read[tap][j];
        UNROLL
        for (int level = 0; level < kFilterLevels; ++level)
          pooled[level][j] += response > own_levels[level] ? weight : 0.0f;
        pooled[kFilterLevels][j] = minimum(pooled[kFilterLevels][j], response);
        pooled[kFilterLevels + 1][j] = maximum(pooled[kFilterLevels + 1][j], response);
      }
    }
    UNROLL
    for (int kind = 0; kind < kFilterLevels + 2; ++kind)
      for (int j = 0; j < kFilterRun; ++j) features[(Index(kind) * filters + filter) * m + q + j] = pooled[kind][j];
  }
}
