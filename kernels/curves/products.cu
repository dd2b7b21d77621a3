// Products of a tile of curves with a few vectors, for inclusion depth and for MUOD. Both are means over all pairs of
// curves that factor: some combinations of the curves are formed, and each curve is multiplied by those.
//
// A tile is (rows, columns), with `stride` between rows. It holds doubles, floats or bytes. A value's term is 1 or 0 as
// it reaches `level` or not; or, if the level is NaN, the value less its row's offset. A missing value's term is 0.
//
// The host takes a run of columns at a time. Most runs of a mask have one term throughout, which is quick to see, and
// then one product with the run's sum stands for them all.
#include "../prepare/numbers.cuh"
#include "../primitives/reduce.cuh"

constexpr int kHostRun = 64;
constexpr int kTermRun = kOnGpu ? 1 : kHostRun;
constexpr int kRunsAtOnce = kOnGpu ? 1 : 16;

// Calls act(table, term), with the table in a type that the host's vectors can read, and no branch in the term.
template <class Action>
DEVICE void with_terms(const double* doubles, const unsigned* singles, const unsigned char* bytes, double level,
                       Action act) {
  const auto with_table = [&](auto table) {
    if (!is_nan(level)) return act(table, [=](double value, double) { return value >= level ? 1.0 : 0.0; });
    act(table, [](auto value, double offset) {
      return sizeof(value) == 1 || magnitude(double(value)) < infinity() ? value - offset : 0.0;
    });
  };
  if (bytes) return with_table(bytes);
  if constexpr (kOnGpu) {
    with_table(Numbers{doubles, singles});
  } else {
    doubles ? with_table(doubles) : with_table(reinterpret_cast<const float*>(singles));
  }
}

// Whether all of a run's values lie in an interval.
DEVICE bool are_within(Numbers table, Index start, int, double low, double high) {
  return table[start] >= low && table[start] <= high;
}

template <class T>
DEVICE bool are_within(const T* table, Index start, int length, double low, double high) {
  const T least = T(sizeof(T) == 1 ? 0 : low), most = T(sizeof(T) == 1 ? lesser(high, 255.0) : high);
  int within = 0;
  EACH_LANE_SUM(within)
  for (int c = 0; c < length; ++c) within += (table[start + c] >= least) & (table[start + c] <= most);
  return within == length;
}

// Whether a run is whole, and all its values are finite and have one term.
DEVICE bool is_uniform(Numbers, Index, int, double) { return false; }

template <class T>
DEVICE bool is_uniform(const T* table, Index start, int length, double level) {
  if (kOnGpu || length < kHostRun) return false;
  const T first = table[start];
  if constexpr (sizeof(T) == 1) {
    unsigned char differs = 0;
    for (int c = 0; c < kHostRun; ++c) differs |= table[start + c] ^ first;
    return !differs;
  } else {
    const T edge = T(level), end = T(infinity());
    int alike = 0;
    if (is_nan(level)) {
      EACH_LANE_SUM(alike)
      for (int c = 0; c < kHostRun; ++c) alike += table[start + c] == first;
      return alike == kHostRun && magnitude(double(first)) < infinity();
    }
    const T low = first >= edge ? edge : -T(sizeof(T) == 4 ? 3e38 : 1e308), high = first >= edge ? end : edge;
    EACH_LANE_SUM(alike)
    for (int c = 0; c < kHostRun; ++c) alike += (table[start + c] >= low) & (table[start + c] < high);
    return alike == kHostRun && edge == level;
  }
}

// The columns that a thread of a block takes in a row: on the host a run, and on a GPU one in every block's width.
template <class Uniform, class Dense>
DEVICE void for_each_run(block::Share share, Uniform uniform, Dense dense) {
  for (Index first = share.begin + block::rank(); first < share.end; first += block::size() * kTermRun) {
    const int length = int(lesser<Index>(kTermRun, share.end - first));
    if (!uniform(first, length)) dense(first, length);
  }
}

// Whether the sums of whole runs, which start at multiples of their length, fit this one.
DEVICE bool is_aligned(Index first) { return first % kHostRun == 0; }

