// For each query of a tile and each point, finds the cell of the circle in which the point lies as seen from the query.
// It is the first step of exact_2d.cu.
//
// The circle is cut into `cells` equal arcs of a pseudo-angle, which rises with the angle and needs no arc tangent. It
// is measured after a linear map, the view, that makes the data round. Opposite directions are exactly cells / 2 apart.
// A point's cell is exact: float32 finds it unless the point is near a cut or near the query, and then float64 does.
// The cuts are at irrational offsets, so that tied data do not fall on them. A point that equals the query gets the
// cell `cells`.
//
// There may be several samples of n points, each with its own view and its own m queries, numbered sample by sample. A
// block owns a run of the points of one sample, or as seen from one query.
#include "../primitives/atomic.cuh"
#include "../primitives/compact.cuh"
#include "../primitives/orientation.cuh"
#include "../projection/key_map.cuh"

constexpr int kTurnBits = 24;  // a full turn, in fixed point
constexpr int kQuarterTurn = 1 << (kTurnBits - 2);
constexpr double kCutOffset = 317.3819660112501;
constexpr Key kInDoubt = 0xffff;

// Rises from 0 to 4 over a turn. An error of e in |dx| + |dy| = 1 moves it by at most e.
DEVICE float pseudo_angle(float dx, float dy) { return 2 - copysignf(1 + dx / (fabsf(dx) + fabsf(dy)), dy); }
DEVICE double pseudo_angle(double dx, double dy) { return 2 - copysign(1 + dx / (fabs(dx) + fabs(dy)), dy); }

// The image of an offset under `view`: a centre, then a 2 x 2 matrix by rows, of positive determinant and
// a condition number under 2^20. The two coordinates' errors add up to less than 8 * kUnit * size.
constexpr int kViewWidth = 6;

struct Image {
  double x, y, size;
};

DEVICE Image image_of(const double* view, Difference x, Difference y) {
  return {view[2] * x.value + view[3] * y.value, view[4] * x.value + view[5] * y.value,
          (magnitude(view[2]) + magnitude(view[4])) * x.size + (magnitude(view[3]) + magnitude(view[5])) * y.size};
}

// images is (samples, 5, n): x as the sum of two floats, y likewise, and the distance from this point within which
// float32 cannot be trusted with an angle. A point too large for float32 is NaN, which is always in doubt.
KERNEL void image_points(const double* points, int n, int samples, const double* views, float* images) {
  const auto [s, begin, end] = block::share(n, samples);
  const double* view = views + s * kViewWidth;
  images += s * 5 * n;
  for (int i = begin + block::rank(); i < end; i += block::size()) {
    const PlanePoint point = point_at(points, s * n + i);
    const Image image = image_of(view, difference(point.x, {view[0], 0}), difference(point.y, {view[1], 0}));
    const bool usable = image.size < 0x1p120 && point.state < kLost;
    const double x = usable ? image.x : not_a_number(), y = usable ? image.y : x;
    images[i] = float(x);
    images[Index(n) + i] = float(x - float(x));
    images[2 * Index(n) + i] = float(y);
    images[3 * Index(n) + i] = float(y - float(y));
    // Beyond it, this point's 2^-48 and 8 * kUnit, and a neighbour's, are each under 2^-24 of the distance.
    images[4 * Index(n) + i] = float(0x1p-22 * (magnitude(x) + magnitude(y)) + 0x1p-25 * image.size + 0x1p-90);
  }
}

// The cell by float64, or kInDoubt.
DEVICE Key careful_cell(PlanePoint point, PlanePoint query, const double* view, int shift) {
  if (point.state == kMissing || query.state == kMissing) return Key(1 << (kTurnBits - shift));
  if (point.state == kLost || query.state == kLost) return kInDoubt;
  const Difference x = difference(point.x, query.x), y = difference(point.y, query.y);
  if (x.size == 0 && y.size == 0) return Key(1 << (kTurnBits - shift));
  const Image image = image_of(view, x, y);
  const double turn = pseudo_angle(image.x, image.y) * kQuarterTurn + kCutOffset;
  const double error = 16 * kUnit * kQuarterTurn * (image.size / (magnitude(image.x) + magnitude(image.y)) + 1);
  if (!(error < 64) || int(turn - error) >> shift != int(turn + error) >> shift) return kInDoubt;
  return Key((int(turn) & ((1 << kTurnBits) - 1)) >> shift);
}

// One block takes a run of points and one query of the tile that starts at query `first`. A cell is 2^shift
// steps of the turn. A query with a cell that float64 cannot find is marked as `undecided`.
KERNEL void find_cells(const float* images, const double* points, int n, const float* query_images,
                       const double* queries, int m, int first, int tile, const double* views, int shift, Key* keys,
                       Weight* undecided) {
  const auto share = block::share(n, tile);
  const Index q = first + share.segment, s = int(q) / m;
  const float* image = query_images + 4 * s * m + q;
  const float x = image[0], x_rest = image[m], y = image[2 * Index(m)], y_rest = image[3 * Index(m)],
              near = image[4 * Index(m)];
  const float *xs = images + 5 * s * n, *x_rests = xs + n, *ys = x_rests + n, *y_rests = ys + n;
  Key* own = keys + share.segment * n;

  // In steps of the turn: 2 from the offsets, 1 from the pseudo-angle, and under 3 from making it whole.
  constexpr int kError = 8;
  for (int i = share.begin + block::rank(); i < share.end; i += block::size()) {
    const float dx = (xs[i] - x) + (x_rests[i] - x_rest), dy = (ys[i] - y) + (y_rests[i] - y_rest);
    const float angle = greater(0.0f, pseudo_angle(dx, dy));  // 0 for NaN
    const int turn = int(multiply_add(angle, float(kQuarterTurn), float(int(kCutOffset) + kError)));
    const bool is_sure = int(fabsf(dx) + fabsf(dy) > near) & int((turn & ((1 << shift) - 1)) >= 2 * kError);
    own[i] = Key(is_sure ? (turn & ((1 << kTurnBits) - 1)) >> shift : kInDoubt);
  }

  block::for_each_where(
      share.begin, share.end, [=](Index i) { return flag(own[i] == kInDoubt); },
      [=](int i) {
        const Key cell = careful_cell(point_at(points, s * n + i), point_at(queries, q), views + s * kViewWidth, shift);
        if (cell == kInDoubt) concurrent::maximum(&undecided[q], 1);
        own[i] = cell == kInDoubt ? 0 : cell;
      });
}
