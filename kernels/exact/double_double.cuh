// Repeats the eliminations of recursive_projection.cuh for two offsets with about 100 bits, in pairs of doubles
// (Dekker, 1971). That settles a turn that is small only because the data were rounded, at a tenth of the cost of
// exact_offsets.cuh. It is for one thread.
#pragma once
#include "../primitives/orientation.cuh"

inline constexpr int kMostPairColumns = 6;

// `size` is the value's formula, evaluated with the magnitude of every term.
struct SizedPair {
  Pair value;
  double size;
};

// a * b - c * d. It adds at most 12 kUnit^2 of its size to the errors of its factors.
DEVICE SizedPair cross_of(SizedPair a, SizedPair b, SizedPair c, SizedPair d) {
  const Pair first = exact_product(a.value.high, b.value.high), second = exact_product(c.value.high, d.value.high);
  const double first_low = first.low + (a.value.high * b.value.low + a.value.low * b.value.high);
  const double second_low = second.low + (c.value.high * d.value.low + c.value.low * d.value.high);
  const Pair sum = exact_sum(first.high, -second.high);
  const bool is_zero = (a.size == 0 || b.size == 0) && (c.size == 0 || d.size == 0);
  const double size = greater(a.size * b.size + c.size * d.size, 0x1p-400);  // which pays for any underflow
  return {exact_sum(sum.high, sum.low + (first_low - second_low)), is_zero ? 0 : size};
}

// The turn between the last two of d rows, after projecting along the others, each of which removes its column. Row ~i
// is minus offset i. The result may be kUndecided.
DEVICE int turn_in_pairs(const double* points, Index n, const double* query, Index m, int d, const int* rows,
                         const int* columns) {
  if (d > kMostPairColumns || query[2 * d * m] != kExact) return kUndecided;
  SizedPair table[kMostPairColumns][kMostPairColumns];
  for (int r = 0; r < d; ++r) {
    const int i = rows[r] < 0 ? ~rows[r] : rows[r];
    const double sign = rows[r] < 0 ? -1 : 1;
    if (points[2 * d * n + i] != kExact) return kUndecided;
    for (int c = 0; c < d; ++c) {
      const Pair high = exact_sum(points[2 * c * n + i], -query[2 * c * m]);
      const double low = points[(2 * c + 1) * n + i] - query[(2 * c + 1) * m];
      table[r][c] = {exact_sum(sign * high.high, sign * (high.low + low)),
                     magnitude(high.high) + magnitude(low) / kUnit};
    }
  }
  for (int k = 0; k + 1 < d; ++k) {
    const int column = k + 2 < d ? columns[k] : 0;
    for (int r = k + 1; r < d; ++r) {
      const SizedPair along = table[r][column];
      for (int c = 0; c + 1 < d - k; ++c) {
        const int from = c + (c >= column);
        table[r][c] = cross_of(table[k][column], table[r][from], table[k][from], along);
      }
    }
  }
  const SizedPair turn = table[d - 1][0];
  if (turn.size == 0) return 0;
  return magnitude(turn.value.high) > kUnit * kUnit * (32 << d) * turn.size ? (turn.value.high > 0 ? 1 : -1)
                                                                            : kUndecided;
}
