// Halfspace depth at every pixel of a grid, after Krishnan, Mustafa and Venkatasubramanian (2002): the least, over some
// directions, of the number of rows on either side of the pixel.
//
// Each direction gets a histogram of the rows' projections. Its running sums then bound the count on either side of any
// pixel in one look-up, so a pixel costs the same for any number of rows. A bucket depends on a float32 result, so here
// float32 is computed with no fused step, and is the same on every back end.
//
// The kernels run in this file's order. A block owns a run of rows on one direction, then one direction, and in the
// last kernel one square of pixels.
#include "../primitives/atomic.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/scan.cuh"
#include "../projection/key_map.cuh"
#include "../projection/projection.cuh"

constexpr int kGridBuckets = 8191;  // the one after them takes the far rows
constexpr int kTileBits = 4, kTileSide = 1 << kTileBits;
constexpr int kMostGridDirections = 256;

// A direction, as two linear forms that give its standardised projection. The host plans it in GridPlan.
struct GridDirection {
  float per_x, per_y, at_origin;         // of a row's image
  float per_column, per_row, at_corner;  // of a pixel
  float margin;                          // both forms' errors together, in buckets
};

DEVICE GridDirection grid_direction(const float* forms, Index j) {
  const float* f = forms + 7 * j;
  return {f[0], f[1], f[2], f[3], f[4], f[5], f[6]};
}

template <class Real>
DEVICE Real grid_place(Real x) {
  return squash(x) * Real(kGridBuckets / 2) + Real(kGridBuckets / 2.0);
}

DEVICE int grid_bucket(float place) { return int(clamp(place, 0.0f, kGridBuckets - 1.0f)); }

// A row's image is view[2..5] * (row - view[0..1]). Rows beyond `radius` are listed as far, with NaN for an image.
KERNEL void image_rows(const double* rows, int n, const double* view, double radius, float* xs, float* ys,
                       int* far_rows, int* far_count) {
  const auto [_, begin, end] = block::share(n);
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double dx = rows[2 * Index(i)] - view[0], dy = rows[2 * Index(i) + 1] - view[1];
    const double x = view[2] * dx + view[3] * dy, y = view[4] * dx + view[5] * dy;
    const bool is_near = magnitude(x) + magnitude(y) <= radius;
    xs[i] = float(is_near ? x : not_a_number()), ys[i] = float(is_near ? y : 0);
    if (!is_near) far_rows[atomic::add(far_count, 1)] = i;
  }
}

KERNEL void bucket_images(const float* xs, const float* ys, int n, const float* forms, int chunk_size, Key* keys) {
  const auto [j, begin, end] = block::share(n, chunk_size);
  const GridDirection u = grid_direction(forms, j);
  Key* own = keys + j * n;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    own[i] = Key(int(lesser(float(kGridBuckets), grid_place((xs[i] * u.per_x + ys[i] * u.per_y) + u.at_origin))));
  }
}

// A far row is counted by float64: in `sides`, once as low as it can lie and once as high. A direction's
// exact form is a linear form of the row, then one of its magnitudes that bounds the error.
KERNEL void count_far_rows(const double* rows, const int* far_rows, int far_count, const double* exact_forms,
                           int chunk_size, int* sides) {
  const auto [j, begin, end] = block::share(far_count, chunk_size);
  const double* form = exact_forms + 6 * j;
  int* own = sides + j * 2 * kGridBuckets;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const double* row = rows + 2 * Index(far_rows[i]);
    const double x = (row[0] * form[0] + row[1] * form[1]) + form[2];
    const double error = (magnitude(row[0]) * form[3] + magnitude(row[1]) * form[4]) + form[5];
    atomic::add(&own[int(grid_place(clamp(x - error, -0x1p80, 0x1p80)))], 1);
    atomic::add(&own[kGridBuckets + int(grid_place(clamp(x + error, -0x1p80, 0x1p80)))], 1);
  }
}

// One block takes one direction. Its `sides` become the rows in each bucket or below, and in it or above.
KERNEL void cumulate_sides(const int* counts, int n, int* sides) {
  const int* near = counts + block::index() * (kGridBuckets + 1);
  int *under = sides + block::index() * 2 * kGridBuckets, *over = under + kGridBuckets;
  block::scan(
      kGridBuckets, [=](int b) { return near[b] + under[b]; },
      [=](int b, Weight before) { under[b] += int(before) + near[b]; });
  block::scan(
      kGridBuckets, [=](int b) { return near[b] + over[b]; }, [=](int b, Weight before) { over[b] = n - int(before); });
}

DEVICE float pixel_place(GridDirection u, int row, int column) {
  return grid_place(float(column) * u.per_column + (float(row) * u.per_row + u.at_corner));
}

// One block takes one square of pixels, from the band of rows that starts at `first_row`, and lowers their
// counts. The corners bound each direction over the square, and only directions that can win are looked up.
KERNEL void min_pixel_counts(const float* forms, int chunk_size, const int* sides, int first_row, int rows, int columns,
                             Weight* best) {
  constexpr int kPixels = kTileSide * kTileSide;
  SHARED int lower_bounds[kMostGridDirections][2];  // of the lower side and the upper
  SHARED int counts[kPixels], buckets[kPixels];
  const int across = (columns + kTileSide - 1) / kTileSide;
  const int top = first_row + int(block::index() / across) * kTileSide, left = int(block::index() % across) * kTileSide;

  int upper_bound = 0x7fffffff;
  for (int j = block::rank(); j < chunk_size; j += block::size()) {
    const GridDirection u = grid_direction(forms, j);
    const int *under = sides + Index(j) * 2 * kGridBuckets, *over = under + kGridBuckets;
    const int down = u.per_row < 0 ? kTileSide - 1 : 0, right = u.per_column < 0 ? kTileSide - 1 : 0;
    // The squash can fall by its own rounding, which half a bucket covers.
    const float least = pixel_place(u, top + down, left + right) - 0.5f;
    const float most = pixel_place(u, top + kTileSide - 1 - down, left + kTileSide - 1 - right) + 0.5f;
    lower_bounds[j][0] = under[grid_bucket(least + u.margin)], lower_bounds[j][1] = over[grid_bucket(most - u.margin)];
    upper_bound = lesser(upper_bound, lesser(under[grid_bucket(most + u.margin)], over[grid_bucket(least - u.margin)]));
  }
  upper_bound = block::least(upper_bound);

  for (int p = block::rank(); p < kPixels; p += block::size()) counts[p] = upper_bound;
  for (int side = 0; side < 2 * chunk_size; ++side) {
    if (lower_bounds[side / 2][side % 2] >= upper_bound) continue;
    const GridDirection u = grid_direction(forms, side / 2);
    const int* table = sides + Index(side) * kGridBuckets;
    const float margin = side % 2 ? -u.margin : u.margin;
    for (int p = block::rank(); p < kPixels; p += block::size()) {
      buckets[p] = grid_bucket(pixel_place(u, top + (p >> kTileBits), left + (p & (kTileSide - 1))) + margin);
    }
    for (int p = block::rank(); p < kPixels; p += block::size()) counts[p] = lesser(counts[p], table[buckets[p]]);
  }
  for (int p = block::rank(); p < kPixels; p += block::size()) {
    const int row = top + p / kTileSide, column = left + p % kTileSide;
    if (row >= rows || column >= columns) continue;
    Weight* pixel = &best[Index(row) * columns + column];
    *pixel = lesser(*pixel, Weight(counts[p]));
  }
}
