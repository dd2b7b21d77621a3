// Repeats the eliminations of recursive_projection.cuh for one or two offsets, with no rounding. It is for one thread,
// and is needed only where floating point cannot tell an offset, or the turn between two, from zero.
//
// Each column is scaled by a power of two that makes its entries whole. Elimination by the rule of Bareiss (1968) then
// keeps them whole, and no longer than the minors that they are.
#pragma once
#include "../primitives/orientation.cuh"
#include "long_integers.cuh"

// A thread's scratch is d * d + kSpareIntegers integers of `words` words each, and then d words more.
inline constexpr int kSpareIntegers = 3;

struct ExactOffsets {
  const double *points, *query;  // (2 d + 1, n) and (2 d + 1, m)
  Index n, m;
  int d, words;
  unsigned* scratch;
  int count, bits, level;  // of the rows, of an entry, and of the pivots that have been taken
  int divisor_zeros;

  DEVICE int* lowest_exponents() const {
    return reinterpret_cast<int*>(scratch + Index(d * d + kSpareIntegers) * words);
  }

  // An entry at a level is a minor of that many rows and one more, which Hadamard's bound limits.
  DEVICE int length_at(int at) const { return ((at + 1) * (bits + 3) + 32) / 32; }
  DEVICE LongInteger entry(int row, int column, int at) const {
    return {scratch + Index(row * d + column) * words, length_at(at)};
  }

  // Takes the offsets to some points, of which ~i stands for minus offset i. Returns whether they can be held exactly.
  DEVICE bool load(const int* rows, int row_count) {
    count = row_count, bits = 1, level = 0;
    const auto part = [&](int r, int c, int which) {
      const int i = rows[r] < 0 ? ~rows[r] : rows[r];
      const double value = which < 2 ? points[(2 * c + which) * n + i] : -query[(2 * c + which - 2) * m];
      return rows[r] < 0 ? -value : value;
    };
    bool is_exact = query[2 * d * m] == kExact;
    for (int r = 0; r < count; ++r) is_exact &= points[2 * d * n + (rows[r] < 0 ? ~rows[r] : rows[r])] == kExact;
    for (int c = 0; c < d; ++c) {
      int lowest = 2000, highest = -2000;
      for (int term = 0; term < 4 * count; ++term) {
        const double value = part(term / 4, c, term % 4);
        if (value != 0)
          lowest = lesser(lowest, binary_of(value).exponent), highest = greater(highest, exponent_of(value));
      }
      lowest_exponents()[c] = lowest;
      bits = greater(bits, highest + 3 - lowest);
    }
    if (!is_exact || length_at(count - 1) + 1 > words) return false;
    for (int cell = 0; cell < count * d; ++cell) {
      const LongInteger value = entry(cell / d, cell % d, 0);
      value.clear();
      for (int which = 0; which < 4; ++which) {
        const Binary term = binary_of(part(cell / d, cell % d, which));
        if (term.mantissa) value.add(term.mantissa, term.exponent - lowest_exponents()[cell % d]);
      }
    }
    return true;
  }

  // Projects the later rows along the next one, and removes `column`, in which that row must not be zero.
  DEVICE void eliminate(int column) {
    unsigned* spare = scratch + Index(d * d) * words;
    const LongInteger divisor{spare, length_at(greater(level - 1, 0))};  // the last pivot, without its factors of two
    const int zeros = level ? divisor_zeros : 0, width = d - level, length = length_at(level + 1);
    const bool flips = level && divisor.is_negative();
    const LongInteger pivot = entry(level, column, level), product{spare + words, length + zeros / 32 + 1};
    for (int r = level + 1; r < count; ++r) {
      for (int c = 0; c < width; ++c) {
        if (c == column) continue;
        product.clear();
        product.add_product(pivot, entry(r, c, level), flips);
        product.add_product(entry(level, c, level), entry(r, column, level), !flips);
        const LongInteger result = entry(r, c, level + 1), dividend{product.words, length};
        (level ? dividend : result).take_shifted(product, zeros);
        if (level) result.take_quotient(dividend, divisor);
      }
      for (int c = column; c + 1 < width; ++c) entry(r, c, level + 1).take_shifted(entry(r, c + 1, level + 1), 0);
    }
    for (int c = column; c + 1 < width; ++c) lowest_exponents()[c] = lowest_exponents()[c + 1];
    divisor_zeros = pivot.zeros_at_end();
    LongInteger{spare, pivot.length}.take_shifted(pivot, divisor_zeros);
    ++level;
  }
};
