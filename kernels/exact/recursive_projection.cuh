// Reduces a question about the offsets from a query to the data, in d dimensions, to the same question in many planes.
// The exact halfspace, simplicial and Oja depths share it.
//
// At each level one offset is the pivot, and all the offsets are projected along it, which removes one dimension. This
// is a step of Gaussian elimination. Offsets that are parallel to the pivot project to zero, and are eliminated. After
// d - 2 pivots a plane is left. The choices of pivots form a tree, which is walked depth first. A visitor says which
// pivots to take, and what to do in each plane.
//
// Offsets that are small whole numbers stay whole (Bareiss, 1968), and then every sign is exact. Any other offset
// carries a size, which is its formula evaluated with the magnitude of every term. Its value is within tolerance * size
// of the truth. A sign that this cannot settle marks the query as undecided.
//
// A block owns a task, which is one query and a range of its first pivots, and its threads share the offsets. Points
// are (samples, 2 d + 1, n): a row for each coordinate's high part and one for its low part, and then the states.
#pragma once
#include "../primitives/atomic.cuh"
#include "../primitives/orientation.cuh"
#include "../primitives/reduce.cuh"

inline constexpr int kMostColumns = 32;
inline constexpr double kLeastSize = 0x1p-400;  // a size is 0, or so large that it pays for any underflow

// a * b - c * d, with no error if they are whole numbers below 2^50 and the result is below 2^53. Its sign is then
// exact.
DEVICE double cross_of(double a, double b, double c, double d) {
  const Pair first = exact_product(a, b), second = exact_product(c, d);
  return (first.high - second.high) + (first.low - second.low);
}

DEVICE int sign_within(double value, double error) {
  return value > error ? 1 : value < -error ? -1 : error == 0 ? 0 : kUndecided;
}

// Whether an offset is zero. These are doubles so that the loops that set them vectorise, and the greatest over an
// offset's coordinates is the offset's own.
inline constexpr double kSurelyZero = 0, kMaybeZero = 1, kSurelyNotZero = 2;

// The offsets at one level. One that weighs 0 has been eliminated, and every other is surely not zero.
struct Level {
  double* table;
  Weight* weights;
  int n, width;
  double tolerance;

  DEVICE double* values(int column) const { return table + Index(2 * column) * n; }
  DEVICE double* sizes(int column) const { return values(column) + n; }
  DEVICE int sign(int column, int i) const { return sign_within(values(column)[i], tolerance * sizes(column)[i]); }
};

// The weight that was eliminated at a level, on each side of the query, and whether any offset is left.
struct Eliminated {
  Weight ahead, behind, left;
  double pivot;
};

// Keeps the weight of the offsets that are surely not zero. Returns this thread's part of the weight of the others.
HOT Eliminated eliminate_offsets(const double* nonzero_states, const double* sides, const Weight* before, Index n,
                                 Weight* after, bool& gave_up) {
  Weight ahead = 0, removed = 0, left = 0, doubts = 0;
  for (Index i = block::rank(); i < n; i += block::size()) {
    const Weight weight = before[i], kept = weight & -Weight(nonzero_states[i] > kMaybeZero), lost = weight - kept;
    after[i] = kept;
    removed += lost;
    ahead += lost & -Weight(sides[i] > 0);
    left |= kept;
    doubts |= lost & -Weight(nonzero_states[i] > kSurelyZero);
  }
  gave_up |= doubts != 0;
  return {ahead, removed - ahead, left != 0, 0};
}

// How a launch's tasks are numbered: `parts` to a query, each with `span` of the n^digits ways to pick the first
// pivots.
struct Task {
  Index query, begin, end;
  int digits;
};

DEVICE Task task_at(Index first, Index parts, Index span, int digits) {
  const Index task = first + block::index(), part = task % parts;
  return {task / parts, part * span, (part + 1) * span, digits};
}

struct Offsets {
  const double *points, *query;
  const int* first_duplicates;  // each point's first equal; null in the plane
  int n, m, d;
  double* tables;
  Weight* weights;
  bool is_whole, gave_up;

  // The block's scratch is (d - 1, 2 d + 1, n) doubles and (d - 1, n) weights.
  DEVICE Offsets(const double* all_points, const int* all_first_duplicates, int rows, const double* queries, int count,
                 int columns, Index q, double* all_tables, Weight* all_weights)
      : n(rows), m(count), d(columns), is_whole(false), gave_up(false) {
    const Index s = q / m;
    points = all_points + s * (2 * d + 1) * n, query = queries + s * (2 * d + 1) * m + q % m;
    first_duplicates = all_first_duplicates ? all_first_duplicates + s * n : nullptr;
    tables = all_tables + block::index() * (d - 1) * (2 * d + 1) * n,
    weights = all_weights + block::index() * (d - 1) * n;
  }

