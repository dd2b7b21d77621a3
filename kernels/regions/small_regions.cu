// Halfspace depth regions of many small samples in the plane, in floating point: their areas, and the bagdistance.
// These are the grid points of curves with two channels.
//
// The region of level k is what is left when, on every direction, the plane beyond the k-th highest row is cut off. As
// the direction turns, that row changes only where the line through it meets another. So a line is turned once round,
// from row to row, and cuts a polygon at each stop. That takes O(n) a stop, and there are a few n stops.
//
// Rows within rounding of a line are on it. A sample for which that may not be enough is marked as unsure, and the host
// does it exactly. A thread owns one sample, whose rows are (n, 2) in working coordinates. A missing row is NaN.
#include "../primitives/select.cuh"
#include "../primitives/sort.cuh"

constexpr double kRoundings = 0x1p-46;
constexpr double kWidestBox = 1e4;  // a corner between farther ones would lose too many digits
constexpr double kThinnest = 1e-7;  // a polygon that is no thicker may be a segment or a point
constexpr int kSpareCorners = 16;   // a polygon has room for 2 n and these
constexpr int kPolygonsInScratch = 7;

struct Point {
  double x, y;

  DEVICE Point operator-(Point other) const { return {x - other.x, y - other.y}; }
  DEVICE Point towards(Point other, double share) const {
    return {x + share * (other.x - x), y + share * (other.y - y)};
  }
  DEVICE double dot(Point other) const { return x * other.x + y * other.y; }
  DEVICE double cross(Point other) const { return x * other.y - y * other.x; }
  DEVICE double size() const { return magnitude(x) + magnitude(y); }
};

// Its corners go anticlockwise.
struct Polygon {
  Point* corners;
  int count;

  DEVICE Point edge(int i) const { return corners[i + 1 == count ? 0 : i + 1] - corners[i]; }

  DEVICE double perimeter() const {
    double sum = 0;
    for (int i = 0; i < count; ++i) sum += edge(i).size();
    return sum;
  }

  DEVICE double area() const {
    double twice = 0;
    for (int i = 1; i + 1 < count; ++i) twice += (corners[i] - corners[0]).cross(corners[i + 1] - corners[0]);
    return twice / 2;
  }

  DEVICE bool is_thin() const { return area() <= kThinnest * perimeter(); }

  DEVICE Point centroid() const {
    Point sum{0, 0};
    for (int i = 1; i + 1 < count; ++i) {
      const Point a = corners[i] - corners[0], b = corners[i + 1] - corners[0];
      sum.x += a.cross(b) * (a.x + b.x), sum.y += a.cross(b) * (a.y + b.y);
    }
    return {corners[0].x + sum.x / (6 * area()), corners[0].y + sum.y / (6 * area())};
  }

  // How many times as far from `centre` a point is as the boundary, along its ray. The centre must be inside.
  DEVICE double gauge(Point centre, Point point) const {
    double most = 0;
    for (int i = 0; i < count; ++i)
      most = greater(most, (point - centre).cross(edge(i)) / (corners[i] - centre).cross(edge(i)));
    return most;
  }
};

struct PlaneSample {
  Point* rows;  // those that are present
  int n, room;
  double* list;
  Point* spare;  // room for a polygon
  bool is_unsure;

  // `scratch` is room for kPolygonsInScratch polygons, of which this takes the first three.
  DEVICE PlaneSample(const double* table, int length, double* scratch)
      : n(0), room(2 * length + kSpareCorners), is_unsure(false) {
    rows = reinterpret_cast<Point*>(scratch), spare = rows + room, list = scratch + 4 * room;
    for (int i = 0; i < length; ++i) {
      if (!is_nan(table[2 * i])) rows[n++] = {table[2 * i], table[2 * i + 1]};
    }
  }

  DEVICE Point* polygon_room(int number) const { return rows + Index(3 + number) * room; }

  // A line through `pivot` and another row, whose sizes add up to `sizes`. `normal` is their difference, turned.
  struct Line {
    Point pivot, normal;
    double sizes;

    // Zero within rounding.
    DEVICE double height(Point point) const {
      const double value = normal.dot(point - pivot);
      const double error = normal.size() * (point.size() + pivot.size()) + sizes * (point - pivot).size();
      return magnitude(value) > kRoundings * error ? value : 0;
    }
    DEVICE double along(Point point) const { return normal.cross(point - pivot); }
  };

