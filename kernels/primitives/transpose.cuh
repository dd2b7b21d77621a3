// Turns a table over, in squares, so that both the reads and the writes are runs. It holds doubles, or the bits of
// floats, and the result holds doubles.
#pragma once
#include "arithmetic.cuh"
#include "compact.cuh"

#if !defined(__CUDACC__) && defined(__AVX2__)
#include <immintrin.h>
#endif

DEVICE double widened(double value) { return value; }
DEVICE double widened(unsigned bits) { return kOnGpu ? double_of_single(bits) : single_from_bits(bits); }

namespace block {

#ifdef __CUDACC__

// to[column * to_stride + row] = from[row * from_stride + column], for rows in [begin, end). Of the strips of 32
// columns, the block takes every `strips`-th from `strip`. It must have kBlockThreads threads.
template <class Source>
DEVICE void transpose(const Source* from, Index from_stride, int begin, int end, int columns, int strip, int strips,
                      double* to, Index to_stride) {
  constexpr int kWarps = kBlockThreads / kWarp;
  SHARED Source square[kWarp][kWarp + 1];  // the odd width spreads a column over the banks
  const int lane = unsigned(rank()) % kWarp, warp = unsigned(rank()) / kWarp;
  for (int top = begin; top < end; top += kWarp) {
    for (int left = strip * kWarp; left < columns; left += strips * kWarp) {
      const int rows_left = left + lane < columns ? end - top - warp : 0;
      const int columns_left = top + lane < end ? columns - left - warp : 0;
      const Source* source = from + (top + warp) * from_stride + left + lane;
      UNROLL
      for (int row = 0; row < kWarp; row += kWarps, source += kWarps * from_stride) {
        if (row < rows_left) square[warp + row][lane] = *source;
      }
      sync();  // the square is written
      double* target = to + (left + warp) * to_stride + top + lane;
      UNROLL
      for (int column = 0; column < kWarp; column += kWarps, target += kWarps * to_stride) {
        if (column < columns_left) *target = widened(square[lane][warp + column]);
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

DEVICE void transpose_four(const unsigned* from, Index from_stride, double* to, Index to_stride) {
#ifdef __AVX2__
  const auto row = [=](int i) { return _mm_loadu_ps(reinterpret_cast<const float*>(from + i * from_stride)); };
  __m128 rows[] = {row(0), row(1), row(2), row(3)};
  _MM_TRANSPOSE4_PS(rows[0], rows[1], rows[2], rows[3]);
  for (int column = 0; column < 4; ++column) _mm256_storeu_pd(to + column * to_stride, _mm256_cvtps_pd(rows[column]));
#else
  for (int cell = 0; cell < 16; ++cell)
    to[cell / 4 * to_stride + cell % 4] = widened(from[cell % 4 * from_stride + cell / 4]);
#endif
}

// The host has one strip. It asks early for the rows to come, whose addresses no prefetcher would guess.
template <class Source>
DEVICE void transpose(const Source* from, Index from_stride, int begin, int end, int columns, int, int, double* to,
                      Index to_stride) {
  constexpr int kSide = 8;
  const int whole_end = end - (end - begin) % kSide, whole_columns = columns - columns % 4;
  for (Index top = begin; top < whole_end; top += kSide) {
    for (Index left = 0; left < whole_columns; left += 4) {
      const Source* ahead = from + (lesser<Index>(top + 2 * kSide, end - kSide) + left % kSide) * from_stride;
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
        to[column * to_stride + row] = widened(from[row * from_stride + column]);
    }
  }
  for (Index row = whole_end; row < end; ++row) {
    for (Index column = 0; column < columns; ++column)
      to[column * to_stride + row] = widened(from[row * from_stride + column]);
  }
}

#endif

}  // namespace block
