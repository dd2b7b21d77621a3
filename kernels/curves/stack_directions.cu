// Makes the directions of each sample in a stack, and the float32 copy of its rows, for the kernels that
// small_samples.cuh describes. A block owns one sample, or a run of its directions.
#include "mapped_direction.cuh"
#include "small_samples.cuh"

// One thread takes one direction. Without `maps`, the directions are there already.
//
// `centres` is (samples, d). `roots` is (samples, d, d), and takes a direction to one whose length is the spread along
// it; both only set the speed. `sizes` is (samples, d), and gives the tolerance of each direction's median.
KERNEL void prepare_stack_directions(NULLABLE const double* vectors, NULLABLE const double* maps, const double* centres,
                                     const double* roots, const double* sizes, int samples, int k, int width,
                                     double* directions, double* direction_maps, double* tolerances) {
  const auto [s, begin, end] = block::share(k, samples);
  with_width(width, [=, s = s, begin = begin, end = end](auto d) {
    for (int j = begin + block::rank(); j < end; j += block::size()) {
      double* direction = directions + (s * k + j) * d;
      if (maps) map_direction(vectors + j * d, maps + s * d * d, d, direction);
      double centre = 0, squares = 0, size = 0;
      for (int c = 0; c < d; ++c) {
        double along = 0;
        EACH_COLUMN
        for (int i = 0; i < d; ++i) along += direction[i] * roots[(s * d + i) * d + c];
        squares += along * along, centre += direction[c] * centres[s * d + c],
            size += magnitude(direction[c]) * sizes[s * d + c];
      }
      double* map = direction_maps + (s * k + j) * kDirectionMapWidth;
      map[0] = clamp(centre, -kLongestNarrowed, kLongestNarrowed), map[1] = clamp(0.5 / sqrt(squares), 0x1p-30, 0x1p30),
      map[2] = length_of(direction, d);
      tolerances[s * k + j] = 4 * relative_tolerance(d) * size;
    }
  });
}

// One block takes one sample. It copies the rows into float32 columns, and raises longest[s] to their greatest length.
KERNEL void narrow_stack(const double* rows, int n, int d, float* columns, double* longest) {
  const Index s = block::index();
  double most = longest[s];
  for (int i = block::rank(); i < n; i += block::size()) {
    const double *row = rows + (s * n + i) * d, length = length_of(row, d);
    most = greater(most, length > kLongestNarrowed ? infinity() : length);
    for (int c = 0; c < d; ++c) columns[(s * d + c) * n + i] = length > kLongestNarrowed ? 0 : float(row[c]);
  }
  most = block::most(most);
  if (block::rank() == 0) longest[s] = most;
}
