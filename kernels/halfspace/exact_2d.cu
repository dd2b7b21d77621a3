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
#include "../primitives/reduce.cuh"
#include "../projection/buckets.cuh"
#include "angular_sweep.cuh"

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