  // A difference has 4 units of error. A level doubles that, and adds four roundings.
  DEVICE Level level(int k) const {
    const double tolerance = is_whole ? 0 : kUnit * double(Index(16) << k);
    return {tables + Index(k) * (2 * d + 1) * n, weights + Index(k) * n, n, d - k, tolerance};
  }
  DEVICE double query_at(int row) const { return query[Index(row) * m]; }
  DEVICE bool is_missing() const { return query_at(2 * d) == kMissing; }

  // Fills the top level. `units` make decimals whole; without them nothing is taken for whole.
  DEVICE Eliminated start(const Weight* point_weights, const double* units) {
    const double* states = points + Index(2 * d) * n;
    const Level top = level(0);
    int is_lost = query_at(2 * d) == kLost;
    for (int i = block::rank(); i < n; i += block::size()) {
      top.weights[i] = states[i] == kMissing ? 0 : point_weights ? point_weights[i] : 1;
      is_lost |= states[i] == kLost;
    }
    gave_up |= is_lost;
    is_whole = units && are_small_and_whole(units);
    double* nonzero_states = top.values(d);
    for (int c = 0; c < d; ++c) {
      const double *highs = points + Index(2 * c) * n, *lows = highs + n, unit = is_whole ? units[c] : 1;
      const Pair origin{query_at(2 * c), query_at(2 * c + 1)};
      double *values = top.values(c), *sizes = top.sizes(c);
      const double tolerance = level(0).tolerance;
      EACH_LANE
      for (int i = block::rank(); i < n; i += block::size()) {
        const Difference offset = difference({highs[i], lows[i]}, origin);
        store(offset.value * unit, offset.size * unit, tolerance, c, values[i], sizes[i], nonzero_states[i]);
      }
    }
    return eliminate(level(0), top.weights, nullptr);
  }

  // Fills level k + 1, by projecting along offset p of level k.
  DEVICE Eliminated project_along(int k, int p) {
    const Level from = level(k), to = level(k + 1);
    int column = 0;
    for (int c = 0; c < from.width; ++c) {
      const auto margin = [&](int j) { return magnitude(from.values(j)[p]) - from.tolerance * from.sizes(j)[p]; };
      if (margin(c) > margin(column)) column = c;
    }
    const double *along = from.values(column), *along_sizes = from.sizes(column), pivot = along[p],
                 pivot_size = along_sizes[p];
    const double gain = 1 / magnitude(!is_whole ? pivot : k ? pivots[k - 1] : 1);
    pivots[k] = pivot;
    double* nonzero_states = to.values(d);
    for (int c = 0; c < to.width; ++c) {
      const double *values = from.values(c + (c >= column)), *sizes = from.sizes(c + (c >= column));
      const double value = values[p], size = sizes[p];
      double *new_values = to.values(c), *new_sizes = to.sizes(c);
      if (is_whole) {
        EACH_LANE
        for (int i = block::rank(); i < n; i += block::size()) {
          const double minor = rint(cross_of(pivot, values[i], value, along[i]) * gain);
          store(minor, magnitude(minor), 0, c, new_values[i], new_sizes[i], nonzero_states[i]);
        }
        continue;
      }
      const double kept = pivot * gain, kept_size = greater(1.0, pivot_size * gain), taken = value * gain;
      const double taken_size = size > 0 ? greater(kLeastSize, size * gain) : 0;
      EACH_LANE
      for (int i = block::rank(); i < n; i += block::size()) {
        store(kept * values[i] - taken * along[i], kept_size * sizes[i] + taken_size * along_sizes[i], to.tolerance, c,
              new_values[i], new_sizes[i], nonzero_states[i]);
      }
    }
    const int *own_first_duplicates = first_duplicates, pivot_duplicate = first_duplicates[p];
    for (int i = block::rank(); i < to.n; i += block::size())
      nonzero_states[i] = own_first_duplicates[i] == pivot_duplicate ? kSurelyZero : nonzero_states[i];
    Eliminated eliminated = eliminate(to, from.weights, along);
    eliminated.pivot = pivot;
    return eliminated;
  }

 private:
  double pivots[kMostColumns];

  // Stores one coordinate of an offset, and takes it into the offset's `nonzero_state`.
  static DEVICE void store(double value, double size, double tolerance, int column, double& to_value, double& to_size,
                           double& nonzero_state) {
    size = size > 0 ? greater(kLeastSize, size) : size;
    const double own = magnitude(value) > tolerance * size ? kSurelyNotZero : size == 0 ? kSurelyZero : kMaybeZero;
    to_value = value, to_size = size, nonzero_state = column ? greater(nonzero_state, own) : own;
  }

  DEVICE Eliminated eliminate(Level to, const Weight* before, const double* along) {
    const Eliminated own =
        eliminate_offsets(to.values(d), along ? along : to.values(d), before, n, to.weights, gave_up);
    const Eliminated all{block::sum(own.ahead), block::sum(own.behind), block::sum(own.left), 0};
    return all;
  }

