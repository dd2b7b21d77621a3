// The coordinates that the kernels of groups.cu and members.cu share.
//
// A point's image is its offset from a centre, under a shear and a scaling that make the data round. A half-plane holds
// the images whose height y - slope * x is at least the query's. Slopes from -1 to 1, on four faces that are each a
// quarter turn further, give every half-plane. As the slope rises, points on the query's right leave it, and those on
// the left enter.
#pragma once
#include "../primitives/plane_point.cuh"
#include "../primitives/reduce.cuh"

// A group's description: its face; the offset and the number of its members; its parent's number; the offset and the
// length of its parent's list of points; and the offset of its own.
inline constexpr int kGroupWidth = 7;
inline constexpr int kFrameWidth = 5;    // doubles in a Frame
inline constexpr int kListPadding = 16;  // every list has room for so many more points

namespace planar {

struct Group {
  Index face, first_member, size, parent, parent_offset, parent_length, offset;
};

DEVICE Group group_at(const Index* groups, Index g) { return reinterpret_cast<const Group*>(groups)[g]; }

struct Image {
  double x, y, error;  // the error bounds the sum of both coordinates' errors
};

// The view is the scale of x, the shear, and the scale of y - shear * x. The shear is taken in pairs of doubles, so
// that a thin cloud keeps its digits. `rest` is then the size of whatever else is rounded, a point's own pair included.
DEVICE Image image_of(const double* view, PlanePoint point, PlanePoint origin) {
  const Pair dx = exact_sum(point.x.high, -origin.x.high), dy = exact_sum(point.y.high, -origin.y.high);
  const double x_low = dx.low + (point.x.low - origin.x.low), y_low = dy.low + (point.y.low - origin.y.low);
  const Pair shift = exact_product(view[1], dx.high);
  const double x = view[0] * (dx.high + x_low);
  const double y = view[2] * ((dy.high - shift.high) + ((y_low - shift.low) - view[1] * x_low));
  const double x_rest = magnitude(dx.low) + magnitude(point.x.low) + magnitude(origin.x.low) + 0x1p-900;
  const double y_rest = magnitude(dy.low) + magnitude(point.y.low) + magnitude(origin.y.low) + 0x1p-900;
  const double rest = view[0] * x_rest + view[2] * (y_rest + magnitude(view[1]) * x_rest + magnitude(shift.low));
  const bool is_usable = point.state < kLost && origin.state < kLost;
  return {x, y, is_usable ? 8 * kUnit * (magnitude(x) + magnitude(y) + rest) : not_a_number()};
}

struct Turned {
  double x, y;
};

DEVICE Turned turned(const double* image, Index face) {
  const double x = image[face & 1], y = image[~face & 1];
  return {face < 2 ? x : -x, face == 0 || face == 3 ? y : -y};
}

// A range of slopes. It is empty if its width is 0.
struct Arc {
  double start, width;

  DEVICE double end() const { return start + width; }
};

// The arc that is still open for a query on a face. The table has an arc for each face of each query.
DEVICE Arc& arc_at(double* arcs, Index query, Index face) { return reinterpret_cast<Arc*>(arcs)[4 * query + face]; }

// A stored image errs by at most 2^-49 (|x| + |y| + kLeastSize). No arc is narrower than kNarrowest, so that this, and
// the rounding of the arc's ends, is under 2^-23 of a point's drop in height over the arc, plus the frame's `margin`.
inline constexpr double kLeastSize = 0x1p-20, kNarrowest = 0x1p-22;

// A point in a frame, in float32. At a share u of the way through the arc, its height is height - u * drop.
struct Local {
  float height, drop;

  DEVICE float height_at(float share) const { return height - share * drop; }

  // 8 roundings. The way here takes 1 of the height and 2 of the drop, and no test or crossing takes more than 4 of
  // each.
  DEVICE float error() const { return 0x1p-21f * (magnitude(height) + magnitude(drop)); }
};

// A group's arc, and an origin among its members, so that float32 has its digits where they are.
struct Frame {
  Arc arc;
  double x, height;
  double margin;  // the error of float64 near the origin, for two points together

  DEVICE Local local(Turned point) const {
    return {float((point.y - arc.start * point.x) - height), float(arc.width * (point.x - x))};
  }
};

// The least and the greatest of some values. NaN is left out.
template <class Real>
struct Range {
  Real low = Real(infinity()), high = Real(-infinity());

  DEVICE void add(Real value, Real error = 0) { low = lesser(low, value - error), high = greater(high, value + error); }
  DEVICE void join() { low = block::least(low), high = block::most(high); }
  DEVICE Real width() const { return high - low; }
  DEVICE Real middle() const { return (low + high) / 2; }
};

// The heights of a group's members at both ends of its arc, widened by their errors, the greatest of which is `margin`.
struct Band {
  Range<float> first, last;
  float margin = 0;
};

// A group's members, on its face. The whole block must call what takes them all.
struct Members {
  const int* numbers;
  const double* images;
  double* arcs;
  int face, size;

  DEVICE Turned operator[](int i) const { return turned(images + 2 * Index(numbers[i]), face); }
  DEVICE Arc& arc(int i) const { return arc_at(arcs, numbers[i], face); }

  // The least arc that holds all their open ones. Its width is negative if there is none.
  DEVICE Arc whole_arc() const {
    Range<double> slopes;
    for (int i = block::rank(); i < size; i += block::size()) {
      if (arc(i).width > 0) slopes.add(arc(i).start), slopes.add(arc(i).end());
    }
    slopes.join();
    return {slopes.low, slopes.width()};
  }

  DEVICE Range<double> heights(double slope) const {
    Range<double> range;
    for (int i = block::rank(); i < size; i += block::size()) range.add((*this)[i].y - slope * (*this)[i].x);
    range.join();
    return range;
  }

  // Its origin is the x and the height among theirs that are nearest to 0, so that a wild member costs no digits.
  DEVICE Frame frame(Arc arc) const {
    Range<double> across, up = heights(arc.start);
    for (int i = block::rank(); i < size; i += block::size()) across.add((*this)[i].x);
    across.join();
    const double x = clamp(0.0, across.low, across.high), height = clamp(0.0, up.low, up.high);
    return {arc, x, height, 0x1p-44 * (magnitude(x) + magnitude(height) + kLeastSize)};
  }

  DEVICE Band band(Frame frame) const {
    Band band;
    for (int i = block::rank(); i < size; i += block::size()) {
      const Local member = frame.local((*this)[i]);
      const float error = member.error() + float(frame.margin);
      band.first.add(member.height, error), band.last.add(member.height_at(1), error);
      band.margin = greater(band.margin, error);
    }
    band.first.join(), band.last.join(), band.margin = block::most(band.margin);
    return band;
  }
};

// Points in a frame, with their rows and perhaps their weights.
struct List {
  int* rows;
  float *heights, *drops;
  Weight* weights;

  DEVICE List from(Index i) const { return {rows + i, heights + i, drops + i, weights ? weights + i : nullptr}; }
};

}  // namespace planar
