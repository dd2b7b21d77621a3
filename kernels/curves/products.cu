// Products of a tile of curves with a few vectors, for inclusion depth and for MUOD. Both are means over all pairs of
// curves that factor: some combinations of the curves are formed, and each curve is multiplied by those.
//
// A tile is (rows, columns), with `stride` between rows. It holds doubles, floats or bytes. A value's term is 1 or 0 as
// it reaches `level` or not; or, if the level is NaN, the value less its row's offset. A missing value's term is 0.
#include "../input/numbers.cuh"
#include "../primitives/reduce.cuh"

constexpr int kTermRun = kOnGpu ? 1 : 512;  // columns that a thread takes at once

// Calls act(table, term), with both in forms that the host's vectors can take.
template <class Action>
DEVICE void with_terms(const double* doubles, const unsigned* singles, const unsigned char* bytes, double level,
                       Action act) {
  const auto any = [=](double value, double offset) {
    return magnitude(value) < infinity() ? is_nan(level) ? value - offset : value >= level ? 1.0 : 0.0 : 0.0;
  };
  if (bytes && is_nan(level)) return act(bytes, [](double value, double offset) { return value - offset; });
  if (bytes) return act(bytes, any);
  if constexpr (kOnGpu) {
    act(Numbers{doubles, singles}, any);
  } else {
    doubles ? act(doubles, any) : act(reinterpret_cast<const float*>(singles), any);
  }
}

// Whether the host may pass over a run of terms. Most of a mask is empty.
DEVICE bool is_empty_run(const unsigned char* bytes, Index start, int length, double level, double offset) {
  if (kOnGpu || !bytes || offset != 0 || level <= 0) return false;
  unsigned char any = 0;
  for (int c = 0; c < length; ++c) any |= bytes[start + c];
  return !any;
}

// For each row, of the columns that have weight: the weight of its missing values, how many are infinite, how many lie
// outside [0, 1], and the weighted sums of its terms and of their squares. results is (rows, blocks of a row, 5).
KERNEL void survey_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles,
                        NULLABLE const unsigned char* bytes, Index stride, int columns, int rows, double level,
                        const double* offsets, const double* weights, double* results) {
  const auto share = block::share(columns, rows);
  double missing = 0, infinite = 0, outside = 0, total = 0, squares = 0;
  with_terms(doubles, singles, bytes, level, [&](auto table, auto term) {
    const double offset = offsets[share.segment];
    double a = 0, b = 0, c = 0, d = 0, e = 0;
    EACH_LANE_SUM(a, b, c, d, e)
    for (Index t = share.begin + block::rank(); t < share.end; t += block::size()) {
      const double weight = weights[t], stored = table[share.segment * stride + t], value = weight > 0 ? stored : 0;
      a += is_nan(value) ? weight : 0, b += magnitude(value) == infinity() ? 1.0 : 0.0;
      c += (value < 0) | (value > 1) ? 1.0 : 0.0, d += weight * term(value, offset),
          e += weight * term(value, offset) * term(value, offset);
    }
    missing = a, infinite = b, outside = c, total = d, squares = e;
  });
  const double sums[] = {block::sum(missing), block::sum(infinite), block::sum(outside), block::sum(total),
                         block::sum(squares)};
  for (int k = 0; k < 5 && block::rank() == 0; ++k) results[5 * block::index() + k] = sums[k];
}

// coefficients is (count, rows). results is (parts, count, columns): the combinations of every `parts`-th row's terms,
// times the columns' weights.
KERNEL void combine_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles,
                         NULLABLE const unsigned char* bytes, Index stride, int columns, int rows, double level,
                         const double* offsets, const double* weights, const double* coefficients, int count, int parts,
                         double* results) {
  const auto share = block::share(columns, parts);
  with_terms(doubles, singles, bytes, level, [=](auto table, auto term) {
    for (int first = share.begin + block::rank() * kTermRun; first < share.end; first += block::size() * kTermRun) {
      const int length = lesser(kTermRun, share.end - first);
      for (Index k = 0; k < count; k += 2) {
        const Index next = lesser<Index>(k + 1, count - 1);
        double sums[kTermRun] = {}, next_sums[kTermRun] = {};
        for (Index i = share.segment; i < rows; i += parts) {
          const double factor = coefficients[k * rows + i], next_factor = coefficients[next * rows + i],
                       offset = offsets[i];
          if (is_empty_run(bytes, i * stride + first, length, level, offset)) continue;
          for (int c = 0; c < length; ++c) {
            const double value = term(table[i * stride + first + c], offset);
            sums[c] += factor * value, next_sums[c] += next_factor * value;
          }
        }
        double* own = results + share.segment * count * columns + first;
        for (int c = 0; c < length; ++c) {
          const double weight = weights[first + c];
          own[k * columns + c] = weight > 0 ? weight * sums[c] : 0;
          own[next * columns + c] = weight > 0 ? weight * next_sums[c] : 0;
        }
      }
    }
  });
}

// vectors is (count, columns). results is (rows, blocks of a row, count): the products of a row's terms with them.
KERNEL void multiply_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles,
                          NULLABLE const unsigned char* bytes, Index stride, int columns, int rows, double level,
                          const double* offsets, const double* vectors, int count, double* results) {
  const auto share = block::share(columns, rows);
  const int run = kOnGpu ? columns : kTermRun;
  for (Index k = 0; k < count; ++k) {
    double total = 0;
    with_terms(doubles, singles, bytes, level, [&](auto table, auto term) {
      const double offset = offsets[share.segment], *vector = vectors + k * columns;
      const Index start = share.segment * stride;
      for (Index first = share.begin; first < share.end; first += run) {
        const Index last = lesser<Index>(first + run, share.end), half = kOnGpu ? 0 : (last - first) / 2;
        if (is_empty_run(bytes, start + first, int(last - first), level, offset)) continue;
        double sum = 0, other = 0;  // the host adds two at a time
        EACH_LANE_SUM(sum, other)
        for (Index t = first; t < first + half; ++t) {
          sum += vector[t] * term(table[start + t], offset);
          other += vector[t + half] * term(table[start + t + half], offset);
        }
        for (Index t = first + 2 * half + block::rank(); t < last; t += block::size())
          sum += vector[t] * term(table[start + t], offset);
        total += sum + other;
      }
    });
    total = block::sum(total);
    if (block::rank() == 0) results[block::index() * count + k] = total;
  }
}
