// Depths over given directions, for a stack of samples at once: the grid points of multivariate curves.
//
// Rows are (samples, n, d) and directions (samples, k, d). A missing row is NaN. Each direction of each sample has a
// list; they are numbered sample by sample, and a launch takes `count` of them from `first`.
#include "primitives/atomic.cuh"
#include "standard.cuh"

// Takes items of `width` doubles from a table (n, samples) to a stack (samples, n), or `by_column` to one that is
// (samples, width, n). An item holds `filler` throughout where is_missing[s][i].
KERNEL void stack_rows(const double* table, NULLABLE const unsigned char* is_missing, int n, int samples, int width,
                       double filler, int by_column, double* stack) {
  const auto [s, begin, end] = block::share(n, samples);
  for (Index i = begin + block::rank(); i < end; i += block::size()) {
    const bool missing = is_missing && is_missing[s * n + i];
    for (Index k = 0; k < width; ++k) {
      stack[s * n * width + (by_column ? k * n + i : i * width + k)] =
          missing ? filler : table[(i * samples + s) * width + k];
    }
  }
}

// Each list gets sign * projection + lean * tolerance.
KERNEL void project_stack(const double* rows, int n, int d, const double* directions, int k, int first, int count,
                          double sign, double lean, double* lists) {
  const auto share = block::share(n, count);
  const double *own = rows + (first + share.list) / k * n * d, *direction = directions + (first + share.list) * d;
  with_width(d, [=](auto width) {
    EACH_LANE
    for (int i = share.begin + block::rank(); i < share.end; i += block::size()) {
      const Projection projection = project(own, i, direction, width);
      lists[share.list * n + i] = sign * projection.value + lean * projection.tolerance;
    }
  });
}

// Lowers each query's count to the least of its sample's lists.
KERNEL void lower_counts(const int* through, int m, int k, int first, int count, Weight* best) {
  const auto [list, begin, end] = block::share(m, count);
  Weight* own = best + (first + list) / k * m;
  for (int q = begin + block::rank(); q < end; q += block::size()) {
    if (through[list * m + q] < concurrent::peek(&own[q])) concurrent::lower(&own[q], through[list * m + q]);
  }
}

// Raises the outlyingness of `count` queries from `first`, numbered sample by sample, to the greatest over their
// sample's directions. sides[q] becomes 2j if it lies above the location of its best direction j, or 2j + 1.
KERNEL void raise_stack(const double* queries, int m, int d, const double* directions, const double* noises,
                        const double* standards, int k, Index first, int count, double* best, int* sides) {
  const auto share = block::share(count);
  with_width(d, [=](auto width) {
    for (Index s = (first + share.begin) / m; s * m < first + share.end; ++s) {
      const Index begin = greater(first + share.begin, s * m), end = lesser(first + share.end, (s + 1) * m);
      for (int j = 0; j < k; ++j) {
        const double *direction = directions + (s * k + j) * d, *at = standards + (s * k + j) * kStandardWidth;
        const double standard[] = {at[0], at[1], at[2]}, noise = noises[s * k + j];
        EACH_LANE
        for (Index q = begin + block::rank(); q < end; q += block::size()) {
          const Projection query = project(queries, q, direction, width);
          const double distance = standardised_distance(query, standard, noise);
          sides[q] = distance > best[q] ? 2 * j + (query.value < standard[0]) : sides[q];
          best[q] = greater(best[q], distance);
        }
      }
    }
  });
}
