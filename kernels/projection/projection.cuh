// The projection of a row on a direction, which is their dot product, in two forms.
//
// `project` works in float64, adds its terms in a fixed order and bounds its own error. Every result is decided by it.
// `project_tile` takes several rows and directions at once from panels, usually in float32. It is far faster, and only
// ever rules work out. Both are for one thread.
#pragma once
#include "../primitives/arithmetic.cuh"
#include "../primitives/compact.cuh"

// The true projection of the numbers that were meant lies within `tolerance` of `value`.
struct Projection {
  double value, tolerance;

  DEVICE double low() const { return value - tolerance; }
  DEVICE double high() const { return value + tolerance; }
};

// Relative to the sum of the terms' magnitudes: d roundings in the sum, four in a centred
// coordinate, and four between a direction as reported and as used; doubled. A line has no sum, and
// its order is kept as it is.
DEVICE double relative_tolerance(int d) { return d == 1 ? 0 : 2 * kUnit * (d + 8); }

// Summed in this order on every back end.
DEVICE Projection project(const double* rows, Index i, const double* direction, int d) {
  const double* row = rows + i * d;
  double value = 0, size = 0;
  EACH_COLUMN
  for (int k = 0; k < d; ++k) {
    const double term = row[k] * direction[k];
    value += term;
    size += magnitude(term);
  }
  return {value, (size + 0x1p-960) * relative_tolerance(d)};  // the constant pays for underflow
}

template <int kWidth>
struct Width {
  DEVICE operator int() const { return kWidth; }
};

// Calls act(d). On the host a small d is passed as a constant, so that a loop over rows can vectorise. With
// kOnAGpuToo it is so there, which keeps a thread's small arrays in registers.
template <bool kOnAGpuToo = false, class Action>
DEVICE void with_width(int d, Action act) {
  if constexpr (!kOnGpu || kOnAGpuToo) {
    if (d == 2) return act(Width<2>());
    if (d == 3) return act(Width<3>());
    if (d == 4) return act(Width<4>());
  }
  act(d);
}

DEVICE void prefetch_row(const double* rows, Index i, int d) {
  prefetch(rows + i * d);
  prefetch(rows + i * d + d - 1);
}

DEVICE double length_of(const double* vector, int d) {
  double squares = 0;
  EACH_COLUMN
  for (int k = 0; k < d; ++k) squares += vector[k] * vector[k];
  return sqrt(squares) + 0x1p-500;  // no less than the truth where the squares underflow
}

// A panel is 32 rows stored column by column: a warp loads one line, and the host streams one array.
inline constexpr int kPanel = 32;
inline constexpr int kGroup = 4;  // directions that one load of a row serves

// Rows that a thread projects at once. With kGroup directions they fill half of the vector registers.
#ifdef __AVX512F__
inline constexpr int kVectorBytes = 64;
#elif defined(__AVX__)
inline constexpr int kVectorBytes = 32;
#else
inline constexpr int kVectorBytes = 16;
#endif
template <class Real>
inline constexpr int kLanes = kOnGpu ? 1 : 2 * kVectorBytes / int(sizeof(Real));

// For the products that take most of the time. On a GPU, four rows and kGroup directions make 16 sums from two loads.
template <class Real>
inline constexpr int kWideLanes = kOnGpu ? 4 : kLanes<Real>;

DEVICE Index panel_offset(unsigned row, int d) { return Index(row / kPanel * kPanel) * d + row % kPanel; }

// A group's coefficients are (d + 1, kGroup): a term for each column, then a constant.
DEVICE Index coefficient_offset(Index direction, int k, int d) {
  return (direction / kGroup * (d + 1) + k) * kGroup + direction % kGroup;
}

// sums[g][lane] = constant[g] + row(first_row + lane) . direction[g]
template <class Real, int kCount>
DEVICE void project_tile(const Real* panels, int first_row, const Real* coefficients, int d,
                         Real (&sums)[kGroup][kCount]) {
  const Real* column = panels + panel_offset(first_row, d);
  if constexpr (kOnGpu) {
    const auto constants = packet_at<kGroup>(coefficients + d * kGroup);
    const auto add_column = [&](int k, bool is_first) {
      const auto values = packet_at<kCount>(column + k * kPanel);
      const auto factors = packet_at<kGroup>(coefficients + k * kGroup);
      UNROLL
      for (int cell = 0; cell < kGroup * kCount; ++cell) {
        const int g = cell / kCount, lane = cell % kCount;
        sums[g][lane] =
            multiply_add(values.items[lane], factors.items[g], is_first ? constants.items[g] : sums[g][lane]);
      }
    };
    add_column(0, true);
    int left = d - 1;
    ONE_AT_A_TIME
    for (; left >= 4; left -= 4, column += 4 * kPanel, coefficients += 4 * kGroup) {
      add_column(1, false), add_column(2, false), add_column(3, false), add_column(4, false);
    }
    if (left > 0) add_column(1, false);
    if (left > 1) add_column(2, false);
    if (left > 2) add_column(3, false);
  }
  UNROLL
  for (int g = 0; !kOnGpu && g < kGroup; ++g) {
    EACH_LANE
    for (int lane = 0; lane < kCount; ++lane) sums[g][lane] = coefficients[d * kGroup + g];
  }
  for (int k = 0; !kOnGpu && k < d; ++k, column += kPanel, coefficients += kGroup) {
    for (int line = 0; line < int(sizeof sums[0]); line += 64)
      prefetch(reinterpret_cast<const char*>(column) + 4096 + line);
    UNROLL
    for (int g = 0; g < kGroup; ++g) {
      EACH_LANE
      for (int lane = 0; lane < kCount; ++lane) {
        sums[g][lane] = multiply_add(column[lane], coefficients[g], sums[g][lane]);
      }
    }
  }
}

// A block's part of a tiled product: a run of rows, and one group of directions. Neighbouring blocks take the same
// rows, which are then still in the cache. The grid must be a multiple of `groups`.
struct TileShare {
  Index group;
  int begin, end;
};

DEVICE TileShare tile_share(int padded, int groups) {
  const Index part = block::index() / groups, parts = block::count() / groups, panel_count = padded / kPanel;
  return {block::index() % groups, int(panel_count * part / parts) * kPanel,
          int(panel_count * (part + 1) / parts) * kPanel};
}
