// Turns a table of doubles over, in squares, so that both the reads and the writes are runs.
#pragma once
#include "arithmetic.cuh"
#include "compact.cuh"

#if !defined(__CUDACC__) && defined(__AVX2__)
#include <immintrin.h>
#endif

namespace block {

#ifdef __CUDACC__

// to[column * to_stride + row] = from[row * from_stride + column], for rows in [begin, end). Of the strips of 32
// columns, the block takes every `strips`-th from `strip`.
DEVICE void transpose(const double* from, Index from_stride, int begin, int end, int columns, int strip, int strips,
                      double* to, Index to_stride) {
  SHARED double square[kWarp][kWarp + 1];  // the odd width spreads a column over the banks
  const int in_warp = rank() % kWarp, warps = size() / kWarp;
  for (int top = begin; top < end; top += kWarp) {
    for (int left = strip * kWarp; left < columns; left += strips * kWarp) {
      for (int row = rank() / kWarp; row < lesser(kWarp, end - top) && left + in_warp < columns; row += warps) {
        square[row][in_warp] = from[(top + row) * from_stride + left + in_warp];
      }
      sync();  // the square is written
      for (int column = rank() / kWarp; column < lesser(kWarp, columns - left) && top + in_warp < end;
           column += warps) {
        to[(left + column) * to_stride + top + in_warp] = square[in_warp][column];
      }
      sync();  // the square has been read
    }
  }
}

#else

DEVICE void transpose_four(const double* from, Index from_stride, double* to, Index to_stride) {
#ifdef __AVX2__
  for (int column = 0; column < 4; column += 2) {
    const double* at = from + column;
    const __m256d even = _mm256_loadu2_m128d(at + 2 * from_stride, at);
    const __m256d odd = _mm256_loadu2_m128d(at + 3 * from_stride, at + from_stride);
    _mm256_storeu_pd(to + column * to_stride, _mm256_unpacklo_pd(even, odd));
    _mm256_storeu_pd(to + (column + 1) * to_stride, _mm256_unpackhi_pd(even, odd));
  }
#else
  for (int cell = 0; cell < 16; ++cell) to[cell / 4 * to_stride + cell % 4] = from[cell % 4 * from_stride + cell / 4];
#endif
}

// The host has one strip. It asks early for the rows to come, whose addresses no prefetcher would guess.
DEVICE void transpose(const double* from, Index from_stride, int begin, int end, int columns, int, int, double* to,
                      Index to_stride) {
  constexpr int kSide = 8;
  const int whole_end = end - (end - begin) % kSide, whole_columns = columns - columns % 4;
  for (Index top = begin; top < whole_end; top += kSide) {
    for (Index left = 0; left < whole_columns; left += 4) {
      const double* ahead = from + (lesser<Index>(top + 2 * kSide, end - kSide) + left % kSide) * from_stride;
      for (int row = 0; row < 4; ++row) prefetch(ahead + row * from_stride + left - left % kSide);
      prefetch(to + left * to_stride + top + 2 * kSide), prefetch(to + (left + 1) * to_stride + top + 2 * kSide);
      prefetch(to + (left + 2) * to_stride + top + 2 * kSide), prefetch(to + (left + 3) * to_stride + top + 2 * kSide);
      for (Index row = top; row < top + kSide; row += 4) {
        transpose_four(from + row * from_stride + left, from_stride, to + left * to_stride + row, to_stride);
      }
    }
    for (Index row = top; row < top + kSide; ++row) {
      prefetch(from + lesser<Index>(row + 2 * kSide, end - 1) * from_stride + columns - 1);
      for (Index column = whole_columns; column < columns; ++column)
        to[column * to_stride + row] = from[row * from_stride + column];
    }
  }
  for (Index row = whole_end; row < end; ++row) {
    for (Index column = 0; column < columns; ++column) to[column * to_stride + row] = from[row * from_stride + column];
  }
}

#endif

}  // namespace block
