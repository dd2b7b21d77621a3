// Copies row-major float64 rows into panels, which are runs of 32 rows stored column by column, and finds each row's
// length for the error bounds. A warp then reads one column of a panel in one coalesced load.
//
// `padded` is n rounded up to whole panels, and the padding is zero. A block owns a run of rows.
#include "../primitives/atomic.cuh"
#include "projection.cuh"

// A longer row could overflow a float32 projection. It is stored as zeros, with an infinite length.
constexpr double kLongestRow = 0x1p40;

template <class Real>
DEVICE void fill_panels(const double* rows, int n, int padded, int d, Real* panels, float* lengths) {
  const auto [_, begin, end] = block::share(padded);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double length = i < n ? length_of(rows + Index(i) * d, d) : 0;
    const bool stored = i < n && length <= kLongestRow;
    Real* first = panels + panel_offset(i, d);
    const double* row = rows + Index(i) * d;
    for (Index k = 0; stored && k < d; ++k) first[k * kPanel] = Real(row[k]);
    for (Index k = 0; !stored && k < d; ++k) first[k * kPanel] = 0;
    // The least length pays for coordinates that float32 flushes to zero.
    lengths[i] = float(length <= kLongestRow ? greater(length * 1.000001, 0x1p-80) : infinity());
  }
}

KERNEL void fill_single_panels(const double* rows, int n, int padded, int d, float* panels, float* lengths) {
  fill_panels(rows, n, padded, d, panels, lengths);
}

KERNEL void fill_double_panels(const double* rows, int n, int padded, int d, double* panels, float* lengths) {
  fill_panels(rows, n, padded, d, panels, lengths);
}

// Lists, in no fixed order, the rows that are longer than `radius`.
KERNEL void list_far_rows(const float* lengths, int n, double radius, int* far_rows, int* far_count) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    if (lengths[i] > radius) far_rows[atomic::add(far_count, 1)] = i;
  }
}
