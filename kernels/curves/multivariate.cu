// Halfspace depth and outlyingness over given directions, for a stack of small samples at once. These are the grid
// points of curves with several channels.
//
// projection/stack.cu fills a segment for each direction of each sample, and the kernels in segments/ rank the queries
// in it, or find its median and scales. The kernels here take each query's least count, or its greatest ratio, over the
// directions of its sample. A block owns a run of queries.
//
// Queries are (samples, m, d) and directions are (samples, k, d). A missing row is NaN.
#include "../outlyingness/standardize.cuh"
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/sort.cuh"

// Lowers each query's count to the least of its sample's segments.
KERNEL void min_stack_counts(const int* through, int m, int k, int first, int count, Weight* best) {
  const auto [segment, begin, end] = block::share(m, count);
  Weight* own = best + (first + segment) / k * m;
  for (int q = begin + block::rank(); q < end; q += block::size()) {
    if (through[segment * m + q] < concurrent::peek(&own[q])) concurrent::minimum(&own[q], through[segment * m + q]);
  }
}

// Raises the outlyingness of `count` queries from `first`, numbered sample by sample, to the greatest over their
// sample's directions. sides[q] becomes 2j if it lies above the location of its best direction j, or 2j + 1.
KERNEL void max_stack_outlyingness(const double* queries, int m, int d, const double* directions,
                                   const double* location_tolerances, const double* location_scales, int k, Index first,
                                   int count, double* best, int* sides) {
  const auto share = block::share(count);
  with_width(d, [=](auto width) {
    for (Index s = (first + share.begin) / m; s * m < first + share.end; ++s) {
      const Index begin = greater(first + share.begin, s * m), end = lesser(first + share.end, (s + 1) * m);
      for (int j = 0; j < k; ++j) {
        const double *direction = directions + (s * k + j) * d,
                     *at = location_scales + (s * k + j) * kLocationScaleWidth;
        const double location_scale[] = {at[0], at[1], at[2]}, location_tolerance = location_tolerances[s * k + j];
        EACH_LANE
        for (Index q = begin + block::rank(); q < end; q += block::size()) {
          const Projection query = project(queries, q, direction, width);
          const double distance = standardized_distance(query, location_scale, location_tolerance);
          sides[q] = distance > best[q] ? 2 * j + (query.value < location_scale[0]) : sides[q];
          best[q] = greater(best[q], distance);
        }
      }
    }
  });
}

// One block takes one sample, and tells whether any of its directions has a scale within rounding of 0.
KERNEL void find_zero_scales(const double* location_scales, const double* location_tolerances, int k,
                             int* has_zero_scale) {
  int found = 0;
  for (Index j = block::index() * k + block::rank(); j < (block::index() + 1) * k; j += block::size()) {
    const double* own = location_scales + j * kLocationScaleWidth;
    found |= lesser(own[1], own[2]) <= location_tolerances[j];
  }
  found = block::most(found);
  if (block::rank() == 0) has_zero_scale[block::index()] = found;
}

// One thread takes one sorted segment, of those from `first` on. Its location becomes the projection of the sample's
// centre, and its scales the distances from there to the level-th lowest and the level-th highest value.
KERNEL void fit_slabs(const double* segments, int n, const double* directions, int k, int d, int first, int count,
                      const double* centres, const int* levels, double* location_scales) {
  const auto [_, begin, end] = block::share(count);
  for (Index j = begin + block::rank(); j < end; j += block::size()) {
    const Index s = (first + j) / k;
    const double *values = segments + j * n, middle = project(centres, s, directions + (first + j) * d, d).value;
    const int present = leading_count(n, [=](int i) { return !is_nan(values[i]); });
    double* own = location_scales + j * kLocationScaleWidth;
    own[0] = middle, own[1] = own[2] = own[3] = 0;
    if (levels[s] <= present) own[1] = middle - values[levels[s] - 1], own[2] = values[present - levels[s]] - middle;
  }
}