  DEVICE void cut(Polygon& polygon, Line line) {
    bool is_cut = false;
    for (int i = 0; i < polygon.count; ++i) is_cut |= line.height(polygon.corners[i]) > 0;
    if (!is_cut) return;
    int count = 0;
    for (int i = 0; i < polygon.count && !(is_unsure |= count + 2 > room); ++i) {
      const Point from = polygon.corners[i], to = polygon.corners[i + 1 == polygon.count ? 0 : i + 1];
      const double start = line.height(from), end = line.height(to);
      if (start <= 0) spare[count++] = from;
      if ((start < 0 && end > 0) || (start > 0 && end < 0)) spare[count++] = from.towards(to, start / (start - end));
    }
    for (polygon.count = 0; polygon.count < count; ++polygon.count)
      polygon.corners[polygon.count] = spare[polygon.count];
  }

  DEVICE double quantile(bool of_x, int place) const {
    for (int i = 0; i < n; ++i) list[i] = of_x ? rows[i].x : rows[i].y;
    return select_alone({list, nullptr, n}, place);
  }

  // Moves the line's pivot to the row on it that is the level-th highest once the line has turned a little further.
  DEVICE void choose_pivot(Line& line, int level) {
    int above = 0, on = 0;
    for (int i = 0; i < n; ++i) {
      const double height = line.height(rows[i]);
      above += height > 0;
      if (height == 0) spare[on] = rows[i], list[on++] = line.along(rows[i]);
    }
    if ((is_unsure |= above >= level || above + on < level)) return;
    const double chosen = select_alone({list, nullptr, on}, on - (level - above));
    int i = 0;
    while (i + 1 < on && line.along(spare[i]) != chosen) ++i;
    line.pivot = spare[i];
  }

  // Turns the line about its pivot to the next row that it meets. Gives false if every row is on it.
  DEVICE bool turn(Line& line) const {
    int first = -1;
    double greatest = -infinity();  // the cotangent of the angle
    for (int i = 0; i < n; ++i) {
      const double height = line.height(rows[i]), cotangent = -line.along(rows[i]) / height;
      if (height != 0 && cotangent > greatest) greatest = cotangent, first = i;
    }
    if (first < 0) return false;
    const Point step = line.height(rows[first]) > 0 ? rows[first] - line.pivot : line.pivot - rows[first];
    line.normal = {-step.y, step.x}, line.sizes = rows[first].size() + line.pivot.size();
    return true;
  }

  RARE Polygon region(int level, Point* corners) {
    if (level > n) return {corners, 0};
    const double left = quantile(true, level - 1), right = quantile(true, n - level);
    const double bottom = quantile(false, level - 1), top = quantile(false, n - level);
    if (left > right || bottom > top) return {corners, 0};
    is_unsure |= !(magnitude(left) + magnitude(right) + magnitude(bottom) + magnitude(top) < kWidestBox);
    corners[0] = {left, bottom}, corners[1] = {right, bottom}, corners[2] = {right, top}, corners[3] = {left, top};
    Polygon polygon{corners, 4};
    Line line{{right, 0}, {1, 0}, 0};
    for (Index stop = 0; polygon.count && !(is_unsure |= stop > Index(n) * n); ++stop) {
      const bool pointed_down = line.normal.y < 0;
      choose_pivot(line, level);
      if (is_unsure || (is_unsure = !turn(line))) break;
      cut(polygon, line);
      if (pointed_down && line.normal.y >= 0) break;
    }
    return polygon;
  }
};

// The area of each sample's region of its level, or NaN if it is unsure. A sample's scratch is kPolygonsInScratch
// polygons, and the launch takes `count` samples from `first`.
KERNEL void find_region_areas(const double* rows, int n, const int* levels, int first, int count, double* scratch,
                              double* areas) {
  const auto [_, begin, end] = block::share(count);
  for (Index i = begin + block::rank(), s = first + i; i < end; i += block::size(), s = first + i) {
    PlaneSample sample(rows + s * n * 2, n, scratch + i * kPolygonsInScratch * 2 * (2 * n + kSpareCorners));
    const Polygon region = sample.region(greater(levels[s], 1), sample.polygon_room(0));
    const bool is_flat = region.area() <= 64 * kRoundings * region.perimeter();
    areas[s] = sample.is_unsure || (region.is_thin() && !is_flat) ? not_a_number() : is_flat ? 0 : region.area();
  }
}

