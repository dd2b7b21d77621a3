// What groups.cu starts from: the points' images, the queries' arcs, and upper bounds on their depths.
#include "../primitives/atomic.cuh"
#include "../primitives/scan.cuh"
#include "../projection/key_map.cuh"
#include "frames.cuh"

namespace planar {

// A block owns a run of points. Writes each point's image. One that is too large for float32, or too vague, is NaN, and
// so always in doubt. Queries get their `arcs` too, which are the `slopes` of each face; but one with no image is
// marked as `undecided`, and its arcs are closed.
KERNEL void start_members(const double* points, int n, const double* centre, const double* view, double* images,
                          const double* slopes, NULLABLE double* arcs, NULLABLE Weight* undecided) {
  const auto [_, begin, end] = block::share(n);
  for (Index i = begin + block::rank(); i < end; i += block::size()) {
    const Image image = image_of(view, point_at(points, i), {{centre[0], 0}, {centre[1], 0}, kExact});
    const double size = magnitude(image.x) + magnitude(image.y);
    const bool is_usable = size < 0x1p110 && image.error <= 0x1p-49 * (size + kLeastSize);
    images[2 * i] = is_usable ? image.x : not_a_number(), images[2 * i + 1] = is_usable ? image.y : not_a_number();
    if (!arcs) continue;
    if (!is_usable) undecided[i] = 1;
    for (int face = 0; face < 4; ++face)
      arc_at(arcs, i, face) = {slopes[2 * face], is_usable ? slopes[2 * face + 1] : 0};
  }
}

// The bucket of an image's projection, from 2 to buckets - 3, which is off by less than one. An image that is too far
// for that gets bucket 0.
DEVICE int bucket_of(const double* image, double cosine, double sine, int buckets) {
  const float along = float(cosine * image[0] + sine * image[1]);
  const int bucket = int(clamp(squash(along) * (buckets / 2) + buckets / 2, 2.0f, buckets - 3.0f));
  return magnitude(image[0]) + magnitude(image[1]) < 0x1p28 ? bucket : 0;
}

// Lowers each query's `best` to the weight on either side of it on some directions, or a little more. A block owns a
// direction, and a row of `buckets` entries of `tables`, at most 2^16.
KERNEL void bound_members(const double* images, NULLABLE const Weight* weights, int n, const double* query_images,
                          int m, const double* directions, int buckets, Weight* tables, Weight* best) {
  constexpr int kRun = 1024;  // of keys, which the host finds in a loop of their own
  SHARED Key keys[kRun];
  const double cosine = directions[2 * block::index()], sine = directions[2 * block::index() + 1];
  Weight* below = tables + block::index() * buckets;
  const auto for_each_bucket = [&](const double* points, int count, auto act) {
    for (Index first = 0; first < count; first += kRun) {
      const int length = int(lesser<Index>(kRun, count - first));
      for (int i = block::rank(); i < length; i += block::size()) {
        keys[i] = Key(bucket_of(points + 2 * (first + i), cosine, sine, buckets));
      }
      for (int i = block::rank(); i < length; i += block::size()) act(first + i, keys[i]);
    }
  };

  for (int b = block::rank(); b < buckets; b += block::size()) below[b] = 0;
  block::sync();  // the table is clear
  for_each_bucket(images, n, [=](Index i, int b) { atomic::add(&below[b], weights ? weights[i] : 1); });
  block::sync();  // every point is counted
  const Weight total =
      block::scan(buckets, [=](int b) { return below[b]; }, [=](int b, Weight before) { below[b] = before; });
  block::sync();  // the sums are complete
  const Weight far = below[1];
  for_each_bucket(query_images, m, [=](Index i, int b) {
    if (b) concurrent::minimum(&best[i], lesser(below[b + 2], far + (total - below[b - 1])));
  });
}

}  // namespace planar

using planar::start_members, planar::bound_members;
