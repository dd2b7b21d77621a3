// Projects each sample of a stack on directions of its own, in float64.
//
// Rows are (samples, n, d) and directions are (samples, k, d). Each direction of each sample fills one segment of n
// projections. The segments are numbered sample by sample, and a launch takes `count` of them from `first`. A block
// owns a run of one segment.
#include "projection.cuh"

// Each segment gets sign * projection + rounding_sign * tolerance.
KERNEL void project_stack(const double* rows, int n, int d, const double* directions, int k, int first, int count,
                          double sign, double rounding_sign, double* segments) {
  const auto share = block::share(n, count);
  const double *own = rows + (first + share.segment) / k * n * d, *direction = directions + (first + share.segment) * d;
  with_width(d, [=](auto width) {
    EACH_LANE
    for (int i = share.begin + block::rank(); i < share.end; i += block::size()) {
      const Projection projection = project(own, i, direction, width);
      segments[share.segment * n + i] = sign * projection.value + rounding_sign * projection.tolerance;
    }
  });
}
