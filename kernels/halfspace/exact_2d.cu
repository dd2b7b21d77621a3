// Exact halfspace depth in the plane: for each query, the least weight of points in a closed half-plane whose edge
// passes through it. It takes O(n log n) a query at worst, and O(n) as a rule.
//
// The method is the angular sweep of Rousseeuw and Ruts (1996), with a histogram in place of most of the sort. A
// half-plane is turned round the query, and angles.cu has cut the circle into cells. At a cut between two cells, the
// histogram gives the half-plane's weight exactly. While its edge crosses cell c, that cell's points leave it and the
// opposite cell's enter, so its weight is at least that at the cut less the cell's. A cell is open if this bound is
// below the least weight at any cut. Only the points of open cells are put in exact order.
//
// The kernels run in this file's order. A block owns one query, or a share of its points or of its open cells. A
// histogram has cells + 1 buckets, and the last holds the points that equal the query.
#include "../primitives/atomic.cuh"
#include "../primitives/compact.cuh"
#include "../primitives/orientation.cuh"
#include "../primitives/reduce.cuh"
#include "../primitives/sort.cuh"
#include "../projection/buckets.cuh"

// A query's plan: how many cells are open, then the first and the number of cells of an arc that holds them.
constexpr int kPlanWidth = 3;

// One block takes one query. weights[c] becomes that of the closed half-plane from cut c onwards. An open
// cell and its opposite get a place among the listed points; the other cursors are -1.
KERNEL void open_cells(const int* counts, NULLABLE const Weight* masses, int cells, Weight* weights, Weight* best,
                       int* open, int* cursors, int* plans) {
  SHARED int open_count;
  const Index q = block::index();
  const int half = cells / 2;
  const Histogram histogram = histogram_at(counts, masses, q, cells + 1);
  Weight* own = weights + q * cells;

  Weight front = 0, back = 0;
  for (int c = block::rank(); c < half; c += block::size())
    front += histogram.mass(c), back += histogram.mass(c + half);
  front = block::sum(front) + histogram.mass(cells);
  back = block::sum(back) + histogram.mass(cells);
  Weight least = front;
  block::scan(
      half, [=](int c) { return histogram.mass(c + half) - histogram.mass(c); },
      [&](int c, Weight gain) {
        own[c] = front + gain, own[c + half] = back - gain;
        least = lesser(least, lesser(front + gain, back - gain));
      });
  least = block::least(least);
  if (block::rank() == 0) best[q] = least, open_count = 0;

  // The arc is taken modulo a half-turn, and may wrap: measure it from two starts, and keep the shorter.
  int first = half, last = -1, turned_first = half, turned_last = -1;
  int* own_cursors = cursors + q * (cells + 1);
  const auto is_open = [=](int c) { return own[c] - histogram.mass(c) < least; };
  block::scan(
      half,
      [=](int c) { return is_open(c) || is_open(c + half) ? histogram.counts[c] + histogram.counts[c + half] : 0; },
      [&](int c, Weight before) {
        own_cursors[c] = own_cursors[c + half] = -1;
        if (!is_open(c) && !is_open(c + half)) return;
        own_cursors[c] = int(before), own_cursors[c + half] = int(before) + histogram.counts[c];
        open[q * half + atomic::add(&open_count, 1)] = c;
        const int turned = (c + half / 2) % half;
        first = lesser(first, c), last = greater(last, c);
        turned_first = lesser(turned_first, turned), turned_last = greater(turned_last, turned);
      });
  first = block::least(first), last = block::most(last);
  turned_first = block::least(turned_first), turned_last = block::most(turned_last);
  if (block::rank() == 0) {
    const bool turn = turned_last - turned_first < last - first;
    own_cursors[cells] = -1;
    plans[q * kPlanWidth] = open_count;
    plans[q * kPlanWidth + 1] = turn ? turned_first + half / 2 : first;
    plans[q * kPlanWidth + 2] = (turn ? turned_last - turned_first : last - first) + 1;
  }
}

// Lists the points of the open cells and their opposites. Each of those cursors ends where its cell does.
KERNEL void collect_open(const Key* keys, int n, int tile, int cells, const int* plans, int* cursors, int* listed) {
  const auto share = block::share(n, tile);
  const Index q = share.segment;
  if (plans[q * kPlanWidth] == 0) return;
  const Key first = Key(plans[q * kPlanWidth + 1]), length = Key(plans[q * kPlanWidth + 2]), mask = Key(cells / 2 - 1);
  const Key* own = keys + q * n;
  block::for_each_where(
      share.begin, share.end, [=](Index i) { return flag(Key(Key(own[i] - first) & mask) < length); },
      [=](int i) {
        int* cursor = &cursors[q * (cells + 1) + own[i]];
        if (atomic::add(cursor, 0) >= 0) listed[q * n + atomic::add(cursor, 1)] = i;
      });
}

constexpr int kFewPivots = 16;

struct Cell {
  int* listed;
  int count;
};

// Orders points round one query, and remembers whether it ever had to give up.
struct AngularOrder {
  const double *query, *points;
  bool gave_up;