  // Whether every minor of d - 1 offsets is a whole number below 2^49, by Hadamard's bound.
  DEVICE bool are_small_and_whole(const double* units) const {
    double product = 1, least = kLargest;
    for (int c = 0; c < d; ++c) {
      const double origin = query_at(2 * c) * units[c], *highs = points + Index(2 * c) * n;
      if (origin != rint(origin) || query_at(2 * c + 1) != 0) return false;
      double most = 1;
      for (int i = block::rank(); i < n; i += block::size()) {
        const double value = highs[i] * units[c],
                     reach = value == rint(value) && highs[n + i] == 0 ? magnitude(value - origin) : kLargest;
        most = greater(most, weights[i] ? reach : 0);
      }
      most = block::most(most) * sqrt(d - 1.0);
      if (!(most < 0x1p49)) return false;
      product *= most, least = lesser(least, most);
    }
    return product / least < 0x1p49;
  }
};

// Goes depth first through a task's part of the tree of pivots. The visitor has
//   takes(k, p, last)        whether to project along the remaining offset p of level k, `last` being the pivot before
//   arrive(k, p, eliminated, owns)  on reaching level k along p; `owns` for just one of the tasks that pass there
//   plane(last)
// All are called by the whole block.
template <class Visitor>
DEVICE void project_recursively(Offsets& offsets, Task task, Visitor& visitor) {
  const int n = offsets.n, bottom = offsets.d - 2;
  int picks[kMostColumns], stops[kMostColumns];
  Index firsts[kMostColumns], spans[kMostColumns];  // of the ways that pass through a level, and through each child
  const auto enter = [&](int k, Index first) {
    firsts[k] = first, spans[k] = k < task.digits;
    for (int j = k + 1; j < task.digits; ++j) spans[k] *= n;
    picks[k] = (spans[k] && task.begin > first ? int((task.begin - first) / spans[k]) : 0) - 1;
    stops[k] = spans[k] ? int(lesser<Index>(n, (task.end - first + spans[k] - 1) / spans[k])) : n;
  };
  enter(0, 0);
  for (int k = 0; k >= 0;) {
    const int last = k ? picks[k - 1] : -1, p = ++picks[k];
    if (k == bottom) visitor.plane(last);
    if (k == bottom || p >= stops[k]) {
      block::sync();  // the level has been read
      --k;
    } else if (offsets.level(k).weights[p] != 0 && visitor.takes(k, p, last)) {
      const Index first = firsts[k] + p * spans[k];
      visitor.arrive(k + 1, p, offsets.project_along(k, p), first >= task.begin);
      enter(++k, first);
    }
  }
}

// A triangular map that makes the offsets of a level of width 2 or 3 roughly round. It only sets the speed.
template <int kWidth>
struct Whitening {
  double yx, yy, zx, zy, zz;

  // By Cholesky's method on a few offsets, from `start` on.
  DEVICE Whitening(Level level, int start) {
    double xx_sum = 0, xy_sum = 0, yy_sum = 0, xz_sum = 0, yz_sum = 0, zz_sum = 0;
    const int step = level.n / 24 + 1;
    for (int i = start % step; i < level.n; i += step) {
      if (!level.weights[i]) continue;
      const double x = level.values(0)[i], y = level.values(1)[i], z = level.values(kWidth - 1)[i];
      xx_sum += x * x, xy_sum += x * y, yy_sum += y * y, xz_sum += x * z, yz_sum += y * z, zz_sum += z * z;
    }
    const double y_on_x = xy_sum / xx_sum, y_rest = greater(yy_sum - xy_sum * y_on_x, 0x1p-24 * yy_sum);
    const double z_on_x = xz_sum / xx_sum, z_on_y = (yz_sum - xz_sum * y_on_x) / y_rest;
    const double z_rest = greater(zz_sum - xz_sum * z_on_x - z_on_y * z_on_y * y_rest, 0x1p-24 * zz_sum);
    yy = sqrt(xx_sum / y_rest), yx = -y_on_x * yy;
    zz = sqrt(xx_sum / z_rest), zy = -z_on_y * zz, zx = (z_on_y * y_on_x - z_on_x) * zz;
    if (!(yy > 0x1p-100 && yy < 0x1p100 && zz > 0x1p-100 && zz < 0x1p100)) yx = zx = zy = 0, yy = zz = 1;
  }

  // The first coordinate stays as it is.
  DEVICE double second(double x, double y) const { return yx * x + yy * y; }
  DEVICE double third(double x, double y, double z) const { return zx * x + zy * y + zz * z; }

  // A size for all the coordinates together.
  DEVICE double size(double x, double y) const { return (1 + magnitude(yx)) * x + yy * y; }
  DEVICE double size(double x, double y, double z) const {
    return size(x, y) + magnitude(zx) * x + magnitude(zy) * y + zz * z;
  }
};
