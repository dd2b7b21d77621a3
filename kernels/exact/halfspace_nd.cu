// Exact halfspace depth in three dimensions or more: for each query, the least weight of points in a closed halfspace
// whose boundary passes through it (Rousseeuw and Struyf, 1998; Dyckerhoff and Mozharovskyi, 2016).
//
// A lightest halfspace can be tilted until its boundary touches an offset. Its weight is then that of the lighter side
// of that offset's line, plus that of a lightest halfspace among the other offsets projected along it. That is a
// recursion for recursive_projection.cuh. Tilting towards the first offset each time shows that pivots in rising order
// are enough.
//
// Before the last pivot is taken, a float32 histogram of the angles round it is compared with the best count so far.
// That rules out most planes, and nearly every line in the others. Each line that is left takes one exact pass. A block
// owns one query and a range of its first pivots.
#include "../primitives/scan.cuh"
#include "offset_whitening.cuh"

constexpr int kMostAngleCells = 2048;
constexpr int kLineIsDone = -1;  // in place of the key of an offset whose line has been tried
constexpr int kCrowdedLine = 4;  // a line with this many offsets is worth a pass, to spare trying it for each

// rays (3, n): the offsets of a level of width 3, made round and of length 1. Each is within 2^-22 of the truth, or
// NaN.
HOT void find_rays(Level level, Whitening<3> view, float* rays) {
  const double *xs = level.values(0), *ys = level.values(1), *zs = level.values(2), *x_sizes = level.sizes(0);
  const double *y_sizes = level.sizes(1), *z_sizes = level.sizes(2), blur = (level.tolerance + 8 * kUnit) * 0x1p24;
  const Index n = level.n;
  EACH_LANE
  for (int i = block::rank(); i < n; i += block::size()) {
    const double x = xs[i], y = view.second(xs[i], ys[i]), z = view.third(xs[i], ys[i], zs[i]);
    const double length = sqrt(x * x + y * y + z * z), error = view.size(x_sizes[i], y_sizes[i], z_sizes[i]) * blur;
    const double gain = ((length > error) & (length < kLargest)) ? 1 / length : not_a_number();
    rays[i] = float(x * gain), rays[n + i] = float(y * gain), rays[2 * n + i] = float(z * gain);
  }
}

// keys[i] = the cell of ray i's angle round ray p, or `cells` if that is not sure.
HOT void find_keys(const float* rays, Index n, int p, int cells, int* keys) {
  // Two unit vectors across the pivot (Duff and others, 2017). Each coordinate of a ray is then right to 2^-20.
  const float x = rays[p], y = rays[n + p], z = rays[2 * n + p], sign = copysignf(1, z), a = -1 / (sign + z),
              b = x * y * a;
  const float ux = 1 + sign * x * x * a, uy = sign * b, uz = -sign * x, vy = sign + y * y * a;
  const float quarter = float(cells / 4), margin = quarter * 0x1p-17f;
  EACH_LANE
  for (int i = block::rank(); i < n; i += block::size()) {
    const float u = multiply_add(ux, rays[i], multiply_add(uy, rays[n + i], uz * rays[2 * n + i]));
    const float v = multiply_add(b, rays[i], multiply_add(vy, rays[n + i], -y * rays[2 * n + i]));
    const float length = fabsf(u) + fabsf(v);
    const float turn = (2 - copysignf(1 + u / length, v)) * quarter - 0.118034f;  // off any tie
    const float rounded = turn + 0x1.8p23f;                                       // its low bits are the cell
    const float room = (0.5f - fabsf(turn - (rounded - 0x1.8p23f))) * length;
    const int is_sure = -int(room > margin);
    keys[i] = (is_sure & bits_of(rounded) & (cells - 1)) | (~is_sure & cells);
  }
}

struct LineSides {
  Weight left, right, all;
};

// The line through offset p of a plane.
struct PlaneLine {
  const double *as, *bs, *a_sizes, *b_sizes;
  double a, b, a_error, b_error;

  DEVICE PlaneLine(Level plane, int p)
      : as(plane.values(0)),
        bs(plane.values(1)),
        a_sizes(plane.sizes(0)),
        b_sizes(plane.sizes(1)),
        a(as[p]),
        b(bs[p]),
        a_error(3 * plane.tolerance * a_sizes[p]),
        b_error(3 * plane.tolerance * b_sizes[p]) {}

  DEVICE double cross(Index i) const { return cross_of(a, bs[i], b, as[i]); }
  DEVICE double error(Index i) const { return a_error * b_sizes[i] + b_error * a_sizes[i]; }
};

HOT LineSides weigh_sides(PlaneLine line, const Weight* weights, Index n) {
  Weight left = 0, right = 0, all = 0;
  for (Index i = block::rank(); i < n; i += block::size()) {
    const Weight weight = weights[i];
    const double cross = line.cross(i), error = line.error(i);
    left += cross > error ? weight : 0, right += cross < -error ? weight : 0, all += weight;
  }
  return {block::sum(left), block::sum(right), block::sum(all)};
}

struct LeastHalfspace {
  Offsets& offsets;
  int cells;
  int* keys;
  float* rays;
  Weight* lower_bounds;           // for each cell of a half-turn
  Weight *best, *doubtful_bound;  // an upper bound, and a lower one on the lines that could not be settled
  Weight known, spent[kMostColumns];

  DEVICE void found(Weight weight) {
    if (weight < known) concurrent::minimum(best, known = weight);
  }