  // Positive if b comes after a, both being in one cell.
  DEVICE int turn(int a, int b) {
    const int sign = orientation(query, points + Index(a) * kPointWidth, points + Index(b) * kPointWidth);
    gave_up |= sign == kUndecided;
    return sign;
  }
};

// Sweeps across a cell and its opposite. Finds the least and the most
// of (weight passed in `others`) - (weight passed in `pivots`), over the places between two lines of points.
// The extremes lie just before or just after a pivot, so only the pivots are sorted. `tallies` has two
// entries a pivot: the weight of the others that come just before it, and of those on its line.
DEVICE void sweep(AngularOrder& order, Cell pivots, Cell others, const Weight* weights, Weight* tallies, Weight& least,
                  Weight& most) {
  int off_line = pivots.count <= kFewPivots;  // collinear data need no sort, and one pass tells
  for (int i = block::rank(); i < pivots.count && !off_line; i += block::size()) {
    off_line = order.turn(pivots.listed[0], pivots.listed[i]) != 0;
  }
  const bool on_one_line = pivots.count > kFewPivots && !block::most(off_line);
  if (!on_one_line) block::sort(pivots.listed, pivots.count, [&](int a, int b) { return order.turn(a, b) == 1; });
  for (int i = block::rank(); i < 2 * pivots.count; i += block::size()) tallies[i] = 0;
  block::sync();  // the tallies are clear

  const int searched = on_one_line ? 1 : pivots.count;
  for (int i = block::rank(); i < others.count; i += block::size()) {
    const int other = others.listed[i];
    bool on_line = false;
    const int place = leading_count(searched, [&](int p) {
      const int turn = order.turn(pivots.listed[p], other);  // reversed, as `other` is in the opposite cell
      if (turn != -1) on_line = turn == 0;
      return turn == -1;
    });
    if (place < searched) atomic::add(&tallies[2 * place + on_line], weights ? weights[other] : 1);
  }
  block::sync();  // every other point is tallied

  const auto step = [=](int p) {
    return tallies[2 * p] + tallies[2 * p + 1] - (weights ? weights[pivots.listed[p]] : 1);
  };
  const auto starts_line = [&](int p) {
    return p == 0 || p == pivots.count || (!on_one_line && order.turn(pivots.listed[p - 1], pivots.listed[p]) != 0);
  };
  least = most = 0;
  block::scan(pivots.count, step, [&](int p, Weight before) {
    if (before + tallies[2 * p] > most && starts_line(p)) most = before + tallies[2 * p];
    if (before + step(p) < least && starts_line(p + 1)) least = before + step(p);
  });
  least = block::least(least);
  most = block::most(most);
}

// The blocks of one query take its open cells in turn.
KERNEL void sweep_open(const double* points, NULLABLE const Weight* weights, int n, const double* queries, int m,
                       int first, int tile, int cells, const int* counts, const Weight* cut_weights, const int* plans,
                       const int* open, const int* cursors, int* listed, Weight* tallies, Weight* best,
                       Weight* undecided) {
  const int parts = int(block::count()) / tile;
  const Index q = int(block::index()) / parts;
  const int half = cells / 2;
  if (plans[q * kPlanWidth] == 0) return;
  AngularOrder order{queries + (first + q) * kPointWidth, points + Index(int(first + q) / m) * n * kPointWidth, false};
  const auto cell_at = [=](int c) {
    const int count = counts[q * (cells + 1) + c];
    return Cell{listed + q * n + cursors[q * (cells + 1) + c] - count, count};
  };
  for (Index k = block::index() - q * parts; k < plans[q * kPlanWidth]; k += parts) {
    const int c = open[q * half + k], sparse = cell_at(c).count <= cell_at(c + half).count ? c : c + half;
    Weight least, most;
    // The sparser cell has at most half of the pair's points, so its tallies fit in the pair's place.
    sweep(order, cell_at(sparse), cell_at(sparse ^ half), weights, tallies + (cell_at(c).listed - listed), least, most);
    if (block::rank() == 0) {
      concurrent::minimum(
          &best[q], lesser(cut_weights[q * cells + sparse] + least, cut_weights[q * cells + (sparse ^ half)] - most));
    }
  }
  if (order.gave_up) concurrent::maximum(&undecided[q], 1);
}

// For depths that are kept current: a lower bound on the weight that a half-turn can have while it starts in each of
// `arcs` equal arcs. One block takes one query.
KERNEL void bound_arcs(const int* counts, NULLABLE const Weight* masses, int cells, const Weight* cut_weights,
                       const Weight* best, int arcs, int* lower_bounds) {
  const Index q = block::index();
  const Histogram histogram = histogram_at(counts, masses, q, cells + 1);
  const int width = cells / arcs;
  for (int arc = block::rank(); arc < arcs; arc += block::size()) {
    Weight least = cut_weights[q * cells + arc * width];
    for (int c = arc * width; c < (arc + 1) * width; ++c) {
      least = lesser(least, cut_weights[q * cells + c] - histogram.mass(c));
    }
    lower_bounds[q * arcs + arc] = int(greater(least, best[q]));
  }
}
