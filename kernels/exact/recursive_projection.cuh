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
// of the truth. Where that cannot settle a sign, exact_offsets.cuh does. If even that cannot, the query is marked as
// undecided.
//
// A block owns a task, which is one query and a range of its first pivots, and its threads share the offsets. Points
// are (samples, 2 d + 1, n): a row for each coordinate's high part and one for its low part, and then the states.
#pragma once
#include "../primitives/atomic.cuh"
#include "../primitives/orientation.cuh"
#include "../primitives/reduce.cuh"
#include "double_double.cuh"
#include "exact_offsets.cuh"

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
inline constexpr double kSurelyZero = 0, kMaybeZero = 1, kSurelyNotZero = 2, kHasDoubtfulSign = 3;

// An offset that is smaller than this many times its error is computed again, exactly, so that no pivot is inaccurate.
inline constexpr double kLeastAccuracy = 0x1p16;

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
                                 Weight* after, bool& has_doubts) {
  Weight ahead = 0, removed = 0, left = 0, doubts = 0;
  for (Index i = block::rank(); i < n; i += block::size()) {
    const Weight weight = before[i], kept = weight & -Weight(nonzero_states[i] == kSurelyNotZero), lost = weight - kept;
    after[i] = kept;
    removed += lost;
    ahead += lost & -Weight(sides[i] > 0);
    left |= kept;
    doubts |= lost & -Weight(nonzero_states[i] > kSurelyZero);
  }
  has_doubts = doubts != 0;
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

// The scratch for exact arithmetic, or null if there is to be none; and whether the visitor needs the sign of every
// coordinate.
struct Exactness {
  unsigned* scratch;
  int words;
  bool needs_every_sign;
};

// The pivots that lead to a level. Row ~i is offset i, turned round.
struct Path {
  int rows[kMostColumns], columns[kMostColumns];
};

// Brings `extra` more rows, which follow the pivots in `path`, down to level k.
DEVICE bool reduce_exactly(ExactOffsets& exact, const Path& path, int k, int extra) {
  if (!exact.scratch || !exact.load(path.rows, k + extra)) return false;
  for (int j = 0; j < k; ++j) exact.eliminate(path.columns[j]);
  return true;
}

// Gives offset i of level k accurate values, up to a positive factor. Returns its new state.
RARE double repair_offset(ExactOffsets exact, Path& path, int k, Level level, int i, bool is_turned) {
  path.rows[k] = is_turned ? ~i : i;
  if (!reduce_exactly(exact, path, k, 1)) return kMaybeZero;
  int top = -100000;
  for (int pass = 0; pass < 2; ++pass) {
    for (int c = 0; c < level.width; ++c) {
      int exponent;
      const double value = exact.entry(k, c, k).rounded(exponent);
      exponent += exact.lowest_exponents()[c];
      if (value != 0) top = greater(top, exponent + exponent_of(value));
      if (pass == 0) continue;
      const double scaled = value == 0 ? 0 : value * from_bits(Word(1023 + greater(exponent - top, -900)) << 52);
      level.values(c)[i] = scaled;
      level.sizes(c)[i] = value == 0 ? 0 : greater(kLeastSize, magnitude(scaled));
    }
  }
  return top == -100000 ? kSurelyZero : kSurelyNotZero;
}

// The sign of the cross product of two offsets in the plane at the end of the path, or kUndecided.
RARE int exact_cross(ExactOffsets exact, Path& path, int first, int second) {
  const int k = exact.d - 2;
  path.rows[k] = first, path.rows[k + 1] = second;
  const int sign = turn_in_pairs(exact.points, exact.n, exact.query, exact.m, exact.d, path.rows, path.columns);
  if (sign != kUndecided) return sign;
  if (!reduce_exactly(exact, path, k, 2)) return kUndecided;
  const int column = exact.entry(k, 0, k).sign() == 0;
  exact.eliminate(column);
  return exact.entry(k + 1, 0, k + 1).sign() * (column ? -1 : 1);
}

struct Offsets {
  const double *points, *query;
  const int* first_duplicates;  // each point's first equal; null in the plane
  int n, m, d;
  double* tables;
  Weight* weights;
  bool is_whole, gave_up;
  Exactness exactness;
  Path& path;

  // The block's scratch is (d - 1, 2 d + 1, n) doubles and (d - 1, n) weights.
  DEVICE Offsets(const double* all_points, const int* all_first_duplicates, int rows, const double* queries, int count,
                 int columns, Index q, double* all_tables, Weight* all_weights, Exactness exact_scratch,
                 Path& pivot_path)
      : n(rows), m(count), d(columns), is_whole(false), gave_up(false), exactness(exact_scratch), path(pivot_path) {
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

  // The sign of the cross product of offsets i and j in the plane, with no rounding.
  DEVICE int exact_turn(int i, int j) {
    const Weight* plane_weights = level(d - 2).weights;
    return exact_cross(exact_offsets(), path, plane_weights[i] < 0 ? ~i : i, plane_weights[j] < 0 ? ~j : j);
  }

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
    const Judge judge = judge_at(0);
    for (int c = 0; c < d; ++c) {
      const double *highs = points + Index(2 * c) * n, *lows = highs + n, unit = is_whole ? units[c] : 1;
      const Pair origin{query_at(2 * c), query_at(2 * c + 1)};
      double *values = top.values(c), *sizes = top.sizes(c);
      EACH_LANE
      for (int i = block::rank(); i < n; i += block::size()) {
        const Difference offset = difference({highs[i], lows[i]}, origin);
        store(offset.value * unit, offset.size * unit, judge, c, values[i], sizes[i], nonzero_states[i]);
      }
    }
    repair(0, top.weights);
    return eliminate(0, top.weights, nullptr);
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
    path.rows[k] = from.weights[p] < 0 ? ~p : p, path.columns[k] = column;
    double* nonzero_states = to.values(d);
    const Judge judge = judge_at(k + 1);
    for (int c = 0; c < to.width; ++c) {
      const double *values = from.values(c + (c >= column)), *sizes = from.sizes(c + (c >= column));
      const double value = values[p], size = sizes[p];
      double *new_values = to.values(c), *new_sizes = to.sizes(c);
      if (is_whole) {
        EACH_LANE
        for (int i = block::rank(); i < n; i += block::size()) {
          const double minor = rint(cross_of(pivot, values[i], value, along[i]) * gain);
          store(minor, magnitude(minor), Judge{0, kMaybeZero}, c, new_values[i], new_sizes[i], nonzero_states[i]);
        }
        continue;
      }
      const double kept = pivot * gain, kept_size = greater(1.0, pivot_size * gain), taken = value * gain;
      const double taken_size = size > 0 ? greater(kLeastSize, size * gain) : 0;
      EACH_LANE
      for (int i = block::rank(); i < n; i += block::size()) {
        store(kept * values[i] - taken * along[i], kept_size * sizes[i] + taken_size * along_sizes[i], judge, c,
              new_values[i], new_sizes[i], nonzero_states[i]);
      }
    }
    const int *own_first_duplicates = first_duplicates, pivot_duplicate = first_duplicates[p];
    for (int i = block::rank(); i < to.n; i += block::size())
      nonzero_states[i] = own_first_duplicates[i] == pivot_duplicate ? kSurelyZero : nonzero_states[i];
    Eliminated eliminated = eliminate(k + 1, from.weights, along);
    eliminated.pivot = pivot;
    return eliminated;
  }

 private:
  double pivots[kMostColumns];

  // A coordinate is clear of zero beyond `tolerance` times its size, and one that is not has the state `doubt`.
  struct Judge {
    double tolerance, doubt;
  };

  DEVICE Judge judge_at(int k) const {
    return {level(k).tolerance * (exactness.scratch ? kLeastAccuracy : 1),
            exactness.needs_every_sign ? kHasDoubtfulSign : kMaybeZero};
  }

  // Stores one coordinate of an offset, and takes it into the offset's `nonzero_state`.
  static DEVICE void store(double value, double size, Judge judge, int column, double& to_value, double& to_size,
                           double& nonzero_state) {
    size = size > 0 ? greater(kLeastSize, size) : size;
    const double state = magnitude(value) > judge.tolerance * size ? kSurelyNotZero
                         : size == 0                               ? kSurelyZero
                                                                   : judge.doubt;
    to_value = value, to_size = size, nonzero_state = column ? greater(nonzero_state, state) : state;
  }

  DEVICE ExactOffsets exact_offsets() const {
    const Index thread = block::index() * block::size() + block::rank();
    const Index stride = Index(d * d + kSpareIntegers) * exactness.words + d;
    return {points, query, n, m, d, exactness.words, exactness.scratch ? exactness.scratch + thread * stride : nullptr,
            0,      0,     0, 0};
  }

  // Repairs this thread's doubtful offsets of level k.
  DEVICE void repair(int k, const Weight* before) {
    double* states = level(k).values(d);
    for (int i = block::rank(); i < n && exactness.scratch; i += block::size()) {
      const bool is_doubtful = states[i] == kMaybeZero || states[i] == kHasDoubtfulSign;
      if (is_doubtful && before[i]) states[i] = repair_offset(exact_offsets(), path, k, level(k), i, before[i] < 0);
    }
  }

  DEVICE Eliminated eliminate(int k, const Weight* before, const double* along) {
    const Level to = level(k);
    bool has_doubts;
    Eliminated part = eliminate_offsets(to.values(d), along ? along : to.values(d), before, n, to.weights, has_doubts);
    if (has_doubts && k > 0) {
      repair(k, before);
      part = eliminate_offsets(to.values(d), along, before, n, to.weights, has_doubts);
    }
    gave_up |= has_doubts;
    const Eliminated all{block::sum(part.ahead), block::sum(part.behind), block::sum(part.left), 0};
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
