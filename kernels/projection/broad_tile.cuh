// A tiled float32 product for kernels that keep only a bit or two of each result. It takes six directions at once,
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
  UNROLL
  for (int g = 0; g < kBroadGroup; ++g) {
    EACH_LANE
    for (int lane = 0; lane < kBroadLanes; ++lane) sums[g][lane] = coefficients[d * kBroadPitch + g];
  }
  EACH_COLUMN
  for (int k = 0; k < d; ++k, column += kPanel, coefficients += kBroadPitch) {
    if constexpr (kOnGpu) {
      const auto values = packet_at<kBroadLanes>(column);
      const auto factors = packet_at<kBroadPitch>(coefficients);
      UNROLL
      for (int cell = 0; cell < kBroadGroup * kBroadLanes; ++cell) {
        float& sum = sums[cell / kBroadLanes][cell % kBroadLanes];
        sum = multiply_add(values.items[cell % kBroadLanes], factors.items[cell / kBroadLanes], sum);
      }
    } else {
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