  DEVICE bool takes(int k, int p, int last) {
    if (p <= last) return false;
    known = block::least(lesser(known, concurrent::peek(best)));
    return spent[k] < known && (k < offsets.d - 3 || may_be_lighter(offsets.level(k), p, spent[k]));
  }

  DEVICE void arrive(int k, int p, Eliminated eliminated, bool) {
    spent[k] = k ? spent[k - 1] + lesser(eliminated.ahead, eliminated.behind) : eliminated.ahead + eliminated.behind;
    if (!eliminated.left) found(spent[k]);
    if (k != offsets.d - 3 || spent[k] >= known) return;
    find_rays(offsets.level(k), Whitening<3>(offsets.level(k), p + 1), rays);
  }

  // A line through cell c has on its two sides at least the cells between that and its opposite.
  DEVICE bool may_be_lighter(Level level, int p, Weight before) {
    SHARED Weight masses[kMostAngleCells + 1];
    const int half = cells / 2, *own_keys = keys, n = level.n;
    Weight* own_bounds = lower_bounds;
    for (int c = block::rank(); c <= 2 * half; c += block::size()) masses[c] = 0;
    block::sync();  // the histogram is clear
    find_keys(rays, n, p, cells, keys);
    UNROLL
    for (int i = block::rank(); i < n; i += block::size()) atomic::add(&masses[own_keys[i]], level.weights[i]);
    block::sync();  // the histogram is complete

    Weight front = 0, total = 0, lightest = known, least_bound = known;
    for (int c = block::rank(); c < half; c += block::size()) front += masses[c], total += masses[c] + masses[c + half];
    front = block::sum(front), total = block::sum(total);
    block::scan(
        half, [&](int c) { return masses[c + half] - masses[c]; },
        [=](int c, Weight gain) { own_bounds[c] = front + gain; });
    for (int c = block::rank(); c < half; c += block::size()) {
      const Weight cut = own_bounds[c], own = lesser(cut - masses[c], total - cut - masses[c + half]);
      own_bounds[c] = own, lightest = lesser(lightest, lesser(cut, total - cut)),
      least_bound = lesser(least_bound, own);
    }
    const Weight unsure = masses[2 * half];
    found(before + block::least(lightest) + unsure);
    least_bound = block::least(least_bound);
    return before + least_bound < known;
  }

  DEVICE void plane(int last) {
    const Level level = offsets.level(offsets.d - 2);
    const Weight before = spent[offsets.d - 2];
    for (int p = last + 1; p < level.n; ++p) {
      if (keys[p] == kLineIsDone) continue;
      const Weight least = keys[p] == cells ? 0 : lower_bounds[keys[p] & (cells / 2 - 1)];
      if (before + least < known && level.weights[p]) try_line(level, p, before);
    }
  }

  DEVICE void try_line(Level level, int p, Weight before) {
    const PlaneLine line(level, p);
    const LineSides sides = weigh_sides(line, level.weights, level.n);
    const Weight off_line = before + lesser(sides.left, sides.right), on_line = sides.all - sides.left - sides.right;
    if (on_line == level.weights[p]) return found(off_line);
    const bool may_win = off_line < known;
    if (!may_win && on_line / kCrowdedLine < level.weights[p]) return;

    Weight left = 0, right = 0, ahead = 0, behind = 0, doubtful = 0;
    for (int i = block::rank(); i < level.n; i += block::size()) {
      const Weight weight = level.weights[i];
      if (!weight) continue;
      int sign =
          offsets.first_duplicates[i] == offsets.first_duplicates[p] ? 0 : sign_within(line.cross(i), line.error(i));
      if (sign == kUndecided && may_win) sign = offsets.exact_turn(p, i);
      if (sign == 0) keys[i] = kLineIsDone;
      const bool is_ahead = line.a * line.as[i] + line.b * line.bs[i] > 0;
      (sign == kUndecided ? doubtful : sign > 0 ? left : sign < 0 ? right : is_ahead ? ahead : behind) += weight;
    }
    const Weight beside = lesser(block::sum(left), block::sum(right));
    const Weight at_least = before + beside + lesser(block::sum(ahead), block::sum(behind));
    doubtful = block::sum(doubtful);
    if (doubtful) concurrent::minimum(doubtful_bound, at_least);
    found(at_least + doubtful);
  }
};

// One block takes one task. A query is settled if its lower bound ends no lower than its best count.
KERNEL void min_halfspace_count(const double* points, const int* first_duplicates, int n, const double* queries, int m,
                                int d, const double* units, Index first, Index parts, Index span, int digits,
                                double* tables, Weight* level_weights, NULLABLE const Weight* weights, int cells,
                                int* keys, float* rays, unsigned* exact_scratch, int exact_words, Weight* best,
                                Weight* lower_bounds) {
  SHARED Weight cell_bounds[kMostAngleCells / 2];
  const Task task = task_at(first, parts, span, digits);
  Path path;
  Offsets offsets(points, first_duplicates, n, queries, m, d, task.query, tables, level_weights,
                  {exact_scratch, exact_words, false}, path);
  if (offsets.is_missing()) return;
  LeastHalfspace search{offsets,
                        cells,
                        keys + block::index() * n,
                        rays + block::index() * 3 * n,
                        cell_bounds,
                        best + task.query,
                        lower_bounds + task.query,
                        Weight(1) << 62,
                        {}};
  search.arrive(0, -1, offsets.start(weights, units + task.query / m * d), true);
  project_recursively(offsets, task, search);
  if (offsets.gave_up) concurrent::minimum(search.doubtful_bound, -1);
}