// The convex hull of some points, by Andrew's chains. It sorts them, and `corners` needs room for one more.
DEVICE Polygon hull_of(Point* points, int count, Point* corners) {
  insertion_sort(points, count, [](Point a, Point b) { return a.x < b.x || (a.x == b.x && a.y < b.y); });
  int size = 0;
  for (int step = 0, kept = 1; step < 2 * count - 1; ++step) {
    if (step == count) kept = size;
    const Point point = points[step < count ? step : 2 * count - 2 - step];
    const auto is_corner = [&] {
      const Point before = corners[size - 1] - corners[size - 2], after = point - corners[size - 1];
      return before.cross(after) > 0x1p-36 * (before.size() + after.size());
    };
    while (size > kept && !is_corner()) --size;
    corners[size++] = point;
  }
  return {corners, size - 1};
}

// The bag and its centre, as regions/bag.py defines them. `counts` are the rows' own depths.
DEVICE Polygon bag_of(PlaneSample& sample, const double* counts, int length, Point& centre) {
  int known = 0;
  for (int i = 0; i < length; ++i) {
    if (!is_nan(counts[i])) sample.list[known++] = counts[i];
  }
  const int half = sample.n / 2, level = int(select_alone({sample.list, nullptr, known}, known - 1 - half));
  int within = 0, without = 0, deepest_row = 0;
  for (int i = 0; i < length; ++i) {
    within += counts[i] > level, without += counts[i] >= level,
        deepest_row = int(greater(double(deepest_row), counts[i]));
  }
  int low = greater(deepest_row, (sample.n + 2) / 3), high = sample.n + 1;  // a region at `low`, and none at `high`
  for (int step = 1; low + 1 < high; step *= 2) {
    const int middle = lesser(low + step, (low + high) / 2);
    (sample.region(middle, sample.polygon_room(0)).count ? low : high) = middle;
  }
  const Polygon deepest = sample.region(low, sample.polygon_room(0));
  const bool is_a_row = deepest.count && low == deepest_row && deepest.perimeter() < kThinnest;
  sample.is_unsure |= deepest.is_thin() && !is_a_row;
  if (sample.is_unsure) return deepest;
  centre = is_a_row ? deepest.corners[0] : deepest.centroid();

  const Polygon outer = sample.region(level, sample.polygon_room(0));
  const Polygon inner = low > level ? sample.region(level + 1, sample.polygon_room(1)) : outer;
  for (int i = 0; i < inner.count; ++i) {
    sample.is_unsure |= !((inner.corners[i] - centre).cross(inner.edge(i)) > kThinnest * inner.edge(i).size());
  }
  sample.is_unsure |= inner.is_thin() || inner.count + outer.count >= sample.room;
  if (sample.is_unsure || low == level) return outer;
  const double share = double(half - within) / (without - within);
  Point* points = sample.polygon_room(2);
  for (int i = 0; i < outer.count; ++i) {
    points[i] = centre.towards(outer.corners[i], (1 - share) / inner.gauge(centre, outer.corners[i]) + share);
  }
  for (int i = 0; i < inner.count; ++i) {
    points[outer.count + i] =
        centre.towards(inner.corners[i], 1 - share + share / outer.gauge(centre, inner.corners[i]));
  }
  return hull_of(points, outer.count + inner.count, sample.polygon_room(3));
}

// Each query's bagdistance. `counts` is (samples, n) and `queries` (samples, m, 2). The rest is as in
// find_region_areas.
KERNEL void find_bag_distances(const double* rows, int n, const double* counts, const double* queries, int m, int first,
                               int count, double* scratch, double* distances, int* is_unsure) {
  const auto [_, begin, end] = block::share(count);
  for (Index i = begin + block::rank(), s = first + i; i < end; i += block::size(), s = first + i) {
    PlaneSample sample(rows + s * n * 2, n, scratch + i * kPolygonsInScratch * 2 * (2 * n + kSpareCorners));
    Point centre{0, 0};
    sample.is_unsure = sample.n < 3;
    const Polygon bag = sample.is_unsure ? Polygon{nullptr, 0} : bag_of(sample, counts + s * n, n, centre);
    is_unsure[s] = sample.is_unsure;
    for (Index q = s * m; q < (s + 1) * m; ++q) {
      const Point query{queries[2 * q], queries[2 * q + 1]};
      distances[q] = sample.is_unsure || is_nan(query.x) ? not_a_number() : bag.gauge(centre, query);
    }
  }
}
