// A tiled float32 product for kernels that do little with each result. It takes six directions at once,
// which is as many as the host's registers hold, and runs at the speed of a library's product.
#pragma once
#include "projection.cuh"

inline constexpr int kBroadGroup = 6, kBroadPitch = 8;  // the pitch lets a GPU load the factors in packets
inline constexpr int kBroadLanes = kWideLanes<float>;

// A group's coefficients are (d + 1, kBroadPitch): a term for each column, then a constant.
DEVICE Index broad_offset(Index direction, int k, int d) {
  return (direction / kBroadGroup * (d + 1) + k) * kBroadPitch + direction % kBroadGroup;
}

// sums[g][lane] = constant[g] + row(first_row + lane) . direction[g]
DEVICE void project_broad_tile(const float* panels, int first_row, const float* coefficients, int d,
                               float (&sums)[kBroadGroup][kBroadLanes]) {
  const float* column = panels + panel_offset(first_row, d);
  if constexpr (kOnGpu) {
    const auto constants = packet_at<kBroadPitch>(coefficients + d * kBroadPitch);
    const auto add_column = [&](int k, bool is_first) {
      const auto values = packet_at<kBroadLanes>(column + k * kPanel);
      const auto factors = packet_at<kBroadPitch>(coefficients + k * kBroadPitch);
      UNROLL
      for (int cell = 0; cell < kBroadGroup * kBroadLanes; ++cell) {
        const int g = cell / kBroadLanes, lane = cell % kBroadLanes;
        sums[g][lane] =
            multiply_add(values.items[lane], factors.items[g], is_first ? constants.items[g] : sums[g][lane]);
      }
    };
    add_column(0, true);
    int left = d - 1;
    ONE_AT_A_TIME
    for (; left >= 4; left -= 4, column += 4 * kPanel, coefficients += 4 * kBroadPitch) {
      add_column(1, false), add_column(2, false), add_column(3, false), add_column(4, false);
    }
    if (left > 0) add_column(1, false);
    if (left > 1) add_column(2, false);
    if (left > 2) add_column(3, false);
  } else {
    UNROLL
    for (int g = 0; g < kBroadGroup; ++g) {
      EACH_LANE
      for (int lane = 0; lane < kBroadLanes; ++lane) sums[g][lane] = coefficients[d * kBroadPitch + g];
    }
    for (int k = 0; k < d; ++k, column += kPanel, coefficients += kBroadPitch) {
      UNROLL
      for (int g = 0; g < kBroadGroup; ++g) {
        EACH_LANE
        for (int lane = 0; lane < kBroadLanes; ++lane)
          sums[g][lane] = multiply_add(column[lane], coefficients[g], sums[g][lane]);
      }
    }
  }
}

// A bit for each of a thread's rows from `row` on that is not padding.
DEVICE unsigned present_lanes(int row, int n) { return unsigned((Word(1) << clamp(n - row, 0, kBroadLanes)) - 1); }