// For each row, of the columns that have weight: the weight of its missing values, how many are infinite, whether any
// lie outside [0, 1] if there is no level, and the weighted sums of its terms and of their squares. results is (rows,
// blocks of a row, 5). run_weights, which only the host reads, has the sum of the weights of each run.
KERNEL void survey_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles,
                        NULLABLE const unsigned char* bytes, Index stride, int columns, int rows, double level,
                        const double* offsets, const double* weights, const double* run_weights, double* results) {
  const auto share = block::share(columns, rows);
  const Index start = share.segment * stride;
  const double offset = offsets[share.segment];
  double missing = 0, infinite = 0, outside = 0, total = 0, squares = 0;
  with_terms(doubles, singles, bytes, level, [&](auto table, auto term_of) {
    const auto uniform = [&](Index first, int length) {
      if (!is_uniform(table, start + first, length, level) || !is_aligned(first)) return false;
      const double value = table[start + first], term = term_of(value, offset), weight = run_weights[first / kHostRun];
      outside += weight > 0 && (value < 0 || value > 1), total += weight * term, squares += weight * term * term;
      return true;
    };
    for_each_run(share, uniform, [&](Index first, int length) {
      const bool is_plain =
          are_within(table, start + first, length, is_nan(level) ? 0 : -3e38, is_nan(level) ? 1 : 3e38);
      double a = 0, b = 0, c = 0;
      if (!is_plain) {
        EACH_LANE_SUM(a, b, c)
        for (Index t = first; t < first + length; ++t) {
          const double weight = weights[t], stored = table[start + t], value = weight > 0 ? stored : 0;
          a += is_nan(value) ? weight : 0, b += magnitude(value) == infinity() ? 1.0 : 0.0;
          c += ((value < 0) | (value > 1)) ? 1.0 : 0.0;
        }
        missing += a, infinite += b, outside += c, a = b = 0;
      }
      EACH_LANE_SUM(a, b)
      for (Index t = first; t < first + length; ++t) {
        const double term = term_of(table[start + t], offset), weighted = weights[t] * term;
        a += weighted, b += weighted * term;
      }
      total += a, squares += b;
    });
  });
  const double sums[] = {block::sum(missing), block::sum(infinite),
                         block::sum(outside) > 0 && is_nan(level) ? 1.0 : 0.0, block::sum(total), block::sum(squares)};
  for (int k = 0; k < 5 && block::rank() == 0; ++k) results[5 * block::index() + k] = sums[k];
}

// coefficients is (2, rows). results is (parts, 2, columns): the two combinations of every `parts`-th row's terms,
// times the columns' weights.
KERNEL void combine_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles,
                         NULLABLE const unsigned char* bytes, Index stride, int columns, int rows, double level,
                         const double* offsets, const double* weights, const double* coefficients, int parts,
                         double* results) {
  const auto share = block::share(columns, parts);
  constexpr int kWidth = kRunsAtOnce * kTermRun;
  with_terms(doubles, singles, bytes, level, [=](auto table, auto term_of) {
    for (int first = share.begin + block::rank(); first < share.end; first += block::size() * kWidth) {
      const int width = lesser(kWidth, share.end - first);
      double sums[2][kWidth] = {}, of_runs[2][kRunsAtOnce] = {};
      for (Index i = share.segment; i < rows; i += parts) {
        const double a = coefficients[i], b = coefficients[rows + i], offset = offsets[i];
        const Index start = i * stride + first;
        for (int run = 0; run < kRunsAtOnce && run * kTermRun < width; ++run) {
          const int begin = run * kTermRun, end = lesser(begin + kTermRun, width);
          if (is_uniform(table, start + begin, end - begin, level)) {
            const double term = term_of(table[start + begin], offset);
            of_runs[0][run] += a * term, of_runs[1][run] += b * term;
            continue;
          }
          for (int c = begin; c < end; ++c) {
            const double term = term_of(table[start + c], offset);
            sums[0][c] += a * term, sums[1][c] += b * term;
          }
        }
      }
      for (int k = 0; k < 2; ++k) {
        double* own = results + (2 * share.segment + k) * columns + first;
        for (int c = 0; c < width; ++c)
          own[c] = weights[first + c] > 0 ? weights[first + c] * (sums[k][c] + of_runs[k][c / kTermRun]) : 0;
      }
    }
  });
}

// vectors is (2, columns), and run_sums has their sums in each run, likewise. results is (rows, blocks of a row, 2):
// the products of a row's terms with them.
KERNEL void multiply_rows(NULLABLE const double* doubles, NULLABLE const unsigned* singles,
                          NULLABLE const unsigned char* bytes, Index stride, int columns, int rows, double level,
                          const double* offsets, const double* vectors, const double* run_sums, double* results) {
  const auto share = block::share(columns, rows);
  const Index start = share.segment * stride, runs = columns / kHostRun;
  const double offset = offsets[share.segment];
  double one = 0, other = 0;
  with_terms(doubles, singles, bytes, level, [&](auto table, auto term_of) {
    const auto uniform = [&](Index first, int length) {
      if (!is_uniform(table, start + first, length, level) || !is_aligned(first)) return false;
      const double term = term_of(table[start + first], offset);
      one += term * run_sums[first / kHostRun], other += term * run_sums[runs + first / kHostRun];
      return true;
    };
    for_each_run(share, uniform, [&](Index first, int length) {
      double a = 0, b = 0;
      EACH_LANE_SUM(a, b)
      for (Index t = first; t < first + length; ++t) {
        const double term = term_of(table[start + t], offset);
        a += vectors[t] * term, b += vectors[columns + t] * term;
      }
      one += a, other += b;
    });
  });
  one = block::sum(one), other = block::sum(other);
  if (block::rank() == 0) results[2 * block::index()] = one, results[2 * block::index() + 1] = other;
}
