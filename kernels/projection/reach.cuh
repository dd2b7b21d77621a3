// No row is higher on a direction of length 1 than it is long. So if whitened rows come longest first, a product can
// stop at the first panel that is too short to matter.
#pragma once
#include "projection.cuh"

// A row whose whitened values may have been clamped stands for this length, which puts every height in doubt.
inline constexpr float kEndless = 0x1p100f;

// Bounds the length of a whitened row from above.
DEVICE float reach_of(float squares) { return squares < 0x1p96f ? 1.001f * sqrtf(squares) + 0x1p-60f : kEndless; }

// The rows of the panels that reach `height` or more. reaches[p] bounds the rows of panel p, and never rises with p.
DEVICE int rows_that_reach(const float* reaches, int panels, float height) {
  int low = 0, high = panels;
  while (low < high) {
    const int middle = (low + high) / 2;
    if (reaches[middle] < height) {
      high = middle;
    } else {
      low = middle + 1;
    }
  }
  return low * kPanel;
}
